"""One simulation for all the bases gives the outcomes that Aer gives each circuit."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Parameter
from qiskit.circuit.library import CXGate, RXGate, RYGate, SXGate, UnitaryGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Kraus, random_quantum_channel, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError, RelaxationNoisePass, reset_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import chi2

from benchmarks.problems import cx_noise, ghz_circuit, su2_circuit
from qiskit_projfgd import (
    MitigatedStateTomography,
    ProcessTomography,
    StateTomography,
    StateTomographySweep,
)
from qiskit_projfgd.backends.simulate_once import SharedSimulation
from qiskit_projfgd.backends.submission import submitter
from qiskit_projfgd.backends.upstream import add_noise_pass, set_error
from tests.experiments.helpers import seeded

WIRES, SHOTS = 6, 2000


def random_error(width, rng):
    strength = rng.uniform(0.05, 0.3)
    other = Kraus(random_quantum_channel(2**width, rank=2, seed=rng)).data
    kept = np.sqrt(1 - strength) * np.eye(2**width)
    return QuantumError(Kraus([kept, *(np.sqrt(strength) * operator for operator in other)]))


def random_readout(width, rng):
    return 0.7 * np.eye(2**width) + 0.3 * rng.dirichlet(np.ones(2**width), 2**width)


def random_noise(rng, gates=True):
    """Strong noise, which differs from qubit to qubit."""
    model = NoiseModel(["rz", "sx", "cx", "crx", "reset"] if rng.random() < 0.5 else None)
    model.add_all_qubit_readout_error(random_readout(1, rng))
    for qubit in rng.choice(WIRES, 3, replace=False).tolist():
        model.add_readout_error(random_readout(1, rng), [qubit], warnings=False)
    if not gates:
        return model
    for name, width in ("cx", 2), ("crx", 2), ("tagged", 2), ("slow", 1), ("sx", 1), ("delay", 1):
        set_error(model, random_error(width, rng), name)
    set_error(model, reset_error(0.1, 0.2), "reset")
    for qubit in range(WIRES):
        for name in rng.choice(["sx", "rz", "measure", "reset", "id"], 3, replace=False).tolist():
            set_error(model, random_error(1, rng), name, (qubit,))
    lifetimes = rng.uniform(1e-6, 4e-6, WIRES).tolist()
    add_noise_pass(model, RelaxationNoisePass(lifetimes, lifetimes, 1e-9, op_types=Delay))
    return model


def random_preparation(rng, unitary=False):
    circuit = random_circuit(3, 3, max_operands=2, seed=rng)
    first, second, third = rng.permutation(3).tolist()
    circuit.append(CXGate(label="tagged"), [first, second])
    circuit.crx(0.9, third, first)
    circuit.delay(1, third, "us")
    if not unitary:
        circuit.reset(second)
        circuit.append(random_error(1, rng), [first])
    circuit.unitary(random_unitary(4, seed=rng), [second, third], label="tagged")
    circuit.append(SXGate(label="slow"), [first])
    return circuit


def random_circuits(kind, circuit, backend, rng):
    options = {"physical_qubits": rng.choice(WIRES, 3, replace=False).tolist()}
    options["measurement_indices"] = rng.permutation(3)[: rng.integers(2, 4)].tolist()
    if kind is ProcessTomography:
        options |= {"preparation_indices": rng.permutation(3)[:2].tolist(), "num_bases": 25}
    return kind(circuit, backend, **options)._transpiled_circuits()


def is_shared(backend, circuits, **options):
    return SharedSimulation.of(backend, circuits, {"shots": SHOTS, **options}) is not None


def assert_like_aer(backend, circuits, seed=1, **options):
    """Pearson's test that both sets of counts come from the same distributions."""
    run = {"shots": SHOTS, "seed_simulator": seed, **options}
    ours = submitter(backend, None, run, True)(circuits).result()
    theirs = backend.run(circuits, **{**run, "seed_simulator": seed + 10**6}).result()
    statistic, cells = 0, 0
    for index in range(len(circuits)):
        assert ours.results[index].header == theirs.results[index].header
        first, second = ours.get_counts(index), theirs.get_counts(index)
        for outcome in {*first, *second}:
            one, other = first.get(outcome, 0), second.get(outcome, 0)
            statistic += (one - other) ** 2 / (one + other)
        cells += len({*first, *second}) - 1
    assert chi2.sf(statistic, cells) > 1e-4


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [StateTomography, ProcessTomography, MitigatedStateTomography])
def test_random_circuits_under_random_noise_give_aers_counts(kind, seed, quiet):
    rng = np.random.default_rng(seed)
    noise = None if seed == 0 else random_noise(rng, gates=seed > 2)
    backend = AerSimulator(noise_model=noise)
    circuits = random_circuits(kind, random_preparation(rng, unitary=seed < 2), backend, rng)
    assert is_shared(backend, circuits)
    assert_like_aer(backend, circuits, seed)


def test_a_fake_device_gives_aers_counts(rng, quiet):
    circuit = su2_circuit(3, rng)
    circuit.delay(40, 1, "us")
    circuit.cx(0, 2)
    backend = FakeManilaV2()
    circuits = StateTomography(circuit, backend, physical_qubits=[4, 1, 2])._transpiled_circuits()
    assert is_shared(backend, circuits)
    assert_like_aer(backend, circuits)


def test_each_point_of_a_sweep_gets_its_own_state(rng, quiet):
    circuit, backend = ghz_circuit(2), AerSimulator(noise_model=random_noise(rng))
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    circuits = StateTomographySweep(circuit, backend, values=[0, 0.3, 2])._transpiled_circuits()
    assert is_shared(backend, circuits)
    assert_like_aer(backend, circuits)


PAIRS = {
    "label": (SXGate(), SXGate(label="slow")),
    "angle": (RXGate(0.1), RXGate(1)),
    "gate": (RXGate(1), RYGate(1)),
    "duration": (Delay(10), Delay(4000)),
    "unit": (Delay(4, "ns"), Delay(4, "us")),
    "matrix": (UnitaryGate(RXGate(0.1).to_matrix()), UnitaryGate(RXGate(1).to_matrix())),
    "error": (reset_error(0.1).to_instruction(), reset_error(0.6).to_instruction()),
    "kraus": tuple(Kraus(reset_error(p, 0.1)).to_instruction() for p in (0.1, 0.6)),
}


@pytest.mark.parametrize("difference", PAIRS)
def test_circuits_that_differ_in_one_step_share_no_state(difference, rng):
    backend = AerSimulator(noise_model=random_noise(rng))
    circuits = StateTomography(ghz_circuit(2), backend)._transpiled_circuits()
    place = [step.name for step in circuits[0].data].index("cx") + 1
    for index, circuit in enumerate(circuits):
        step = CircuitInstruction(PAIRS[difference][index % 2], circuit.qubits[:1])
        circuit.data.insert(place, step)
    assert len(SharedSimulation.of(backend, circuits, {"shots": SHOTS}).parts) == 2
    assert_like_aer(backend, circuits)


class Drifting(AerSimulator):
    def run(self, circuits, **options):
        return super().run(circuits, **{**options, "noise_model": cx_noise(0.5)})


@pytest.mark.parametrize(
    "case", ["midway", "control flow", "joint readout", "pass", "method", "memory", "subclass"]
)
def test_what_the_shortcut_does_not_cover_is_left_to_aer(case, rng, quiet):
    circuit, noise = QuantumCircuit(3, 1).compose(random_preparation(rng)), random_noise(rng)
    if case in ("midway", "control flow"):
        circuit.measure(1, 0)
        circuit.h(1)
    if case == "control flow":
        with circuit.if_test((0, 1)):
            circuit.x(0)
    if case == "joint readout":
        noise.add_readout_error(random_readout(2, rng), [0, 1], warnings=False)
    if case == "pass":
        add_noise_pass(noise, RelaxationNoisePass([1e-6] * WIRES, [1e-6] * WIRES, 1e-9))
    backend = (Drifting if case == "subclass" else AerSimulator)(noise_model=noise)
    circuits = StateTomography(circuit, backend, num_bases=4, analysis=None)._transpiled_circuits()
    options = {"method": {"method": "matrix_product_state"}, "memory": {"max_memory_mb": 1e-3}}
    assert not is_shared(backend, circuits, **options.get(case, {}))
    if case in ("midway", "joint readout", "subclass"):
        assert_like_aer(backend, circuits)


def test_the_shots_are_listed_in_a_random_order_that_a_seed_repeats():
    experiment = StateTomography(ghz_circuit(3), AerSimulator(noise_model=cx_noise(0.1)))
    runs = (seeded(experiment, memory=memory) for memory in (False, True, True))
    plain, first, second = (data.data() for data in runs)
    assert [datum["memory"] for datum in first] == [datum["memory"] for datum in second]
    assert [datum["counts"] for datum in first] == [datum["counts"] for datum in plain]
    assert "memory" not in plain[0]
    shots = [int(shot, 16) for shot in first[0]["memory"]]
    assert {f"{shot:03b}": shots.count(shot) for shot in shots} == first[0]["counts"]
    assert abs(np.corrcoef(shots[1:], shots[:-1])[0, 1]) < 0.15
