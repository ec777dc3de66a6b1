"""The state or channel that an experiment should find, in the order that it measures."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Choi, DensityMatrix, Operator, Statevector

from ..checks import TomographyWarning
from ..fitting.pipeline import RunTarget
from ..targets.channels import Channel, as_channel
from ..targets.circuits import (
    NotSimulableError,
    Preparation,
    collapsed,
    flat_steps,
    logical_qubits,
    readings,
    readings_of_width,
)
from ..targets.factors import MAX_DENSE_QUBITS, VECTOR_QUBITS
from ..targets.target import CircuitTarget, IdealState, as_target
from .apparatus import Apparatus

T = TypeVar("T")
# Marks, in its metadata, a target circuit whose qubits are in the order that is measured.
_IN_ORDER = "projfgd_in_measured_order"


@dataclass(frozen=True)
class Wiring:
    """For a circuit that was transpiled, the logical qubit on each prepared and measured wire.

    Both are None if the circuit has no layout, or if some wire holds no logical qubit.
    """

    inputs: list[int] | None = None
    outputs: list[int] | None = None

    @classmethod
    def of(cls, circuit: object, prepared: Sequence[int], measured: Sequence[int]) -> "Wiring":
        """Where the prepared and the measured qubits were before the circuit was transpiled."""
        if not isinstance(circuit, QuantumCircuit) or circuit.layout is None:
            return cls()
        first, last = circuit.layout.initial_index_layout(True), circuit.layout.final_index_layout()
        if not set(prepared) <= set(first) or not set(measured) <= set(last):
            return cls()
        return cls(list(map(first.index, prepared)), list(map(last.index, measured)))

    @property
    def note(self) -> str | None:
        """A warning if the transpiler permuted the qubits."""
        if all(side == sorted(side) for side in (self.inputs or [], self.outputs or [])):
            return None
        return (
            f"The circuit was transpiled, and its layout permutes the qubits: the measured wires "
            f"hold the logical qubits {self.outputs}. The result is permuted likewise, and so is "
            "the target. To undo it, give measurement_indices=circuit.layout.final_index_layout()"
            + (
                ", and preparation_indices likewise from the initial layout."
                if self.inputs
                else "."
            )
        )

    def target_for(self, target: Any, apparatus: Apparatus) -> RunTarget:
        """An analysis's target in the order that was measured, and as a `Channel` for a process."""
        inputs, outputs = len(apparatus.preparation_qubits), len(apparatus.measurement_qubits)
        if isinstance(target, QuantumCircuit):
            target = self.preparation(target, inputs, outputs)
        if target is None or not inputs:
            return target
        return as_channel(target, 1 << inputs, 1 << outputs)

    def preparation(self, target: QuantumCircuit, inputs: int, outputs: int) -> Preparation:
        """A target circuit's logical qubits, on the wires where the experiment has them."""
        if target.metadata.get(_IN_ORDER):
            return next(iter(readings_of_width(target, outputs, "target").values()))
        steps = next(iter(readings(target, "target").values())).steps
        logical, order = Preparation(steps, logical_qubits(target)), self.outputs
        first = list(range(target.num_qubits))
        if target.layout is not None:
            first = target.layout.initial_index_layout(True)
        if order is not None and max(order + (self.inputs or [])) < len(logical.kept):
            prepared_state, first = logical.restricted(order), [first[i] for i in self.inputs or []]
        else:
            prepared_state = next(iter(readings_of_width(target, outputs, "target").values()))
            if sorted(prepared_state.kept) != sorted(logical.kept):
                first = list(range(target.num_qubits))
        if inputs and len(first) != inputs:
            raise ValueError(f"target must have {inputs} input qubits, got {len(first)}.")
        return prepared_state.from_inputs(first, target.num_qubits) if inputs else prepared_state


def own_preparation(
    circuit: QuantumCircuit, prepared: Sequence[int], measured: Sequence[int]
) -> Preparation:
    """What the circuit makes of the measured qubits: a state, or a channel's Choi state."""
    prepared_state = Preparation(list(flat_steps(circuit)), list(measured))
    return prepared_state.from_inputs(prepared, circuit.num_qubits) if prepared else prepared_state


def circuit_state(circuit: QuantumCircuit, measured: Sequence[int]) -> IdealState | None:
    """What the circuit gives without noise, unless classical control or the like hides that."""
    try:
        return CircuitTarget(own_preparation(circuit, (), measured))
    except NotSimulableError:
        return None


def default_target(
    circuit: QuantumCircuit,
    prepared: Sequence[int],
    measured: Sequence[int],
    convert: Callable[[Preparation], T],
) -> T | None:
    """What the circuit gives without noise, or None with a warning that says why."""
    if not collapsed(circuit).isdisjoint(measured):
        return None
    try:
        return convert(own_preparation(circuit, prepared, measured))
    except (NotSimulableError, MemoryError) as error:
        reason = str(error).rstrip(".")
        message = f"The circuit has no default target, and so no fidelity: {reason}. Give target=."
        warnings.warn(message, TomographyWarning, stacklevel=2)
        return None


def stock_state(state: IdealState) -> object:
    """A form that JSON stores, and that the stock fitters take if the state is small enough."""
    if state.num_qubits <= VECTOR_QUBITS and state.is_pure:
        return Statevector(state.factor[:, 0] if state.factor.shape[1] == 1 else state.vector())
    if state.num_qubits <= MAX_DENSE_QUBITS:
        return DensityMatrix(state.matrix())
    if not isinstance(state, CircuitTarget):
        return state
    circuit = QuantumCircuit(state.wires, state.num_qubits * (state.wires > state.num_qubits))
    for operation, qubits in state.gates:
        circuit.append(operation, qubits, copy=False)
    # Final measurements say which wires are meant.
    for qubit in range(circuit.num_clbits):
        circuit.measure(qubit, qubit)
    return in_measured_order(circuit)


def in_measured_order(circuit: QuantumCircuit) -> QuantumCircuit:
    """A circuit whose first qubits are the measured ones, in their order."""
    circuit.metadata = {_IN_ORDER: True}
    return circuit


def stock_channel(channel: Channel) -> Operator | Choi:
    """A channel in the form that the built-in analysis takes as a target."""
    operators = channel.kraus()
    if len(operators) == 1:
        return Operator(operators[0])
    return Choi(channel.choi(), channel.inputs, channel.outputs)


def given_state(
    target: Any, circuit_gives: IdealState | None, width: int, wiring: Wiring
) -> IdealState:
    """A user's target in the order that is measured. ``circuit_gives`` is the circuit's state.

    One without a layout may mean a permuted circuit's logical qubits or its wires. The one that
    is nearer to the circuit's own state is taken, so the data never choose.
    """
    if not isinstance(target, QuantumCircuit):
        as_given = as_target(target, width)
        if wiring.note is None:
            return as_given
        logical = as_given.restricted(np.argsort(np.argsort(wiring.outputs or [])).tolist())
    else:
        logical = CircuitTarget(wiring.preparation(target, 0, width))
        if target.layout is not None or wiring.note is None or target.num_qubits != width:
            return logical
        as_given = CircuitTarget(Wiring().preparation(target, 0, width))
    with suppress(NotSimulableError, MemoryError):
        return (
            logical
            if circuit_gives is None
            else max((logical, as_given), key=partial(_likeness, circuit_gives))
        )
    return logical


def _likeness(state: IdealState, other: IdealState) -> float:
    """The overlap of two states, or for wide ones the same sum over a sample of Paulis."""
    if state.num_qubits <= VECTOR_QUBITS:
        return float(np.linalg.norm(state.factor.conj().T @ other.factor))
    terms = [
        {int(q): int(row[q]) for q in np.flatnonzero(row)}
        for row in state.draw_paulis(16, np.random.default_rng(0), False)
        if row.any()
    ]
    return -sum(abs(state.pauli_value(term) - other.pauli_value(term)) for term in terms)


def given_channel(
    target: Any,
    circuit: QuantumCircuit,
    prepared: Sequence[int],
    measured: Sequence[int],
    wiring: Wiring,
) -> object:
    """The same for a channel."""
    if target is None or not (isinstance(target, QuantumCircuit) or wiring.note):
        return target
    widths, sizes = (len(prepared), len(measured)), (1 << len(prepared), 1 << len(measured))
    if getattr(target, "layout", None) is not None or wiring.note is None:
        return stock_channel(as_channel(wiring.preparation(target, *widths), *sizes))
    plain = Wiring().preparation(target, *widths) if isinstance(target, QuantumCircuit) else target
    as_given = as_channel(plain, *sizes)
    orders = (
        np.argsort(np.argsort(side or [])).tolist() for side in (wiring.inputs, wiring.outputs)
    )
    logical = as_given.permuted(*orders)
    try:
        ideal = as_channel(own_preparation(circuit, prepared, measured), *sizes)
    except (NotSimulableError, MemoryError):
        return stock_channel(logical)
    return stock_channel(max((logical, as_given), key=ideal.fidelity))
