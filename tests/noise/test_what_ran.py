"""The noise fit speaks only of what ran."""

from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CXGate, CZGate, RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector, average_gate_fidelity, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.noisy_devices import (
    PairedDevice,
    TrueNoise,
    exact_counts,
    line_brickwork,
    state_under,
)
from qiskit_projfgd import (
    NoiseTomography,
    StateTomography,
    compare,
    fit_counts,
    fit_noise,
    sample_bases,
)
from tests.experiments.helpers import finished
from tests.noise.helpers import counts_under, holds, learnt, spun

pytestmark = pytest.mark.usefixtures("quiet")


def line(count):
    return list(pairwise(range(count)))


def repeated(gate, qubits, count=20):
    circuit = QuantumCircuit(max(qubits) + 1)
    for _ in range(count):
        circuit.append(gate, qubits)
    return circuit


def fidelity_under(model, circuit):
    return state_fidelity(state_under(model, circuit), Statevector(circuit))


@pytest.fixture(scope="module")
def one_direction():
    model = NoiseModel(["rz", "sx", "x", "cx"])
    model.add_quantum_error(depolarizing_error(0.01, 2), "cx", [0, 1])
    return learnt(AerSimulator(noise_model=model))


@pytest.mark.parametrize(
    ("gate", "qubits"),
    [(CXGate(), [0, 1]), (CXGate(), [1, 0]), (RZZGate(0.5), [0, 1]), (CXGate(), [2, 3])],
)
def test_what_was_not_learnt_is_typical_and_never_perfect(one_direction, gate, qubits):
    found = fidelity_under(one_direction.noise_model(), repeated(gate, qubits))
    assert found == pytest.approx(0.25 + 0.75 * 0.99**20, abs=0.015)


def test_the_simulator_has_only_the_learnt_gates_and_gives_labelled_ones_their_noise(one_direction):
    simulator = one_direction.simulator()
    assert set(simulator.target.operation_names) == {"rz", "sx", "x", "cx", "measure", "delay"}
    assert list(simulator.target["cx"]) == [(0, 1)]
    assert simulator.target["cx"][0, 1].error == pytest.approx(0.0075, abs=0.001)
    circuit = repeated(CXGate(label="mine"), [0, 1])
    circuit.measure_all()
    counts = simulator.run(circuit, shots=4000, seed_simulator=1).result().get_counts()
    assert counts["00"] / 4000 == pytest.approx(0.863, abs=0.03)


def test_a_label_that_ran_keeps_its_error_in_the_model(rng):
    model, circuits = NoiseModel(), []
    model.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), "mine")
    for _ in range(3):
        circuits.append(spun(QuantumCircuit(2), rng))
        for _ in range(6):
            circuits[-1].append(CZGate(label="mine"), [0, 1])
            spun(circuits[-1], rng)
    fit = fit_noise([counts_under(model, each, rng) for each in circuits], circuit=circuits)
    exported = fidelity_under(fit.noise_model(), circuits[0])
    assert exported == pytest.approx(fidelity_under(model, circuits[0]), abs=0.05)


def test_the_simulator_lays_a_circuit_out_around_a_bad_coupler(rng):
    truth = TrueNoise.drawn(line(6), rng)
    truth.depolarizing[1, 2] = 0.05
    simulator = learnt(PairedDevice(truth, rng), [1, 2, 3, 4, 5]).simulator()
    ghz = QuantumCircuit(4)
    ghz.h(0), ghz.cx(0, 1), ghz.cx(1, 2), ghz.cx(2, 3), ghz.measure_all()
    placed = transpile(ghz, simulator, seed_transpiler=1)
    assert sorted(placed.layout.final_index_layout()) == [2, 3, 4, 5]
    assert simulator.target["cz"][3, 2].duration == pytest.approx(80e-9)
    counts = simulator.run(placed, seed_simulator=1).result().get_counts()
    assert 0.85 < (counts["0000"] + counts["1111"]) / 1024 < 0.98


@pytest.mark.parametrize("second", [(RZZGate(0.7), [0, 1]), (CXGate(), [1, 0])])
def test_two_gates_on_one_coupler_have_a_row_each(second, rng):
    gates, model, circuits = [(CXGate(), [0, 1]), second], NoiseModel(), []
    for (gate, qubits), chance in zip(gates, (0.04, 0.004), strict=True):
        model.add_quantum_error(depolarizing_error(chance, 2), gate.name, qubits)
        for count in (1, 4, 12):
            circuits.append(spun(QuantumCircuit(2), rng))
            for _ in range(count):
                circuits[-1].append(gate, qubits)
                spun(circuits[-1], rng)
    fit = fit_noise([counts_under(model, each, rng, 20000) for each in circuits], circuit=circuits)
    assert len(fit.gates) == 2
    assert holds(fit.estimate("error", (0, 1)), 0.03)
    other = fit.estimate("error", second[1], gate=second[0].name)
    assert holds(other, 0.003)
    assert other.s < 0.005


@pytest.mark.untraced
def test_a_device_with_two_gates_has_both_learnt_and_names_the_directions_that_are_not():
    backend = GenericBackendV2(
        2, ["rz", "sx", "x", "cx", "rzz"], coupling_map=[[0, 1], [1, 0]], seed=1
    )
    fit = learnt(backend, shots=300)
    assert list(fit.gates.gate) == ["cx", "rzz"]
    assert "not learnt       1 cx" in repr(fit)


def test_a_diagonal_gate_is_a_frame_change_whatever_its_name(rng):
    model, circuits = NoiseModel(), []
    model.add_all_qubit_quantum_error(depolarizing_error(0.03, 1), "sx")
    for count in (1, 4, 10, 20):
        circuits.append(QuantumCircuit(1))
        for _ in range(count):
            circuits[-1].sx(0), circuits[-1].p(rng.uniform(0, 6), 0), circuits[-1].t(0)
    fit = fit_noise([counts_under(model, each, rng, 50000) for each in circuits], circuit=circuits)
    assert holds(fit.estimate("error", 0), 0.015)
    assert fit.estimate("error", 0).s < 0.001


@pytest.mark.parametrize(
    "option", ["twirling.enable_gates", "twirling.enable_measure", "dynamical_decoupling.enable"]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_data_of_a_sampler_that_changes_the_gates_are_refused(option):
    backend = FakeManilaV2()
    sampler, (group, name) = SamplerV2(backend), option.split(".")
    setattr(getattr(sampler.options, group), name, True)
    with pytest.raises(ValueError, match=option):
        NoiseTomography(backend, [0, 1]).run(sampler=sampler)
    data = finished(StateTomography(QuantumCircuit(1), backend, analysis=None), sampler=sampler)
    for call in fit_noise, lambda data: compare(data, NoiseModel()):
        with pytest.raises(ValueError, match=option):
            call(data)


def test_runs_on_other_qubits_with_one_seed_are_kept_apart_and_other_devices_refused(rng):
    truth = TrueNoise.drawn(line(4), rng)
    device, other = PairedDevice(truth, rng), PairedDevice(truth, rng)
    runs = [
        NoiseTomography(device, qubits, seed=1).run(analysis=None) for qubits in ([0, 1], [2, 3])
    ]
    fit = fit_noise(runs)
    assert all(holds(fit.estimate("error", e), truth.infidelity(e)) for e in [(0, 1), (2, 3)])
    assert fit.gates.error.max() < 0.001
    assert fit.gates.reported.notna().all()

    other.name = "another"
    with pytest.raises(ValueError, match="different devices, another and paired"):
        fit_noise([runs[0], NoiseTomography(other, [0, 1]).run(analysis=None)])
    for call in fit_counts, lambda data: compare(data, runs[0]):
        with pytest.raises(ValueError, match="data of a NoiseTomography"):
            call(runs[0])


def test_a_delay_in_time_steps_needs_the_backend():
    circuit = QuantumCircuit(1)
    circuit.sx(0), circuit.delay(4000, 0)
    counts = {"X": [600, 400], "Y": [10, 990], "Z": [500, 500]}
    with pytest.raises(ValueError, match="units of dt"):
        fit_noise(counts, circuit=circuit)
    assert "idle_detuning" in set(
        fit_noise(counts, circuit=circuit, backend=FakeManilaV2()).table.kind
    )


@pytest.mark.parametrize("noisy", [["reset"], ["h", "sdg"], ["ry", "rx"], ["u"]])
def test_compare_agrees_with_the_model_that_made_the_data(noisy, rng):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("X", 0.06), ("Z", 0.04), ("I", 0.9)]), noisy)
    circuit = QuantumCircuit(2)
    circuit.reset([0, 1]), circuit.sx(0), circuit.t(0), circuit.cx(0, 1)
    counts = {}
    for index, basis in enumerate(sample_bases(2, 9)):
        whole = circuit.copy()
        for qubit, letter in enumerate(basis[::-1]):
            if letter != "Z" and "u" in noisy:
                whole.u(np.pi / 2, 0, np.pi if letter == "X" else np.pi / 2, qubit)
            elif letter != "Z" and "ry" in noisy:
                whole.ry(-np.pi / 2, qubit) if letter == "X" else whole.rx(np.pi / 2, qubit)
            elif letter == "Y":
                whole.sdg(qubit), whole.h(qubit)
            elif letter == "X":
                whole.h(qubit)
        whole.measure_all()
        job = AerSimulator(noise_model=model).run(whole, shots=2000, seed_simulator=9999 * index)
        counts[basis] = job.result().get_counts()
    assert compare(counts, model, circuit=circuit).p_value > 0.001
    assert compare(counts, NoiseModel(), circuit=circuit).p_value < 1e-9


def test_compare_refuses_a_gate_that_the_fit_did_not_learn(one_direction):
    with pytest.raises(ValueError, match=r"not learnt the cx on the qubit\(s\) \[1, 0\]"):
        compare({"ZZ": {"00": 10}}, one_direction, circuit=repeated(CXGate(), [1, 0], 1))


@pytest.mark.untraced
@pytest.mark.parametrize(
    ("seed", "planted"), [(0, {"XX": 0.8}), (1, {"XX": 0.8}), (2, {"ZZ": 1.2})]
)
def test_a_large_error_is_found_on_its_own_coupler(seed, planted):
    rng = np.random.default_rng(seed)
    truth, circuit = TrueNoise.drawn(line(4), rng), line_brickwork(4, 4, rng)
    truth.angles[1, 2] |= planted
    fit = fit_noise(exact_counts(truth, circuit, sample_bases(4, 81), 3000, rng), circuit=circuit)
    assert (fit.faults.kind[0].upper(), fit.faults.qubits[0]) == (*planted, (1, 2))
    for edge, angles in truth.angles.items():
        assert holds(fit.estimate("error", edge), truth.infidelity(edge))
        assert holds(fit.estimate("zz", edge), angles["ZZ"])


@pytest.mark.parametrize("case", ["another circuit", "a further gate", "a hopeless device"])
def test_data_that_are_not_the_circuits_give_no_fit(case, rng):
    truth, circuit = TrueNoise.drawn(line(4), rng), line_brickwork(4, 3, rng)
    stated = line_brickwork(4, 3, rng) if case == "another circuit" else circuit.copy()
    if case == "a further gate":
        stated.z(0), stated.x(1)
    if case == "a hopeless device":
        truth.depolarizing, truth.flips[:] = dict.fromkeys(line(4), 0.4), 0.2
    with pytest.raises(ValueError, match="circuit is the one that ran"):
        fit_noise(exact_counts(truth, circuit, sample_bases(4, 81), 1000, rng), circuit=stated)


def test_a_fault_rests_on_its_cost_and_not_on_the_spread_of_the_others(rng):
    truth = TrueNoise.drawn(line(3), rng)
    truth.angles[0, 1]["ZZ"], truth.angles[1, 2]["ZZ"], truth.t1[2] = 0.3, -0.06, 4e-6
    fit = learnt(PairedDevice(truth, rng))
    faults = set(zip(fit.faults.kind, fit.faults.qubits, strict=True))
    assert faults == {("zz", (0, 1)), ("damping", (2,))}
    assert "Its T1 is 4" in repr(fit) or "Its T1 is 3.9" in repr(fit)


def test_a_qubit_that_reads_nothing_loses_no_other_result(rng):
    truth = TrueNoise.drawn(line(4), rng)
    truth.flips[3] = 0.999, 0.001
    fit = learnt(PairedDevice(truth, rng))
    assert ("read_1_for_0", (3,)) in zip(fit.faults.kind, fit.faults.qubits, strict=True)
    assert holds(fit.estimate("error", (0, 1)), truth.infidelity((0, 1)))


@pytest.mark.parametrize(("static_zz", "widest"), [(0, 0.0003), (4000, 0.0008)])
def test_qubits_that_wait_spoil_no_gate_error_and_give_their_decay_times(static_zz, widest, noisy):
    noise = noisy.Noise(line(5), seed=3)
    noise.waits, noise.durations[1, 2] = True, 400e-9
    noise.detuning[:], noise.static_zz = (
        [5e3, -5e3, 5e3, 5e3, -5e3],
        dict.fromkeys(line(5), static_zz),
    )
    fit = learnt(noisy.NoisyDevice(noise))
    assert fit.warnings == ()
    for edge in line(5):
        assert holds(fit.estimate("error", edge), 1 - average_gate_fidelity(noise.error(edge)))
        assert fit.estimate("error", edge).s < widest
        assert holds(fit.estimate("idle_zz", edge), np.pi * static_zz * 1e-6)
    for qubit in range(5):
        assert holds(fit.estimate("idle_detuning", qubit), 2e-6 * np.pi * noise.detuning[qubit])
        for name, truth in ("t1", noise.t1[qubit]), ("t2", noise.t2[qubit]):
            assert holds(fit.estimate(name, qubit), truth)
            assert fit.estimate(name, qubit).s < 0.14 * truth
    # A qubit's decay is stated for its own gates.
    assert holds(fit.estimate("damping", 1), (84e-9 + 400e-9) / 2 / noise.t1[1])


def test_a_simulator_without_idle_noise_has_no_t1(one_direction):
    assert np.isinf(one_direction.estimate("t1", 0).s)


def test_the_waits_add_at_most_a_fifth_and_all_are_stated():
    backend = FakeManilaV2()
    experiment, without = NoiseTomography(backend), NoiseTomography(backend)
    without.set_experiment_options(waits=False)
    seconds = [one.job_info()["Estimated QPU time in seconds"] for one in (experiment, without)]
    assert 1.1 < seconds[0] / seconds[1] <= 1.2
    for circuit in experiment.circuits()[:40]:
        padded = transpile(circuit, backend, scheduling_method="alap", optimization_level=0)
        stated, in_all = (
            sum(step.params[0] for step in one.data if step.name == "delay")
            for one in (circuit, padded)
        )
        # Only a pulse that some bases and states lack is left to the scheduler.
        assert in_all - stated <= 5 * 3 * 160


def test_the_waits_of_a_users_circuit_are_not_blamed_on_its_gates(noisy):
    noise = noisy.Noise(line(3), seed=1)
    noise.waits, noise.durations[0, 1], noise.detuning[2] = True, 2e-6, 30e3
    device = noisy.NoisyDevice(noise)
    circuits = [noisy.brickwork(line(3), rounds, rounds) for rounds in (1, 2, 3)]
    circuits.append(QuantumCircuit(3))
    circuits[-1].sx(2), circuits[-1].cz(1, 2), circuits[-1].sx(2)
    runs = [finished(StateTomography(c, device, analysis=None), shots=4000) for c in circuits]
    fit = fit_noise(runs)
    assert holds(fit.estimate("idle_detuning", 2), 2e-6 * np.pi * 30e3)
    assert holds(fit.estimate("phase", (2, 1)), noise.phases[1, 2][1])
    assert compare(runs[2], fit).p_value > 0.001
