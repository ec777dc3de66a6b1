"""The statistical parts, each against a law or a formula that it does not use."""

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Statevector, random_statevector
from scipy import stats

from benchmarks.problems import random_state, sample_counts, uniform_bases
from qiskit_projfgd import LowRankState, fit_counts, fit_expectations, pauli_expectations
from qiskit_projfgd.direct.readout import error_from_slopes
from qiskit_projfgd.stats import diagnostics
from qiskit_projfgd.stats.estimate import Estimate, bootstrapped, from_residuals
from qiskit_projfgd.stats.goodness import GoodnessOfFit, values_goodness

pytestmark = pytest.mark.usefixtures("quiet")


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_an_estimate_spans_its_rivals_and_an_unknown_one_its_range():
    assert Estimate(0.5, 0.03).spanning([0.58, 0.52]) == pytest.approx((0.54, 0.05))
    assert Estimate(0.9, np.inf).within(0.5, 1) == (0.75, 0.25)


def test_the_bootstrap_takes_out_its_bias_and_counts_it():
    assert bootstrapped(1.0, np.array([1.0, 1.4, 1.8])) == pytest.approx((0.6, 0.4 * 3**0.5))


def test_the_larger_of_the_circuits_scatter_and_their_shots_counts(rng):
    residuals = rng.normal(size=50)
    assert from_residuals(1, np.array([residuals, np.full(50, 0.01)])).error == pytest.approx(
        stats.sem(residuals)
    )
    assert from_residuals(1, np.array([residuals, np.full(50, 9)])).error == pytest.approx(
        3 / 50**0.5
    )


def test_the_calibrations_variance_is_that_of_its_contrast(rng):
    up, down = rng.binomial(400, [0.02, 0.08], (20_000, 2)).T / 400
    found = error_from_slopes(
        np.array([[[0.98, 0.08], [0.02, 0.92]]]), np.array([[400, 400]]), 1, 0
    )
    assert found**2 == pytest.approx(np.var((1 - up - down) / 0.9), rel=0.05)


def test_values_follow_the_chi_squared_law():
    assert values_goodness(30, 20, 1000).p_value == pytest.approx(stats.chi2.sf(30, 20))
    assert values_goodness(30, 20, 1000).misfit == pytest.approx(0.1)


def test_p_values_of_a_true_model_are_uniform(rng):
    def chance():
        factor = np.hstack([0.95 * random_state(4, rng), 0.0975**0.5 * np.eye(16) / 4])
        counts = sample_counts(factor, uniform_bases(4, 81, rng), 500, rng)
        return fit_counts(counts, rank=1).goodness_of_fit.p_value

    assert stats.kstest([chance() for _ in range(80)], "uniform").pvalue > 0.01


@pytest.mark.parametrize(("qubits", "bases"), [(2, 9), (4, 40)])
@pytest.mark.untraced
def test_the_direct_error_bar_is_the_scatter_of_runs(rng, qubits, bases):
    scores = []
    for _ in range(200):
        target = random_state(qubits, rng)
        factor = np.hstack([0.9 * target, 0.19**0.5 * random_state(qubits, rng, 3)])
        counts = sample_counts(factor, uniform_bases(qubits, bases, rng), 200, rng)
        direct = fit_counts(counts, target=target[:, 0], rank=1, max_iterations=1).direct_fidelity
        scores.append((direct.n - LowRankState(factor).fidelity(target[:, 0])) / direct.s)
    assert 0.75 < rms(scores) < 1.2


def test_values_that_share_shots_get_the_error_bar_of_their_counts(rng):
    target = Statevector.from_label("0+r0")
    factor = np.column_stack([0.8 * target.data, 0.6 * random_state(4, rng)])
    counts = sample_counts(factor, uniform_bases(4, 81, rng), 300, rng)
    paulis, values, errors = pauli_expectations(counts)
    found = fit_expectations(paulis, values, stderr=errors, target=target).direct_fidelity
    assert found.s == pytest.approx(fit_counts(counts, target=target).direct_fidelity.s, rel=0.1)


def test_splitting_the_data_changes_nothing(rng, tmp_path):
    target, bases = random_state(5, rng), uniform_bases(5, 40, rng)
    runs = [sample_counts(target + 0.3 * np.roll(target, 1), bases, 100, rng) for _ in range(4)]
    for index, counts in enumerate(runs):
        np.savez(tmp_path / f"{index}.npz", **counts)
    merged = {basis: sum(run[basis] for run in runs) for basis in bases[::-1]}
    split, whole = (fit_counts(c, target=target[:, 0]) for c in (list(tmp_path.iterdir()), merged))
    assert repr(split) == repr(whole)


@pytest.mark.parametrize(("weights", "rank"), [([1], 1), ([0.7, 0.3], 2), ([0.5, 0.3, 0.2], 3)])
def test_the_rank_grows_to_the_true_one_and_no_further(rng, weights, rank):
    for qubits in (3, 3, 5):
        factor = np.linalg.qr(random_state(qubits, rng, rank))[0] * np.sqrt(weights)
        counts = sample_counts(
            factor, uniform_bases(qubits, 3**qubits // (qubits // 2), rng), 3000, rng
        )
        found = fit_counts(counts).state
        np.testing.assert_allclose(found.eigenvalues()[:rank], weights, atol=0.02)
        assert found.eigenvalues()[rank:].sum() < 0.02


def goodness(misfit, p_value=1e-9):
    return GoodnessOfFit(0, 0, p_value, misfit)


@pytest.mark.parametrize(
    ("check", "raising", "near"),
    [
        (lambda x: diagnostics.too_noisy(x, "state", ""), 0.045, 0.035),
        (lambda x: diagnostics.misfit(goodness(x), 1, True, "state"), 0.27, 0.23),
        (lambda x: diagnostics.misfit(goodness(0.5, x), 1, True, "state"), 1e-5, 1e-3),
        (lambda x: diagnostics.flattering_rank(x, Estimate(0.8, 0.01), 1), 0.83, 0.82),
        (lambda x: diagnostics.ambiguous(x, 0.01, "state"), 0.11, 0.09),
        (diagnostics.unmeasured_coherence, 0.09, 0.07),
        (lambda x: diagnostics.missed_target(Estimate(0.9, x)), 0.055, 0.045),
        (lambda x: diagnostics.fidelities_disagree(x, Estimate(0.8, 0.01)), 0.855, 0.845),
        (lambda x: diagnostics.fidelities_disagree(x, Estimate(0.8, 0.01)), 0.745, 0.755),
        (lambda x: diagnostics.wide_error(Estimate(0.9, x)), 0.055, 0.045),
    ],
)
def test_each_threshold_has_a_side_that_warns_and_one_that_does_not(check, raising, near):
    assert check(raising)
    assert check(near) is None


def test_an_unrelated_target_is_no_reason_to_warn(rng):
    counts = sample_counts(random_state(3, rng), uniform_bases(3, 27, rng), 1000, rng)
    for target in (random_statevector(8, seed=1), DensityMatrix(np.eye(8) / 8)):
        assert not fit_counts(counts, target=target).warnings
