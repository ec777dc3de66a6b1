"""The circuit that runs, and the target that it is scored against, are the ones that were meant."""

import io
import sys

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit.classical import types
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Statevector,
    random_density_matrix,
    random_unitary,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_experiments.library import tomography as stock
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis
from qiskit_experiments.library.tomography.fitters import linear_inversion

import qiskit_projfgd as ours
from benchmarks.problems import ghz_circuit, sample_counts, su2_circuit, uniform_bases
from qiskit_projfgd import ProcessTomography, StateTomography, TomographyWarning, fit_counts
from tests.experiments.helpers import reanalysed, round_trip, seeded, value

GATES = ["rz", "sx", "x", "cx"]
LINE = [[q + a, q + 1 - a] for q in range(4) for a in (0, 1)]


def awkward_circuit(rng):
    """Five qubits, with a gate that wants an ancilla, a nested reset and a swap."""
    circuit, inner = QuantumCircuit(5), QuantumCircuit(2)
    inner.cry(rng.uniform(0, 3), 0, 1)
    inner.reset(0)
    for step in rng.permutation(6):
        qubits = rng.permutation(5).tolist()
        if step == 0:
            circuit.mcx(qubits[:3], qubits[3])
        elif step == 1:
            circuit.append(inner.to_instruction(), qubits[:2])
        elif step == 2:
            circuit.swap(*qubits[:2])
        else:
            circuit.unitary(random_unitary(4, seed=rng), qubits[:2])
    return circuit


def distribution(circuit):
    read = {
        circuit.find_bit(s.clbits[0]).index: s.qubits[0]
        for s in circuit.data
        if s.name == "measure"
    }
    active = QuantumCircuit(5)
    for step in (step for step in circuit.data if step.name not in ("measure", "barrier")):
        active.append(step.operation, [circuit.find_bit(qubit).index for qubit in step.qubits])
    state = DensityMatrix(active)
    return state.probabilities([circuit.find_bit(read[bit]).index for bit in sorted(read)])


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["State", "Process"])
def test_submitted_circuits_have_the_stock_distributions(kind, seed):
    rng = np.random.default_rng(seed)
    circuit, backend = (
        awkward_circuit(rng),
        AerSimulator(basis_gates=GATES, coupling_map=LINE if seed % 2 else None),
    )
    bases = [rng.integers(3, size=5).tolist() for _ in range(3)]
    if kind == "Process":
        bases = [(rng.integers(1, 4, size=5).tolist(), basis) for basis in bases]
    ran, meant = (
        getattr(module, f"{kind}Tomography")(
            circuit, backend, basis_indices=bases, analysis=None, target=None
        )
        for module in (ours, stock)
    )
    ran.set_transpile_options(optimization_level=seed % 4)
    for submitted, reference in zip(ran._transpiled_circuits(), meant.circuits(), strict=True):
        plain = transpile(
            reference, basis_gates=GATES, optimization_level=0, qubits_initially_zero=False
        )
        np.testing.assert_allclose(distribution(submitted), distribution(plain), atol=1e-7)


@pytest.mark.parametrize("kind", [StateTomography, ProcessTomography])
@pytest.mark.untraced
def test_a_nested_reset_gives_a_mixed_target(kind):
    circuit, inner = QuantumCircuit(2), QuantumCircuit(2)
    circuit.h(0), circuit.s(0)
    inner.cry(1.2, 0, 1), inner.cx(1, 0), inner.reset(1)
    circuit.append(inner, [0, 1])
    simulator = AerSimulator(method="density_matrix")
    assert value(seeded(kind(circuit, simulator), shots=4000), "fidelity").n > 0.98


def permuted(rng, qubits=3):
    circuit = su2_circuit(qubits, rng)
    circuit.swap(0, qubits - 1)
    transpiled = transpile(circuit, AerSimulator())
    assert transpiled.layout.final_index_layout() == {2: [1, 0], 3: [2, 1, 0]}[qubits]
    return circuit, transpiled


def test_a_transpiled_target_is_scored_in_the_order_that_was_measured(rng, quiet):
    circuit, transpiled = permuted(rng)
    logical = seeded(StateTomography(circuit, AerSimulator(), target=transpiled))
    assert value(logical, "state_fidelity") > 0.99
    with pytest.warns(TomographyWarning, match="permuted"):
        by_wires = seeded(StateTomography(transpiled, AerSimulator()))
    assert value(by_wires, "state_fidelity") > 0.99


@pytest.mark.parametrize("given", ["circuit", "operator", "transpiled", "wires"])
def test_a_permuted_gate_is_scored_in_the_order_that_its_target_means(rng, quiet, given):
    circuit, transpiled = permuted(rng, qubits=2)
    target = {
        "circuit": circuit,
        "operator": Operator(circuit),
        "transpiled": transpiled,
        "wires": Operator(transpiled),
    }[given]
    data = seeded(ProcessTomography(transpiled, AerSimulator(), target=target), shots=500)
    assert value(data, "process_fidelity") > 0.98


@pytest.mark.parametrize(
    ("which", "words"), [(0, "support the logical"), (1, "support the order of its wires")]
)
def test_counts_choose_the_reading_of_a_transpiled_target(rng, which, words):
    circuits = permuted(rng)
    counts = sample_counts(
        Statevector(circuits[which]).data[:, None], uniform_bases(3, 27, rng), 1000, rng
    )
    with pytest.warns(TomographyWarning, match=words):
        assert fit_counts(counts, target=circuits[1]).fitted_fidelity > 0.99


@pytest.mark.untraced
def test_the_rank_of_a_reset_grows():
    (circuit := QuantumCircuit(1)).reset(0)
    experiment = ProcessTomography(circuit, AerSimulator())
    experiment.analysis.set_options(plot=False)
    for seed in range(12):
        data = experiment.run(shots=500, seed_simulator=seed).block_for_results()
        assert value(data, "process_fidelity") > 0.95


@pytest.mark.parametrize("cause", ["initialize", "measure"])
def test_neighbouring_circuits_share_no_shots(cause):
    circuit, noise = QuantumCircuit(4), NoiseModel()
    circuit.h(range(4))
    if cause == "initialize":
        circuit.initialize([0.6, 0.8], 0)
    else:
        noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "measure")
    simulator = AerSimulator(method="statevector", noise_model=noise)
    experiment = StateTomography(circuit, simulator, basis_indices=[[0] * 4] * 3, analysis=None)
    first, second, _ = (
        ",".join(d["memory"]) for d in seeded(experiment, shots=3000, memory=True).data()
    )
    assert second[:100] not in first


@pytest.mark.parametrize("attempt", range(6))
def test_the_calibration_follows_unseeded_routing(attempt):
    rng, noise = np.random.default_rng(attempt), NoiseModel()
    for qubit, rate in enumerate([0.25, 0, 0.12, 0, 0.2]):
        noise.add_readout_error(ReadoutError([[1 - rate, rate], [0.01, 0.99]]), [qubit])
    circuit = su2_circuit(3, rng)
    circuit.cx(0, 2), circuit.cx(1, 2), circuit.cx(0, 1)
    backend = AerSimulator(basis_gates=GATES, coupling_map=LINE, noise_model=noise)
    experiment = ours.MitigatedStateTomography(circuit, backend, physical_qubits=[0, 4, 2])
    experiment.set_transpile_options(seed_transpiler=None)
    assert value(seeded(experiment, shots=5000), "state_fidelity") > 0.96


def test_a_shared_analysis_keeps_its_options():
    first = StateTomography(ghz_circuit(2), rank=1, seed=5)
    StateTomography(ghz_circuit(3), analysis=first.analysis, rank=2)
    assert (first.analysis.options.rank, first.analysis.options.seed) == (1, 5)
    assert first.analysis.options.target.num_qubits == 2


def test_an_experiment_with_a_fitter_function_loads_whole():
    experiment = StateTomography(ghz_circuit(2), AerSimulator(), fitter=linear_inversion)
    data, loaded = seeded(experiment), round_trip(experiment)
    assert value(reanalysed(loaded, data), "state") == value(data, "state")


def test_saved_results_equal_the_originals(rng):
    data = seeded(StateTomography(su2_circuit(2, rng), AerSimulator()))
    state = value(data, "low_rank_state")
    assert (
        value(round_trip(data), "low_rank_state") == state == ours.LowRankState(1j * state.factor)
    )
    assert state != ours.LowRankState(state.factor.conj())


@pytest.mark.parametrize("feature", ["variable", "register", "loop", "ancilla"])
def test_unusual_circuits_are_scored_without_a_warning(feature, rng):
    circuit, measured = su2_circuit(2, rng), None
    if feature == "variable":
        circuit.add_var("flag", True)
        assert next(circuit.iter_vars()).type == types.Bool()
    elif feature == "register":
        circuit.add_register(ClassicalRegister(1, "c_tomo"))
    elif feature == "loop":
        with circuit.for_loop(range(3)):
            circuit.crx(0.4, 0, 1)
    else:
        circuit.add_register(ClassicalRegister(1))
        circuit.measure(1, 0)
        measured = [0]
    data = seeded(
        StateTomography(circuit, AerSimulator(), measurement_indices=measured), shots=4000
    )
    assert value(data, "state_fidelity") > 0.99


def test_the_wrong_kind_of_argument_is_named_at_once():
    with pytest.raises(TypeError, match="DensityMatrix"):
        StateTomography(random_density_matrix(2, seed=1))
    with pytest.raises(TypeError, match="preparation_basis"):
        ProcessTomography(ghz_circuit(1), preparation_basis=PauliMeasurementBasis())


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(False, None, False), (True, None, True), (False, True, True)],
)
def test_progress_goes_only_where_it_is_watched(monkeypatch, terminal, progress, shown):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda _: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("qiskit_projfgd.models.monitor._PROGRESS_DELAY", 0)
    fit_counts({"X": [50, 50], "Y": [90, 10], "Z": [50, 50]}, progress=progress, rank=2)
    assert bool(stream.getvalue()) == shown
