"""A circuit as it ran, with the counts that it gave."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import isqrt
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Operation
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import RZGate, SXGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import PTM, Operator
from qiskit.utils import apply_prefix

from ..measurements.counts import Measurements
from ..measurements.labels import PAULIS
from ..targets.circuits import check_bound, qubit_orders
from ..targets.operations import is_measurement, is_passive, is_reset

TWO_PAULIS = np.array([np.kron(first, second) for first in PAULIS for second in PAULIS])
# The name of a pulse that sets a basis, where the data do not say which gate it was.
BASIS_PULSE = "basis pulse"
# The static ZZ of a coupler for some time, and that of all of a qubit's couplers on it alone.
STATIC_ZZ, SPECTATORS = "static zz", "spectators"
NOTHING, NOTHING_ON_TWO = np.eye(4), np.eye(16)
TO_ZERO = np.outer([1.0, 0, 0, 1], [1, 0, 0, 0])


class Spectator(NamedTuple):
    """A neighbour that turns a qubit through their static ZZ. Only its chance of a 1 matters.

    Attributes:
        in_zero: The seconds for which it was still in |0⟩.
        excited: Its chance of a 1 once it was prepared.
        ahead: The seconds for which it had been decaying before the qubit was prepared.
        together: The seconds for which both were prepared.
    """

    qubit: int
    in_zero: float
    excited: float = 0.0
    ahead: float = 0.0
    together: float = 0.0


class Gate(NamedTuple):
    """What decides the noise of an operation. Only a wait or a static ZZ has ``seconds``."""

    name: str
    qubits: tuple[int, ...]
    seconds: float = 0.0
    label: str | None = None
    is_diagonal: bool = False
    spectators: tuple[Spectator, ...] = ()

    @property
    def is_frame_change(self) -> bool:
        """Whether it is a diagonal gate on one qubit, which a device plays with no pulse."""
        return self.is_diagonal and len(self.qubits) == 1


class GateStep(NamedTuple):
    """A gate, with its transfer matrix and its unitary without noise.

    Only the gates of a circuit have a ``unitary``.
    """

    gate: Gate
    ideal: np.ndarray = NOTHING
    unitary: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Program:
    """A circuit on physical qubits, with every wait that it had as a delay.

    Attributes:
        read: The physical qubit behind each qubit of the counts.
        rotations: For each of those, the steps that set the basis X, Y and Z.
    """

    steps: Sequence[GateStep]
    read: Sequence[int]
    rotations: Sequence[Sequence[Sequence[GateStep]]]

    @property
    def joined(self) -> list[tuple[int, int]]:
        """The pairs of the counts' qubits that a gate joins."""
        places = {qubit: place for place, qubit in enumerate(self.read)}
        gates = {step.gate for step in self.steps if len(step.gate.qubits) == 2}
        pairs = {gate.qubits for gate in gates if gate.name != STATIC_ZZ}
        inside = [
            sorted(map(places.__getitem__, pair)) for pair in pairs if places.keys() >= {*pair}
        ]
        return sorted({(first, second) for first, second in inside})


class NoisyRun(NamedTuple):
    """The counts of one circuit in Pauli bases, as they were read."""

    program: Program
    counts: Measurements


def with_qubits_swapped(matrix: np.ndarray) -> np.ndarray:
    """A unitary or a transfer matrix of two qubits, from Qiskit's order to ours or back."""
    return matrix.reshape([isqrt(len(matrix))] * 4).transpose(1, 0, 3, 2).reshape(matrix.shape)


def step_of(operation: Operation, *qubits: int) -> GateStep:
    """One of Qiskit's gates on these qubits."""
    matrix = operation.to_matrix() if hasattr(operation, "__array__") else Operator(operation).data
    return _gate_step(operation.name, qubits, getattr(operation, "label", None), matrix)


def wait(qubit: int, seconds: float) -> GateStep:
    """A qubit that does nothing for so long."""
    return GateStep(Gate("delay", (qubit,), seconds))


def followed_steps(
    circuit: QuantumCircuit, instructions: Sequence[CircuitInstruction], dt: float | None
) -> list[GateStep | None]:
    """The step of each instruction, or None for one that the noise model cannot follow."""
    places = {bit: place for place, bit in enumerate(circuit.qubits)}
    return [
        _followed(instruction, tuple(map(places.__getitem__, instruction.qubits)), dt)
        for instruction in instructions
    ]


def steps_of(
    circuit: QuantumCircuit, instructions: Sequence[CircuitInstruction], dt: float | None
) -> list[GateStep]:
    """The gates, resets, delays and barriers of some instructions, up to the final measurements.

    Raises:
        ValueError: For anything that the noise model cannot follow.
    """
    steps, measured = [], set[int]()
    followed = followed_steps(circuit, instructions, dt)
    for instruction, step in zip(instructions, followed, strict=True):
        if step is None and isinstance(instruction.operation, Delay):
            raise ValueError(_NO_DT if instruction.operation.unit == "dt" else _NO_LENGTH)
        if step is None:
            raise _not_followed(circuit, instruction, repr(instruction.name))
        if step.gate.name == "measure":
            measured.update(step.gate.qubits)
        elif step.gate.name == "barrier" or measured.isdisjoint(step.gate.qubits):
            steps.append(step)
        elif step.gate.name != "delay":
            raise _not_followed(circuit, instruction, "a measurement before it")
    return steps


def seconds_of(delay: Delay, dt: float | None) -> float:
    """The duration of a delay.

    Raises:
        ValueError: If it is given in time steps, whose length is not known.
    """
    if delay.unit != "dt":
        return apply_prefix(delay.duration, delay.unit)
    if dt is None and delay.duration:
        raise ValueError(_NO_DT)
    return delay.duration * (dt or 0.0)


def steps_and_order(
    circuit: object, width: int, dt: float | None
) -> tuple[list[GateStep], list[int]]:
    """The steps of a circuit that the user ran, and the qubits behind counts of this width."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(
            "circuit must be the QuantumCircuit as it ran, without the gates that set a basis, got "
            f"{circuit!r:.80}. Only an experiment's data know their own circuit."
        )
    check_bound(circuit, "circuit")
    return steps_of(circuit, circuit.data, dt), read_qubits(circuit, width)


def read_qubits(circuit: QuantumCircuit, width: int) -> list[int]:
    """The qubits of a circuit that counts of this width are of."""
    for qubits in qubit_orders(circuit).values():
        if len(qubits) == width:
            return qubits
    raise ValueError(
        f"The counts are of {width} qubits, and the circuit has {circuit.num_qubits}. End it "
        "with a measurement of each qubit that was read, into the bit that the counts have."
    )


def basis_rotations(qubit: int, pulse: str) -> list[list[GateStep]]:
    """The steps for X, Y and Z, with an SX gate that has this name."""
    turn = GateStep(Gate(pulse, (qubit,)), SX)
    return [[GateStep(frame_change(qubit), _QUARTER_TURN), turn], [turn], []]


def perfect_rotations(qubit: int) -> list[list[GateStep]]:
    """The same without any error."""
    gate = frame_change(qubit)
    return [[GateStep(gate, SX @ _QUARTER_TURN)], [GateStep(gate, SX)], []]


def frame_change(qubit: int) -> Gate:
    """A gate that has no error."""
    return Gate("rz", (qubit,), is_diagonal=True)


def z_turns(angles: np.ndarray | float) -> np.ndarray:
    """The transfer matrices of `RZGate`s with these angles."""
    matrices = np.zeros((*np.shape(angles), 4, 4))
    matrices[..., 0, 0] = matrices[..., 3, 3] = 1
    matrices[..., 1, 1] = matrices[..., 2, 2] = np.cos(angles)
    matrices[..., 2, 1], matrices[..., 1, 2] = np.sin(angles), -np.sin(angles)
    return matrices


def _followed(
    instruction: CircuitInstruction, qubits: tuple[int, ...], dt: float | None
) -> GateStep | None:
    if not qubits:
        return GateStep(Gate("barrier", qubits))
    if instruction.is_parameterized() or instruction.is_control_flow():
        return None
    if instruction.is_standard_gate() and len(qubits) <= 2:
        return _gate_step(instruction.name, qubits, instruction.label, instruction.matrix)
    operation = instruction.operation
    if isinstance(operation, Delay):
        if not isinstance(operation.duration, int | float):
            return None
        if operation.unit == "dt" and dt is None and operation.duration:
            return None
        return wait(qubits[0], seconds_of(operation, dt))
    if is_passive(operation):
        return GateStep(Gate("barrier", qubits))
    if is_measurement(operation):
        return GateStep(Gate("measure", qubits))
    if is_reset(operation):
        return GateStep(Gate("reset", qubits, label=operation.label), TO_ZERO)
    if not isinstance(operation, QiskitGate) or len(qubits) > 2:
        return None
    try:
        return step_of(operation, *qubits)
    except QiskitError:
        return None


def _not_followed(
    circuit: QuantumCircuit, instruction: CircuitInstruction, cause: str
) -> ValueError:
    qubits = [circuit.find_bit(bit).index for bit in instruction.qubits]
    return ValueError(
        "The noise model follows only delays, resets and gates on one or two qubits, and the "
        f"operation on the qubits {qubits} has {cause}. Give a circuit that is transpiled to the "
        "device's gates, and measures only at its end."
    )


def _gate_step(
    name: str, qubits: tuple[int, ...], label: str | None, matrix: np.ndarray
) -> GateStep:
    ideal, unitary, is_diagonal = _matrices(np.ascontiguousarray(matrix, complex).tobytes())
    return GateStep(Gate(name, qubits, 0.0, label, is_diagonal), ideal, unitary)


@lru_cache(maxsize=4096)
def _matrices(entries: bytes) -> tuple[np.ndarray, np.ndarray, bool]:
    """Of one of Qiskit's matrices: the transfer matrix, the unitary, and whether it is diagonal."""
    unitary = np.frombuffer(entries, complex)
    if len(unitary) == 4 and max(abs(unitary[1]), abs(unitary[2])) < 1e-12:
        # Most of a circuit's gates are such, each with its own angle.
        return z_turns(np.angle(unitary[3] / unitary[0])), unitary.reshape(2, 2), True
    if len(unitary) == 4:
        unitary = unitary.reshape(2, 2)
    else:
        unitary = with_qubits_swapped(unitary.reshape(4, 4))
    is_diagonal = bool(np.abs(unitary.diagonal()).min() > 1 - 1e-12)
    return PTM(Operator(unitary)).data.real.copy(), unitary, is_diagonal


_NO_DT = (
    "The circuit has a delay in units of dt, whose length only the device knows. Give backend=, "
    "or state the delay in 'ns' or 'us'."
)
_NO_LENGTH = "The noise model needs each delay as a number, and no stretch or parameter."
SX = step_of(SXGate(), 0).ideal
_QUARTER_TURN = step_of(RZGate(np.pi / 2), 0).ideal
