"""A fitted chain or network, and the error bars of what follows from it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...direct.readout import with_calibration
from ...execution.shards import single_threaded_blas
from ...stats import diagnostics, thresholds
from ...stats.estimate import Estimate, bootstrapped
from ...targets.circuits import NotSimulableError
from ...targets.target import Edge, IdealState, ideal_form, pair_distances
from ...windows.reduction import Shots
from ..protocol import Fit, draw_pairs
from .candidate import Candidate
from .debias import Overlap, debiased
from .geometry import Geometry
from .growth import Growth
from .local_state import LocalState, check_scorable
from .soundness import objection_to


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalFit(Fit[LocalState]):
    """The state is the candidate's, with its errors scaled to undo the bias of positivity.

    Attributes:
        own: The overlap of the data with the candidate itself.
        unseen_purity: The purity that the fit could gain without disagreeing with the data.
        shared: How far the logarithm of a fidelity may be too low because of shared errors.
        hidden: How far it may be too high because of noise that the windows do not show.
    """

    mosaic = "MMMM;MMMM;DDCC"

    candidate: Candidate
    growth: Growth
    shots: Shots
    own: Overlap
    unseen_purity: float
    shared: float
    hidden: float

    @property
    def rank(self) -> int:
        return self.state.kraus

    @property
    def form(self) -> dict[str, Any]:
        return {"bond": self.state.bond, "kraus": self.state.kraus}

    @property
    def description(self) -> str:
        return f"{self._geometry.name} of bond {self.state.bond} and Kraus size {self.state.kraus}"

    def may_replace(self, direct: Estimate) -> bool:
        return direct.error > thresholds.USEFUL_DIRECT_ERROR

    def fidelity(self, target: IdealState) -> tuple[Estimate, list[str]]:
        if not target.is_pure:
            check_scorable(target)
            return super().fidelity(target)
        with single_threaded_blas:
            objection = objection_to(self._geometry, target, self.candidate.data.parities)
            if objection is not None or self.unsound:
                return Estimate(self.fitted_fidelity(target) or 0.0, np.inf), list(
                    filter(None, [objection])
                )
            overlap = debiased(self.candidate, self._geometry.state_of(target), self.own)
            found = with_calibration(self._with_error(overlap), self.data, target)
        # The data's overlap with the fit cannot exceed the root of the fit's purity. Where it does,
        # that is noise, which the overlap with the target shares.
        excess = max(self.own.value / np.sqrt(max(self.own.fitted, 1e-300)), 1)
        shortfall = self.shared + thresholds.FIDELITY_PER_LOST_WEIGHT * self._lost_weight(target)
        # An excess that is too large for noise is a fault of the fit, and may not be shared.
        shortfall += max(np.log(excess) - thresholds.MIXED_CHAIN_ERRORS * found.error, 0)
        found = _spanning(Estimate(found.value / excess, found.error), self.hidden, shortfall)
        return found, list(filter(None, [None if self.warnings else diagnostics.wide_error(found)]))

    def purity(self, target: IdealState | None = None) -> Estimate:
        """Tr ρ² is close to Tr(ρσ)² / Tr σ², for the fit σ."""
        if self.unsound:
            return Estimate(self.state.purity(), np.inf)
        found = with_calibration(self._with_error(self.own), self.data)
        ratio = found.value / max(self.own.fitted, 1e-300)
        shortfall = 2 * self.shared + thresholds.PURITY_PER_LOST_WEIGHT * self._lost_weight(target)
        found = Estimate(self.own.purity, 2 * ratio * found.error)
        found = _spanning(found, 2 * self.hidden, shortfall)
        return found.widened(self.unseen_purity / 2)

    def estimate(self, function: Callable[[LocalState], float]) -> Estimate:
        """By refits, which scatter about the candidate and not about the corrected state."""
        if self.undetermined:
            return Estimate(function(self.state), np.inf)
        found = bootstrapped(
            function(self.candidate.state), np.array(list(map(function, self._refits)))
        )
        return found.spanning([function(self.state)])

    def resampled(self, count: int, rng: np.random.Generator | None = None) -> Iterator[LocalState]:
        """The windows are resampled by basis. A parity has only one basis, so its shots are."""
        fit, data, rng = self.candidate, self.shots.data, rng or self.growth.options.refit_rng()
        loss = fit.loss.narrowed(fit.size.window)
        by_basis = len(data.settings) >= thresholds.UNIFORM_SETTINGS or data.batches is not None
        for _ in range(count):
            detector = data.detector.recalibrated(data.calibration, rng)
            drawn = Shots(data.resampled(rng, by_basis, detector), self.shots.threads).windows(
                loss.windows.cover
            )
            parities = loss.parities.values + rng.normal(0, loss.parities.weights**-0.5)
            redrawn = replace(
                loss,
                windows=replace(loss.windows, values=drawn.values),
                parities=replace(loss.parities, values=parities),
            )
            with single_threaded_blas:
                refit = self.growth.descend(fit.size, redrawn, fit.descent.factor, seen=False)
            yield refit.state

    def pair_distances(self, target: IdealState) -> dict[Edge, float]:
        if target.stabilizers is None:
            try:
                target = ideal_form(self._geometry.state_of(target), None, "target")
            except (NotSimulableError, MemoryError):
                return {}
        return pair_distances(
            ideal_form(self.state, None, "state"), target, self._geometry.graph.edges
        )

    def draw(self, panels: Mapping[str, Axes], target: IdealState | None) -> None:
        distances = {} if target is None else self.pair_distances(target)
        draw_pairs(panels["M"], self.state, self._geometry.graph, distances)

    @property
    def _geometry(self) -> Geometry:
        return self.growth.data.geometry

    @cached_property
    def _refits(self) -> list[LocalState]:
        return list(self.resampled(thresholds.REFITS))

    def _with_error(self, found: Overlap) -> Estimate:
        """The error from the shots and bases, from the model's size, and from its misfit."""
        fit, value = self.candidate, float(np.clip(found.value, 1e-300, 1))
        unresolved = min(thresholds.SIZE_DOUBT_SHOTS / fit.data.curvature, 1)
        relative = np.hypot.reduce(
            [
                thresholds.SIZE_DOUBT * np.log(value) * np.sqrt(unresolved),
                # Three bars reach the worst case, with all errors in unresolved directions.
                np.sqrt(found.unresolved) / 3 * np.log(value),
                fit.unexplained,
                fit.noise_bias,
            ]
        )
        return Estimate(found.value, overlap_error(self.shots, fit, found)).widened(
            relative * value
        )

    def _lost_weight(self, target: IdealState | None) -> float:
        """How much of a pure target's entanglement the fitted bond cannot hold."""
        with suppress(NotSimulableError, MemoryError):
            if target is not None and target.is_pure:
                return self._geometry.lost_weight(target, self.candidate.size.bond)
        return 0.0


def _spanning(found: Estimate, below: float, above: float) -> Estimate:
    """The estimate, spanning the values whose logarithm is lower or higher by up to this much."""
    logarithm = np.log(np.clip(found.value, 1e-300, 1))
    return found.spanning(
        np.exp(min(logarithm + shift, 0)) for shift in (-below, above) if shift != 0
    )


def overlap_error(shots: Shots, fit: Candidate, found: Overlap) -> float:
    """The standard error of a debiased overlap, from the shots and the bases."""
    predicted = [fit.predicted[0], fit.predicted[1][fit.loss.parities.rows]]
    return float(
        np.sqrt(shots.variance(fit.data.windows, fit.loss.parities, found.slopes, predicted))
    )
