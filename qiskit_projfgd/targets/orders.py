"""Scoring a state against a target whose qubits may be meant in more than one order."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from qiskit import QuantumCircuit

from ..checks import TomographyWarning
from .circuits import readings_of_width

T = TypeVar("T")

# Readings whose fidelities differ by less are one state.
_SAME = 1e-6


def candidates(target: object, width: int, convert: Callable[..., T]) -> dict[str, T]:
    """``convert`` of each reading of a circuit, or of any other target."""
    if not isinstance(target, QuantumCircuit):
        return {"": convert(target, width)}
    found = readings_of_width(target, width, "target")
    return {name: convert(recipe, width) for name, recipe in found.items()}


def best_reading(readings: dict[str, T], fidelity: Callable[[T], float]) -> tuple[T, str | None]:
    """The reading that the state supports, and a message that says so if the choice matters."""
    if len(readings) == 1:
        return next(iter(readings.values())), None
    scores = {name: fidelity(state) for name, state in readings.items()}
    best, worst = max(scores, key=scores.__getitem__), min(scores, key=scores.__getitem__)
    if scores[best] - scores[worst] < _SAME:
        return readings[best], None
    return readings[best], (
        f"The target's qubits are permuted, and can be read in several orders. The data support "
        f"{best}, which is scored. In {worst}, the fidelity would be {scores[worst]:.3f}. To fix "
        "the order, give the circuit from before it was transpiled, or its state."
    )


def best_fidelity(readings: dict[str, T], fidelity: Callable[[T], float]) -> float:
    target, message = best_reading(readings, fidelity)
    if message is not None:
        warnings.warn(message, TomographyWarning, stacklevel=3)
    return fidelity(target)
