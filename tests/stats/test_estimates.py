"""`estimate`, `qubits=` and `bases=` against exact states."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi
from qiskit.circuit.library import UGate
from qiskit_aer import AerSimulator
from qiskit_experiments.library.tomography.basis import LocalMeasurementBasis

import qiskit_projfgd as ours
from benchmarks.calibration import DESIGNS, gate_trial, state_trial
from benchmarks.noisy_chains import PauliTrain, brickwork, cluster
from benchmarks.problems import random_state, sample_counts, su2_circuit, uniform_bases
from qiskit_projfgd import LowRankState, fit_counts
from tests.experiments.helpers import misreading_simulator, round_trip, seeded, value

OBSERVABLE = qi.SparsePauliOp(["XY", "ZI", "II"], [0.5, -2, 1])
EXACT = {
    "purity": lambda rho: rho.purity().real,
    "entropy": qi.entropy,
    "renyi_entropy": lambda rho: -np.log2(rho.purity().real),
    "negativity": lambda rho: qi.negativity(rho, [0]),
    "concurrence": qi.concurrence,
    "YZ": lambda rho: rho.expectation_value(qi.Pauli("YZ")).real,
}


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.untraced
def test_each_quantity_of_a_pair_scatters_as_its_error_bar_says(rng):
    pair = np.column_stack([0.85 * np.array([0.6, 0.1j, 0, 0.79]), 0.25 * np.eye(4)])
    factor = np.kron(pair / np.linalg.norm(pair), random_state(1, rng))
    exact = qi.partial_trace(LowRankState(factor).to_density_matrix(), [0]).reverse_qargs()
    exact = qi.DensityMatrix(exact.data)
    wanted = [(name, function(exact)) for name, function in EXACT.items()]
    wanted += [
        (OBSERVABLE, exact.expectation_value(OBSERVABLE).real),
        (lambda rho: rho.probabilities()[1], exact.probabilities()[1]),
    ]
    scores = []
    for _ in range(60):
        fit = fit_counts(sample_counts(factor, uniform_bases(3, 27, rng), 500, rng))
        misses = [fit.estimate(name, qubits=[2, 1]) - truth for name, truth in wanted]
        scores.append([miss.n / miss.s for miss in misses])
    spreads = np.sqrt(np.mean(np.square(scores), axis=0))
    assert 0.7 < spreads[:-1].min() < spreads.max() < 1.3
    # The fit has the true rank, so a function of it scatters less than the shots do. But its bar
    # must allow for a higher rank. It is then no wider than that of the same chance as measured.
    chance = qi.SparsePauliOp.from_operator(np.diag([0, 1, 0, 0]))
    fitted, measured = fit.estimate([wanted[-1][0], chance], qubits=[2, 1])
    assert 0.5 * measured.s < fitted.s < 1.2 * measured.s


@pytest.mark.usefixtures("quiet")
@pytest.mark.untraced
def test_the_fidelity_and_purity_of_noisy_circuits_are_covered(rng):
    design = DESIGNS["6 qubits, 150 bases"]
    trials = [state_trial(design, index, rng, pairs=False) for index in range(40)]
    for name, widest in (("Fidelity", 0.01), ("Purity", 0.02)):
        assert 0.55 < rms([trial[name].n / trial[name].s for trial in trials]) < 1.25
        assert np.median([trial[name].s for trial in trials]) < widest


def test_the_purity_of_many_qubits_does_not_read_high(rng, quiet):
    misses = state_trial(DESIGNS["12 qubits, 300 bases"], 27, rng)
    assert abs(misses["Purity"].n) < 3 * misses["Purity"].s < 0.06


@pytest.mark.untraced
def test_a_gates_fidelity_is_covered(rng):
    misses = [gate_trial(index, rng)["Fidelity"] for index in range(15)]
    assert 0.4 < rms([miss.n / miss.s for miss in misses]) < 1.5
    assert max(miss.s for miss in misses) < 0.01


def test_the_published_fidelity_is_the_direct_one_within_its_range(rng):
    for _ in range(10):
        target = random_state(6, rng)
        counts = sample_counts(target, uniform_bases(6, 100, rng), 1000, rng)
        fit = fit_counts(counts, target=target[:, 0])
        found, direct = fit.estimate("fidelity"), ours.direct_fidelity(counts, target[:, 0])
        assert (found.n, found.s, fit.fidelity_method) == (min(direct.n, 1), direct.s, "direct")
        assert 1 - found.n < 3 * found.s < 0.03


def test_noise_does_not_pass_for_purity(rng, quiet):
    counts = sample_counts(np.eye(16) / 4, uniform_bases(4, 81, rng), 30, rng)
    found = fit_counts(counts).estimate("purity")
    assert found.n - 1 / 16 < 3 * found.s < 0.1


def test_the_calibrations_noise_is_in_the_error_bar(rng):
    experiment = ours.MitigatedStateTomography(su2_circuit(4, rng), misreading_simulator(4, rng))
    experiment.set_experiment_options(calibration_repeats=1)
    data = seeded(experiment, shots=1000)
    matrices = [value(data, "Local Readout Mitigator").assignment_matrix([q]) for q in range(4)]
    known = fit_counts(data, readout=matrices).direct_fidelity
    variance = sum(m[0] @ m[1] / 1000 / np.linalg.det(m) ** 2 for m in matrices)
    added = value(data, "direct_fidelity").s ** 2 - known.s**2
    assert added == pytest.approx(variance * 0.75**2, rel=0.25)
    bars = [fit_counts(data, readout=given).estimate("purity").s for given in (None, matrices)]
    assert 0.4 < (bars[0] ** 2 - bars[1] ** 2) / (4 * added) < 2


def test_an_experiments_data_give_estimates_after_loading(rng):
    data = seeded(ours.StateTomography(su2_circuit(3, rng), AerSimulator()))
    assert fit_counts(round_trip(data)).estimate("fidelity").n == pytest.approx(
        value(data, "fidelity").n
    )


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("qubits", [[0], [3, 1], [0, 2, 3]])
def test_the_fidelity_of_a_few_qubits_is_to_the_targets_own_part(rng, qubits):
    ideal = random_state(4, rng)
    factor = np.hstack([0.8 * ideal, 0.6 * random_state(4, rng)])
    counts = sample_counts(factor, uniform_bases(4, 81, rng), 2000, rng)
    others = sorted({0, 1, 2, 3} - set(qubits))
    parts = (qi.partial_trace(qi.DensityMatrix(f @ f.conj().T), others) for f in (factor, ideal))
    found = fit_counts(counts, target=ideal[:, 0]).estimate("fidelity", qubits=qubits)
    assert abs(found.n - qi.state_fidelity(*parts)) < 3 * found.s < 0.06


@pytest.mark.parametrize("label", ["XIYZY", "ZYXXI", "YYZXZ"])
@pytest.mark.filterwarnings("ignore:No basis measured")
def test_a_pauli_that_no_basis_measured_comes_from_the_fit(rng, label):
    def measures(basis):
        return all(letter in ("I", axis) for letter, axis in zip(label, basis, strict=True))

    state = random_state(5, rng)
    bases = [basis for basis in uniform_bases(5, 120, rng) if not measures(basis)]
    found = fit_counts(sample_counts(state, bases, 1000, rng)).estimate(label)
    truth = qi.Statevector(state[:, 0]).expectation_value(qi.Pauli(label)).real
    assert abs(found.n - truth) < 3 * found.s < 0.2


def test_a_few_qubits_of_wide_counts_are_fitted_in_their_order(rng):
    circuit, bases = brickwork(70, 2, rng), uniform_bases(70, 60, rng)
    counts = PauliTrain(circuit).counts(bases, 500, rng)
    fit = fit_counts(counts, bases=bases, qubits=[65, 64], target=circuit)
    assert fit.fitted_fidelity > 0.99
    assert fit.state.expectation_value("XY") == pytest.approx(
        PauliTrain(circuit).pairs()[64, 1, 2], abs=0.04
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("model", ["low_rank", "chain"])
def test_any_local_unitaries_are_bases(rng, model):
    circuit = su2_circuit(4, rng)
    bases = np.array([qi.random_unitary(2, seed=rng).data for _ in range(6000)]).reshape(
        -1, 4, 2, 2
    )
    state = qi.Statevector(circuit).data.reshape([2] * 4)
    chances = (
        np.abs(
            np.einsum(
                "sai,sbj,sck,sdl,ijkl->sabcd", *bases.swapaxes(0, 1)[::-1], state, optimize=True
            )
        )
        ** 2
    )
    fit = fit_counts(
        rng.multinomial(20, chances.reshape(-1, 16)), bases=bases, target=circuit, model=model
    )
    assert fit.fitted_fidelity > 0.99
    assert 1 - fit.estimate("fidelity").n < 3 * fit.estimate("fidelity").s < 0.03
    assert 1 - fit.estimate("purity").n < 3 * fit.estimate("purity").s < 0.08


def test_a_custom_basis_of_300_settings(rng):
    basis = LocalMeasurementBasis("many", [UGate(*rng.uniform(0, 6, 3)) for _ in range(300)])
    experiment = ours.StateTomography(
        su2_circuit(2, rng), AerSimulator(), measurement_basis=basis, num_bases=60
    )
    assert value(seeded(experiment), "fidelity").n > 0.98


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("t0ms", [(0.841, 0.029), (0.968, 0.028), (0.864, 0.050), (0.742, 0.127)]),
        ("t2ms", [(0.759, 0.018), (0.460, 0.007), (0.389, 0.012), (0.824, 0.064)]),
        ("t4ms", [(0.660, 0.015), (0.298, 0.003), (0.212, 0.007), (0.675, 0.053)]),
    ],
)
def test_ten_ions_agree_with_the_fit_free_values(shared, quiet, name, table):
    if not (path := shared / f"hardware/ions-10q-random/{name}.npz").exists():
        pytest.skip("the ions' data are absent")
    run = np.load(path)
    counts = [np.bincount(shots, minlength=1024) for shots in run["outcomes"]]
    fit = fit_counts(counts, bases=run["rotations"], target=run["target"])
    found = [
        fit.estimate("fidelity"),
        *(fit.estimate("purity", qubits=range(k)) for k in (2, 5, 10)),
    ]
    for number, (reference, error) in zip(found, table, strict=True):
        assert abs(number.n - reference) < 2 * np.hypot(number.s, error)
        assert number.s < 2 * error


def test_an_unresolved_spectrum_gives_a_wide_bar(rng):
    factor = np.hstack([0.95 * random_state(7, rng), 0.0975**0.5 * random_state(7, rng, 12)])
    fit = fit_counts(sample_counts(factor, uniform_bases(7, 175, rng), 500, rng))
    found = fit.estimate("entropy")
    assert abs(found.n - qi.entropy(qi.DensityMatrix(factor @ factor.conj().T))) < 2 * found.s


def test_wrong_requests_list_the_right_ones(rng):
    bases = uniform_bases(14, 120, rng)
    fit = fit_counts(PauliTrain(cluster(14)).counts(bases, 200, rng), bases=bases, model="chain")
    for request, qubits, words in (
        ("purety", None, "'purity', 'entropy'"),
        ("purity", [14], "13|below 14"),
        ("fidelity", None, "needs a target"),
        ("concurrence", [0, 1, 2], "two qubits"),
        ("entropy", None, "renyi_entropy"),
    ):
        with pytest.raises(ValueError, match=words):
            fit.estimate(request, qubits=qubits)
    with pytest.raises(ValueError, match="2 chosen qubits or of all 3"):
        fit_counts({"XYZ": [1] * 8}, qubits=[0, 1], target=QuantumCircuit(1))
