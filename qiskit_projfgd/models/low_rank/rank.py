"""Fitting at a given rank, or with the rank and the layer of noise that held-out data support."""

from functools import partial
from math import ceil
from typing import NamedTuple, cast

import numpy as np

from ...execution.memory import available_bytes
from ...optimize.constraints import without_background
from ...optimize.descent import Descent
from ...optimize.objective import Objective, Rates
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
    """A fit of the training data, with its loss on those and on the others."""

    factor: np.ndarray
    rates: np.ndarray | None
    training: float
    held_out: float


class ChosenFit(NamedTuple):
    """The fit of all the data, and the best factor without a layer that was tried on the way."""

    descent: Descent
    plain: np.ndarray


def fit_rank(data: FactorData, solver: Solver, *, layer: bool = True) -> ChosenFit:
    """Fit at the user's rank, or at the chosen one. Only the latter may have a ``layer``."""
    whole, rank = data.objective, solver.options.rank
    rates = plain = None
    if rank != "auto":
        start = solver.start(whole, rank)
    elif data.complete and not whole.calibrated and whole.rows <= _FULL_RANK_UP_TO_ROWS:
        start = _full_rank_start(whole, solver)
    else:
        best, best_plain = _best_trials(data, solver, layer and solver.options.method != "paper")
        start, rates, plain = best.factor, best.rates, best_plain.factor
    descent = solver.run(whole, start, "fitting", rates=rates)
    return ChosenFit(descent, descent.factor if rates is None or plain is None else plain)


def _full_rank_start(whole: Objective, solver: Solver) -> np.ndarray:
    """For a few qubits' values of unknown noise, of which none can be spared."""
    columns = principal_columns(
        solver.run(whole, solver.start(whole, whole.rows), "full rank").factor
    )
    weights = np.linalg.norm(columns, axis=0) ** 2
    return columns[:, : max(1, np.count_nonzero(weights > _NEGLIGIBLE_WEIGHT))]


class _Ladder:
    """Fits of the training data at rising ranks, each judged by the data that it did not see.

    Attributes:
        best: The best of them so far.
    """

    def __init__(
        self,
        data: FactorData,
        training: Objective,
        solver: Solver,
        start: np.ndarray,
        rates: np.ndarray | None = None,
    ) -> None:
        self._data, self._training, self._solver = data, training, solver
        self.best = self._latest = self._trial(start, rates)
        self._misses = 0

    @property
    def is_exact(self) -> bool:
        """Whether the best fit predicts values of unknown noise to rounding."""
        whole = self._data.objective
        return not whole.calibrated and self.best.held_out < 1e-8 * whole.curvature

    def climb(self, highest: float = np.inf) -> None:
        """Raise the rank, about as far as ``highest``, while the held-out loss clearly falls."""
        whole = self._data.objective
        while self._misses <= _patience(self._data) and not self.is_exact:
            factor, rates = self._latest.factor, self._latest.rates
            rank = min(ceil(factor.shape[1] * 1.4), whole.rows)
            if factor.shape[1] >= highest or not _worth_trying(self._data, rank, self._latest):
                return
            start = widened(self._training.at(rates), factor, rank, self._solver.rng)
            self._latest = self._trial(start, rates)
            if _is_better(whole, self._latest, self.best):
                self.best, self._misses = self._latest, 0
            else:
                self._misses += 1

    def _trial(self, start: np.ndarray, rates: np.ndarray | None) -> _Trial:
        stage = f"trying rank {start.shape[1]}" + ("" if rates is None else " with noise")
        fit = self._solver.run(self._training, start, stage, rates=rates, rough=True)
        whole = self._data.objective.at(fit.rates)(fit.factor)[0]
        return _Trial(fit.factor, fit.rates, fit.loss, whole - fit.loss)


def _best_trials(data: FactorData, solver: Solver, layer: bool) -> tuple[_Trial, _Trial]:
    """The best fit of the training data, and the best one without a layer."""
    calibrated = data.objective.calibrated
    share = thresholds.TRAINING_SHARE if calibrated else thresholds.TRAINING_SHARE_OF_PAULIS
    training = data.subsample(share, solver.new_seed()).objective
    rank = 1 if solver.initial is None else _evident_rank(solver.initial)
    plain = _Ladder(data, training, solver, solver.start(training, rank))
    first = plain.best
    if not layer or training.rates is None:
        plain.climb()
        return plain.best, plain.best
    # Values of unknown noise may predict nothing until the rank is right.
    plain.climb(rank + 1 if calibrated else np.inf)
    if plain.is_exact or (calibrated and plain.best is first and _looks_pure(training, first)):
        return plain.best, plain.best
    layered = _with_layer(data, training, solver, first, rank)
    if not _layer_wins(training, layered.best, plain.best):
        # There are further large components, which are quicker to find without the layer.
        plain.climb()
        if plain.best is not first:
            if calibrated and _looks_pure(training, plain.best):
                return plain.best, plain.best
            major = max(_evident_rank(plain.best.factor, thresholds.MAJOR_SHARE), rank + 1)
            layered = _with_layer(data, training, solver, plain.best, major)
    layered.climb()
    plain.climb(layered.best.factor.shape[1])
    if _layer_wins(training, layered.best, plain.best):
        return layered.best, plain.best
    return plain.best, plain.best


def _with_layer(
    data: FactorData, training: Objective, solver: Solver, plain: _Trial, rank: int
) -> _Ladder:
    """From the leading columns of a fit. The rates share the rest of its weight evenly."""
    columns = principal_columns(plain.factor)[:, :rank]
    kept = np.clip(np.vdot(columns, columns).real / training.input_dimension, 0.1, 0.99)
    count = len(cast(Rates, training.rates).metric)
    return _Ladder(data, training, solver, columns, np.full(count, -np.log(kept) / count))


def _looks_pure(training: Objective, trial: _Trial) -> bool:
    """Whether white noise gains nothing. Local noise, which is much like it, then cannot."""
    bare = without_background(trial.factor, training.input_dimension)
    return training(bare)[0] - trial.training < thresholds.LAYER_GAIN


def _layer_wins(training: Objective, layered: _Trial, plain: _Trial) -> bool:
    """Rates that cannot be negative pick up noise, so they must gain clearly."""
    gain = plain.held_out - layered.held_out
    if training.calibrated:
        return gain > thresholds.LAYER_GAIN
    return gain > thresholds.CLEAR_RELATIVE_GAIN * plain.held_out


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
    mixed = _noise_weight(objective, best) >= thresholds.MIXED_ERRORS / np.sqrt(objective.curvature)
    if rank == 1 and not mixed and not significant:
        # Nothing shows the state to be mixed, and a chance component would cost fidelity.
        return False
    if objective.input_dimension > 1 and objective.rows <= _FULL_RANK_UP_TO_ROWS:
        return significant or gain > 0
    if (
        objective.input_dimension > 1
        and best.training - trial.training > thresholds.CHANNEL_GAIN * added
    ):
        # A channel has no check of its eigenvalue to make up for a rank that flatters it.
        return True
    # Tiny components would not repay their cost.
    return gain > 1 + thresholds.GAIN_PER_PARAMETER * added


def _noise_weight(objective: Objective, fit: _Trial | Descent) -> float:
    """About how much of the state is not in the factor's columns."""
    if fit.rates is not None:
        return float(-np.expm1(-fit.rates.sum()))
    return 1 - np.vdot(fit.factor, fit.factor).real / objective.input_dimension


def _patience(data: FactorData) -> int:
    """Sparse Pauli data predict nothing until the rank is right, so a miss says little."""
    return 0 if data.objective.calibrated else 2


def _worth_trying(
    data: FactorData, rank: int, current: _Trial | Descent, faint: bool = False
) -> bool:
    """With ``faint``, also a component that is too weak to stand out from the noise."""
    objective = data.objective
    determined = data.complete or numbers_needed(objective.parameters(rank)) <= data.freedom
    needed = descent_bytes(objective.rows, rank, 2)
    noise = objective.rows / objective.curvature
    costly = objective.calibrated and objective.rows >= COSTLY_ROWS and not faint
    if costly and noise > thresholds.NOTABLE_LOSS:
        # A component fainter than about √(d/N) cannot be told from noise, and all the weight
        # that another could have is now in the background.
        determined = determined and _noise_weight(
            objective, current
        ) > thresholds.VISIBLE_WEIGHT * np.sqrt(noise)
    return (
        rank > current.factor.shape[1]
        and determined
        and (needed < 1e8 or needed < available_bytes())
    )


def _evident_rank(factor: np.ndarray, share: float = 0.01) -> int:
    """How many components weigh more than this share of the largest."""
    weights = np.linalg.svd(factor, compute_uv=False) ** 2
    return max(1, int(np.count_nonzero(weights > share * weights[0])))


def largest_unrejected(data: FactorData, fit: Descent, solver: Solver) -> Descent | None:
    """The fit of the highest rank that held-out shots do not clearly reject, if that is higher."""
    whole, fitted, largest = data.objective, fit.factor.shape[1], None
    training = data.subsample(thresholds.TRAINING_SHARE, solver.new_seed()).objective
    run = partial(solver.run, stage="trying a higher rank", view=None)
    # A start from the fit's own factor would remember the held-out shots.
    trial = run(training, solver.start(training, 1), rough=True)
    best, best_held_out = trial, whole(trial.factor)[0] - trial.loss
    while True:
        rank = _next_rank(trial.factor.shape[1], whole.rows, fitted)
        if not _worth_trying(data, rank, trial, faint=True):
            break
        start = widened(training, trial.factor, rank, solver.rng)
        trial = run(training, start, rough=True)
        held_out = whole(trial.factor)[0] - trial.loss
        spread = _held_out_spread(best.loss - trial.loss)
        if rank > fitted:
            if held_out - best_held_out > thresholds.REJECTING_ERRORS * spread:
                break
            largest = trial
            if whole.rows > _EVERY_RANK_UP_TO_ROWS:
                break
        if held_out < best_held_out or rank <= fitted:
            best, best_held_out = trial, held_out
    return None if largest is None else run(whole, largest.factor)


def _next_rank(rank: int, rows: int, fitted: int) -> int:
    return fitted if rank < fitted else min(2 * rank, rows)


def _held_out_spread(training_gain: float) -> float:
    """A larger fit's held-out gain has the variance 2 G h/(1 - h).

    Here G is its gain on the training shots, and h is the share of the shots that is held out.
    """
    return float(np.sqrt(2 * max(training_gain, 1) * (1 / thresholds.TRAINING_SHARE - 1)))
