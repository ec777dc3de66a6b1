"""Choosing which bases to measure."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from ..checks import MAX_WIDTH, check_integer
from ..execution.memory import require_memory
from ..measurements.detector import SETTING_OF_LETTER
from ..measurements.labels import basis_labels
from ..models.options import FitOptions, Target
from ..models.protocol import FitProblem
from ..models.registry import ChosenModel, choose_model
from ..targets.factors import MAX_QUBITS, VECTOR_QUBITS
from ..targets.orders import target_orders
from ..targets.target import IdealState
from .observables import Observables

_BYTES_PER_BASIS, _BYTES_PER_LETTER = 400, 60


def drawn_labels(
    num_qubits: int,
    count: int | None,
    target: Target | None,
    options: FitOptions,
    observables: Any = None,
) -> list[str]:
    """Bases for a run of the user's own. Without a ``count``, as many as an experiment takes."""
    check_integer("num_qubits", num_qubits, 1)
    if num_qubits > MAX_WIDTH:
        raise ValueError(f"num_qubits must be at most {MAX_WIDTH:,}, got {num_qubits:,}.")
    width = int(num_qubits)
    if count is not None:
        check_count("count", count, 3**width, width)
    targets = [] if target is None else list(target_orders(target, width).values())
    problem = FitProblem(width, target=next(iter(targets), None), planning=True)
    chosen = choose_model(problem, options)
    count = count or min(chosen.model.default_bases(problem), 3**width)
    rng = np.random.default_rng(options.seed)
    wanted = None if observables is None else Observables.checked(observables, width)
    return basis_labels(draw_pauli_bases(chosen, problem, count, targets, rng, wanted))


def check_count(name: str, count: int, available: int, width: int) -> None:
    """Refuse more bases than exist, or than the memory can hold."""
    check_integer(name, count, 1)
    if count > available:
        raise ValueError(f"{name} must be at most {available}, as no more exist, got {count}.")
    require_memory(
        float(min(count, 10**30)) * (_BYTES_PER_BASIS + _BYTES_PER_LETTER * width),
        f"Drawing {count:,} bases",
        f"Lower {name}: a few hundred bases serve any number of qubits.",
    )


def draw_pauli_bases(
    chosen: ChosenModel,
    problem: FitProblem,
    count: int,
    targets: Sequence[IdealState],
    rng: np.random.Generator,
    observables: Observables | None = None,
) -> np.ndarray:
    """``targets`` are the states that the target may stand for, and share the draws."""
    (model, options), width = chosen, problem.width
    favoured = [np.zeros((1, width), int)]
    if observables is not None and observables.sums:
        least = observables.least_bases()
        if count < least:
            raise ValueError(
                f"The observables need {least} bases to hold every term, got {count}. Take more."
            )
        # They get a quarter of the bases, or what they need if that is more.
        favoured.append(observables.bases(count // 4, rng))
    reserved = sum(map(len, favoured))
    for target in targets:
        dense = width <= VECTOR_QUBITS or (width <= MAX_QUBITS and model.is_dense)
        paulis = target.draw_paulis(
            int(model.target_share(target) * (count - reserved + 1)) // len(targets), rng, dense
        )
        favoured.append(
            np.where(paulis, SETTING_OF_LETTER[paulis], rng.integers(3, size=paulis.shape))
        )
    # Where nothing could be drawn for the target, the model plans as if there were none.
    drawn = sum(map(len, favoured))
    known = problem._replace(target=targets[0] if drawn > reserved else None)
    favoured.append(model.favoured_bases(known, max(count - drawn, 0), options, rng))
    rows = draw_settings([3] * width, count, rng, np.vstack(favoured))
    return np.vstack([rows[:1], rng.permutation(rows[1:])])


def draw_settings(
    shape: Sequence[int], count: int, rng: np.random.Generator, first: np.ndarray | None = None
) -> np.ndarray:
    """Distinct rows with entries below ``shape``: those of ``first``, then uniform ones."""
    available = prod(shape)
    chosen = dict.fromkeys(map(tuple, [] if first is None else first.tolist()))
    while len(chosen) < count:
        if available <= 4 * count:
            drawn = np.column_stack(np.unravel_index(rng.permutation(available), shape))
        else:
            drawn = rng.integers(shape, size=(count, len(shape)))
        chosen.update(dict.fromkeys(map(tuple, drawn.tolist())))
    return np.array(list(chosen)[:count], np.uint32)
