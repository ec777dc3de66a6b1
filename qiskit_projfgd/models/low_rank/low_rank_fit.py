"""A low-rank fit, and the error bars that refits of it give."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes

from ...direct.jitter import jitter_error
from ...direct.readout import with_calibration
from ...drawing.matrices import draw_matrices, draw_spectrum
from ...measurements.data import Data
from ...measurements.expectations import PauliTable
from ...optimize.descent import Descent
from ...optimize.objective import join
from ...stats import thresholds
from ...stats.estimate import Estimate, bootstrapped
from ...targets.factors import matrix_factor
from ...targets.target import IdealState
from ..options import FitOptions
from ..protocol import Fit
from .boundary import boundary_rivals
from .eigenvalue import LeadingComponent, leading_eigenpair
from .pauli_loss import PauliData
from .problem import sharded_problem
from .purity import crossed_purity, unresolved_extremes, with_residual_errors
from .rank import largest_unrejected
from .solver import FactorData, Solver
from .state import LowRankState

_LISTED_EIGENVALUES = 16
# Up to this dimension a refit takes a few milliseconds.
_SMALL_ROWS = 32


class _Refits(NamedTuple):
    """Fits of resampled shots and bases, the fit that they scatter about, and rival fits."""

    by_shots: list[LowRankState]
    by_bases: list[LowRankState]
    centre: LowRankState
    rivals: list[LowRankState]


@dataclass(frozen=True, eq=False, kw_only=True)
class LowRankFit(Fit[LowRankState]):
    """``leading`` is the largest component, if its eigenvalue was corrected."""

    mosaic = "FFFTTT;FFFTTT;FFFTTT;EEDDCC;EEDDCC"

    options: FitOptions
    leading: LeadingComponent | None = None

    @property
    def form(self) -> dict[str, Any]:
        state = self.state
        eigenvalues = state.eigenvalues()[:_LISTED_EIGENVALUES].tolist()
        return {"rank": state.rank, "background": state.background, "eigenvalues": eigenvalues}

    @property
    def description(self) -> str:
        return f"rank {self.state.rank}"

    @cached_property
    def measured(self) -> Data:
        if not self.data.is_values or cast(PauliTable, self.data).calibrated:
            return self.data
        with sharded_problem(self.data, self.options.lasting()) as (data, solver):
            return with_residual_errors(cast(PauliData, data), self.descent, solver)

    def resampled(self, count: int) -> Iterator[LowRankState]:
        state, leading, counts = self.state, self.leading, self.data.local_counts
        by_groups = counts is not None and counts.batches is not None
        options = replace(self.options, callback=None, init="spectral")
        with sharded_problem(self.data, options, options.bootstrap_rng()) as (data, solver):
            for _ in range(count):
                factor = self._refit(
                    data,
                    self.descent.factor,
                    solver,
                    by_groups,
                )
                if leading is not None:
                    # Resampled shots miss the error of the bases, so draw from the whole.
                    weight = np.linalg.norm(state.factor.conj().T @ leading.vector) ** 2
                    weight = np.clip(solver.rng.normal(weight, leading.measured.error), 0, 1)
                    rest = join(leading.vector, 0, state.factor)
                    rest /= np.sqrt(max(np.vdot(rest, rest).real + state.background, 1e-300))
                    factor = join(leading_eigenpair(factor)[0], weight, rest)
                yield self._state(factor)

    def estimate(self, function: Callable[[LowRankState], float]) -> Estimate:
        """The larger of two bootstraps' errors, widened to span every rival fit."""
        if self.undetermined:
            return Estimate(function(self.state), np.inf)
        refits = self._refits
        centre = function(refits.centre)
        by_shots, by_bases = (
            bootstrapped(centre, np.array(list(map(function, fits)))) for fits in refits[:2]
        )
        found = Estimate(by_shots.value, max(by_shots.error, by_bases.error))
        return found.spanning(map(function, refits.rivals))

    def purity(self, target: IdealState | None = None) -> Estimate:
        """From two halves of the shots, at the fitted rank and at the highest unrejected one."""
        if self.undetermined:
            return super().purity()
        with sharded_problem(self.measured, self.options.lasting()) as (data, solver):
            leading = self._leading_overlap(data)
            relative = leading.error / max(leading.value, 1e-300)
            found, *others = (
                crossed_purity(data, fit, solver, relative)
                for fit in filter(None, [self.descent, self._largest])
            )
        found = found.spanning(other.value for other in others)
        # The purity is of the second order in the state, so the calibration counts twice.
        return found.widened(with_calibration(Estimate(2 * found.value, 0), self.data).error)

    def state_like(self, matrix: np.ndarray) -> LowRankState:
        return LowRankState(matrix_factor(matrix, "state"))

    def drift_error(self, target: IdealState) -> float:
        """Incomplete data show their scatter without a fit. Complete data need the residuals."""
        counts, scatter = self.data.local_counts, 0.0
        if self._is_free and counts is not None and counts.is_complete:
            with sharded_problem(counts, self.options.lasting()) as (data, _):
                scatter = data.overlap(target.vector(), self.descent.factor).error
        return max(scatter, self._jitter_error(target.vector()))

    def draw(self, panels: Mapping[str, Axes], target: IdealState | None) -> None:
        draw_matrices(
            panels["F"],
            panels["T"],
            [self.state.factor] + ([] if target is None else [target.factor]),
        )
        draw_spectrum(panels["E"], self.state.factor)

    @property
    def _is_free(self) -> bool:
        """A fit that the user held back has residuals that are not the device's."""
        return self.options.rank == "auto" and self.descent.converged

    def _jitter_error(self, vector: np.ndarray) -> float:
        counts = self.data.local_counts
        return (
            jitter_error(counts, self.descent.factor, vector) if self._is_free and counts else 0.0
        )

    def _leading_overlap(self, data: FactorData) -> Estimate:
        """The largest eigenvalue, measured with the fitted eigenvector as the target."""
        vector = leading_eigenpair(self.state.factor)[0]
        found = data.overlap(vector, self.descent.factor)
        return Estimate(found.value, max(found.error, self._jitter_error(vector)))

    @cached_property
    def _largest(self) -> Descent | None:
        with sharded_problem(self.measured, self.options.lasting()) as (data, solver):
            return largest_unrejected(data, self.descent.factor, solver)

    @cached_property
    def _refits(self) -> _Refits:
        with sharded_problem(self.measured, self.options.lasting()) as (data, solver):
            factor = self.descent.factor
            centre, rivals = (
                (factor, []) if self._largest is None else (self._largest.factor, [factor])
            )
            rivals += boundary_rivals(data.objective, [factor, centre], solver)
            if self.leading is not None:
                rivals.append(self.state.factor)
            if not data.complete or self._jitter_error(leading_eigenpair(factor)[0]):
                rivals += self._unresolved(data)
            count = thresholds.SMALL_REFITS if len(factor) <= _SMALL_ROWS else thresholds.REFITS
            by_shots, by_bases = (
                [self._state(self._refit(data, centre, solver, by_basis)) for _ in range(count)]
                for by_basis in (False, True)
            )
        return _Refits(by_shots, by_bases, self._state(centre), list(map(self._state, rivals)))

    def _unresolved(self, data: FactorData) -> list[np.ndarray]:
        """The ends of what no fit of these data can resolve."""
        value, measured = leading_eigenpair(self.state.factor)[1], self._leading_overlap(data)
        return unresolved_extremes(
            self.state.factor, measured.widened(measured.value - value).error
        )

    def _refit(
        self, data: FactorData, start: np.ndarray, solver: Solver, by_basis: bool
    ) -> np.ndarray:
        drawn = data.resample(solver.new_seed(), by_basis, self.data.calibration)
        return solver.run(
            drawn.objective, start, "resampling", view=None, rough=len(start) < _SMALL_ROWS
        ).factor

    @property
    def _inputs(self) -> int:
        return self.data.input_dimension

    def _state(self, factor: np.ndarray) -> LowRankState:
        return LowRankState(factor / np.sqrt(self._inputs))
