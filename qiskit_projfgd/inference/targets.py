"""A user's target as states that a model can score against."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..models.chain.state import ChainState
from ..models.protocol import Model, State, Target
from ..models.registry import CHAIN, model_behind
from ..targets.circuits import Recipe, readings
from ..targets.orders import candidates


def state_of(model: Model[Any], target: Target | Recipe, width: int) -> State:
    try:
        return model.state_of(target, width)
    except MemoryError as error:
        if not isinstance(target, Recipe) or model is CHAIN:
            raise
        # A few qubits of a wide circuit may still be in reach of a tensor train.
        qubits = sorted({*target.kept, *(qubit for step in target.steps for qubit in step.qubits)})
        try:
            whole = CHAIN.state_of(Recipe(target.steps, qubits), len(qubits))
        except (MemoryError, ValueError):
            raise error from None
        return model.state_of(CHAIN.restricted(whole, list(map(qubits.index, target.kept))), width)


def target_readings(
    model: Model[Any], target: Target | Recipe, width: int, qubits: Sequence[int] | None = None
) -> dict[str, State]:
    """The states that a target may stand for, of ``qubits`` out of ``width`` or of all."""

    def convert(reading: Target | Recipe, count: int) -> State:
        return state_of(model, reading, count)

    if qubits is None or list(qubits) == list(range(width)):
        return candidates(target, width, convert)
    found: dict[str, State] = {}
    if isinstance(target, QuantumCircuit):
        for name, recipe in readings(target, "target").items():
            if len(recipe.kept) == width:
                found[name] = convert(recipe.restricted(qubits), len(qubits))
            if len(recipe.kept) == len(qubits):
                found[f"{name}, as listed in qubits"] = convert(recipe, len(qubits))
    else:
        if _width(target) == width:
            found["the order of the counts"] = convert(
                restricted(target, width, qubits), len(qubits)
            )
        if _width(target) == len(qubits):
            found["the order of qubits"] = convert(target, len(qubits))
    if not found:
        raise ValueError(
            f"target must be a state of the {len(qubits)} chosen qubits or of all {width}, got "
            f"{target!r:.60}."
        )
    return found


def restricted(target: Target | Recipe, width: int, qubits: Sequence[int]) -> State:
    model = model_behind(target)
    # A long mixed chain cannot be scored against, but a few of its qubits can.
    state = target if isinstance(target, ChainState) else model.state_of(target, width)
    return model.restricted(state, qubits)


def _width(target: object) -> int | None:
    shape = () if hasattr(target, "num_qubits") else np.shape(np.asarray(target))
    return shape[0].bit_length() - 1 if shape else getattr(target, "num_qubits", None)
