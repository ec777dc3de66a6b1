"""A circuit as it ran, with the counts that it gave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import HGate, RZGate, SdgGate, SXGate
from qiskit.quantum_info import PTM, Operator
from qiskit.utils import apply_prefix

from ..measurements.counts import Measurements
from ..measurements.labels import PAULIS
from ..targets.circuits import check_bound, qubit_orders
from ..targets.operations import is_measurement, is_passive, is_reset

TWO_PAULIS = np.array([np.kron(first, second) for first in PAULIS for second in PAULIS])
# The name of a pulse that sets a basis, where the data do not say which gate it was.
BASIS_PULSE = "basis pulse"
_UNKNOWN_DT = 1e-9


class Gate(NamedTuple):
    """What decides the noise of an operation. Only a delay has ``seconds``."""

    name: str
    qubits: tuple[int, ...]
    seconds: float = 0.0
    label: str | None = None


class GateStep(NamedTuple):
    """A gate, and its transfer matrix without noise."""

    gate: Gate
    ideal: np.ndarray


@dataclass(frozen=True, eq=False)
class Program:
    """A circuit on physical qubits.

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
        pairs = {step.gate.qubits for step in self.steps if len(step.gate.qubits) == 2}
        inside = [
            sorted(map(places.__getitem__, pair)) for pair in pairs if places.keys() >= {*pair}
        ]
        return sorted({(first, second) for first, second in inside})


class NoisyRun(NamedTuple):
    """The counts of one circuit in Pauli bases, as they were read."""

    program: Program
    counts: Measurements


def transfer_matrix(unitary: np.ndarray) -> np.ndarray:
    """The transfer matrix of a unitary on one or two qubits."""
    return PTM(Operator(unitary)).data.real


def with_qubits_swapped(matrix: np.ndarray) -> np.ndarray:
    """A unitary or a transfer matrix of two qubits, from Qiskit's order to ours or back."""
    return matrix.reshape([isqrt(len(matrix))] * 4).transpose(1, 0, 3, 2).reshape(matrix.shape)


def step_of(operation: Any, *qubits: int) -> GateStep:
    """One of Qiskit's gates on these qubits."""
    matrix = np.ascontiguousarray(
        Operator(operation).data if len(qubits) > 1 else _matrix(operation)
    )
    return GateStep(
        Gate(operation.name, qubits, label=operation.label), _transfer(matrix.tobytes())
    )


def steps_of(
    circuit: QuantumCircuit, instructions: Sequence[CircuitInstruction], dt: float | None
) -> Iterator[GateStep]:
    """The gates and delays among some instructions. Final measurements are passed over.

    Raises:
        ValueError: For anything that the noise fit cannot follow.
    """
    used: set[int] = set()
    measured: set[int] = set()
    for instruction in instructions:
        operation = instruction.operation
        qubits = tuple(circuit.find_bit(bit).index for bit in instruction.qubits)
        if isinstance(operation, Delay) and measured.isdisjoint(qubits):
            if not isinstance(operation.duration, int | float):
                raise ValueError("The noise fit needs each delay as a number, and no stretch.")
            seconds = seconds_of(operation, dt)
            yield GateStep(Gate("delay", qubits, seconds), np.eye(4))
        elif is_measurement(operation):
            measured.update(qubits)
        elif not (is_passive(operation) or (is_reset(operation) and used.isdisjoint(qubits))):
            if not isinstance(operation, QiskitGate) or len(qubits) > 2 or measured & {*qubits}:
                cause = "a measurement before it" if measured & {*qubits} else repr(operation.name)
                raise ValueError(
                    f"The noise fit follows only delays and gates on one or two qubits, and the "
                    f"operation on the qubits {list(qubits)} has {cause}. Give a circuit that is "
                    "transpiled to the device's gates, and measures only at its end."
                )
            used.update(qubits)
            yield from [step_of(operation, *qubits)] if qubits else []


def seconds_of(delay: Delay, dt: float | None) -> float:
    """The duration of a delay. A time step ``dt`` that is not known counts as a nanosecond."""
    if delay.unit == "dt":
        return delay.duration * (dt or _UNKNOWN_DT)
    return apply_prefix(delay.duration, delay.unit)


def program_of(circuit: object, width: int, dt: float | None) -> Program:
    """A circuit that the user ran, for counts of ``width`` qubits. Its basis pulses are unknown."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(
            "circuit must be the QuantumCircuit as it ran, without the gates that set a basis, got "
            f"{circuit!r:.80}. Only an experiment's data know their own circuit."
        )
    check_bound(circuit, "circuit")
    steps = list(steps_of(circuit, circuit.data, dt))
    candidates = qubit_orders(circuit).values()
    read = next((qubits for qubits in candidates if len(qubits) == width), None)
    if read is None:
        raise ValueError(
            f"The counts are of {width} qubits, and the circuit has {circuit.num_qubits}. End it "
            "with a measurement of each qubit that was read, into the bit that the counts have."
        )
    return Program(steps, read, [basis_rotations(qubit, BASIS_PULSE) for qubit in read])


def basis_rotations(qubit: int, pulse: str) -> list[list[GateStep]]:
    """The steps for X, Y and Z, with Hadamard gates if ``pulse`` is "h", or else with an SX."""
    if pulse == "h":
        return [[step_of(HGate(), qubit)], [step_of(SdgGate(), qubit), step_of(HGate(), qubit)], []]
    turn = GateStep(Gate(pulse, (qubit,)), SX)
    return [[GateStep(Gate("rz", (qubit,)), _QUARTER_TURN), turn], [turn], []]


def _matrix(operation: Any) -> np.ndarray:
    return operation.to_matrix() if hasattr(operation, "__array__") else Operator(operation).data


@lru_cache(maxsize=4096)
def _transfer(entries: bytes) -> np.ndarray:
    """Qiskit's matrices have the first listed qubit as the less significant one."""
    matrix = np.frombuffer(entries, complex)
    if len(matrix) == 4:
        return transfer_matrix(matrix.reshape(2, 2))
    return transfer_matrix(with_qubits_swapped(matrix.reshape(4, 4)))


SX = transfer_matrix(SXGate().to_matrix())
_QUARTER_TURN = transfer_matrix(RZGate(np.pi / 2).to_matrix())
