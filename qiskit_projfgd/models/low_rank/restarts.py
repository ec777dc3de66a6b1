"""Independent fits, which expose local minima and data that allow more than one state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...optimize.descent import Descent, Iterate
from ...optimize.objective import Objective, orthogonal_part
from ...optimize.starts import principal_columns, widened
from ...stats import thresholds
from .eigenvalue import leading_eigenpair
from .losses.data import FactorData
from .solver import Solver

_MAX_RANK = 2


@dataclass(frozen=True, eq=False)
class Restarts:
    """The best fit found, and how far from it other good explanations of the data lie.

    ``disagreement`` is ‖rho - rho'‖² / 2, which is the infidelity for pure states.
    """

    best: Descent
    disagreement: float


def compare_restarts(data: FactorData, fit: Descent, solver: Solver) -> Restarts:
    """Fit each half of the noise from a random start, and compare the fits that succeed."""
    whole, seed = data.objective, solver.new_seed()
    rank, check = min(fit.factor.shape[1], _MAX_RANK), _checker(solver)
    reference = fit if rank == fit.factor.shape[1] else check(whole, _leading(fit.factor, rank))
    rivals = [
        _rival(data, reference.factor, seed, complement, solver) for complement in (False, True)
    ]
    if whole.calibrated:
        allowance = (
            thresholds.ALLOWANCE_PER_PARAMETER * whole.parameters(rank) + thresholds.ALLOWANCE
        )
    else:
        allowance = thresholds.RELATIVE_ALLOWANCE * reference.loss + 1e-7 * whole.curvature
    factor, loss = min(rivals, key=lambda rival: rival.loss)
    elsewhere = _distance(factor, reference.factor) > thresholds.SAME_MINIMUM
    if elsewhere and loss < reference.loss + allowance:
        fit = _better_of(fit, factor, whole, allowance, solver)
    rivals.append(Iterate(reference.factor, reference.loss))
    spread = _spread(rivals, allowance, fit.factor)
    return Restarts(fit, spread / whole.input_dimension**2)


def _checker(solver: Solver) -> Callable[..., Descent]:
    return partial(solver.run, stage="checking", rough=True, view=None)


def _rival(
    data: FactorData, fitted: np.ndarray, seed: int, complement: bool, solver: Solver
) -> Iterate:
    """A fit of half the noise from a random start, with its loss on all of the data."""
    whole, check, rank = data.objective, _checker(solver), fitted.shape[1]
    half = data.subsample(0.5, seed, complement).objective if whole.calibrated else whole
    # A spare component lets the descent pass around most local minima.
    start = solver.random_start(half, min(rank + 1, whole.rows))
    if complement:
        # Where the data allow several states, chance alone could lead both rivals to the fit's.
        start = orthogonal_part(start, leading_eigenpair(fitted)[0])
    loose = check(half, start).factor
    factor = check(half, _leading(loose, rank)).factor
    return Iterate(factor, whole(factor)[0])


def _better_of(
    fit: Descent, rival: np.ndarray, whole: Objective, allowance: float, solver: Solver
) -> Descent:
    if rival.shape[1] < fit.factor.shape[1]:
        rival = widened(whole, rival, fit.factor.shape[1], solver.rng)
    polished = _checker(solver)(whole, rival, rough=False)
    return polished if polished.loss < fit.loss - thresholds.CLEAR_WIN * allowance else fit


def _spread(rivals: list[Iterate], allowance: float, fitted: np.ndarray) -> float:
    """The largest distance between rivals that explain the data about equally well."""
    lowest, rank = min(rival.loss for rival in rivals), rivals[0].factor.shape[1]
    good = [factor for factor, loss in rivals if loss <= lowest + allowance]
    if rank < fitted.shape[1]:
        # Which of many faint components a fit of lower rank keeps is a matter of chance.
        weights = np.linalg.norm(_leading(fitted, rank), axis=0) ** 2
        good = [_leading(f, int(np.sum(weights > thresholds.FAINT * weights[0]))) for f in good]
    return max((_distance(a, b) for i, a in enumerate(good) for b in good[:i]), default=0)


def _leading(factor: np.ndarray, rank: int) -> np.ndarray:
    return principal_columns(factor)[:, :rank]


def _distance(a: np.ndarray, b: np.ndarray) -> float:
    own = sum(np.linalg.norm(x.conj().T @ x) ** 2 for x in (a, b))
    return float(own / 2 - np.linalg.norm(a.conj().T @ b) ** 2)
