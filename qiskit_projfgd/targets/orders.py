"""Targets whose qubits may be meant in more than one order, as those of a transpiled circuit."""

import warnings
from collections.abc import Callable, Sequence

from qiskit import QuantumCircuit

from ..checks import TomographyWarning
from .circuits import readings, readings_of_width
from .target import CircuitTarget, IdealState, as_target

# Orders whose fidelities differ by less are one state.
_SAME = 1e-6


def target_orders(
    target: object, width: int, qubits: Sequence[int] | None = None, argument: str = "target"
) -> dict[str, IdealState]:
    """The states that a target may stand for, by the name of their order. The first is usual.

    With ``qubits``, the states are of those qubits out of ``width``, and the target may be either.
    """
    if qubits is None or list(qubits) == list(range(width)):
        if not isinstance(target, QuantumCircuit):
            return {"": as_target(target, width, argument)}
        preparations = readings_of_width(target, width, argument)
        return {name: CircuitTarget(preparation) for name, preparation in preparations.items()}
    if isinstance(target, QuantumCircuit):
        given = {name: as_target(state) for name, state in readings(target, "target").items()}
    else:
        given = {"the order of the counts": as_target(target)}
    found = {
        name: state.restricted(qubits) for name, state in given.items() if state.num_qubits == width
    }
    for name, state in given.items():
        if state.num_qubits == len(qubits):
            found[f"{name}, as listed in qubits"] = state
    if not found:
        raise ValueError(
            f"target must be a state of the {len(qubits)} chosen qubits or of all {width}, got "
            f"{target!r:.60}."
        )
    return found


def best_order(
    orders: dict[str, IdealState],
    score: Callable[[IdealState], float],
    in_words: Callable[[float], str] = "the fidelity would be {:.3f}".format,
) -> tuple[IdealState, str | None]:
    """The order with the highest score, and a message that says so if the choice matters."""
    if len(orders) == 1:
        return next(iter(orders.values())), None
    scores = {name: score(state) for name, state in orders.items()}
    best, worst = max(scores, key=scores.__getitem__), min(scores, key=scores.__getitem__)
    if scores[best] - scores[worst] < _SAME:
        return orders[best], None
    return orders[best], (
        f"The target's qubits are permuted, and can be read in several orders. The data support "
        f"{best}, which is scored. In {worst}, {in_words(scores[worst])}. To fix "
        "the order, give the circuit from before it was transpiled, or its state."
    )


def best_fidelity(target: object, width: int, fidelity: Callable[[IdealState], float]) -> float:
    """The fidelity to a user's target, with a warning if the order of its qubits was in doubt."""
    state, message = best_order(target_orders(target, width), fidelity)
    if message is not None:
        warnings.warn(message, TomographyWarning, stacklevel=3)
    return fidelity(state)
