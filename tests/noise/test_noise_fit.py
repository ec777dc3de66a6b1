import json
import pickle
from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZXGate, RZZGate, UGate
from qiskit.quantum_info import DensityMatrix, Operator, Statevector, average_gate_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.noise import disturbed_trial, trace_distance
from benchmarks.noisy_devices import (
    PairedDevice,
    TrueNoise,
    exact_counts,
    line_brickwork,
    state_under,
)
from benchmarks.noisy_lattices import NoisyRound, heavy_hex, square
from benchmarks.problems import sample_counts
from qiskit_projfgd import (
    MitigatedStateTomography,
    NoiseFit,
    StateTomography,
    StateTomographySweep,
    compare,
    fit_noise,
    plot_fit,
    sample_bases,
)
from tests.experiments.helpers import round_trip, seeded
from tests.noise.helpers import counts_under, holds, spun

pytestmark = pytest.mark.usefixtures("quiet")
LINE = list(pairwise(range(6)))


def measured(truth, rng, rounds=4, count=288):
    width = len(truth.t1)
    circuit = line_brickwork(width, rounds, rng)
    bases = sample_bases(width, min(count, 3**width), seed=1)
    return exact_counts(truth, circuit, bases, 1000, rng), circuit


def fitted(truth, rng):
    counts, circuit = measured(truth, rng)
    return fit_noise(counts, circuit=circuit)


@pytest.fixture(scope="module")
def faulty():
    rng = np.random.default_rng(5)
    truth = TrueNoise.drawn(LINE, rng)
    truth.angles[1, 2]["ZZ"], truth.t1[4] = 0.25, 2e-6
    counts, circuit = measured(truth, rng)
    return truth, counts, circuit


def test_planted_faults_lead_and_the_model_predicts_another_circuit(faulty, rng):
    truth, counts, circuit = faulty
    fit = fit_noise(counts, circuit=circuit, backend=PairedDevice(truth, rng))
    leading = set(zip(fit.faults.kind[:2], fit.faults.qubits[:2], strict=True))
    assert leading == {("zz", (1, 2)), ("damping", (4,))}
    assert holds(fit.estimate("zz", (2, 1)), 0.25)
    assert fit.estimate("zz", (1, 2)).s < 0.01
    assert holds(fit.estimate("damping", 4), -np.expm1(-80e-9 / 2e-6))
    assert holds(fit.estimate("error", (1, 2)), truth.infidelity((1, 2)))
    for qubit, (up, down) in enumerate(truth.flips):
        assert holds(fit.estimate("read_1_for_0", qubit), up)
        assert holds(fit.estimate("read_0_for_1", qubit), down)
    assert trace_distance(fit.noise_model(), truth, rng) < 0.7
    words = [text.get_text() for axes in plot_fit(fit).axes for text in axes.texts]
    assert any("Coupler 1-2 has a ZZ angle" in text for text in words)


def test_two_runs_of_one_circuit_are_fitted_together(rng):
    truth = TrueNoise.drawn(LINE[:2], rng)
    first, circuit = measured(truth, rng)
    second = exact_counts(truth, circuit, list(first), 1000, rng)
    together = fit_noise([first, second], circuit=circuit)
    assert together.table.equals(fit_noise([first, second], circuit=[circuit, circuit]).table)


def test_a_phase_belongs_to_the_qubit_that_is_listed_first(rng):
    truth = TrueNoise.drawn(LINE[:3], rng)
    truth.angles[1, 2] |= {"ZI": 0.25, "IZ": -0.25}
    fit = fitted(truth, rng)
    assert holds(fit.estimate("phase", (1, 2)), 0.25)
    assert holds(fit.estimate("phase", (2, 1)), -0.25)
    assert not holds(fit.estimate("phase", (2, 1)), 0.25)


@pytest.mark.parametrize("planted", [{"XX": 0.15, "YY": 0.15}, {"XZ": 0.2}])
def test_the_model_grows_on_the_coupler_that_demands_it(planted, rng):
    truth = TrueNoise.drawn(LINE, rng)
    truth.angles[2, 3] |= planted
    fit = fitted(truth, rng)
    assert set(fit.faults.qubits) == {(2, 3)}
    assert set(fit.faults.kind) == {pauli.lower() for pauli in planted}
    for edge, angles in truth.angles.items():
        assert holds(fit.estimate("zz", edge), angles["ZZ"])
        assert fit.estimate("zz", edge).s < 0.02


def test_noise_that_no_gate_explains_widens_the_bars_and_is_named(rng):
    truth, circuit = TrueNoise.drawn(LINE, rng), line_brickwork(6, 3, rng)
    hidden = QuantumCircuit(6)
    for step in circuit.data:
        hidden.append(step)
        if step.name == "cz" and circuit.find_bit(step.qubits[0]).index == 0:
            hidden.rzz(0.25, 0, 2)
    fit = fit_noise(exact_counts(truth, hidden, sample_bases(6, 288), 1000, rng), circuit=circuit)
    assert any("misses the data" in warning for warning in fit.warnings)
    assert fit.goodness_of_fit.p_value < 0.001
    assert (0, 1, 2) in fit.misfits
    assert all(holds(fit.estimate("zz", edge), own["ZZ"]) for edge, own in truth.angles.items())


@pytest.mark.parametrize("seed", [3, 13])
def test_crosstalk_in_trotter_steps_spoils_neither_the_bars_nor_the_model(seed):
    """In these two runs, added turns can take up a part of the crosstalk."""
    fit, truth, miss = disturbed_trial(np.random.default_rng(seed))
    assert miss < 0.3
    for edge, angles in truth.angles.items():
        assert holds(fit.estimate("zz", edge), angles["ZZ"], bars=3)


def test_an_even_device_has_no_fault(rng):
    truth = TrueNoise.drawn(LINE[:4], rng)
    truth.angles = {edge: {"ZZ": 0.02} for edge in truth.angles}
    truth.flips[:], truth.over_rotation[:] = 0.015, 0
    assert sum(len(fitted(truth, rng).faults) > 0 for _ in range(10)) <= 1


@pytest.mark.parametrize(
    ("name", "kind", "error"),
    [("cx", "zx", RZXGate), ("ecr", "zx", RZXGate), ("rzz", "zz", RZZGate)],
)
def test_each_two_qubit_gate_is_covered_in_its_own_direction(name, kind, error, rng):
    circuit = spun(QuantumCircuit(2), rng)
    for _ in range(6):
        getattr(circuit, name)(*[0.7] * (name == "rzz"), 1, 0)
        spun(circuit, rng)
    noise, model = coherent_unitary_error(error(0.12).to_matrix()), NoiseModel()
    model.add_quantum_error(noise, name, [1, 0])
    others = [spun(circuit.copy_empty_like(), rng).compose(circuit) for _ in range(3)]
    fit = fit_noise([counts_under(model, own, rng) for own in others], circuit=others)
    assert holds(fit.estimate(kind, (0, 1)), 0.12)
    assert fit.estimate(kind, (0, 1)).s < 0.02
    assert holds(fit.estimate("error", (0, 1)), 1 - average_gate_fidelity(error(0.12)))
    exported = state_under(fit.noise_model(), circuit).data - state_under(model, circuit).data
    assert np.abs(exported).max() < 0.03


def test_delays_give_idle_rates_and_the_model_applies_them(rng):
    circuits, data = [], []
    for microseconds in (0, 2, 6):
        circuit, acting = QuantumCircuit(1), QuantumCircuit(1)
        circuit.sx(0), circuit.delay(microseconds, 0, "us")
        acting.sx(0), acting.rz(0.1 * microseconds, 0)
        circuits.append(circuit)
        data.append(sample_counts(Statevector(acting).data[:, None], "XYZ", 20000, rng))
    fit = fit_noise(data, circuit=circuits)
    assert fit.estimate("idle_detuning", 0).n == pytest.approx(0.1, abs=0.01)
    assert np.allclose(
        state_under(fit.noise_model(), circuit), Statevector(acting).to_operator(), atol=0.03
    )
    assert compare(data[2], fit, circuit=circuit).p_value > 0.001


@pytest.mark.untraced
def test_a_wide_lattice_is_fitted_from_one_round(rng):
    edges = heavy_hex(2, 8)
    truth = NoisyRound(edges, rng)
    truth.first[:] = Operator(UGate(1.3, 0.4, 0)).data
    truth.real_angles[7] += 0.3
    counts = truth.counts(sample_bases(truth.count, 200, coupling_map=edges), 1000, rng)
    fit = fit_noise(counts, circuit=truth.circuit)
    assert (fit.faults.kind[0], fit.faults.qubits[0]) == ("zz", edges[7])
    angles = truth.real_angles - truth.angles
    assert all(holds(fit.estimate("zz", e), a, 4) for e, a in zip(edges, angles, strict=True))
    assert any("cannot separate" in warning for warning in fit.warnings)
    assert fit.estimate("phase", edges[7]).s > 0.1


def test_a_circuit_that_is_too_deep_for_its_width_is_refused(rng):
    circuit = QuantumCircuit(36)
    for _ in range(6):
        for edge in square(6):
            circuit.cz(*edge)
        spun(circuit, rng)
    with pytest.raises(ValueError, match=r"too deep for its width.*NoiseTomography"):
        fit_noise({"Z" * 36: {"0" * 36: 10}}, circuit=circuit)


@pytest.mark.parametrize("experiment", [StateTomography, MitigatedStateTomography])
def test_an_experiment_knows_its_circuit_and_physical_qubits(experiment, rng):
    model = NoiseModel(["rz", "sx", "x", "cz"])
    model.add_quantum_error(coherent_unitary_error(RZZGate(0.2).to_matrix()), "cz", [4, 2])
    circuit, simulator = line_brickwork(3, 4, rng), AerSimulator(noise_model=model)
    data = seeded(experiment(circuit, simulator, physical_qubits=[4, 2, 3]), shots=4000)
    fit = fit_noise(data)
    assert holds(fit.estimate("zz", (2, 4)), 0.2)
    assert holds(fit.estimate("zz", (2, 3)), 0)
    assert compare(data, model).p_value > 0.001
    assert compare(data, fit.noise_model()).p_value > 0.001
    wrong = compare(data, NoiseModel())
    assert wrong.p_value < 1e-6
    assert set(wrong.pairs) == {(2, 4), (2, 3)}
    assert np.allclose(
        fit_noise([round_trip(data)], backend=simulator).table.value, fit.table.value
    )


def test_a_sweep_on_a_fake_device_agrees_with_its_own_model(rng):
    circuit, backend = spun(QuantumCircuit(2), rng), FakeManilaV2()
    for _ in range(3):
        circuit.cx(0, 1), circuit.ry(Parameter(f"a{len(circuit)}"), 0), spun(circuit, rng)
    sweep = StateTomographySweep(circuit, backend, [3, 2], values=rng.uniform(0, 3, (4, 3)))
    fit = fit_noise(seeded(sweep, shots=4000))
    assert holds(fit.estimate("error", (2, 3)), backend.target["cx"][3, 2].error)
    assert list(fit.gates.reported) == [backend.target["cx"][3, 2].error]
    simulator = AerSimulator(noise_model=fit.noise_model())
    bell = QuantumCircuit(4)
    bell.h(3), bell.cx(3, 2), bell.measure_all()
    counts = simulator.run(transpile(bell, simulator), shots=4000).result().get_counts()
    assert 0.6 < (counts["0000"] + counts["1100"]) / 4000 < 0.99


def test_a_fit_saves_pickles_and_goes_through_json(faulty, tmp_path):
    fit = fit_noise(faulty[1], circuit=faulty[2])
    fit.save(tmp_path / "fit.npz")
    for other in (
        NoiseFit.load(tmp_path / "fit.npz"),
        pickle.loads(pickle.dumps(fit)),
        round_trip(fit),
    ):
        assert other.table.equals(fit.table)
        assert other.warnings == fit.warnings
        assert other.noise_model() == fit.noise_model()
    arrays = dict(np.load(tmp_path / "fit.npz"))
    for change, message in ({"version": 3}, "newer"), ({"values": np.zeros(3)}, "damaged"):
        np.savez(tmp_path / "other.npz", **(arrays | change))
        with pytest.raises(ValueError, match=message):
            NoiseFit.load(tmp_path / "other.npz")


def test_compare_is_uniform_for_the_right_model_and_sees_a_small_angle(rng):
    truth = TrueNoise.drawn(LINE[:3], rng)
    circuit, bases, right = line_brickwork(4, 4, rng), sample_bases(4, 81), truth.model()
    data = [exact_counts(truth, circuit, bases, 3000, rng) for _ in range(12)]
    chances = [compare(counts, right, circuit=circuit).p_value for counts in data]
    assert min(chances) > 0.001
    assert 0.25 < np.mean(chances) < 0.75
    truth.angles[1, 2]["ZZ"] += 0.05
    assert compare(data[0], truth.model(), circuit=circuit).p_value < 1e-4
    assert compare(data[0], data[1]).p_value > 0.001
    assert compare(data[0], exact_counts(truth, circuit, bases, 3000, rng)).p_value < 1e-4


def test_shots_that_all_agree_reject_only_a_reference_that_expects_errors():
    counts = {"ZZ": {"00": 300}}
    rare, common = (DensityMatrix(np.diag([1 - p, p, 0, 0])) for p in (0.002, 0.1))
    assert compare(counts, rare).p_value > 0.1
    assert compare(counts, common).p_value < 1e-6


def test_compare_takes_a_mixed_state(rng):
    model, circuit = NoiseModel(), line_brickwork(3, 2, rng)
    model.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), "cz")
    counts = counts_under(model, circuit, rng)
    assert compare(counts, state_under(model, circuit)).p_value > 0.001
    assert compare(counts, circuit).p_value < 1e-6


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda counts, circuit: fit_noise(counts), TypeError, "circuit must be"),
        (
            lambda counts, circuit: fit_noise(counts, circuit=QuantumCircuit(3)),
            ValueError,
            "6 qubits",
        ),
        (lambda counts, circuit: fit_noise(counts, circuit=[circuit] * 2), ValueError, "one entry"),
        (lambda counts, circuit: compare(counts, {"Z": [1, 1]}), ValueError, "reference of 1"),
        (
            lambda c, circuit: fit_noise(c, circuit=circuit).estimate("zz", (0, 2)),
            ValueError,
            "no 'zz'",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(faulty, call, kind, message):
    with pytest.raises(kind, match=message):
        call(*faulty[1:])


def test_the_command_writes_the_fit_its_table_and_its_figure(faulty, command, tmp_path):
    _, counts, circuit = faulty
    (tmp_path / "counts.json").write_text(json.dumps({k: v.tolist() for k, v in counts.items()}))
    (tmp_path / "circuit.qasm").write_text(qasm3.dumps(circuit))
    inputs = "noise", tmp_path / "counts.json", "--circuit", tmp_path / "circuit.qasm"
    outputs = {"--output": "fit.npz", "--table": "rates.csv", "--plot": "map.png"}
    named = [part for flag, name in outputs.items() for part in (flag, tmp_path / name)]
    status, report, _ = command(*inputs, *named, "--json")
    assert status == 0
    assert {fault["kind"] for fault in report["faults"][:2]} == {"zz", "damping"}
    assert len(NoiseFit.load(tmp_path / "fit.npz").table) == len(report["table"])
    assert (tmp_path / "rates.csv").read_text().startswith("kind,qubits,value,error,infidelity")
    assert (tmp_path / "map.png").stat().st_size > 1000
    assert "Coupler 1-2 has a ZZ angle" in command(*inputs)[1]
