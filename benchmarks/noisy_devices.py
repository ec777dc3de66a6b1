"""A device whose true noise is known, simulated with no code of the package."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RXGate, RZGate, SXGate, XGate
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.quantum_info import (
    PTM,
    DensityMatrix,
    SparsePauliOp,
    SuperOp,
    average_gate_fidelity,
    random_unitary,
)
from qiskit.result import Result
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    ReadoutError,
    depolarizing_error,
    thermal_relaxation_error,
)
from scipy.linalg import expm

from .noisy_lattices import Pair, as_counts, width_of
from .problems import probabilities

PULSE_SECONDS, GATE_SECONDS = 32e-9, 80e-9


@dataclass
class TrueNoise:
    """Every error of a device. Change any of them before you use it.

    Attributes:
        angles: For each coupler, the angle of its CZ's error about each Pauli. The first letter
            acts on the coupler's first qubit.
        flips: For each qubit, the chances of misreading 0 and 1.
    """

    angles: dict[Pair, dict[str, float]]
    depolarizing: dict[Pair, float]
    t1: np.ndarray
    t2: np.ndarray
    over_rotation: np.ndarray
    flips: np.ndarray
    pulse_depolarizing: float = 3e-4

    @classmethod
    def drawn(cls, edges: Sequence[Pair], rng: np.random.Generator) -> "TrueNoise":
        """About an IBM Heron's: 0.3% for a CZ, with angles of 0.02, and 1.5% for readout."""
        count = width_of(edges)
        t1 = rng.uniform(100e-6, 250e-6, count)
        return cls(
            {edge: {pauli: rng.normal(0, 0.02) for pauli in ("ZZ", "ZI", "IZ")} for edge in edges},
            {edge: rng.uniform(0.001, 0.004) for edge in edges},
            t1,
            t1 * rng.uniform(0.4, 1.2, count),
            rng.normal(0, 0.01, count),
            rng.uniform(0.005, 0.025, (count, 2)),
        )

    def channel(self, qubits: tuple[int, ...], coherent: bool = True) -> SuperOp:
        """The error after a pulse on one qubit, or after a CZ on a coupler as it is listed."""
        if len(qubits) == 1:
            turn = RXGate(self.over_rotation[qubits[0]] * coherent).to_matrix()
            rate, seconds = self.pulse_depolarizing, PULSE_SECONDS
        else:
            edge = qubits[0], qubits[1]
            terms = [(pauli[::-1], angle * coherent) for pauli, angle in self.angles[edge].items()]
            turn = expm(-0.5j * SparsePauliOp.from_list(terms).to_matrix())
            rate, seconds = self.depolarizing[edge], GATE_SECONDS
        channel = SuperOp(np.kron(turn.conj(), turn))
        channel = channel.compose(SuperOp(depolarizing_error(rate, len(qubits))))
        for place, qubit in enumerate(qubits):
            t1, t2 = self.t1[qubit], min(self.t2[qubit], 2 * self.t1[qubit])
            channel = channel.compose(SuperOp(thermal_relaxation_error(t1, t2, seconds)), [place])
        return channel

    def infidelity(self, edge: Pair) -> float:
        return 1 - average_gate_fidelity(self.channel(edge))

    def as_transfer_matrices(self) -> dict[str, list]:
        """The errors of the qubits 0 and 1, with qubit 0 as the more significant."""
        idle = SuperOp(np.eye(16))
        channels = {f"pulse {q}": idle.compose(self.channel((q,)), [1 - q]) for q in (0, 1)}
        channels["cz"] = _mirrored(self.channel((0, 1)))
        return {name: PTM(channel).data.real.tolist() for name, channel in channels.items()}

    def model(self, coherent: bool = True) -> NoiseModel:
        """For Aer. Without the coherent errors, it is the best that a calibration report gives."""
        model = NoiseModel(["rz", "sx", "x", "cz"])
        for edge in self.angles:
            error = QuantumError(self.channel(edge, coherent))
            model.add_quantum_error(error, "cz", edge)
            model.add_quantum_error(QuantumError(_mirrored(SuperOp(error))), "cz", edge[::-1])
        for qubit, (up, down) in enumerate(self.flips):
            error = QuantumError(self.channel((qubit,), coherent))
            model.add_quantum_error(error, ["sx", "x"], [qubit])
            model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
        return model


def _mirrored(channel: SuperOp) -> SuperOp:
    return SuperOp(np.eye(16)).compose(channel, [1, 0])


def line_brickwork(qubits: int, rounds: int, rng: np.random.Generator) -> QuantumCircuit:
    """Random one-qubit gates between layers of CZ on a line, in IBM's gates."""
    circuit, as_pulses = QuantumCircuit(qubits), OneQubitEulerDecomposer("ZSX")
    for layer in range(2 * rounds + 1):
        for qubit in range(qubits):
            circuit.compose(as_pulses(random_unitary(2, seed=rng)), [qubit], inplace=True)
        for qubit in range(layer % 2, qubits - 1, 2) if layer < 2 * rounds else ():
            circuit.cz(qubit, qubit + 1)
    return circuit


def ising_steps(qubits: int, steps: int, angle: float) -> QuantumCircuit:
    """Trotter steps on a line, in IBM's gates. Like steps leave many rates poorly fixed."""
    circuit = QuantumCircuit(qubits)
    for _ in range(steps):
        circuit.rx(1.3 * angle, range(qubits))
        for qubit in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
            circuit.rzz(angle, qubit, qubit + 1)
    return transpile(circuit, basis_gates=["rz", "sx", "x", "cz"], optimization_level=1)


def disturbed(
    circuit: QuantumCircuit, detunings: np.ndarray, crosstalk: np.ndarray
) -> QuantumCircuit:
    """A circuit on a line with errors that belong to no gate, and so to no model of the gates.

    Each CZ turns the qubits beside it by their detuning, and their couplers to it by a ZZ angle.
    """
    found = circuit.copy_empty_like()
    for step in circuit.data:
        found.append(step)
        own = sorted(circuit.find_bit(qubit).index for qubit in step.qubits)
        beside = [(own[0] - 1, own[0]), (own[-1] + 1, own[-1])] if step.name == "cz" else []
        for idle, busy in beside:
            if 0 <= idle < circuit.num_qubits:
                found.rz(detunings[idle], idle)
                found.rzz(crosstalk[min(idle, busy)], idle, busy)
    return found


def state_under(model: NoiseModel, circuit: QuantumCircuit) -> DensityMatrix:
    """The exact state of a circuit in the model's gates."""
    saving = circuit.copy()
    saving.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=model)
    return DensityMatrix(simulator.run(saving, shots=1).result().data()["density_matrix"])


def exact_counts(
    noise: TrueNoise,
    circuit: QuantumCircuit,
    bases: Sequence[str],
    shots: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Counts of the noisy state, with perfect basis rotations and the readout errors."""
    weights, vectors = np.linalg.eigh(state_under(noise.model(), circuit).data)
    factor = vectors * np.sqrt(weights.clip(0))
    readout = np.array([[[1 - up, down], [up, 1 - down]] for up, down in noise.flips])
    return {basis: rng.multinomial(shots, probabilities(factor, basis, readout)) for basis in bases}


class _FinishedJob(JobV1):
    def __init__(self, backend: BackendV2, result: Result) -> None:
        super().__init__(backend, result.job_id)
        self._result = result

    def submit(self) -> None:
        """It ran when it was made."""

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def result(self) -> Result:
        return self._result


class PairedDevice(BackendV2):
    """Runs circuits whose gates join the qubits only in pairs, exactly and at any width.

    A qubit relaxes in a delay, but not while it waits for another.
    """

    max_circuits = None

    def __init__(self, noise: TrueNoise, rng: np.random.Generator) -> None:
        super().__init__(name="paired")
        self._noise, self._rng = noise, rng
        self._noisy_gate, self._delay = cache(self._superoperator), cache(self._relaxation)
        self._gates = Target(num_qubits=len(noise.t1), dt=1e-9)
        qubits = [(qubit,) for qubit in range(len(noise.t1))]
        pulses = dict.fromkeys(qubits, InstructionProperties(PULSE_SECONDS))
        self._gates.add_instruction(SXGate(), pulses)
        self._gates.add_instruction(XGate(), pulses)
        self._gates.add_instruction(RZGate(Parameter("angle")), dict.fromkeys(qubits))
        self._gates.add_instruction(Delay(Parameter("time")), dict.fromkeys(qubits))
        self._gates.add_instruction(Measure(), dict.fromkeys(qubits, InstructionProperties(2e-6)))
        reported = {
            edge: InstructionProperties(GATE_SECONDS, 1 - average_gate_fidelity(error))
            for edge in noise.angles
            for error in [noise.channel(edge, coherent=False)]
        }
        self._gates.add_instruction(CZGate(), reported)

    @property
    def target(self) -> Target:
        return self._gates

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1000)

    def run(self, run_input: list[QuantumCircuit], **options: Any) -> JobV1:
        shots = options.get("shots", self.options.shots)
        results = []
        for circuit in run_input:
            counts = as_counts(self._bits(circuit, shots))
            header = {"metadata": circuit.metadata, "memory_slots": circuit.num_clbits}
            data = {"counts": {hex(int(bits, 2)): count for bits, count in counts.items()}}
            results.append({"shots": shots, "success": True, "data": data, "header": header})
        names = {"backend_name": self.name, "job_id": str(self._rng.integers(1 << 60))}
        return _FinishedJob(self, Result.from_dict({**names, "success": True, "results": results}))

    def _superoperator(self, name: str, qubits: tuple[int, ...]) -> np.ndarray:
        """On ρ[i, j] as a vector. For a pair, the first qubit's two indices come first."""
        ideal = {"sx": SXGate(), "x": XGate(), "cz": CZGate()}[name]
        matrix = SuperOp(ideal).compose(self._noise.channel(qubits)).data
        if len(qubits) == 1:
            return matrix.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
        return matrix.reshape([2] * 8).transpose(3, 1, 2, 0, 7, 5, 6, 4).reshape(16, 16)

    def _relaxation(self, qubit: int, nanoseconds: int) -> np.ndarray:
        kept = np.exp(-1e-9 * nanoseconds / self._noise.t1[qubit])
        t2 = min(self._noise.t2[qubit], 2 * self._noise.t1[qubit])
        matrix = np.diag([1, *[np.exp(-1e-9 * nanoseconds / t2)] * 2, kept])
        matrix[0, 3] = 1 - kept
        return matrix

    def _bits(self, circuit: QuantumCircuit, shots: int) -> np.ndarray:
        place = {
            bit: at for bits in (circuit.qubits, circuit.clbits) for at, bit in enumerate(bits)
        }
        waiting = np.tile(np.eye(4, dtype=complex), (circuit.num_qubits, 1, 1))
        states: dict[tuple[int, ...], np.ndarray] = {}
        read = {}
        zeros = np.diag([1, 0, 0, 0])
        for step in circuit.data:
            if step.name == "barrier":
                continue
            qubits = tuple(place[bit] for bit in step.qubits)
            if step.name == "measure":
                read[qubits[0]] = place[step.clbits[0]]
            elif step.name == "rz":
                phase = np.exp(1j * step.params[0])
                waiting[qubits[0], 1] /= phase
                waiting[qubits[0], 2] *= phase
            elif step.name == "delay":
                waiting[qubits[0]] = self._delay(qubits[0], step.params[0]) @ waiting[qubits[0]]
            elif len(qubits) == 1:
                waiting[qubits[0]] = self._noisy_gate(step.name, qubits) @ waiting[qubits[0]]
            else:
                before = waiting[qubits[0]] @ states.get(qubits, zeros) @ waiting[qubits[1]].T
                states[qubits] = (self._noisy_gate("cz", qubits) @ before.ravel()).reshape(4, 4)
                waiting[qubits[0]] = waiting[qubits[1]] = np.eye(4)
        paired = [qubit for pair in states for qubit in pair]
        if len(set(paired)) < len(paired):
            raise ValueError("The gates join more than two qubits.")
        bits = np.zeros((circuit.num_qubits, shots), bool)
        for qubit in read.keys() - set(paired):
            bits[qubit] = self._rng.random(shots) < waiting[qubit, 3, 0].real
        for (first, second), state in states.items():
            chances = (waiting[first] @ state @ waiting[second].T)[::3, ::3].real.ravel()
            outcomes = np.searchsorted(np.cumsum(chances[:3]), self._rng.random(shots))
            bits[first], bits[second] = divmod(outcomes, 2)
        flips = self._noise.flips[: circuit.num_qubits]
        bits ^= self._rng.random(bits.shape) < np.where(bits, flips[:, 1:], flips[:, :1])
        return bits[sorted(read, key=read.__getitem__)].T
