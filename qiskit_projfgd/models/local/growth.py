"""Choosing the bond, the Kraus size and the window, by growing them while the data repay it.

Every size is judged on the longest windows, most of whose Paulis it was not fitted to.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...optimize.descent import Descent, Stopping, descend
from ...optimize.steps import accelerated_steps
from ...stats import thresholds
from ...targets.target import as_target
from ..monitor import Monitor
from ..options import MAX_WINDOW, FitOptions
from .candidate import Candidate, Size, WindowLoss

MAX_KRAUS = 4
_MAX_ITERATIONS = 2000
# A descent ends when ten steps gain less than this for each entry of its sites.
_SETTLED = 0.001
# Or less than this share of the loss, which matters only for data that no state explains.
_STALLED = 1e-4
# The first, pure descents only find a start, and end when they gain less than this for each entry.
_ROUGH = 0.03
# A trial of a larger size ends sooner, when they gain less than this share of the misfit.
_HASTE = 0.002
# If a trial leaves less than this share of the misfit, its descent goes on before any larger one.
_MOSTLY_REMOVED = 0.1
# How often in a row the sites of a defect may be drawn afresh with no gain.
_FAILED_REDRAWS = 2


@dataclass(frozen=True, eq=False)
class Growth:
    """The descents of one fit, which share its data, options and random numbers."""

    data: WindowLoss
    options: FitOptions
    monitor: Monitor
    rng: np.random.Generator

    def start(self) -> Candidate:
        """The first fit, from the user's own state if there is one."""
        init, geometry = self.options.init, self.data.geometry
        if isinstance(init, str):
            return self.pure_start(4)
        state = geometry.state_of(as_target(init, geometry.graph.num_qubits, "init"))
        size, stack = self._size(state.bond, state.kraus, 4), geometry.stack_of(state)
        unfitted = Candidate(size, Descent(stack, (0.0,), "precision"), self.data)
        return self.resized(unfitted, size._replace(bond=self.options.bond or size.bond))

    def pure_start(self, window: int) -> Candidate:
        """A pure state, fitted to the windows alone.

        A mixed start could lose a coherence between distant qubits, and no step would restore it.
        """
        size = self._size(self.options.bond or min(2, self._max_bond), 1, window)
        shape = self.data.geometry.sites(size.bond, 1).shape
        best, failures = self._from_short_windows(size, self._noise(shape)), 0
        while (
            failures < _FAILED_REDRAWS
            and not self.monitor.stopped
            and len(defects := best.defects())
        ):
            start = best.descent.factor.copy()
            start[defects] = self._noise(shape)[defects]
            redrawn = self._from_short_windows(size, start)
            mended = len(redrawn.defects()) < len(defects) and redrawn.gain_over(best) > 0
            best, failures = (
                (redrawn, 0) if mended or self.monitor.stopped else (best, failures + 1)
            )
        return best

    def grown(self, fit: Candidate) -> Candidate:
        """The fit, made larger step by step until it explains the data or nothing more helps."""
        if len(fit.loss.parities.rows) and not self.monitor.stopped:
            fit = self.resized(fit, fit.size)
        if self.options.kraus not in (None, fit.size.kraus) and not self.monitor.stopped:
            fit = self.resized(fit, fit.size._replace(kraus=self.options.kraus))
        while not fit.explains_data and not self.monitor.stopped:
            trials = self._trials(fit)
            if self.monitor.stopped:
                return trials[-1]
            worthy = [trial for trial in trials if trial.gain_over(fit) > 0]
            longer = self._size(fit.size.bond, fit.size.kraus, fit.size.window + 1)
            if worthy:
                # A larger pure state has fewer parameters, but it takes noise for coherent errors.
                best = min(worthy, key=lambda trial: trial.chi_squared(self.data.windows))
                fit = self._finished(best, fit.surplus)
            elif longer != fit.size:
                fit = self.resized(fit, longer)
            else:
                break
        # A pure fit scatters less on the longest windows. A mixed one reads high there.
        last = self._size(fit.size.bond, 1, MAX_WINDOW) if fit.size.kraus == 1 else fit.size
        return fit if self.monitor.stopped else self.resized(fit, last)

    def mixed(self, fit: Candidate) -> Candidate:
        """With the next Kraus size, whatever it gains, if the options allow one."""
        kraus = min(2 * fit.size.kraus, self._max_kraus)
        if kraus <= fit.size.kraus or self.monitor.stopped:
            return fit
        window = fit.size.window if fit.size.kraus > 1 else 4
        return self.grown(self.resized(fit, self._size(fit.size.bond, kraus, window)))

    def least_pure(self, fit: Candidate) -> Candidate:
        """The fit without the coherence that the data do not ask for.

        Errors that spread along a GHZ state look alike in every window, coherent or not. So the
        fit is pushed toward low purity, and then let most of the way back to the data.
        """
        fit = self.mixed(fit)
        loss = fit.loss.narrowed(fit.size.window)
        for push in np.multiply(thresholds.PURITY_PUSHES, loss.curvature):
            if not self.monitor.stopped:
                fit = self.descend(fit.size, replace(loss, push=push), fit.descent.factor)
        return fit

    def resized(self, fit: Candidate, size: Size, least_gain: float = 0) -> Candidate:
        """A descent at another size, from this fit."""
        sites = self.data.geometry.sites(size.bond, size.kraus)
        start = fit.descent.factor
        if start.shape != sites.shape:
            start = sites.resized(start, self._noise(sites.shape))
        start = start + 1e-6 * self._noise(sites.shape)
        return self.descend(size, fit.loss.narrowed(size.window), start, least_gain=least_gain)

    def descend(
        self,
        size: Size,
        loss: WindowLoss,
        start: np.ndarray,
        seen: bool = True,
        least_gain: float = 0,
    ) -> Candidate:
        """The callback is shown the steps only of a descent that is ``seen``."""
        sites = self.data.geometry.sites(size.bond, size.kraus)
        self.monitor.begin(f"bond {size.bond}, Kraus size {size.kraus}")
        limit = self.options.max_iterations or _MAX_ITERATIONS
        least_gain = max(_SETTLED * 2 * start.size, least_gain)
        descent = descend(
            accelerated_steps(loss, start, sites),
            Stopping(limit, min_gain=least_gain, min_relative_gain=_STALLED, window=10),
            lambda step: self.monitor.observe(
                step.loss, (lambda: sites.state(step.factor)) if seen else None
            ),
        )
        return Candidate(size, replace(descent, factor=sites.enter(descent.factor)), self.data)

    def _trials(self, fit: Candidate) -> list[Candidate]:
        """Hasty fits with a larger Kraus size and then a larger bond, as far as they are needed."""
        geometry = self.data.geometry
        trials: list[Candidate] = []
        for size in filter(fit.could_gain_from, self._larger(fit)):
            # A misfit too faint to repay a mixed fit may well be noise, which such a bond hides.
            skipped_mixing = not trials and size.kraus == 1 < self._max_kraus
            if skipped_mixing and self.data.may_hide_errors(size.bond):
                break
            trial = self.resized(fit, size, _HASTE * fit.surplus)
            trials.append(trial)
            if trial.explains_data:
                break
            # In a GHZ-like state a larger bond would only take spreading errors for coherent ones.
            width = fit.data.windows.width
            if trial.gain_over(fit) > 0 and geometry.measures_link(
                trial.transfers, fit.data.parities, width
            ):
                break
        return trials

    def _finished(self, trial: Candidate, surplus_before: float) -> Candidate:
        """A trial that removed most of the misfit was too hasty to show what is left of it."""
        if trial.explains_data or trial.surplus > _MOSTLY_REMOVED * surplus_before:
            return trial
        return self.resized(trial, trial.size, _HASTE * trial.surplus)

    def _from_short_windows(self, size: Size, start: np.ndarray) -> Candidate:
        without_parities = replace(self.data, parities=self.data.parities.take(slice(0)))
        for width in sorted({max(size.window - 1, min(size.window, 3)), size.window}):
            fit = self.descend(
                size._replace(window=width),
                without_parities.narrowed(width),
                start,
                least_gain=_ROUGH * start.size,
            )
            start = fit.descent.factor
            if self.monitor.stopped:
                break
        return fit

    @property
    def _max_bond(self) -> int:
        geometry = self.data.geometry
        return min(
            self.options.max_bond or geometry.max_bond, 4 ** (geometry.graph.num_qubits // 2)
        )

    @property
    def _max_kraus(self) -> int:
        return self.options.kraus or self.options.max_kraus or MAX_KRAUS

    def _size(self, bond: int, kraus: int, window: int) -> Size:
        """A larger bond needs a longer window to determine it."""
        window = max(window, 4 + (bond > 2) + (bond > 4))
        window = self.options.window or min(window, self.options.max_window or window)
        return Size(bond, kraus, min(window, self.data.windows.width))

    def _larger(self, fit: Candidate) -> Iterator[Size]:
        bond, kraus, window = fit.size
        if kraus < self._max_kraus:
            yield self._size(bond, min(2 * kraus, self._max_kraus), window)
        if self.options.bond is None and bond < self._max_bond and not self.monitor.stopped:
            yield self._size(min(bond + 1 + bond // 4, self._max_bond), kraus, window)

    def _noise(self, shape: tuple[int, ...]) -> np.ndarray:
        return self.rng.standard_normal((*shape, 2)).view(complex)[..., 0]
