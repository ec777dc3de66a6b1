"""The fits that an error bar must reach when some eigenvalues of the state may be zero.

A fit cannot have a negative eigenvalue. So noise can only raise one that is truly zero, and it can
pin a small one at zero. A bootstrap starts from the fit and sees neither, so these two cases are
fitted directly.
"""

from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np
from scipy.optimize import brentq

from ...optimize.objective import Objective
from ...optimize.starts import principal_columns
from ...stats import thresholds
from .solver import Solver


def boundary_rivals(
    objective: Objective, fits: list[np.ndarray], solver: Solver
) -> list[np.ndarray]:
    """The least and the most mixed state that are about as good as ``fits``, whose ranks rise.

    There are none if the data clearly need a background.
    """
    smallest = _smallest_unrejected(objective, fits, solver)
    return [] if smallest is None else [smallest, _whitest_unrejected(objective, fits[-1])]


def _smallest_unrejected(
    objective: Objective, fits: list[np.ndarray], solver: Solver
) -> np.ndarray | None:
    """The lowest rank that needs no background, found by bisection.

    It may trail none of the fits by more than chance, nor the same rank with a background.
    """
    run = partial(solver.run, stage="trying a lower rank", view=None)
    columns, found = principal_columns(fits[-1]), None
    losses = [(factor.shape[1], objective(factor)[0]) for factor in fits]
    # A channel that loses no weight needs at least d_in / d_out Kraus operators.
    rejected = ceil(objective.input_dimension**2 / objective.rows) - 1
    rank = min(columns.shape[1], objective.rows - 1)
    while rank > rejected:
        free = run(objective, columns[:, :rank])
        bare = run(replace(objective, background=False), free.factor)
        if all(
            bare.loss - loss <= _chance_gain(objective, rank, other)
            for other, loss in [*losses, (rank, free.loss)]
        ):
            found = bare.factor
        else:
            rejected = rank
        if found is None:
            break
        rank = (rejected + found.shape[1]) // 2
    return found


def _chance_gain(objective: Objective, rank: int, larger: int) -> float:
    """The most nats that noise lets a larger fit with a background gain on one of the true rank.

    The noise outside the true state is a random Hermitian matrix, of which a fit can take only the
    positive half. That gains a quarter for each entry, and at most 1 for each added parameter.
    """
    added = objective.parameters(larger) - objective.parameters(rank)
    mean = min((objective.rows - rank) ** 2 / 4, max(added, 0) + objective.input_dimension**2)
    return mean + thresholds.REJECTING_ERRORS * np.sqrt(max(mean, 1))


def _whitest_unrejected(objective: Objective, factor: np.ndarray) -> np.ndarray:
    """The fit, mixed with as much white noise as two standard errors allow."""
    allowed = objective(factor)[0] + thresholds.MIXED_ERRORS**2 / 2

    def excess(scale: float) -> float:
        return objective(scale * factor)[0] - allowed

    return factor * (0.0 if excess(0) <= 0 else brentq(excess, 0, 1, xtol=1e-7))
