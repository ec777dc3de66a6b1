"""The state that a circuit prepares when nothing goes wrong."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    BoxOp,
    BreakLoopOp,
    CircuitInstruction,
    Clbit,
    ContinueLoopOp,
    ControlFlowOp,
    ForLoopOp,
    Gate,
    Instruction,
    Operation,
    Qubit,
    Reset,
)
from qiskit.circuit.library import CXGate, HGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    Operator,
    Statevector,
)

from ..execution.memory import require_memory
from .operations import (
    has_borrowed_name,
    is_channel,
    is_composite,
    is_diagonal,
    is_measurement,
    is_passive,
    is_reset,
)

MAX_SIMULATED_QUBITS = 26
_DEPHASING = Kraus([np.diag([1, 0]), np.diag([0, 1])]).to_instruction()


class NotSimulableError(ValueError):
    """The circuit has no ideal state that could serve as a target."""


class Step(NamedTuple):
    """An operation, with the numbers of its qubits."""

    operation: Operation
    qubits: tuple[int, ...]


class Preparation(NamedTuple):
    """A circuit that starts from |0…0⟩, and the qubits whose final state is meant, in order."""

    steps: list[Step]
    kept: list[int]

    def restricted(self, qubits: Sequence[int]) -> "Preparation":
        return Preparation(self.steps, [self.kept[qubit] for qubit in qubits])

    def from_inputs(self, inputs: Sequence[int], width: int) -> "Preparation":
        """The Choi state: the inputs begin entangled with new qubits from ``width`` up."""
        references = list(range(width, width + len(inputs)))
        pairs = [Step(CXGate(), pair) for pair in zip(references, inputs, strict=True)]
        opening = [Step(HGate(), (qubit,)) for qubit in references] + pairs
        return Preparation(opening + self.steps, self.kept + references)


def readings(circuit: QuantumCircuit, argument: str) -> dict[str, Preparation]:
    """The states that a circuit may stand for, by the name of their order. The first is usual.

    Raises:
        ValueError: If it has unbound parameters, mid-circuit measurements or classical control.
    """
    check_bound(circuit, argument)
    try:
        steps = without_final_measurements(list(flat_steps(circuit)))
        if any(is_measurement(step.operation) for step in steps):
            raise NotSimulableError("it measures before its end")
    except NotSimulableError as error:
        raise ValueError(
            f"{argument} must be a circuit without mid-circuit measurements or classical control, "
            f"but {error}. Give its state instead."
        ) from error
    return {name: Preparation(steps, kept) for name, kept in qubit_orders(circuit).items()}


def qubit_orders(circuit: QuantumCircuit) -> dict[str, list[int]]:
    """The qubits that a circuit's counts may be of, by the name of their order. The first is usual.

    Final measurements say it best, and OpenQASM keeps them where it keeps no layout.
    """
    orders = {}
    read = {
        circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
        for step in circuit.data
        if is_measurement(step.operation)
    }
    if read and len(set(read.values())) == len(read):
        orders["the order of its final measurements"] = [read[bit] for bit in sorted(read)]
    if circuit.layout is not None:
        orders["the logical order, before it was transpiled"] = logical_qubits(circuit)
    orders["the order of its wires"] = list(range(circuit.num_qubits))
    distinct: dict[str, list[int]] = {}
    for name, qubits in orders.items():
        if qubits not in distinct.values():
            distinct[name] = qubits
    return distinct


def logical_qubits(circuit: QuantumCircuit) -> list[int]:
    """The wires on which the qubits end that the circuit had before it was transpiled."""
    if circuit.layout is None:
        return list(range(circuit.num_qubits))
    return circuit.layout.final_index_layout()


def readings_of_width(circuit: QuantumCircuit, width: int, argument: str) -> dict[str, Preparation]:
    """Those of a circuit's readings that have this many qubits."""
    found = {
        k: preparation
        for k, preparation in readings(circuit, argument).items()
        if len(preparation.kept) == width
    }
    if not found:
        raise ValueError(f"{argument} must have {width} qubits, got {circuit.num_qubits}.")
    return found


def collapsed(circuit: QuantumCircuit) -> set[int]:
    """The qubits whose last step is a measurement that nothing reads."""
    later: set[object] = set()
    qubits = set()
    for step in reversed(list(_opened(circuit, circuit.qubits, circuit.clbits))):
        if is_measurement(step.operation) and later.isdisjoint(step.qubits + step.clbits):
            qubits.add(circuit.find_bit(step.qubits[0]).index)
        if not is_passive(step.operation):
            later.update(step.qubits + step.clbits)
    return qubits


def _opened(
    circuit: QuantumCircuit, qubits: Sequence[Qubit], clbits: Sequence[Clbit]
) -> Iterator[CircuitInstruction]:
    """The circuit's steps on these bits, with each sub-circuit that may measure opened."""
    outer = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *clbits], strict=True))
    for step in circuit.data:
        moved = step.replace(
            qubits=[outer[bit] for bit in step.qubits], clbits=[outer[bit] for bit in step.clbits]
        )
        if isinstance(step.operation, BoxOp):
            yield from _opened(step.operation.blocks[0], moved.qubits, moved.clbits)
        elif step.clbits and not step.is_control_flow() and is_composite(step.operation):
            yield from _opened(step.operation.definition, moved.qubits, moved.clbits)
        else:
            yield moved


def check_bound(circuit: QuantumCircuit, argument: str) -> None:
    """Refuse a circuit that still has parameters."""
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:8])
        raise ValueError(
            f"{argument} has {circuit.num_parameters} unbound parameter(s): {names}. "
            "Bind them first with circuit.assign_parameters(values)."
        )


def flat_steps(circuit: QuantumCircuit, wires: Sequence[int] | None = None) -> Iterator[Step]:
    """Gates, resets, measurements and channels, with sub-circuits opened and loops unrolled."""
    index = dict(zip(circuit.qubits, wires or range(circuit.num_qubits), strict=False))
    for instruction in circuit.data:
        operation, qubits = instruction.operation, tuple(index[q] for q in instruction.qubits)
        if is_passive(operation) or not qubits:
            continue
        if isinstance(operation, ForLoopOp):
            values, parameter, body = operation.params
            for value in values:
                bound = {} if parameter is None else {parameter: value}
                yield from flat_steps(body.assign_parameters(bound, strict=False), qubits)
        elif isinstance(operation, BoxOp):
            yield from flat_steps(operation.blocks[0], qubits)
        elif isinstance(operation, ControlFlowOp | BreakLoopOp | ContinueLoopOp):
            raise NotSimulableError(f"its {operation.name} depends on classical data")
        elif hasattr(operation, "to_instruction") and not isinstance(operation, Instruction):
            yield from flat_steps(operation.to_instruction().definition, qubits)
        elif is_composite(operation) or has_borrowed_name(operation):
            yield from flat_steps(operation.definition, qubits)
        else:
            yield Step(operation, qubits)


def light_cone(steps: Sequence[Step], kept: Sequence[int]) -> list[Step]:
    """The steps that can change the state of the kept qubits.

    Diagonal gates commute, so one that meets only other diagonal gates of the cone is left out.
    """
    reached, rotated, cone = set(kept), set(kept), []
    for step in reversed(steps):
        diagonal = is_diagonal(step.operation)
        if not (rotated if diagonal else reached).isdisjoint(step.qubits):
            cone.append(step)
            reached.update(step.qubits)
            rotated.update(() if diagonal else step.qubits)
    return cone[::-1]


def purified(steps: Sequence[Step], kept: Sequence[int]) -> tuple[list[Step], int]:
    """The same map without resets and measurements, and the wires that it needs.

    A reset moves on to a fresh wire, and a measurement copies its qubit to one. The kept qubits
    end on the first wires, in their order.
    """
    wires: dict[int, int] = {}
    gates, count = [], 0
    for operation, qubits in steps:
        if is_reset(operation):
            wires.pop(qubits[0], None)
            continue
        for qubit in qubits:
            if qubit not in wires:
                wires[qubit], count = count, count + 1
        if is_measurement(operation):
            gates.append(Step(CXGate(), (wires[qubits[0]], count)))
            count += 1
        else:
            gates.append(Step(operation, tuple(wires[qubit] for qubit in qubits)))
    first = {wires[qubit]: place for place, qubit in enumerate(kept) if qubit in wires}
    others = [wire for wire in range(count) if wire not in first]
    places = first | {wire: len(kept) + place for place, wire in enumerate(others)}
    moved = [Step(gate, tuple(places[wire] for wire in qubits)) for gate, qubits in gates]
    return moved, len(kept) + len(others)


def ideal_state(preparation: Preparation) -> np.ndarray | DensityMatrix:
    """The preparation's state: a matrix A with ρ = A A†, or ρ itself.

    Raises:
        NotSimulableError: If an operation has no definition.
        MemoryError: If too many qubits bear on the kept ones.
    """
    steps, kept = light_cone(*preparation), preparation.kept
    active = list(dict.fromkeys([*kept, *(qubit for step in steps for qubit in step.qubits)]))
    gates, width = purified(steps, kept)
    pure = width <= 2 * len(active) and not has_noise(steps)
    if (width if pure else 2 * len(active)) > MAX_SIMULATED_QUBITS + 4 * (width == len(kept)):
        raise MemoryError(f"The circuit's {len(active)} qubits are too many to simulate.")
    require_memory(
        48.0 * 2 ** (width if pure else 2 * len(active)),
        f"Simulating the {len(active)}-qubit target",
        "Give the target as a state, or none.",
    )
    size = 1 << len(kept)
    try:
        if pure:
            return Statevector(as_circuit(gates, width)).data.reshape(-1, size).T
        local = [Step(_as_channel(op), tuple(map(active.index, qubits))) for op, qubits in steps]
        matrix = DensityMatrix(as_circuit(local, len(active))).data
    except QiskitError as error:
        raise NotSimulableError(f"Qiskit cannot simulate it: {error.message}") from error
    rest = len(matrix) // size
    return DensityMatrix(np.einsum("aiaj->ij", matrix.reshape(rest, size, rest, size)))


def as_circuit(steps: Sequence[Step], width: int) -> QuantumCircuit:
    """The argument as a circuit, or an error that names it."""
    circuit = QuantumCircuit(width)
    for operation, qubits in steps:
        circuit.append(operation, qubits, copy=False)
    return circuit


def without_final_measurements(steps: Sequence[Step]) -> list[Step]:
    """The steps, less the measurements after which nothing happens."""
    later: set[int] = set()
    kept = []
    for step in reversed(steps):
        if not is_measurement(step.operation) or not later.isdisjoint(step.qubits):
            kept.append(step)
            later.update(step.qubits)
    return kept[::-1]


def _as_channel(operation: Operation) -> Operation:
    if is_reset(operation):
        return Reset()
    return _DEPHASING if is_measurement(operation) else operation


def has_noise(steps: Sequence[Step]) -> bool:
    """Whether any step is a noise channel."""
    return any(is_channel(step.operation) for step in steps)


def gate_matrices(
    steps: Sequence[Step], widest: int
) -> Iterator[tuple[np.ndarray, tuple[int, ...]]]:
    """Each gate's matrix and qubits. A gate on more than ``widest`` qubits is decomposed."""
    for operation, qubits in steps:
        if len(qubits) > widest and getattr(operation, "definition", None) is not None:
            yield from gate_matrices(list(flat_steps(operation.definition, qubits)), widest)
        else:
            yield gate_matrix(operation), qubits


def gate_matrix(operation: Operation) -> np.ndarray:
    """An operation's unitary, from its own matrix or from its definition."""
    try:
        if hasattr(operation, "__array__") and isinstance(operation, Gate):
            return operation.to_matrix()
        return Operator(operation).data
    except QiskitError as error:
        raise NotSimulableError(f"its {operation.name} is not unitary") from error
