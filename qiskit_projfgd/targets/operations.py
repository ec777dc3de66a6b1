"""What kind of step an operation is. Its type decides, since anyone may give a gate any name."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import (
    CONTROL_FLOW_OP_NAMES,
    Barrier,
    ControlFlowOp,
    ControlledGate,
    Delay,
    Gate,
    Instruction,
    Measure,
    Operation,
    Reset,
    Store,
)
from qiskit.circuit import library as gates
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.library.save_instructions.save_data import SaveData

_CHANNEL_NAMES = ("kraus", "superop", "quantum_channel")
_DIAGONAL = (
    gates.CZGate,
    gates.RZZGate,
    gates.CPhaseGate,
    gates.CRZGate,
    gates.RZGate,
    gates.PhaseGate,
    gates.ZGate,
    gates.SGate,
    gates.SdgGate,
    gates.TGate,
    gates.TdgGate,
    gates.IGate,
)


def is_passive(operation: Operation) -> bool:
    """Whether it leaves the qubits as they are."""
    return isinstance(operation, Barrier | Delay | Store | SaveData)


def is_measurement(operation: Operation) -> bool:
    """Whether it reads one qubit in the Z basis."""
    return isinstance(operation, Measure) or _is_ibm(operation, "MidCircuitMeasure")


def is_reset(operation: Operation) -> bool:
    """Whether it puts one qubit into |0⟩."""
    return isinstance(operation, Reset) or _is_ibm(operation, "MidCircuitReset")


def is_channel(operation: Operation) -> bool:
    """Qiskit gives a channel no type of its own, so it is what is no gate and has no parts."""
    if isinstance(operation, Gate) or operation.name not in _CHANNEL_NAMES:
        return False
    return bool(operation.params) or type(operation) is not Instruction


def is_diagonal(operation: Operation) -> bool:
    """Whether it is a standard gate that commutes with Z on each of its qubits."""
    return isinstance(operation, _DIAGONAL)


def is_composite(operation: Operation) -> bool:
    """A gate is unitary whatever it holds. Any other instruction with parts may hide a reset."""
    plain = isinstance(operation, Gate) or is_reset(operation) or is_channel(operation)
    return not plain and isinstance(operation, Instruction) and operation.definition is not None


def has_borrowed_name(operation: Operation) -> bool:
    """Whether the transpiler or a backend, which go by names, would take it for something else.

    A gate that a QASM file defines for itself may be the standard one in all but its type.
    """
    if operation.name not in _reserved_names() or _is_built_in(operation):
        return False
    if getattr(operation, "definition", None) is None or is_channel(operation):
        return False
    standard = gates.get_standard_gate_name_mapping().get(operation.name)
    if not isinstance(standard, Gate) or not isinstance(operation, Gate):
        return True
    if (standard.num_qubits, len(standard.params)) != (operation.num_qubits, len(operation.params)):
        return True
    return not Operator(operation.definition).equiv(standard.base_class(*operation.params))


def with_operations(circuit: QuantumCircuit, change: Callable[[Any], Any]) -> QuantumCircuit:
    """The circuit with ``change`` applied to each operation, also within the user's own ones.

    If nothing changes, this is the very same circuit.
    """
    changed = circuit
    for place, step in enumerate(circuit.data):
        if step.is_standard_gate() and step.label is None:
            continue
        operation = step.operation
        other = _changed_within(change(operation), change)
        if other is not operation:
            changed = circuit.copy() if changed is circuit else changed
            changed.data[place] = step.replace(operation=other, params=other.params)
    return changed


def with_parts(name: str, like: Instruction, parts: QuantumCircuit) -> Instruction:
    """A plain instruction on as many bits as another, which consists of these parts."""
    whole = Instruction(name, like.num_qubits, like.num_clbits, [], like.label)
    whole.definition = parts
    return whole


def _changed_within(operation: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(operation, ControlFlowOp):
        blocks = [with_operations(block, change) for block in operation.blocks]
        same = all(new is old for new, old in zip(blocks, operation.blocks, strict=True))
        return operation if same else operation.replace_blocks(blocks)
    if _is_built_in(operation) or getattr(operation, "definition", None) is None:
        return operation
    parts = with_operations(operation.definition, change)
    return (
        operation if parts is operation.definition else with_parts(operation.name, operation, parts)
    )


@cache
def _reserved_names() -> frozenset[str]:
    standard, simulated = gates.get_standard_gate_name_mapping(), AerSimulator().operation_names
    return frozenset([*standard, *simulated, *CONTROL_FLOW_OP_NAMES, "store", "barrier"])


def _is_built_in(operation: Operation) -> bool:
    """Whether Qiskit or Aer gave it both its type and its name."""
    kind = getattr(operation, "base_class", type(operation))
    own = ("qiskit.circuit.", "qiskit_aer.", "qiskit_ibm_runtime.")
    return kind.__module__.startswith(own) and kind not in (Gate, Instruction, ControlledGate)


def _is_ibm(operation: Operation, name: str) -> bool:
    """IBM's client takes a second to import, and no instruction is its own until it has been."""
    module = sys.modules.get("qiskit_ibm_runtime.circuit")
    return isinstance(operation, getattr(module, name, ()))
