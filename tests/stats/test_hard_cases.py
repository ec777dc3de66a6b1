"""A quick guard on the table of hard cases, and the terms of an error bar that are easy to lose."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import negativity, random_unitary

from benchmarks.hard_cases import CASES
from benchmarks.noisy_chains import PauliTrain, brickwork, cluster
from benchmarks.problems import random_state, sample_counts, uniform_bases
from qiskit_projfgd import fit_counts, sample_bases
from qiskit_projfgd.direct.pair_purity import pair_purity
from qiskit_projfgd.experiments.records import Calibration
from qiskit_projfgd.fitting.pipeline import Run, fit_state
from qiskit_projfgd.fitting.result import result_of
from qiskit_projfgd.measurements.given import from_mapping, from_sequence

pytestmark = pytest.mark.usefixtures("quiet")
# These take longest, and other cases run the same code.
LEFT_TO_THE_BENCHMARKS = (
    "GHZ-8",
    "A random state of 7",
    "A noiseless Trotter",
    "Six noisy",
    "A generic round on 36",
    "A heavy-hex graph",
    "Brickwork of 24, 0.7%",
    "The same, from",
    "Two rounds",
)


@pytest.mark.parametrize(
    "name", [name for name in CASES if not name.startswith(LEFT_TO_THE_BENCHMARKS)]
)
def test_three_bars_cover_the_truth(name, rng):
    for quantity, miss in CASES[name](rng).items():
        assert abs(miss.n) <= 3 * miss.s + 1e-9, quantity


@pytest.mark.untraced
def test_a_dephased_cluster_from_single_shots_raises_no_warning(rng):
    truth = PauliTrain(cluster(12))
    for qubit in range(12):
        truth.apply(np.diag([1, 0.97, 0.97, 1]), qubit)
    bases = uniform_bases(12, 6000, rng)
    assert (
        fit_counts(truth.counts(bases, 1, rng), bases=bases, model="chain").goodness_of_fit.misfit
        == 0
    )


def calibrated_counts(rng, calibration_shots):
    """Exact data, so that all the error is the calibration's."""
    readout = np.tile([[0.9, 0.15], [0.1, 0.85]], (2, 1, 1))
    factor = np.column_stack([0.8 * np.array([0.6, 0.1j, 0, 0.79]), 0.3 * np.eye(4)])
    counts = sample_counts(
        factor / np.linalg.norm(factor), uniform_bases(2, 9, rng), 10**7, rng, readout
    )
    data = replace(from_mapping(counts, readout), calibration=np.full((2, 2), calibration_shots))
    others = [
        np.array([[1 - a, b], [a, 1 - b]]).transpose(2, 0, 1)
        for a, b in rng.binomial(calibration_shots, [[0.1], [0.15]], (60, 2, 2)) / calibration_shots
    ]
    return result_of(fit_state(Run(data))), [
        fit_counts(counts, readout=matrices, rank=4) for matrices in others
    ]


def test_the_calibration_is_in_the_bar_of_an_observable_and_of_a_bootstrap(rng):
    fit, others = calibrated_counts(rng, 2000)
    for wanted, function in (
        ("ZZ", lambda s: s.expectation_value("ZZ")),
        ("negativity", lambda s: negativity(s.to_density_matrix(), [0])),
    ):
        assert (
            0.7 < fit.estimate(wanted).s / np.std([function(other.state) for other in others]) < 1.6
        )


def test_twirled_calibration_shots_count_by_their_randomisations(rng):
    def datum(prepared):
        # A twirl that flips the qubit swaps an error of 20% for one of 0.
        shots = (
            np.concatenate([rng.random(200) < 0.2 * (group % 2) for group in range(32)]) ^ prepared
        )
        metadata = {"state_label": str(prepared), "projfgd": {"randomizations": 32}}
        return {"metadata": metadata, "memory": [str(int(bit)) for bit in shots]}

    worth = Calibration.from_data([datum(0), datum(1)], 1)[1]
    np.testing.assert_allclose(worth, 0.1 * 0.9 / (0.1**2 / 32), rtol=0.25)


@pytest.mark.untraced
def test_the_purity_bar_of_a_chain_is_twice_the_fidelitys(rng):
    truth = PauliTrain(circuit := brickwork(24, 2, rng), 0.015, rng)
    bases = sample_bases(24, 900, target=circuit, seed=0)
    fit = fit_counts(truth.counts(bases, 200, rng), bases=bases, target=circuit)
    fidelity, purity = fit.estimate("fidelity"), fit.estimate("purity")
    # The purity is about the fidelity squared, so its relative error is at least double.
    assert 1.8 < (purity.s / purity.n) / (fidelity.s / fidelity.n) < 3.2


def test_the_pair_purity_leaves_out_the_pairs_of_a_shot_with_itself(rng):
    bases = np.array([random_unitary(2, seed=rng).data for _ in range(3000)]).reshape(-1, 3, 2, 2)
    found = pair_purity(from_sequence(list(rng.multinomial(10, np.full(8, 1 / 8), 1000)), bases))
    assert abs(found.value - 1 / 8) < 3 * found.error < 0.1


def test_the_result_says_how_far_mitigation_moved_the_fidelity(rng):
    target, readout = random_state(3, rng), np.tile([[0.97, 0.05], [0.03, 0.95]], (3, 1, 1))
    counts = sample_counts(target, uniform_bases(3, 27, rng), 2000, rng, readout)
    mitigated, raw = (
        fit_counts(counts, target=target[:, 0], readout=given) for given in (readout, None)
    )
    assert mitigated.readout_shift == pytest.approx(
        mitigated.direct_fidelity.n - raw.direct_fidelity.n
    )
    assert raw.readout_shift is None


@pytest.mark.untraced
@pytest.mark.parametrize(
    ("name", "runs"),
    [("A qubit with 1% white noise", 20), ("A random state of rank 8 on 4 qubits", 4)],
)
def test_two_bars_cover_an_entropy_whose_eigenvalues_are_near_zero(name, runs, rng):
    misses = [CASES[name](rng)["entropy"] for _ in range(runs)]
    assert np.mean([abs(miss.n) < 2 * miss.s for miss in misses]) >= 0.95
