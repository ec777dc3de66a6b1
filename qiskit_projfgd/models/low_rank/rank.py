"""Fitting at a given rank, or at the rank that held-out data support."""

from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from ...execution.memory import available_bytes
from ...optimize.descent import Descent
from ...optimize.objective import Objective
from ...optimize.starts import principal_columns, widened
from ...optimize.steps import descent_bytes
from ...stats import thresholds
from ...stats.diagnostics import numbers_needed
from .solver import COSTLY_ROWS, FactorData, Solver

_FULL_RANK_UP_TO_ROWS = 16
_NEGLIGIBLE_WEIGHT = 1e-7
# Above this dimension only one higher rank is tried, since the next ones would take minutes.
_EVERY_RANK_UP_TO_ROWS = 64


class _Trial(NamedTuple):
    factor: np.ndarray
    training: float
    held_out: float


def fit_rank(data: FactorData, solver: Solver) -> Descent:
    """The fit of all the data, at the user's rank or at the chosen one."""
    rank = solver.options.rank
    if rank != "auto":
        return solver.run(data.objective, solver.start(data.objective, rank), "fitting")
    return solver.run(data.objective, _chosen_start(data, solver), "fitting")


def _chosen_start(data: FactorData, solver: Solver) -> np.ndarray:
    """Grow the rank from warm starts while the loss of held-out data clearly falls."""
    whole = data.objective
    if data.complete and not whole.calibrated and whole.rows <= _FULL_RANK_UP_TO_ROWS:
        # Every value is needed, so none can be held out.
        full = solver.run(whole, solver.start(whole, whole.rows), "full rank").factor
        columns = principal_columns(full)
        weights = np.linalg.norm(columns, axis=0) ** 2
        return columns[:, : max(1, np.count_nonzero(weights > _NEGLIGIBLE_WEIGHT))]
    share = thresholds.TRAINING_SHARE if whole.calibrated else thresholds.TRAINING_SHARE_OF_PAULIS
    training = data.subsample(share, solver.new_seed()).objective
    rank = 1 if solver.initial is None else _evident_rank(solver.initial)
    start = solver.start(training, rank)
    best, misses = None, 0
    while True:
        fit = solver.run(training, start, f"trying rank {rank}", rough=True)
        trial = _Trial(fit.factor, fit.loss, whole(fit.factor)[0] - fit.loss)
        if best is None or _is_better(whole, trial, best):
            best, misses = trial, 0
        else:
            misses += 1
        exact = not whole.calibrated and trial.held_out < 1e-8 * whole.curvature
        rank = min(ceil(rank * 1.4), whole.rows)
        if exact or misses > _patience(data) or not _worth_trying(data, rank, fit.factor):
            return best.factor
        start = widened(training, fit.factor, rank, solver.rng)


def _is_better(objective: Objective, trial: _Trial, best: _Trial) -> bool:
    gain = best.held_out - trial.held_out
    if not objective.calibrated:
        return gain > thresholds.CLEAR_RELATIVE_GAIN * best.held_out
    rank = best.factor.shape[1]
    added = max(objective.parameters(trial.factor.shape[1]) - objective.parameters(rank), 1)
    chance = thresholds.CHANCE_GAIN * added + thresholds.CHANCE_SPREAD * np.sqrt(added)
    fitted_gain = best.training - trial.training
    significant = fitted_gain > chance or gain > thresholds.REJECTING_ERRORS * _held_out_spread(
        fitted_gain
    )
    background = 1 - np.vdot(best.factor, best.factor).real / objective.input_dimension
    mixed = background >= thresholds.MIXED_ERRORS / np.sqrt(objective.curvature)
    if rank == 1 and not mixed and not significant:
        # Nothing shows the state to be mixed, and a chance component would cost fidelity.
        return False
    if objective.rows <= _FULL_RANK_UP_TO_ROWS:
        # Lean toward the full-rank answer, which people expect for a few qubits.
        return significant or gain > 0
    if (
        objective.input_dimension > 1
        and best.training - trial.training > thresholds.CHANNEL_GAIN * added
    ):
        # A channel has no check of its eigenvalue to make up for a rank that flatters it.
        return True
    # Tiny components would not repay their cost.
    return gain > 1 + thresholds.GAIN_PER_PARAMETER * added


def _patience(data: FactorData) -> int:
    """Sparse Pauli data predict nothing until the rank is right, so a miss says little."""
    return 0 if data.objective.calibrated else 2


def _worth_trying(data: FactorData, rank: int, current: np.ndarray, faint: bool = False) -> bool:
    """With ``faint``, also a component that is too weak to stand out from the noise."""
    objective = data.objective
    determined = data.complete or numbers_needed(objective.parameters(rank)) <= data.freedom
    needed = descent_bytes(objective.rows, rank, 2)
    noise = objective.rows / objective.curvature
    costly = objective.calibrated and objective.rows >= COSTLY_ROWS and not faint
    if costly and noise > thresholds.NOTABLE_LOSS:
        # A component fainter than about √(d/N) cannot be told from noise, and all the weight
        # that another could have is now in the background.
        background = 1 - np.vdot(current, current).real / objective.input_dimension
        determined = determined and background > thresholds.VISIBLE_WEIGHT * np.sqrt(noise)
    return rank > current.shape[1] and determined and (needed < 1e8 or needed < available_bytes())


def _evident_rank(factor: np.ndarray) -> int:
    weights = np.linalg.svd(factor, compute_uv=False) ** 2
    return max(1, int(np.count_nonzero(weights > 0.01 * weights[0])))


def largest_unrejected(data: FactorData, factor: np.ndarray, solver: Solver) -> Descent | None:
    """The fit of the highest rank that held-out shots do not clearly reject, if that is higher."""
    whole, share, found = data.objective, thresholds.TRAINING_SHARE, None
    training = data.subsample(share, solver.new_seed()).objective
    run = partial(solver.run, stage="trying a higher rank", view=None)
    # A start from the fit itself would remember the held-out shots.
    trial = best = run(training, solver.start(training, 1), rough=True)
    best_held_out = whole(best.factor)[0] - best.loss
    while _worth_trying(
        data,
        rank := _next_rank(trial.factor.shape[1], whole.rows, factor.shape[1]),
        trial.factor,
        faint=True,
    ):
        trial = run(training, widened(training, trial.factor, rank, solver.rng), rough=True)
        held_out = whole(trial.factor)[0] - trial.loss
        spread = _held_out_spread(best.loss - trial.loss)
        if rank > factor.shape[1]:
            if held_out - best_held_out > thresholds.REJECTING_ERRORS * spread:
                break
            found = trial.factor
            if whole.rows > _EVERY_RANK_UP_TO_ROWS:
                break
        if held_out < best_held_out or rank <= factor.shape[1]:
            best, best_held_out = trial, held_out
    return None if found is None else run(whole, found)


def _next_rank(rank: int, rows: int, fitted: int) -> int:
    return fitted if rank < fitted else min(2 * rank, rows)


def _held_out_spread(training_gain: float) -> float:
    """A larger fit's held-out gain has the variance 2 G h/(1 - h).

    Here G is its gain on the training shots, and h is the share of the shots that is held out.
    """
    return float(np.sqrt(2 * max(training_gain, 1) * (1 / thresholds.TRAINING_SHARE - 1)))
