"""Predicting with a noise fit, cancelling its coherent errors, and comparing two fits."""

from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, partial_trace, state_fidelity
from qiskit.transpiler import PassManager
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.noisy_devices import PairedDevice, TrueNoise, ising_steps, line_brickwork
from qiskit_projfgd import (
    CancelCoherentErrors,
    MitigatedStateTomography,
    NoiseFit,
    StateTomography,
    TomographyWarning,
    fit_counts,
)
from qiskit_projfgd.noise import forecast
from qiskit_projfgd.noise.ensembles import Trains, Vectors
from tests.experiments.helpers import finished, seeded, value
from tests.noise.helpers import holds, learnt

LINE = list(pairwise(range(6)))
GATES = ["rz", "sx", "x", "cz"]


def ghz(width=6):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for pair in pairwise(range(width)):
        circuit.cx(*pair)
    return transpile(circuit, basis_gates=GATES, seed_transpiler=1)


def paused(circuit):
    circuit.barrier()
    circuit.delay(10, circuit.qubits, "us")
    return circuit


CIRCUITS = {
    "trotter": ising_steps(6, 6, 0.5),
    "brickwork": line_brickwork(6, 3, np.random.default_rng(1)),
    "ghz": ghz(),
    "pause": paused(line_brickwork(6, 1, np.random.default_rng(2))),
    "ghz pause": paused(ghz()),
}


@pytest.fixture(scope="module")
def waiting(noisy):
    truth = noisy.Noise(LINE, seed=4)
    truth.waits, truth.static_zz = True, dict.fromkeys(LINE, 4e3)
    truth.detuning[:] = [5e3, -8e3, 3e3, 6e3, -2e3, 9e3]
    return truth, learnt(noisy.NoisyDevice(truth))


@pytest.fixture(scope="module")
def paired():
    rng = np.random.default_rng(3)
    truth = TrueNoise.drawn(LINE, rng)
    truth.depolarizing[3, 4], truth.angles[1, 2]["ZZ"] = 0.03, 0.08
    return truth, learnt(PairedDevice(truth, rng))


def true_fidelity(truth, circuit, original=None):
    return state_fidelity(truth.state(circuit), Statevector(original or circuit))


@pytest.mark.parametrize("name", CIRCUITS)
@pytest.mark.parametrize("way", ["exact", "vectors", "trains"])
def test_the_predicted_fidelity_holds_the_truth(waiting, name, way, monkeypatch):
    if way != "exact":
        monkeypatch.setattr(forecast, "_EXACT_WORK", 0)
        monkeypatch.setattr(forecast, "_QUICK_VECTORS", 12 * (way == "vectors"))
    predicted = waiting[1].predict(CIRCUITS[name])
    assert holds(predicted, true_fidelity(waiting[0], CIRCUITS[name]), 3)
    assert predicted.s < 0.03


@pytest.mark.parametrize("name", ["brickwork", "ghz pause"])
def test_a_predicted_observable_holds_the_truth(waiting, name):
    state = waiting[0].state(CIRCUITS[name])
    for observable in SparsePauliOp(["IIXYII", "ZIIIIZ", "IIIIII"], [1, 0.5, 2]), "XXXXXX":
        predicted = waiting[1].predict(CIRCUITS[name], observable)
        assert holds(predicted, state.expectation_value(SparsePauliOp(observable)).real)
        assert predicted.s < 0.02


def test_the_fidelity_of_the_measured_qubits_alone_is_that_of_their_mixed_state(waiting):
    circuit = CIRCUITS["brickwork"]
    states = (
        partial_trace(s, [0, 2, 3, 5]) for s in (waiting[0].state(circuit), Statevector(circuit))
    )
    measured = QuantumCircuit(6, 2).compose(circuit)
    measured.measure([4, 1], [0, 1])
    assert waiting[1].predict(measured).n == pytest.approx(state_fidelity(*states), abs=0.004)


@pytest.mark.parametrize("seed", range(3))
def test_trains_agree_with_vectors_and_with_qiskit(seed):
    circuit = random_circuit(5, 6, max_operands=2, seed=seed)
    ensembles = Vectors(5, 1), Trains(5, 1)
    for step in circuit.data:
        qubits = [circuit.find_bit(bit).index for bit in step.qubits[::-1]]
        first, second = (
            one.apply(Operator(step.operation).data[None], qubits) for one in ensembles
        )
        assert np.allclose(first, second, atol=1e-4)
    target = forecast.as_target(circuit)
    assert [one.overlaps(target)[0] for one in ensembles] == pytest.approx([1, 1], abs=1e-6)


def test_a_bad_coupler_leads_the_budget_whose_rows_multiply_to_the_fidelity(paired):
    budget = paired[1].error_budget(CIRCUITS["brickwork"])
    assert list(budget.columns) == ["kind", "qubits", "infidelity"]
    assert (budget.kind[0], budget.qubits[0]) == ("cz", (3, 4))
    assert set(budget.kind) == {"cz", "sx", "idle", "coherent"}
    whole = paired[1].predict(CIRCUITS["brickwork"]).n
    assert np.prod(1 - budget.infidelity) == pytest.approx(whole, abs=0.003)


@pytest.mark.untraced
def test_a_wide_circuit_is_predicted_and_one_beyond_simulation_is_refused(rng):
    truth = TrueNoise.drawn(list(pairwise(range(26))), rng)
    truth.angles = {edge: {"ZZ": 0.0} for edge in truth.angles}
    fit = learnt(PairedDevice(truth, rng), shots=200)
    # A brickwork's state is so entangled that nearly every error harms it.
    losses = [1.25 * truth.infidelity(edge) for edge in truth.angles]
    assert 0.85 < fit.predict(line_brickwork(26, 2, rng)).n / np.exp(-2 * sum(losses) - 0.13) < 1.15
    with pytest.raises(ValueError, match=r"too entangled.*observable"):
        fit.predict(line_brickwork(26, 12, rng))


def test_what_was_not_learnt_is_refused(paired):
    circuit = QuantumCircuit(8)
    circuit.cz(0, 2)
    for call in paired[1].predict, paired[1].error_budget:
        with pytest.raises(ValueError, match=r"not learnt the cz on the qubit\(s\) \[0, 2\]"):
            call(circuit)
    with pytest.raises(ValueError, match="quantity must be"):
        paired[1].predict(circuit, "purity")


@pytest.mark.parametrize(("coherent", "share"), [(0.05, 0.8), (0.02, 0.5)])
def test_the_pass_wins_back_what_coherent_errors_cost(coherent, share, noisy):
    truth = noisy.Noise(LINE, seed=5, coherent=coherent)
    cancel = CancelCoherentErrors(learnt(noisy.NoisyDevice(truth)))
    circuit = ising_steps(6, 8, 0.3)
    best = state_fidelity(noisy.state_under(truth.model(False), circuit), Statevector(circuit))
    before, after = (true_fidelity(truth, one, circuit) for one in (circuit, cancel(circuit)))
    assert after - before > share * (best - before)
    for other in CIRCUITS["ghz"], CIRCUITS["brickwork"]:
        assert true_fidelity(truth, cancel(other), other) > true_fidelity(truth, other) - 0.001


def test_the_pass_undoes_the_phases_of_waiting_qubits(waiting):
    truth, fit = waiting
    circuit = QuantumCircuit(6)
    circuit.sx([1, 5])
    corrected = CancelCoherentErrors(fit)(paused(circuit))
    purest = np.linalg.eigvalsh(truth.state(circuit).data)[-1]
    assert true_fidelity(truth, circuit) < purest - 0.05
    assert true_fidelity(truth, corrected, circuit) > purest - 0.002


@pytest.mark.parametrize("seed", range(4))
def test_the_pass_keeps_the_frame_of_a_circuit_and_never_predicts_worse(paired, seed):
    fit, simulator = paired[1], paired[1].simulator()
    logical = random_circuit(4, 4, max_operands=2, seed=seed)
    logical.barrier(), logical.h(0), logical.measure_all()
    circuit = transpile(logical, simulator, seed_transpiler=seed, optimization_level=seed % 3 + 1)
    corrected = CancelCoherentErrors(fit)(circuit)
    assert corrected.layout.final_index_layout() == circuit.layout.final_index_layout()
    assert PassManager([CancelCoherentErrors(fit)]).run(circuit) == corrected

    def frame(one, qubit):
        return [s for s in one.data if s.name not in GATES[:3] and one.qubits[qubit] in s.qubits]

    assert all(frame(corrected, qubit) == frame(circuit, qubit) for qubit in range(6))
    assert set(corrected.count_ops()) <= {*GATES, "barrier", "measure"}
    assert fit.predict(corrected, target=circuit).n >= fit.predict(circuit).n
    assert fit.predict(corrected, target=logical).n == pytest.approx(
        fit.predict(corrected, target=circuit).n
    )


def test_the_pass_names_what_it_leaves_alone(paired):
    circuit, angle = QuantumCircuit(3, 1), Parameter("angle")
    circuit.sx([1, 2]), circuit.cz(1, 2), circuit.rz(angle, 2), circuit.sx(2), circuit.cz(1, 2)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    with pytest.warns(TomographyWarning, match="cannot follow: 1 rz, 1 if_else"):
        corrected = CancelCoherentErrors(paired[1])(circuit)
    assert corrected.parameters == circuit.parameters
    assert corrected.count_ops()["if_else"] == 1
    with pytest.raises(TypeError, match="must be a NoiseFit"):
        CancelCoherentErrors(paired[1].noise_model())


@pytest.mark.untraced
def test_tomography_measures_the_gain_against_the_original(paired):
    truth, fit = paired
    simulator = AerSimulator(noise_model=truth.model())
    circuit = transpile(
        ising_steps(2, 8, 0.5), fit.simulator(), initial_layout=[1, 2], optimization_level=0
    )
    measured = []
    for one in circuit, CancelCoherentErrors(fit)(circuit):
        experiment = MitigatedStateTomography(
            one, simulator, measurement_indices=[1, 2], target=circuit
        )
        measured.append(value(seeded(experiment, shots=20000), "fidelity"))
        assert measured[-1].n == pytest.approx(fit.predict(one, target=circuit).n, abs=0.02)
    assert measured[1].n > measured[0].n + 3 * np.hypot(measured[0].s, measured[1].s)


@pytest.mark.untraced
def test_the_pass_serves_a_device_with_directed_gates():
    backend = FakeManilaV2()
    fit = learnt(backend, [0, 1], shots=300)
    circuit = transpile(random_circuit(2, 6, seed=1), fit.simulator(), seed_transpiler=1)
    corrected = CancelCoherentErrors(fit)(circuit)
    for step in corrected.data:
        qubits = tuple(corrected.find_bit(bit).index for bit in step.qubits)
        assert backend.target.instruction_supported(step.name, qubits)
    assert Operator(corrected).equiv(Operator(circuit), atol=0.05)


def test_changes_lists_what_moved_and_nothing_else(paired):
    truth, earlier = paired
    rng = np.random.default_rng(8)
    assert learnt(PairedDevice(truth, rng), seed=2).changes(earlier).empty
    moved = TrueNoise(**{**vars(truth), "angles": {e: dict(a) for e, a in truth.angles.items()}})
    moved.angles[2, 3]["ZZ"] += 0.02
    changes = learnt(PairedDevice(moved, rng), seed=3).changes(earlier)
    assert list(changes.columns) == ["kind", "qubits", "before", "after", "error"]
    assert (changes.kind[0], changes.qubits[0]) == ("zz", (2, 3))
    assert changes.after[0] - changes.before[0] == pytest.approx(0.02, abs=3 * changes.error[0])


def test_a_fit_serves_as_the_readout_calibration_with_its_uncertainty(paired, command, tmp_path):
    truth, fit = paired
    circuit = QuantumCircuit(2)
    circuit.x(0)
    experiment = StateTomography(
        circuit, AerSimulator(noise_model=truth.model()), [4, 2], analysis=None
    )
    data, target = finished(experiment, shots=200_000, seed_simulator=1), Statevector(circuit)
    matrices = [[[1 - up, down], [up, 1 - down]] for up, down in truth.flips[[4, 2]]]
    exact, estimated = (fit_counts(data, readout=one, target=target) for one in (matrices, fit))
    assert holds(estimated.direct_fidelity, exact.direct_fidelity.n)
    errors = [fit.estimate("read_0_for_1", 4).s, fit.estimate("read_1_for_0", 2).s]
    expected = np.linalg.norm([*errors, exact.direct_fidelity.s])
    assert estimated.direct_fidelity.s == pytest.approx(expected, rel=0.3)

    fit.save(tmp_path / "noise.npz")
    (tmp_path / "counts.json").write_text('{"X": [500, 500], "Y": [500, 500], "Z": [900, 100]}')
    flags = (
        "--readout",
        tmp_path / "noise.npz",
        "--readout-qubits",
        "4",
        "--estimate",
        "Z",
        "--json",
    )
    report = command("fit", tmp_path / "counts.json", *flags)[1]
    up, down = truth.flips[4]
    undone = (0.8 + up - down) / (1 - up - down)
    assert report["estimates"]["Z"]["value"] == pytest.approx(undone, abs=0.005)


def test_a_saved_fit_predicts_as_before(waiting, tmp_path):
    waiting[1].save(tmp_path / "fit.npz")
    before, after = (
        one.predict(CIRCUITS["pause"]) for one in (waiting[1], NoiseFit.load(tmp_path / "fit.npz"))
    )
    assert (before.n, before.s) == pytest.approx((after.n, after.s))
