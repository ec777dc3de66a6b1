"""An estimate leans on the way its bases were drawn only where it has checked that."""

import json
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RZGate
from qiskit.circuit.random import random_clifford_circuit
from qiskit.quantum_info import (
    Clifford,
    DensityMatrix,
    Pauli,
    PauliList,
    SparsePauliOp,
    Statevector,
    pauli_basis,
)
from qiskit_experiments.framework import ExperimentEncoder

from benchmarks.hard_cases import damped, grid, textbook_counts
from benchmarks.noisy_chains import PauliTrain, brickwork
from benchmarks.noisy_lattices import NoisyClifford, NoisyRound, clifford_rounds, graph_state, ring
from benchmarks.problems import ghz_circuit, matrix_root, random_state, sample_counts, uniform_bases
from qiskit_projfgd import (
    StateTomography,
    TomographyWarning,
    direct_fidelity,
    fit_counts,
    fit_expectations,
    sample_bases,
)
from qiskit_projfgd.direct.probes import error_masks, error_values
from qiskit_projfgd.measurements.labels import pauli_labels
from qiskit_projfgd.targets.target import as_target


def dephased(circuit, chance):
    qubits = " ".join(map(str, range(circuit.num_qubits)))
    return NoisyClifford(circuit, 0, extra=f"Z_ERROR({chance}) {qubits}")


def covers(found, truth, widest=1.0):
    return abs(found.n - truth) < 3 * found.s < 3 * widest


@pytest.mark.parametrize(("width", "filler"), [(3, "X"), (10, "Z"), (40, "Y")])
def test_labels_with_identities_name_the_drawn_stabilisers(width, filler, rng):
    truth = dephased(circuit := clifford_rounds(ring(width), 2, rng), 0.4 / width)
    labels, counts = textbook_counts(truth, 300, filler, rng)
    assert covers(direct_fidelity(counts, circuit, bases=labels), truth.fidelity, 0.02)
    signed = {f"-{label}": row for label, row in zip(labels, counts, strict=True)}
    assert covers(direct_fidelity(signed, circuit), truth.fidelity, 0.04)


def test_labels_with_identities_serve_any_pure_state(rng):
    factor, paulis = damped(vector := random_state(4, rng)[:, 0], 0.05), pauli_basis(4)
    squares = np.array([Statevector(vector).expectation_value(p).real ** 2 for p in paulis])
    truth = np.linalg.norm(vector.conj() @ factor) ** 2

    def measured(chances, count):
        labels = rng.choice(paulis.to_labels(), count, p=chances / chances.sum()).tolist()
        bases = [label.replace("I", "X") for label in labels]
        counts = [sample_counts(factor, [basis], 2000, rng)[basis] for basis in bases]
        return direct_fidelity(counts, vector, bases=labels)

    assert covers(measured(squares, 150), truth, 0.02)
    with pytest.raises(ValueError, match="in proportion"):
        measured(np.ones(256), 100)


def test_wrong_or_missing_identities_are_refused_with_the_remedy(rng):
    truth = dephased(circuit := graph_state(ring(22)[:-1]), 0.03)
    labels, counts = textbook_counts(truth, 512, "Z", rng)
    filled = [label.replace("I", "Z") for label in labels]
    with pytest.raises(ValueError, match="letter I kept"):
        direct_fidelity(counts, circuit, bases=filled)
    with pytest.raises(ValueError, match="value 0 for"):
        direct_fidelity(counts, graph_state(ring(22)), bases=labels)
    with pytest.raises(ValueError, match="give them to direct_fidelity"):
        fit_counts(counts, bases=labels)


@pytest.mark.parametrize("tied", [(3, 17), (1, 5, 9, 14, 20)])
def test_stabilisers_of_a_subgroup_are_refused(tied, rng):
    """No drawn stabiliser sees a joint flip of the tied qubits."""
    group = Clifford(circuit := graph_state(ring(24)))
    chosen = rng.integers(2, size=(400, 24))
    chosen[:, tied[0]] = chosen[:, tied[1:]].sum(axis=1) % 2
    paulis = PauliList.from_symplectic(chosen @ group.stab_z % 2, chosen @ group.stab_x % 2)
    truth = NoisyClifford(circuit, 0, extra="E(0.3) " + " ".join(f"Z{q}" for q in tied))
    bases = [label.replace("I", "Z") for label in paulis.to_labels()]
    counts = list(truth.counts(bases, 20, rng).values())
    with pytest.raises(ValueError, match="evenly"):
        direct_fidelity(counts, circuit, bases=paulis.to_labels())


@pytest.mark.parametrize("width", [8, 60])
def test_two_settings_prove_a_range(width, rng):
    truth = NoisyClifford(circuit := graph_state(ring(width)[:-1]), 1.2 / width / 8)
    bases, flips = ["XZ" * (width // 2), "ZX" * (width // 2)], np.full((width, 2), [0.002, 0.004])
    counts = truth.counts(bases, 20_000, rng)
    stabilizers = [Pauli(label) for label in Clifford(circuit).to_labels(mode="S")]

    def passing(basis):
        held = np.array(
            [(p.x | p.z)[::-1] for p in stabilizers if basis[::-1][p.x.argmax()] == "X"]
        )
        bits = np.array([list(map(int, key)) for key in counts[basis]])
        return np.array(list(counts[basis].values())) @ ~(bits @ held.T % 2).any(axis=1) / 20_000

    low, high = sum(map(passing, bases)) - 1, min(map(passing, bases))
    with pytest.warns(TomographyWarning, match=f"bound.*between {low:.3f}.* and {high:.3f}"):
        found = direct_fidelity(counts, circuit)
    assert (found.n, found.s) == pytest.approx(((low + high) / 2, (high - low) / 2), abs=1e-3)
    assert low < truth.fidelity < high
    readout = [[[1 - up, down], [up, 1 - down]] for up, down in flips]
    with pytest.warns(TomographyWarning, match="bound"):
        undone = direct_fidelity(truth.counts(bases, 20_000, rng, flips), circuit, readout=readout)
    assert undone.n == pytest.approx(found.n, abs=0.015)


def test_values_of_only_some_kinds_of_pauli_do_not_stand_for_the_others(quiet):
    """A sixth of these stabilisers see a flip of qubit 0, where half of all do."""
    state = Statevector(graph_state(ring(7)))
    group = Clifford(graph_state(ring(7)))
    chosen = np.indices([2] * 7).reshape(7, -1).T[1:]
    paulis = PauliList.from_symplectic(chosen @ group.stab_z % 2, chosen @ group.stab_x % 2)
    paulis = paulis[~paulis.x[:, 0] | (np.arange(127) % 5 == 0)]
    values = [state.expectation_value(p).real * (1 - 0.6 * p.x[0]) for p in paulis]
    found = fit_expectations(paulis, values, stderr=0.005, target=state).estimate("fidelity")
    assert covers(found, 0.7)


def test_random_cliffords_that_miss_the_coherence(shared, command, monkeypatch):
    monkeypatch.chdir(shared / "faults")
    flags = ["--bases", "random-cliffords-bases.npy", "--target", "ghz8.qasm", "--json"]
    found = command("fit", "random-cliffords.json", *flags)[1]["fidelity_to_report"]
    assert abs(found["value"] - 0.527) < 2 * found["error"]


@pytest.mark.parametrize(
    ("gate", "level", "width"), [("cz", 2, 30), ("ecr", 2, 100), ("cx", 3, 30)]
)
def test_a_transpiled_clifford_circuit_is_a_stabiliser_target(gate, level, width, rng):
    circuit = random_clifford_circuit(width, 8 * width, ["h", "s", "sx", "y", "cx", "cz"], seed=0)
    native = transpile(circuit, basis_gates=["rz", "sx", "x", gate], optimization_level=level)
    bases = sample_bases(width, 60, target=circuit, seed=1)
    counts = NoisyClifford(circuit, 0).counts(bases, 20, rng)
    assert direct_fidelity(counts, native).n == pytest.approx(1)


@pytest.mark.parametrize("seed", range(20))
def test_terms_that_are_folded_into_the_frame_keep_the_state(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4)
    for _ in range(8):
        circuit.compose(random_clifford_circuit(4, 3, seed=rng), inplace=True)
        getattr(circuit, rng.choice(["rx", "rz"]))(np.pi / 4 * rng.choice([-1, 1]), rng.integers(2))
    target, state = as_target(circuit), Statevector(circuit)
    for label in rng.choice(pauli_basis(4).to_labels(), 30):
        letters = dict(enumerate(map("IXYZ".index, label[::-1])))
        assert target.pauli_value(letters) == pytest.approx(
            state.expectation_value(Pauli(label)), abs=1e-6
        )


def test_the_plan_of_a_grid_is_the_model_that_its_counts_get(rng, monkeypatch):
    circuit = NoisyRound(grid(7, 3), rng).circuit
    with pytest.warns(TomographyWarning, match="cannot give the fidelity.*low_rank"):
        experiment = StateTomography(circuit)
    with pytest.warns(TomographyWarning, match="cannot give the fidelity"):
        assert experiment.job_info()["Model"] == "chain"
    experiment.set_run_options(shots=120_000)
    assert experiment.job_info()["Model"] == "low_rank"


@pytest.mark.parametrize("model", [None, "network"])
def test_advice_names_nothing_that_has_been_ruled_out(model, rng):
    with pytest.warns(TomographyWarning) as caught:
        StateTomography(NoisyRound(grid(6, 4), rng).circuit, model=model)
    (message,) = (str(warning.message) for warning in caught)
    assert "qubits=" in message
    assert not any(words in message for words in ("'network'", "'chain'", "direct fidelity"))


@pytest.mark.parametrize("weight", [1e-9, 0.05])
def test_an_unmeasured_term_leaves_the_others_measured(weight, rng, quiet):
    state = random_state(5, rng)
    bases = [basis for basis in uniform_bases(5, 120, rng) if basis != "XYZXY"]
    fit = fit_counts(sample_counts(state, bases, 300, rng))
    energy = SparsePauliOp(["IIIZZ", "IXXII", "YYIII"], [1, 0.5, -0.7])
    alone, beside = fit.estimate(energy), fit.estimate(energy + SparsePauliOp("XYZXY", weight))
    extra = weight * Statevector(state[:, 0]).expectation_value(Pauli("XYZXY")).real
    assert beside.n == pytest.approx(alone.n + extra, abs=weight / 10 + 1e-9)
    assert alone.s <= beside.s < alone.s + weight / 5 + 1e-8


@pytest.mark.parametrize("model", ["low_rank", "chain", "network"])
def test_a_result_pickles_and_is_not_lost_in_json(model, rng, quiet):
    truth, bases = (
        PauliTrain(circuit := brickwork(5, 2, rng), 0.01, rng),
        uniform_bases(5, 200, rng),
    )
    options = {"target": circuit, "model": model, "callback": lambda *_: None}
    fit = fit_counts(truth.counts(bases, 300, rng), bases=bases, **options)
    twin = pickle.loads(pickle.dumps(fit))
    for quantity in ("fidelity", "purity", lambda state: state.probabilities([0])[0]):
        assert str(twin.estimate(quantity)) == str(fit.estimate(quantity))
    assert pickle.loads(pickle.dumps(fit)).state == fit.state
    with pytest.raises(TypeError, match="cannot be stored as JSON"):
        json.dumps(fit, cls=ExperimentEncoder)


def _turned_or_dephased(target, coherent):
    """Both have the same real part."""
    turned = [DensityMatrix(target).evolve(RZGate(angle), [0]) for angle in (0.6, -0.6)]
    return turned[0] if coherent else (turned[0] + turned[1]) / 2


@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize("stderr", [0.01, None])
def test_a_targets_own_paulis_give_no_narrow_purity(coherent, stderr, rng, quiet):
    target = Statevector(np.isin(np.arange(32), 1 << np.arange(5)) / np.sqrt(5))
    state = _turned_or_dephased(target, coherent)
    paulis = [p for p in pauli_basis(5)[1:] if abs(target.expectation_value(p)) > 1e-9]
    values = rng.normal([state.expectation_value(pauli).real for pauli in paulis], 0.01)
    fit = fit_expectations(paulis, values, stderr=stderr, target=target)
    assert "do not determine the state" in str(fit.warnings)
    miss = fit.estimate("purity") - state.purity().real
    assert abs(miss.n) < 3 * miss.s


@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize("width", [3, 4, 5])
def test_bases_that_miss_a_ghz_states_phase_give_no_narrow_purity(coherent, width, rng, quiet):
    state = _turned_or_dephased(target := Statevector(ghz_circuit(width)), coherent)
    bases = [b for b in sample_bases(width, 3**width) if "Z" in b or b.count("Y") % 2 == 0]
    fit = fit_counts(sample_counts(matrix_root(state), bases, 2000, rng), target=target)
    assert "do not determine the state" in str(fit.warnings)
    miss = fit.estimate("purity") - state.purity().real
    assert abs(miss.n) < 3 * miss.s


@pytest.mark.parametrize("qubits", [1, 2, 5, 13])
def test_the_probes_truths_are_the_values_of_their_errors(rng, qubits):
    vector = random_state(qubits, rng)[:, 0]
    labels = pauli_labels(*error_masks(qubits, pairs=True), qubits)
    expected = [Statevector(vector).expectation_value(Pauli(label)) for label in labels]
    np.testing.assert_allclose(error_values(vector), expected, atol=1e-12)
