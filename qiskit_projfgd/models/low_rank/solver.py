"""What a fit asks of its data, and the descents that it runs on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...direct.strata import Extrapolation
from ...execution.shards import Shards
from ...kernels.twins import search_in_ball
from ...optimize.constraints import Ball, Sphere, project
from ...optimize.descent import Descent, Iterate, Stopping, descend
from ...optimize.objective import Objective
from ...optimize.paper import constant_steps
from ...optimize.starts import principal_columns, random_factor, spectral_start, widened
from ...optimize.steps import accelerated_steps
from ...optimize.with_rates import steps_with_rates
from ...stats.estimate import Estimate
from ...stats.goodness import GoodnessOfFit
from ..monitor import Monitor
from ..options import FitOptions
from ..protocol import Comparison
from .state import LowRankState, fitted_state


class FactorData(Protocol):
    """Checked measurements, in shards."""

    @property
    def shards(self) -> Shards:
        """The pieces of the data."""

    @property
    def objective(self) -> Objective:
        """The loss on these data."""

    @property
    def freedom(self) -> int:
        """At most how many independent numbers were measured."""

    @property
    def complete(self) -> bool:
        """Whether the measurements would determine a state of any rank."""

    @property
    def featureless(self) -> bool:
        """Whether the data look like a random state's, which no few Paulis dominate."""

    def subsample(self, fraction: float, seed: int, complement: bool = False) -> "FactorData":
        """A random part of the data, or all but that part. The two losses add up to the whole."""

    def halves(self, seed: int) -> "Sequence[FactorData]":
        """Two independent halves, each fit for the direct estimates."""

    def resample(self, seed: int, by_basis: bool, calibration: np.ndarray | None) -> "FactorData":
        """Data as another run might have given them: with other shots, or with other bases."""

    def goodness(self, fit: Descent) -> GoodnessOfFit:
        """How well a fit explains the data."""

    def extrapolation(self, vector: np.ndarray) -> Extrapolation | None:
        """The plan for a direct estimate, if these measurements allow one."""

    def blind_error(self, vector: np.ndarray) -> float:
        """How much of the overlap with this vector rests on what was hardly measured."""

    def overlap(self, vector: np.ndarray, anchor: np.ndarray | None = None) -> Estimate:
        """⟨vector|ρ|vector⟩ with no fit. See `ShardedCounts.overlap`."""

    def residuals(self, vector: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Per sampling unit and stratum, the rare sum of t_P times (measured - fitted) <P>."""

    def gaps(self, rank: int) -> list[str]:
        """Warnings about measurements that cannot determine a state, whatever their values."""

    def remedy(self, factor: float) -> str:
        """How to get this many times the precision."""

    def compare(self, fit: Descent) -> Comparison:
        """Some of the data beside the fit's predictions."""


_WINDOW = 3
_PAPER_TOL = 5e-6
_DEFAULT_TOL = 1e-7
# Single precision resolves changes of rho down to about this.
_SINGLE_TOL = 1e-6
_ROUGH_TOL = 2e-5
# Noise alone moves the loss by half per parameter. Descents stop at these fractions of that.
_FINAL_GAIN, _ROUGH_GAIN, _SMALL_GAIN = 2e-3, 1e-2, 1e-5
# A final descent goes on at least while it gains this much, which is about a gain of fidelity.
_GAIN_PER_SHOT = 1e-4
_SMALL_ROWS = 16
# From here on a descent takes long enough that those which can hardly matter are left out.
COSTLY_ROWS = 1024

View = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Solver:
    """The descents of one fit, which share its options, random numbers and monitor."""

    options: FitOptions
    monitor: Monitor
    rng: np.random.Generator
    initial: np.ndarray | None = None

    def new_seed(self) -> int:
        """A seed for one split or resampling of the data."""
        return int(self.rng.integers(1 << 62))

    def start(self, objective: Objective, rank: int) -> np.ndarray:
        """The first factor: the user's state, a random one, or the spectral start."""
        if self.initial is not None:
            known = principal_columns(self.initial)[:, :rank]
            known = known[:, np.linalg.norm(known, axis=0) > 1e-6]
            return known if known.shape[1] == rank else widened(objective, known, rank, self.rng)
        if self.options.init == "random":
            return self.random_start(objective, rank)
        start = spectral_start(objective, rank, self.rng)
        # Ample background keeps the likelihood smooth while the components find their places.
        return start if self._paper else project(start, objective.input_dimension, 0.5)

    def random_start(self, objective: Objective, rank: int) -> np.ndarray:
        """A random factor within the feasible set."""
        weight = objective.input_dimension * (1 if self._paper else 0.5)
        start = np.sqrt(weight) * random_factor(objective.rows, rank, self.rng)
        return project(start, objective.input_dimension)

    def run(
        self,
        objective: Objective,
        start: np.ndarray,
        stage: str,
        *,
        rates: np.ndarray | None = None,
        rough: bool = False,
        view: View | None = np.asarray,
    ) -> Descent:
        """Descend from ``start``.

        Args:
            objective: What to minimise.
            start: The first factor.
            stage: Names the descent in the progress bar.
            rates: The first rates of a layer of noise, if one is to be fitted too.
            rough: Stop early, for a fit that is only compared with others.
            view: Maps an iterate to the factor of the whole state. With None the descent is a
                side check, which reaches neither the callback nor ``last_state``.
        """
        if self.monitor.stopped:
            return Descent(start, (objective.at(rates)(start)[0],), "callback", rates)
        self.monitor.begin(stage)
        stopping = self._stopping(objective, start.shape[1], rough)
        if self._paper:
            objective = replace(objective, single=False)
        if not objective.single or stopping.tol is None or stopping.tol >= _SINGLE_TOL:
            return self._descend(objective, start, rates, stopping, view)
        first = self._descend(objective, start, rates, replace(stopping, tol=_SINGLE_TOL), view)
        left = stopping.max_iterations - len(first.losses) + 1
        if first.reason not in ("tolerance", "precision") or left == 0:
            return first
        polish = replace(stopping, max_iterations=left)
        last = self._descend(
            replace(objective, single=False), first.factor, first.rates, polish, view
        )
        return replace(last, losses=first.losses + last.losses[1:])

    @property
    def _paper(self) -> bool:
        return self.options.method == "paper"

    def _descend(
        self,
        objective: Objective,
        start: np.ndarray,
        rates: np.ndarray | None,
        stopping: Stopping,
        view: View | None,
    ) -> Descent:
        if rates is not None:
            iterates = steps_with_rates(objective, start, rates)
        elif self._paper and objective.background:
            iterates = constant_steps(objective, start, self.options.step == "proved", self.rng)
        elif objective.background and not objective.steep:
            iterates = accelerated_steps(objective, start, Ball(), search_in_ball(start.shape))
        else:
            sphere = Sphere(objective.input_dimension, start.shape, objective.background)
            iterates = accelerated_steps(objective, start, sphere)
        return descend(iterates, stopping, lambda iterate: self._observe(objective, iterate, view))

    def _observe(self, objective: Objective, iterate: Iterate, view: View | None) -> bool:
        def state() -> LowRankState:
            factor = (view or np.asarray)(iterate.factor)
            return fitted_state(factor, iterate.rates, objective.input_dimension)

        return self.monitor.observe(iterate.loss, None if view is None else state)

    def _stopping(self, objective: Objective, rank: int, rough: bool) -> Stopping:
        tol, most = self.options.tol, self.options.max_iterations
        if self._paper:
            return Stopping(most or 100_000, _PAPER_TOL if tol is None else tol)
        stopping = Stopping(most or 2000, tol, window=_WINDOW)
        if tol is not None and not rough:
            return stopping
        share = _FINAL_GAIN if objective.rows > _SMALL_ROWS else _SMALL_GAIN
        noise = (_ROUGH_GAIN if rough else share) * objective.parameters(rank) / 2
        if objective.calibrated:
            # The cap matters when the shots are too few for the noise level to mean much.
            cap = _GAIN_PER_SHOT * (_ROUGH_GAIN / _FINAL_GAIN if rough else 1) * objective.curvature
            return replace(stopping, tol=None, min_gain=min(noise, cap))
        relative = 1e-3 if rough else 1e-6
        return replace(
            stopping, tol=_ROUGH_TOL if rough else _DEFAULT_TOL, min_relative_gain=relative
        )
