"""A fidelity is right, or it comes with a warning."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from benchmarks.accuracy import grid, off_grid, rotated_ghz
from benchmarks.problems import (
    cx_noise,
    exact_state,
    ghz_circuit,
    matrix_root,
    random_state,
    sample_counts,
    su2_circuit,
    uniform_bases,
)
from qiskit_projfgd import (
    LowRankState,
    fit_counts,
    fit_expectations,
    pauli_expectations,
    sample_bases,
)

pytestmark = pytest.mark.usefixtures("quiet")


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def factor_of(circuit):
    return Statevector(circuit).data[:, None]


@pytest.mark.untraced
def test_the_noise_grid(rng):
    trials = list(grid(rng))
    # Uniform bases now and then miss the coherence of a GHZ state, which no fit can then know.
    blind = [trial for trial in trials if trial.direct.s > 0.22]
    assert len(blind) <= 2
    assert all(trial.fit.warnings for trial in blind)
    fitted = [trial.fitted_error for trial in trials if trial.direct.s <= 0.22]
    assert rms(fitted) <= 0.008
    assert np.abs(fitted).max() <= 0.03
    assert rms([trial.direct.n for trial in trials]) <= 0.01


def test_other_noise_gives_the_right_answer_or_a_warning(rng):
    for name, trial in off_grid(rng):
        assert abs(trial.fitted_error) <= 0.03 or trial.fit.warnings, name
        assert abs(trial.direct.n) <= 3 * trial.direct.s, name


@pytest.mark.parametrize("ghz", [False, True])
@pytest.mark.untraced
def test_the_direct_error_bar_covers_the_truth(rng, ghz):
    circuit = ghz_circuit(6) if ghz else su2_circuit(6, rng)
    root, target = matrix_root(exact_state(circuit, cx_noise(0.03))), Statevector(circuit)
    truth, scores = LowRankState(root).fidelity(target), []
    for _ in range(100):
        counts = sample_counts(root, uniform_bases(6, 100, rng), 1000, rng)
        direct = fit_counts(counts, target=target, rank=1, max_iterations=1).direct_fidelity
        scores.append((direct.n - truth) / direct.s)
    assert np.mean(np.abs(scores) <= 2) >= 0.9
    assert rms(scores) > 0.3


def test_the_direct_fidelity_on_complete_data_is_linear_inversion(rng):
    target = Statevector(random_state(3, rng)[:, 0])
    counts = sample_counts(random_state(3, rng, 2), uniform_bases(3, 27, rng), 300, rng)
    paulis, values, errors = pauli_expectations(counts)
    ideal = [LowRankState(target.data).expectation_value(pauli) for pauli in paulis]
    for fit in (
        fit_counts(counts, target=target),
        fit_expectations(paulis, values, stderr=errors, target=target),
    ):
        assert fit.direct_fidelity.n == pytest.approx((1 + ideal @ values) / 8, abs=1e-6)


def test_bootstrap_errors_match_the_scatter_of_runs(rng):
    circuit = su2_circuit(3, rng)
    root, bases = matrix_root(exact_state(circuit, cx_noise(0.03))), uniform_bases(3, 27, rng)
    runs = [sample_counts(root, bases, 1000, rng) for _ in range(30)]
    scatter = np.std([fit_counts(counts, target=circuit).fitted_fidelity for counts in runs])
    error = np.std([s.fidelity(circuit) for s in fit_counts(runs[0])._scored.fit.resampled(30)])
    assert 0.5 < error / scatter < 2


def w_state(qubits):
    return np.isin(np.arange(2**qubits), 1 << np.arange(qubits))[:, None] / np.sqrt(qubits)


def ring_state(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    circuit.cz(range(qubits), np.roll(range(qubits), 1).tolist())
    return factor_of(circuit)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("state", [factor_of(rotated_ghz(12)), w_state(10), ring_state(10)])
def test_structured_states_survive_sampling(state, seed):
    bases = sample_bases(len(state).bit_length() - 1, 80, target=state[:, 0], seed=seed)
    counts = sample_counts(state, bases, 4000, np.random.default_rng(seed))
    assert fit_counts(counts, rank=1, target=state[:, 0]).fitted_fidelity >= 0.98


def test_a_ghz_state_survives_without_a_target(rng):
    state = factor_of(ghz_circuit(10))
    fit = fit_counts(sample_counts(state, sample_bases(10, 250, seed=1), 1000, rng))
    assert fit.state.fidelity(state[:, 0]) > 0.99
    assert not fit.warnings


def test_more_bases_than_exist_are_refused():
    with pytest.raises(ValueError, match=r"count.*at most 9.*10"):
        sample_bases(2, 10)


@pytest.mark.parametrize("rank", [1, "auto"])
def test_data_that_leave_the_state_open_warn(rng, rank):
    with_z = [basis for basis in uniform_bases(8, 200, rng) if "Z" in basis]
    for state, bases, shots in (
        (factor_of(ghz_circuit(8)), with_z, 1000),
        (random_state(5, rng), uniform_bases(5, 2, rng), 1000),
        (random_state(10, rng), uniform_bases(10, 50, rng), 20),
    ):
        assert fit_counts(sample_counts(state, bases, shots, rng), rank=rank).warnings


def test_sound_data_seldom_warn(rng):
    runs = (
        sample_counts(random_state(6, rng), uniform_bases(6, 100, rng), 1000, rng)
        for _ in range(60)
    )
    assert sum(bool(fit_counts(counts).warnings) for counts in runs) <= 3


def test_the_goodness_of_fit_holds_for_sparse_histograms(rng):
    runs = (
        sample_counts(random_state(10, rng), uniform_bases(10, 150, rng), 300, rng)
        for _ in range(12)
    )
    chances = [fit_counts(counts, rank=1).goodness_of_fit.p_value for counts in runs]
    assert 0.1 < np.median(chances) < 0.9
    assert min(chances) > 1e-3


def test_a_flattering_rank_warns_and_auto_does_not(rng):
    circuit = su2_circuit(8, rng)
    root = matrix_root(exact_state(circuit, cx_noise(0.03)))
    counts = sample_counts(root, uniform_bases(8, 200, rng), 1000, rng)
    low, automatic = (fit_counts(counts, rank=rank) for rank in (1, "auto"))
    assert any("rank='auto'" in message for message in low.warnings)
    assert automatic.warnings == ()
    assert automatic.state.eigenvalues()[0] < low.state.eigenvalues()[0] - 0.025


def test_the_target_never_enters_the_fit(rng):
    circuit = su2_circuit(6, rng)
    root = matrix_root(exact_state(circuit, cx_noise(0.03)))
    counts = sample_counts(root, uniform_bases(6, 100, rng), 1000, rng)
    states = [
        fit_counts(counts, target=t, seed=1).state.factor for t in (circuit, ghz_circuit(6), None)
    ]
    np.testing.assert_array_equal(states[1:], states[:-1])


def hardware_fit(path, **options):
    run = json.loads(path.read_text())
    target = np.array(run["target"]) @ [1, 1j]
    if "counts" in run:
        return fit_counts(run["counts"], target=target, **options), run["reference_fidelity"]
    values, errors = (
        list(run["expectations"].values()),
        [run["stderr"][p] for p in run["expectations"]],
    )
    return fit_expectations(list(run["expectations"]), values, stderr=errors, target=target), None


def test_trapped_ions_agree_with_their_authors(shared):
    def errors(**options):
        runs = (hardware_fit(path, **options) for path in shared.glob("hardware/ions-3q/*.json"))
        return np.array([fit.fitted_fidelity - reference for fit, reference in runs])

    assert np.abs(errors(rank=8)).max() <= 0.002
    assert rms(errors()) <= 0.015


def test_partial_ion_data_warn_without_a_target(shared):
    paths = list(shared.glob("hardware/ions-6q-partial/*.json"))
    assert [bool(fit_counts(json.loads(p.read_text())["counts"]).warnings) for p in paths] == [
        True
    ] * 5


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("photons-2q/bell", 0.9959),
        ("rigetti-2q/bell-raw", 0.8562),
        ("rigetti-2q/bell-calibrated", 0.9935),
    ],
)
def test_two_qubit_hardware(shared, name, expected):
    fit, _ = hardware_fit(shared / "hardware" / f"{name}.json")
    assert fit.fitted_fidelity == pytest.approx(expected, abs=0.01)
