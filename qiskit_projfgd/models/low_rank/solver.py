"""Running descents the way that a user's options ask."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...optimize.constraints import Ball, Sphere, project
from ...optimize.descent import Descent, Iterate, Stopping, descend
from ...optimize.objective import Objective
from ...optimize.paper import constant_steps
from ...optimize.starts import principal_columns, random_factor, spectral_start, widened
from ...optimize.steps import accelerated_steps
from ..monitor import Monitor
from .settings import LowRankSettings
from .state import LowRankState

_WINDOW = 3
_PAPER_TOL = 5e-6
_DEFAULT_TOL = 1e-7
# Single precision resolves changes of rho down to about this.
_SINGLE_TOL = 1e-6
_ROUGH_TOL = 2e-5
# Noise alone moves the loss by half per parameter. Descents stop at these fractions of that.
_FINAL_GAIN, _ROUGH_GAIN, _SMALL_GAIN = 2e-3, 1e-2, 1e-5
_SMALL_ROWS = 16
# From here on a descent takes long enough that those which can hardly matter are left out.
COSTLY_ROWS = 1024

View = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Solver:
    """The descents of one fit, which share its options, random numbers and monitor."""

    settings: LowRankSettings
    monitor: Monitor
    rng: np.random.Generator
    initial: np.ndarray | None = None

    def new_seed(self) -> int:
        return int(self.rng.integers(1 << 62))

    def start(self, objective: Objective, rank: int) -> np.ndarray:
        if self.initial is not None:
            known = principal_columns(self.initial)[:, :rank]
            known = known[:, np.linalg.norm(known, axis=0) > 1e-6]
            return known if known.shape[1] == rank else widened(objective, known, rank, self.rng)
        if self.settings.init == "random":
            return self.random_start(objective, rank)
        start = spectral_start(objective, rank, self.rng)
        # Ample background keeps the likelihood smooth while the components find their places.
        return start if self._paper else project(start, objective.input_dimension, 0.5)

    def random_start(self, objective: Objective, rank: int) -> np.ndarray:
        weight = objective.input_dimension * (1 if self._paper else 0.5)
        start = np.sqrt(weight) * random_factor(objective.rows, rank, self.rng)
        return project(start, objective.input_dimension)

    def run(
        self,
        objective: Objective,
        start: np.ndarray,
        stage: str,
        *,
        rough: bool = False,
        view: View | None = np.asarray,
    ) -> Descent:
        """Descend from ``start``.

        Args:
            objective: What to minimise.
            start: The first factor.
            stage: Names the descent in the progress bar.
            rough: Stop early, for a fit that is only compared with others.
            view: Maps an iterate to the factor of the whole state. With None the descent is a
                side check, which reaches neither the callback nor ``last_state``.
        """
        if self.monitor.stopped:
            return Descent(start, (objective(start)[0],), "callback")
        self.monitor.begin(stage)
        stopping = self._stopping(objective, start.shape[1], rough)
        if self._paper:
            objective = replace(objective, single=False)
        if not objective.single or stopping.tol is None or stopping.tol >= _SINGLE_TOL:
            return self._descend(objective, start, stopping, view)
        first = self._descend(objective, start, replace(stopping, tol=_SINGLE_TOL), view)
        left = stopping.max_iterations - len(first.losses) + 1
        if first.reason not in ("tolerance", "precision") or left == 0:
            return first
        polish = replace(stopping, max_iterations=left)
        last = self._descend(replace(objective, single=False), first.factor, polish, view)
        return replace(last, losses=first.losses + last.losses[1:])

    @property
    def _paper(self) -> bool:
        return self.settings.method == "paper"

    def _descend(
        self, objective: Objective, start: np.ndarray, stopping: Stopping, view: View | None
    ) -> Descent:
        if self._paper and objective.background:
            iterates = constant_steps(objective, start, self.settings.step == "proved", self.rng)
        else:
            sphere = Sphere(objective.input_dimension, start.shape, objective.background)
            in_ball = objective.background and not objective.steep
            iterates = accelerated_steps(objective, start, Ball() if in_ball else sphere)
        return descend(iterates, stopping, lambda iterate: self._observe(objective, iterate, view))

    def _observe(self, objective: Objective, iterate: Iterate, view: View | None) -> bool:
        def state() -> LowRankState:
            # A channel shows as its Choi state.
            return LowRankState(
                (view or np.asarray)(iterate.factor) / np.sqrt(objective.input_dimension)
            )

        return self.monitor.observe(iterate.loss, None if view is None else state)

    def _stopping(self, objective: Objective, rank: int, rough: bool) -> Stopping:
        tol, most = self.settings.tol, self.settings.max_iterations
        if self._paper:
            return Stopping(most or 100_000, _PAPER_TOL if tol is None else tol)
        stopping = Stopping(most or 2000, tol, window=_WINDOW)
        if tol is not None and not rough:
            return stopping
        share = _FINAL_GAIN if objective.rows > _SMALL_ROWS else _SMALL_GAIN
        noise = (_ROUGH_GAIN if rough else share) * objective.parameters(rank) / 2
        if objective.calibrated:
            # The cap matters when the shots are too few for the noise level to mean much.
            return replace(stopping, tol=None, min_gain=min(noise, 1e-4 * objective.curvature))
        relative = 1e-3 if rough else 1e-6
        return replace(
            stopping, tol=_ROUGH_TOL if rough else _DEFAULT_TOL, min_relative_gain=relative
        )
