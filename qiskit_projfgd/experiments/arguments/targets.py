"""The state or channel that an experiment should find, in the order that it measures."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Choi, Operator, Statevector

from ...checks import TomographyWarning
from ...inference.targets import restricted, state_of
from ...models.low_rank.channel import Channel
from ...models.low_rank.state import MAX_DENSE_QUBITS
from ...models.protocol import Model, State
from ...models.registry import CHAIN, CHANNEL, LOW_RANK, dense_vector
from ...targets.circuits import NotSimulableError, Recipe, flat_steps, readings, readings_of_width
from .circuits import collapsed


@dataclass(frozen=True)
class Wiring:
    """For a circuit that was transpiled, the logical qubit on each prepared and measured wire.

    Both are None if the circuit has no layout, or if some wire holds no logical qubit.
    """

    inputs: list[int] | None = None
    outputs: list[int] | None = None

    @classmethod
    def of(cls, circuit: object, prepared: Sequence[int], measured: Sequence[int]) -> "Wiring":
        if not isinstance(circuit, QuantumCircuit) or circuit.layout is None:
            return cls()
        first, last = circuit.layout.initial_index_layout(True), circuit.layout.final_index_layout()
        if not set(prepared) <= set(first) or not set(measured) <= set(last):
            return cls()
        return cls(list(map(first.index, prepared)), list(map(last.index, measured)))

    @property
    def note(self) -> str | None:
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

    def recipe(self, target: QuantumCircuit, inputs: int, outputs: int) -> Recipe:
        """A target circuit's logical qubits, on the wires where the experiment has them."""
        found = readings(target, "target")
        logical, order = next(iter(found.values())), self.outputs
        first = list(range(target.num_qubits))
        if target.layout is not None:
            first = target.layout.initial_index_layout(True)
        if order is not None and max(order + (self.inputs or [])) < len(logical.kept):
            recipe, first = logical.restricted(order), [first[i] for i in self.inputs or []]
        else:
            recipe = next(iter(readings_of_width(target, outputs, "target").values()))
            first = first if recipe.kept == logical.kept else list(range(target.num_qubits))
        if inputs and len(first) != inputs:
            raise ValueError(f"target must have {inputs} input qubits, got {len(first)}.")
        return recipe.from_inputs(first, target.num_qubits) if inputs else recipe


def own_recipe(circuit: QuantumCircuit, prepared: Sequence[int], measured: Sequence[int]) -> Recipe:
    recipe = Recipe(list(flat_steps(circuit)), list(measured))
    return recipe.from_inputs(prepared, circuit.num_qubits) if prepared else recipe


def default_target(
    circuit: QuantumCircuit, prepared: Sequence[int], measured: Sequence[int], model: Model[Any]
) -> object:
    """What the circuit gives without noise, or None with a warning that says why."""
    if not collapsed(circuit).isdisjoint(measured):
        return None
    try:
        recipe = own_recipe(circuit, prepared, measured)
        if prepared:
            return stock_channel(CHANNEL.state_of(recipe, 1 << len(prepared), 1 << len(measured)))
        return stock_state(planned_state(model, recipe, len(measured)))
    except (NotSimulableError, MemoryError) as error:
        reason = str(error).rstrip(".")
        message = f"The circuit has no default target, and so no fidelity: {reason}. Give target=."
        warnings.warn(message, TomographyWarning, stacklevel=2)
        return None


def planned_state(model: Model[Any], target: Any, width: int) -> State:
    """A deep circuit has no short chain, but may still be in the low-rank model's reach."""
    try:
        return state_of(model, target, width)
    except NotSimulableError as error:
        if model is not CHAIN:
            raise
        try:
            return LOW_RANK.state_of(target, width)
        except (MemoryError, ValueError):
            raise error from None


def stock_state(state: State) -> object:
    """A state in a form that the stock fitters take too, if it is small enough for them."""
    if (vector := dense_vector(state)) is not None:
        return Statevector(vector)
    return state if state.num_qubits > MAX_DENSE_QUBITS else state.to_density_matrix()


def stock_channel(channel: Channel) -> Operator | Choi:
    operators = channel.kraus()
    if len(operators) == 1:
        return Operator(operators[0])
    return Choi(channel.choi(), channel.inputs, channel.outputs)


def given_state(
    target: Any, circuit: QuantumCircuit, measured: Sequence[int], wiring: Wiring, model: Model[Any]
) -> object:
    """A user's target in the order that is measured.

    One without a layout may mean a permuted circuit's logical qubits or its wires. The one that
    is nearer to what the circuit should give is taken, so the data never choose.
    """
    width, laid_out = len(measured), getattr(target, "layout", None) is not None
    if not isinstance(target, QuantumCircuit) and (target is None or wiring.note is None):
        return target
    if laid_out or wiring.note is None:
        return stock_state(planned_state(model, wiring.recipe(target, 0, width), width))
    if isinstance(target, QuantumCircuit):
        logical = planned_state(model, wiring.recipe(target, 0, width), width)
        if target.num_qubits != width:
            return stock_state(logical)
    else:
        order = np.argsort(np.argsort(wiring.outputs or [])).tolist()
        logical = state_of(model, restricted(target, width, order), width)
    as_given = planned_state(
        model,
        Wiring().recipe(target, 0, width) if isinstance(target, QuantumCircuit) else target,
        width,
    )
    try:
        ideal = planned_state(model, own_recipe(circuit, (), measured), width)
    except (NotSimulableError, MemoryError):
        return stock_state(logical)
    return stock_state(max((logical, as_given), key=ideal.fidelity))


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
        return stock_channel(CHANNEL.state_of(wiring.recipe(target, *widths), *sizes))
    plain = Wiring().recipe(target, *widths) if isinstance(target, QuantumCircuit) else target
    as_given = CHANNEL.state_of(plain, *sizes)
    orders = (
        np.argsort(np.argsort(side or [])).tolist() for side in (wiring.inputs, wiring.outputs)
    )
    logical = as_given.permuted(*orders)
    try:
        ideal = CHANNEL.state_of(own_recipe(circuit, prepared, measured), *sizes)
    except (NotSimulableError, MemoryError):
        return stock_channel(logical)
    return stock_channel(max((logical, as_given), key=ideal.fidelity))
