"""Choosing a chain's bond, Kraus size and window, by growing them while the data repay it.

Every size is judged on the longest windows, most of whose Paulis it was not fitted to, by
Akaike's criterion: half the chi-squared plus a price for each parameter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...optimize.descent import Descent, Stopping, descend
from ...optimize.steps import accelerated_steps
from ...stats import thresholds
from ..chain.loss import ChainLoss, Isometries
from ..chain.real_form import parity_values, transfers_of, window_values
from ..chain.state import ChainState
from ..monitor import Monitor
from ..options import Settings
from .windows import MAX_WINDOW, Parities, Windows

MAX_BOND, MAX_KRAUS = 8, 4
_MAX_ITERATIONS = 2000
# A descent ends when ten steps gain less than this for each entry of its sites.
_SETTLED = 0.001
# A trial of a larger size ends sooner, when they gain less than this share of the misfit.
_HASTE = 0.002
# New directions start this far from zero, where they have no gradient.
_NUDGE = 0.03


class Size(NamedTuple):
    bond: int
    kraus: int
    window: int


@dataclass(frozen=True, eq=False)
class Stage:
    """A descent at one size, and all the data against which it is judged."""

    size: Size
    descent: Descent
    windows: Windows
    parities: Parities

    @cached_property
    def coordinates(self) -> Isometries:
        return Isometries(len(self.descent.factor), self.size.bond, self.size.kraus)

    @cached_property
    def state(self) -> ChainState:
        return ChainState(self.coordinates.sites(self.descent.factor))

    @cached_property
    def transfers(self) -> np.ndarray:
        return transfers_of(self.descent.factor)[0]

    @cached_property
    def predicted(self) -> np.ndarray:
        return window_values(self.transfers, self.windows.width)[0]

    @cached_property
    def predicted_parities(self) -> np.ndarray:
        return parity_values(self.transfers, self.parities.axes)[0]

    @cached_property
    def loss(self) -> ChainLoss:
        """On the longest windows, and the parities that the fit or the data set apart from 0."""
        measured = self.parities.values**2 * self.parities.weights > thresholds.CLEAR_ERRORS**2
        claimed = np.abs(self.predicted_parities) > thresholds.LEAST_PARITY
        windows = self.windows.sharpened(self.predicted) if self.size.kraus > 1 else self.windows
        return ChainLoss(windows, self.parities.take(measured | claimed))

    @property
    def parameters(self) -> int:
        """Of the isometries, less the free unitaries on their bond and Kraus indices."""
        left, right, kraus = (
            self.coordinates.bonds[:-1],
            self.coordinates.bonds[1:],
            self.size.kraus,
        )
        used = np.minimum(kraus, 2 * left * right)
        return int(np.sum(4 * left * right * used - left**2 - right**2 - used**2 + 1))

    def chi_squared(self, windows: Windows) -> float:
        residuals = self.predicted - windows.values
        missed = self.predicted_parities - self.parities.values
        return float(
            np.vdot(residuals, windows.weigh(residuals)) + missed**2 @ self.parities.weights
        )

    @cached_property
    def excess(self) -> tuple[float, float, float]:
        """The chi-squared of all the data, and the mean and the spread that noise gives it."""
        windows = self.loss.windows
        # A value near ±1 scatters less than its weight assumes.
        shares = np.where(windows.weights > 0, 1 - self.windows.lost_variance(self.predicted), 0)
        shares *= windows.weights / np.maximum(self.windows.weights, 1e-300)
        freedom = shares.sum() + len(self.parities.rows)
        spread = thresholds.SHARED_SHOTS * np.sqrt(2 * freedom) + self.parameters / 2
        return self.chi_squared(windows), max(freedom - self.parameters / 2, 0), spread

    @property
    def surplus(self) -> float:
        """The chi-squared beyond what noise could give."""
        found, expected, spread = self.excess
        return max(found - expected - 2 * spread, 0)

    def gain_over(self, other: "Stage") -> float:
        windows = self.loss.windows
        price = thresholds.PRICE_OF_PARAMETER * (self.parameters - other.parameters)
        return (other.chi_squared(windows) - self.chi_squared(windows)) / 2 - price


@dataclass(frozen=True, eq=False)
class Growth:
    windows: Windows
    parities: Parities
    settings: Settings
    monitor: Monitor
    rng: np.random.Generator

    def pure_start(self, window: int) -> Stage:
        """From windows alone. It is pure, because a lost coherence has no gradient to return by."""
        size = self._size(self.settings.bond or min(2, self._max_bond), 1, window)
        start = self._noise((len(self.windows.values), size.bond, 2, 1, size.bond))
        for width in sorted({min(window - 1, size.window), size.window}):
            loss = ChainLoss(self.windows.narrowed(width), self.parities.take(np.zeros(0, int)))
            stage = self.descend(size._replace(window=width), loss, start)
            start = stage.descent.factor
            if self.monitor.stopped:
                break
        return stage

    def given_start(self, stack: np.ndarray) -> Stage:
        size = self._size(stack.shape[1], stack.shape[3], 4)
        unfitted = Stage(size, Descent(stack, (0.0,), "precision"), self.windows, self.parities)
        return self.resized(unfitted, size._replace(bond=self.settings.bond or size.bond))

    def grown(self, stage: Stage) -> Stage:
        if len(stage.loss.parities.rows) and not self.monitor.stopped:
            stage = self.resized(stage, stage.size)
        if self.settings.kraus not in (None, stage.size.kraus) and not self.monitor.stopped:
            stage = self.resized(stage, stage.size._replace(kraus=self.settings.kraus))
        while stage.surplus > 0 and not self.monitor.stopped:
            trials = [
                self.resized(stage, size, _HASTE * stage.surplus) for size in self._larger(stage)
            ]
            if self.monitor.stopped:
                return trials[-1]
            worthy = [trial for trial in trials if trial.gain_over(stage) > 0]
            longer = self._size(stage.size.bond, stage.size.kraus, stage.size.window + 1)
            if worthy:
                # A larger pure chain is the cheaper, but it takes noise for coherent errors.
                stage = min(worthy, key=lambda trial: trial.chi_squared(self.windows))
            elif longer != stage.size:
                stage = self.resized(stage, longer)
            else:
                break
        # A pure fit scatters less on the longest windows. A mixed one reads high there.
        last = self._size(stage.size.bond, 1, MAX_WINDOW) if stage.size.kraus == 1 else stage.size
        return stage if self.monitor.stopped else self.resized(stage, last)

    def mixed(self, stage: Stage) -> Stage:
        """With the next Kraus size, whatever it gains, if the options allow one."""
        kraus = min(2 * stage.size.kraus, self._max_kraus)
        if kraus <= stage.size.kraus or self.monitor.stopped:
            return stage
        window = stage.size.window if stage.size.kraus > 1 else 4
        return self.grown(self.resized(stage, self._size(stage.size.bond, kraus, window)))

    def least_pure(self, stage: Stage) -> Stage:
        """The fit without the coherence that the data do not ask for.

        Errors that spread along a cat state look alike in every window, coherent or not. So the
        fit is pushed toward low purity, and then let most of the way back to the data.
        """
        stage = self.mixed(stage)
        loss = replace(stage.loss, windows=stage.loss.windows.narrowed(stage.size.window))
        for push in np.multiply(thresholds.PURITY_PUSHES, loss.curvature):
            if not self.monitor.stopped:
                stage = self.descend(stage.size, replace(loss, push=push), stage.descent.factor)
        return stage

    def descend(
        self,
        size: Size,
        loss: ChainLoss,
        start: np.ndarray,
        seen: bool = True,
        least_gain: float = 0,
    ) -> Stage:
        """The callback is shown the steps only of a descent that is ``seen``."""
        coordinates = Isometries(len(start), size.bond, size.kraus)
        self.monitor.begin(f"bond {size.bond}, Kraus size {size.kraus}")
        limit = self.settings.max_iterations or _MAX_ITERATIONS
        descent = descend(
            accelerated_steps(loss, start, coordinates),
            Stopping(limit, min_gain=max(_SETTLED * 2 * start.size, least_gain), window=10),
            lambda step: self.monitor.observe(
                step.loss, (lambda: ChainState(coordinates.sites(step.factor))) if seen else None
            ),
        )
        return Stage(size, descent, self.windows, self.parities)

    @property
    def _max_bond(self) -> int:
        return min(self.settings.max_bond or MAX_BOND, 4 ** (len(self.windows.values) // 2))

    @property
    def _max_kraus(self) -> int:
        return self.settings.kraus or self.settings.max_kraus or MAX_KRAUS

    def _size(self, bond: int, kraus: int, window: int) -> Size:
        """A larger bond needs a longer window to determine it."""
        window = max(window, 4 + (bond > 2) + (bond > 4))
        window = self.settings.window or min(window, self.settings.max_window or window)
        return Size(bond, kraus, min(window, self.windows.width))

    def _larger(self, stage: Stage) -> Iterator[Size]:
        bond, kraus, window = stage.size
        if kraus < self._max_kraus:
            yield self._size(bond, min(2 * kraus, self._max_kraus), window)
        if self.settings.bond is None and bond < self._max_bond and not self.monitor.stopped:
            yield self._size(min(bond + 1 + bond // 4, self._max_bond), kraus, window)

    def resized(self, stage: Stage, size: Size, least_gain: float = 0) -> Stage:
        old = stage.descent.factor[:, : size.bond, :, : size.kraus, : size.bond]
        start = _NUDGE * self._noise((len(old), size.bond, 2, size.kraus, size.bond))
        start *= start.shape != stage.descent.factor.shape
        # A new row of an isometry must be of order 1, to stay apart from the others.
        start[:, old.shape[1] :] *= 10
        start[tuple(map(slice, old.shape))] += old
        start += 1e-6 * self._noise(start.shape)
        loss = replace(stage.loss, windows=stage.loss.windows.narrowed(size.window))
        return self.descend(size, loss, start, least_gain=least_gain)

    def _noise(self, shape: tuple[int, ...]) -> np.ndarray:
        return self.rng.standard_normal((*shape, 2)).view(complex)[..., 0]
