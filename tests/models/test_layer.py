"""The default fit, with its layer of local noise, through the public calls."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Statevector, entropy
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from benchmarks.hard_cases import damped
from benchmarks.noisy_chains import PauliTrain, brickwork, cluster
from benchmarks.problems import (
    cx_noise,
    exact_state,
    ghz_circuit,
    matrix_root,
    random_state,
    sample_counts,
    uniform_bases,
)
from benchmarks.states import STATES, default_counts, infidelity
from qiskit_projfgd import (
    LowRankState,
    StateTomography,
    fit_counts,
    fit_expectations,
    pauli_expectations,
    plot_fit,
    sample_bases,
)
from tests.experiments.helpers import value
from tests.kernels import dense

LIMITS = dict(
    zip(STATES, [0.008, 0.01, 0.02, 0.01, 0.01, 0.05, 0.06, 0.001, 0.008, 0.055], strict=True)
)


@pytest.mark.untraced
@pytest.mark.parametrize("name", [name for name in STATES if " 8" not in name])
def test_the_returned_state_is_close_to_the_truth(name, rng):
    infidelities = []
    for _ in range(5):
        factor, _ = truth = STATES[name](rng)
        state = fit_counts(default_counts(truth, rng)).density_matrix
        infidelities.append(infidelity(state.data, factor))
        assert abs(entropy(state) - entropy(DensityMatrix(dense.density(factor)))) < 0.2
    assert np.median(infidelities) <= LIMITS[name]


@pytest.fixture(scope="module")
def noisy():
    rng = np.random.default_rng(5)
    factor, readout = damped(random_state(5, rng)[:, 0], 0.05), dense.random_readout(5, rng)
    return factor, sample_counts(factor, uniform_bases(5, 125, rng), 2000, rng, readout), readout


def test_the_layer_stands_beside_a_readout_calibration(noisy):
    factor, counts, readout = noisy
    fit = fit_counts(counts, readout=readout)
    assert fit.rank == 1
    assert infidelity(fit.density_matrix.data, factor) < 0.01
    assert plot_fit(fit).get_suptitle() == "5 qubits, rank 1 with local noise"
    assert fit_counts(counts, readout=readout, threads=1).state == fit.state


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("options", [{"rank": 2}, {"method": "paper", "max_iterations": 20}])
def test_a_given_rank_and_the_papers_method_have_no_layer(noisy, options):
    fit = fit_counts(noisy[1], **options)
    assert fit.state.rank == fit.rank < 32


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("with_errors", [True, False])
def test_pauli_values_get_a_layer(noisy, with_errors):
    factor, counts, readout = noisy
    paulis, values, stderr = pauli_expectations(counts, readout=readout)
    fits = (
        fit_expectations(paulis, values, stderr=stderr if with_errors else None, rank=rank)
        for rank in ("auto", 1)
    )
    ours, plain = (infidelity(fit.density_matrix.data, factor) for fit in fits)
    assert ours < plain


@pytest.mark.untraced
@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("name", ["t0ms", "t2ms", "t4ms"])
def test_the_state_of_ten_real_ions_has_the_measured_fidelity(name, shared):
    run = np.load(shared / "hardware" / "ions-10q-random" / f"{name}.npz")
    counts = [np.bincount(shots, minlength=1024) for shots in run["outcomes"]]
    fit = fit_counts(counts, bases=run["rotations"], target=run["target"])
    assert fit.fitted_fidelity == pytest.approx(fit.fidelity, abs=0.03)


def test_a_noisy_ghz_state_raises_no_false_alarm(rng):
    circuit = ghz_circuit(7)
    truth = matrix_root(exact_state(circuit, cx_noise(0.03))), Statevector(circuit).data
    for _ in range(3):
        assert fit_counts(default_counts(truth, rng)).warnings == ()


def test_a_state_with_a_layer_is_saved_as_version_2(noisy, tmp_path):
    state = fit_counts(noisy[1]).state
    state.save(path := tmp_path / "state.npz")
    assert np.load(path)["version"] == 2
    assert LowRankState.load(path) == state
    assert json.loads(json.dumps(state, cls=ExperimentEncoder), cls=ExperimentDecoder) == state
    for rates in [0.1], -np.load(path)["rates"], np.nan * np.load(path)["rates"]:
        np.savez(bad := tmp_path / "bad.npz", **{**np.load(path), "rates": rates})
        with pytest.raises(ValueError, match="damaged"):
            LowRankState.load(bad)


def test_version_2_states_still_open():
    """|101⟩, with the rates 0.1 for all the qubits, 0.2 for the pair (0, 2), and a decay of 0.3."""
    state = LowRankState.load(Path(__file__).parents[1] / "stored" / "state-v2.npz")
    assert state.expectation_value("IZI") == pytest.approx(np.exp(-0.1))
    assert state.expectation_value("ZII") == pytest.approx(-np.exp(-0.3))
    assert state.expectation_value("IIZ") == pytest.approx(1 - np.exp(-0.3) - np.exp(-0.6))


def test_one_fidelity_is_given_under_the_plain_name(noisy):
    fit = fit_counts(noisy[1], target=noisy[0][:, 0] / np.linalg.norm(noisy[0][:, 0]))
    published = fit.estimate("fidelity")
    assert (fit.fidelity, fit.fidelity_error) == pytest.approx((published.n, published.s))
    assert [line[:8] for line in repr(fit).splitlines() if "fidelity" in line] == ["fidelity"]
    with pytest.raises(TypeError, match="target_bootstrap_samples"):
        fit_counts(noisy[1], bootstrap_samples=5)


@pytest.mark.usefixtures("quiet")
def test_state_fidelity_gives_way_to_a_measurement_that_contradicts_it():
    experiment = StateTomography(cluster(9), AerSimulator(), seed=1)
    few, many = (experiment.run(shots=n, seed_simulator=1).block_for_results() for n in (8, 500))
    target = experiment.analysis.options.target
    assert value(few, "low_rank_state").fidelity(target) < 0.92
    assert value(few, "state_fidelity") == value(few, "fidelity").n > 0.99
    assert value(many, "state_fidelity") == value(many, "low_rank_state").fidelity(target)


@pytest.mark.untraced
def test_above_12_qubits_the_largest_eigenvalue_is_corrected(rng):
    truth = PauliTrain(circuit := brickwork(13, 3, rng), 0.02, rng)
    bases = sample_bases(13, 200, target=circuit, seed=0)
    fit = fit_counts(truth.counts(bases, 3000, rng), bases=bases, target=circuit)
    assert fit.eigenvalue_correction > 0.02
    assert "lowered" in repr(fit)
    assert fit.fitted_fidelity == pytest.approx(truth.overlap(PauliTrain(circuit)), abs=0.04)
    refits = fit._scored.fit.resampled(2)
    assert [refit.fidelity(circuit) for refit in refits] == pytest.approx(
        [fit.fidelity] * 2, abs=0.1
    )
