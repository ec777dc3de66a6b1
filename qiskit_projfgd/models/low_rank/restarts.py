"""Independent fits, which expose local minima and data that allow more than one state."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...optimize.descent import Descent, Iterate
from ...optimize.objective import Objective, orthogonal_part
from ...optimize.starts import principal_columns, widened
from ...stats import thresholds
from .eigenvalue import leading_eigenpair
from .solver import FactorData, Solver
from .state import fitted_state

_MAX_RANK, _MERGED_COMPONENTS = 2, 3


@dataclass(frozen=True, eq=False)
class Restarts:
    """The best fit found, and how far from it other good explanations of the data lie.

    ``disagreement`` is ‖rho - rho'‖² / 2, which is the infidelity for pure states. ``rivals``
    are the factors of the other fits.
    """

    best: Descent
    disagreement: float
    rivals: list[np.ndarray]


def compare_restarts(data: FactorData, fit: Descent, solver: Solver) -> Restarts:
    """Fit each half of the noise from a random start, and compare the fits that succeed."""
    whole, seed = data.objective, solver.new_seed()
    rank, check = min(fit.factor.shape[1], _MAX_RANK), _checker(solver)
    reference = fit if rank == fit.factor.shape[1] else check(whole, _leading(fit.factor, rank))
    rivals = [
        _rival(data, reference.factor, seed, complement, solver) for complement in (False, True)
    ]
    allowance = _allowance(whole, reference.loss, whole.parameters(rank))
    factor, loss, _ = min(rivals, key=lambda rival: rival.loss)
    elsewhere = _distance(factor, reference.factor) > thresholds.SAME_MINIMUM
    if elsewhere and loss < reference.loss + allowance:
        fit = _better_of(fit, factor, whole, allowance, solver)
    rivals.append(Iterate(reference.factor, reference.loss))
    spread = _spread(rivals, allowance, fit.factor)
    return Restarts(fit, spread / whole.input_dimension**2, [rival.factor for rival in rivals[:2]])


def compare_with_layer(
    objective: Objective, fit: Descent, rivals: list[np.ndarray], solver: Solver
) -> Restarts:
    """Give each rival the layer and the rank of the fit, and compare again.

    Without a layer, a low rank cannot hold all the noise, and fits differ in the part they take.
    """
    rank, refits = fit.factor.shape[1], [fit]
    for rival in rivals:
        if rival.shape[1] < rank:
            rival = widened(objective, rival, rank, solver.rng)
        refits.append(
            _checker(solver)(objective, _leading(rival, rank), rates=fit.rates, rough=False)
        )
    allowance = _allowance(objective, fit.loss, objective.parameters(rank))
    best = min(refits, key=lambda refit: refit.loss)
    if best.loss > fit.loss - thresholds.CLEAR_WIN * allowance:
        best = fit
    first, *others = (
        fitted_state(refit.factor, refit.rates, objective.input_dimension).to_density_matrix().data
        for refit in (best, *refits)
        if refit.loss <= best.loss + allowance
    )
    spread = max(float(np.linalg.norm(first - other)) ** 2 / 2 for other in others)
    return Restarts(best, spread, rivals)


def has_hidden_coherence(
    objective: Objective, chosen: Descent, fit: Descent, solver: Solver
) -> bool:
    """Whether the fit may take a coherent error for a random one, or the other way round.

    That happens where only a target's own Paulis were measured, or only the real ones. ``fit``
    has no layer, and a rival must also be about as good as the ``chosen`` fit, which may have one.
    """
    allowance = _allowance(objective, fit.loss, 0)
    rank = chosen.factor.shape[1]
    free_rates = objective.parameters(rank, chosen.rates) - objective.parameters(rank)
    if fit.loss - chosen.loss > _allowance(objective, chosen.loss, free_rates):
        return False
    for start in (fit.factor.conj(), *_merged(objective, fit.factor)):
        distance = _distance(start, fit.factor)
        # A change of this size that the data see in full raises the loss by about this much.
        typical = objective.curvature * distance
        if 2 * distance < thresholds.NOTABLE_BIAS or objective(start)[0] - fit.loss > typical / 2:
            continue
        rival = _checker(solver)(objective, start)
        as_good = rival.loss - fit.loss < min(allowance, thresholds.UNSEEN_SHARE * typical)
        # The descent may have led the rival back to the fit.
        if as_good and _distance(rival.factor, fit.factor) > distance / 4:
            return True
    return False


def _merged(objective: Objective, factor: np.ndarray) -> Iterator[np.ndarray]:
    """The factor with each minor component added to the leading one, at the best phase."""
    columns, phases = principal_columns(factor), np.arange(3) * np.pi / 3
    weights = np.linalg.norm(columns, axis=0) ** 2

    def at(minor: int, phase: float) -> np.ndarray:
        leading = columns[:, 0] + np.exp(1j * phase) * columns[:, minor]
        return np.column_stack([leading, np.delete(columns, [0, minor], axis=1)])

    for minor in range(1, min(factor.shape[1], 1 + _MERGED_COMPONENTS)):
        if 2 * weights[0] * weights[minor] < thresholds.NOTABLE_BIAS:
            return
        # The loss is about a + b cos(2 phase - c), so three values give its least.
        wave = sum(objective(at(minor, phase))[0] * np.exp(2j * phase) for phase in phases)
        yield at(minor, np.angle(-wave) / 2)


def _allowance(objective: Objective, loss: float, parameters: int) -> float:
    """By how much a loss may trail this one, and still count as good."""
    if objective.calibrated:
        return thresholds.ALLOWANCE_PER_PARAMETER * parameters + thresholds.ALLOWANCE
    return thresholds.RELATIVE_ALLOWANCE * loss + 1e-7 * objective.curvature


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
    good = [factor for factor, loss, _ in rivals if loss <= lowest + allowance]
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
