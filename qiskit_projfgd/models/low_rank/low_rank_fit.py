"""A low-rank fit, and the error bars that refits of it give."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes

from ...direct.jitter import jitter_error
from ...direct.readout import with_calibration
from ...drawing.matrices import SHOWN_EIGENVALUES, draw_matrices, draw_spectrum
from ...kernels.noise_layer import NoiseLayer
from ...measurements.data import Data
from ...measurements.expectations import PauliTable
from ...optimize.descent import Descent
from ...optimize.objective import join
from ...stats import thresholds
from ...stats.estimate import Estimate, bootstrapped
from ...targets.factors import matrix_factor
from ...targets.target import DenseTarget, IdealState, ideal_form
from ..options import FitOptions
from ..protocol import Fit
from .boundary import boundary_rivals
from .eigenvalue import LeadingComponent, leading_eigenpair
from .pauli_loss import PauliData
from .problem import sharded_problem
from .purity import crossed_purity, unresolved_extremes, with_residual_errors
from .rank import fit_rank, largest_unrejected
from .solver import FactorData, Solver
from .state import LowRankState, fitted_state, leading_eigenvalues

_LISTED_EIGENVALUES = 16
# Up to this dimension a refit takes a few milliseconds.
_SMALL_ROWS = 32


class _Refits(NamedTuple):
    """Fits of resampled shots and bases, the fit that they scatter about, and rival fits.

    None has a layer of noise. One would absorb some of the added noise, and so hide its effect.
    """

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
    def rank(self) -> int:
        return self.descent.factor.shape[1] if self._has_layer else self.state.rank

    @property
    def form(self) -> dict[str, Any]:
        eigenvalues = leading_eigenvalues(self.state, _LISTED_EIGENVALUES).tolist()
        return {"background": self.state.background, "eigenvalues": eigenvalues}

    @property
    def description(self) -> str:
        return f"rank {self.rank} with local noise" if self._has_layer else f"rank {self.rank}"

    @cached_property
    def measured(self) -> Data:
        if not self.data.is_values or cast(PauliTable, self.data).calibrated:
            return self.data
        with sharded_problem(self.data, self.options.lasting()) as (data, solver):
            return with_residual_errors(cast(PauliData, data), self._plain, solver)

    def resampled(
        self, count: int, rng: np.random.Generator | None = None
    ) -> Iterator[LowRankState]:
        state, leading, counts = self.state, self.leading, self.data.local_counts
        by_groups = counts is not None and counts.batches is not None
        options = replace(self.options, callback=None, init="spectral")
        with sharded_problem(self.data, options, rng or options.refit_rng()) as (data, solver):
            for _ in range(count):
                refit = self._refit(data, self.descent, solver, by_groups)
                factor = refit.factor
                if leading is not None:
                    # Resampled shots miss the error of the bases, so draw from the whole.
                    weight = np.linalg.norm(state.factor.conj().T @ leading.vector) ** 2
                    weight = np.clip(solver.rng.normal(weight, leading.measured.error), 0, 1)
                    rest = join(leading.vector, 0, state.factor)
                    rest /= np.sqrt(max(np.vdot(rest, rest).real + state.background, 1e-300))
                    factor = join(leading_eigenpair(factor)[0], weight, rest)
                yield self._state(factor, refit.rates)

    def estimate(self, function: Callable[[LowRankState], float]) -> Estimate:
        """The larger of two bootstraps' errors, widened to span every rival fit."""
        if self.undetermined:
            return Estimate(function(self.state), np.inf)
        refits = self._refits
        centre = function(refits.centre)
        by_shots, by_bases = (
            bootstrapped(centre, np.array(list(map(function, fits)))) for fits in refits[:2]
        )
        scattered = Estimate(by_shots.value, max(by_shots.error, by_bases.error))
        rivals = list(map(function, refits.rivals))
        if not self._has_layer:
            return scattered.spanning(rivals)
        # Held-out shots preferred the layer, so it gives the value. The others give the bar.
        return Estimate(function(self.state), scattered.error).doubted_by(
            [scattered.value, *rivals]
        )

    def purity(self, target: IdealState | None = None) -> Estimate:
        """From two halves of the shots, at the fitted rank and at the highest unrejected one."""
        if self.undetermined:
            return super().purity()
        with sharded_problem(self.measured, self.options.lasting()) as (data, solver):
            leading = self._leading_overlap(data)
            relative = leading.error / max(leading.value, 1e-300)
            found, *others = (
                crossed_purity(data, fit, solver, relative)
                for fit in filter(None, [self._plain, self._largest])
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
                anchor = self.state.factor if self._has_layer else self.descent.factor
                scatter = data.overlap(target.vector(), anchor).error
        return max(scatter, self._jitter_error(target.vector()))

    def draw(self, panels: Mapping[str, Axes], target: IdealState | None) -> None:
        state = self.state
        shown = [ideal_form(state, None, "state"), *filter(None, [target])]
        draw_matrices(panels["F"], panels["T"], shown)
        size = 1 << state.num_qubits
        values = leading_eigenvalues(state, min(state.rank, SHOWN_EIGENVALUES))
        draw_spectrum(panels["E"], values, state.background / size if state.rank < size else 0)

    @property
    def _has_layer(self) -> bool:
        return self.descent.rates is not None

    @property
    def _is_free(self) -> bool:
        """A fit that the user held back has residuals that are not the device's."""
        return self.options.rank == "auto" and self.descent.converged

    def _jitter_error(self, vector: np.ndarray) -> float:
        counts = self.data.local_counts
        if counts is None or not self._is_free:
            return 0.0
        layer = NoiseLayer.of(counts.num_qubits, self.descent.rates)
        return jitter_error(counts, self.descent.factor, layer, vector)

    @cached_property
    def _leading_vector(self) -> np.ndarray:
        return leading_eigenpair(self.descent.factor)[0]

    def _leading_overlap(self, data: FactorData) -> Estimate:
        """The largest eigenvalue, measured with the fitted eigenvector as the target."""
        overlap = data.overlap(self._leading_vector, self._plain.factor)
        return overlap.at_least(self._jitter_error(self._leading_vector))

    @cached_property
    def _plain(self) -> Descent:
        """The fit without a layer. The layer is a model, so no error bar leans on it alone."""
        if not self._has_layer:
            return self.descent
        with sharded_problem(self.data, self.options.lasting()) as (data, solver):
            return fit_rank(data, solver, layer=False).descent

    @cached_property
    def _largest(self) -> Descent | None:
        """The largest fit without a layer that held-out shots do not reject."""
        with sharded_problem(self.measured, self.options.lasting()) as (data, solver):
            return largest_unrejected(data, self._plain, solver)

    @cached_property
    def _refits(self) -> _Refits:
        with sharded_problem(self.measured, self.options.lasting()) as (data, solver):
            plain, centre = self._plain, self._largest or self._plain
            factors = boundary_rivals(data.objective, [plain.factor, centre.factor], solver)
            if centre is not plain:
                factors.append(plain.factor)
            if self.leading is not None:
                factors.append(self.state.factor)
            if not data.complete or self._jitter_error(self._leading_vector):
                factors += self._unresolved(data)
            rows = data.objective.rows
            count = thresholds.SMALL_REFITS if rows <= _SMALL_ROWS else thresholds.REFITS
            by_shots, by_bases = (
                [self._refit(data, centre, solver, by_basis) for _ in range(count)]
                for by_basis in (False, True)
            )
        return _Refits(
            [self._state(refit.factor) for refit in by_shots],
            [self._state(refit.factor) for refit in by_bases],
            self._state(centre.factor),
            list(map(self._state, factors)),
        )

    def _unresolved(self, data: FactorData) -> list[np.ndarray]:
        """The ends of what no fit of these data can resolve."""
        fitted = self.state.fidelity(DenseTarget(self._leading_vector[:, None]))
        measured = self._leading_overlap(data)
        leading = Estimate(fitted, measured.error).widened(measured.value - fitted)
        return unresolved_extremes(
            self._plain.factor if self._has_layer else self.state.factor, leading
        )

    def _refit(self, data: FactorData, start: Descent, solver: Solver, by_basis: bool) -> Descent:
        drawn = data.resample(solver.new_seed(), by_basis, self.data.calibration).objective
        rough = drawn.rows < _SMALL_ROWS
        return solver.run(
            drawn, start.factor, "resampling", rates=start.rates, view=None, rough=rough
        )

    @property
    def _inputs(self) -> int:
        return self.data.input_dimension

    def _state(self, factor: np.ndarray, rates: np.ndarray | None = None) -> LowRankState:
        return fitted_state(factor, rates, self._inputs)
