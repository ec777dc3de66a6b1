"""The steps of a low-rank fit, in order: descend, check, correct, score."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...dense.spectrum import draw_masks
from ...files.count_files import CountFiles
from ...measurements.counts import Measurements
from ...measurements.expectations import PauliTable
from ...measurements.labels import unpack_bits
from ...measurements.observables import from_bits
from ...measurements.pooling import shared_shots
from ...optimize.objective import join, white_level
from ...optimize.starts import principal_columns
from ...stats import diagnostics, thresholds
from ...stats.estimate import Estimate, combined
from ...stats.goodness import is_significant
from ...targets.circuits import Recipe
from ...targets.factors import check_num_qubits, narrowest
from ..monitor import monitoring
from ..options import Settings
from ..portraits import MatrixPortrait
from ..protocol import Evidence, Fit, Score, Target, Variations
from .checked_fit import CheckedFit, check_size, checked_fit, refits
from .count_data import CountData, placed_counts
from .data import Data
from .eigenvalue import LeadingComponent, corrected, leading_eigenpair
from .estimates import crossed_purity, fitted_estimate, unresolved_extremes
from .pauli_data import placed_values
from .solver import Solver
from .state import LowRankState, as_state, keep_qubits

_SHOWN_STATES = 16
_SHOWN_EIGENVALUES = 12
_LISTED_EIGENVALUES = 16
_BYTES_PER_PAULI = 200.0


@dataclass(frozen=True)
class LowRankProblem:
    """``direct`` are the data for fit-free estimates: the same, or the shots behind values."""

    data: Data
    direct: Data
    solver: Solver

    @property
    def num_qubits(self) -> int:
        return self.data.objective.rows.bit_length() - 1

    def fit(self) -> Fit[LowRankState]:
        data = self.data
        descent, goodness, messages = checked = checked_fit(data, self.solver, "state")
        if not any(messages) and not data.complete and not data.featureless:
            messages.append(self._unmeasured_coherence(descent.factor))
        factor, correction = descent.factor, self._flattered(checked)
        if correction is not None and self.solver.settings.rank != "auto":
            rank = factor.shape[1]
            messages.append(
                diagnostics.flattering_rank(correction.fitted, correction.measured, rank)
            )
            correction = None
        if correction is not None:
            refit = corrected(data, factor, correction, self.solver)
            factor = refit.factor
            if descent.converged and not refit.converged:
                descent = replace(descent, reason=refit.reason)
                messages.insert(0, diagnostics.unconverged(descent))
        return Fit(
            LowRankState(principal_columns(factor)),
            factor.shape[1],
            descent,
            goodness,
            tuple(filter(None, messages)),
            data.compare(descent.factor),
            0.0 if correction is None else correction.surplus,
            correction,
        )

    def score(self, fit: Fit[LowRankState], target: LowRankState) -> Score:
        fitted = fit.state.fidelity(target)
        resampled = self._resampled(fit, self.solver.settings.bootstrap_samples)
        samples = tuple(state.fidelity(target) for state in resampled)
        vector, eigenvalue = leading_eigenpair(target.factor)
        if eigenvalue < 1 - 1e-8:
            return Score(fitted, None, None, samples)
        direct = self.direct.overlap(vector, fit.descent.factor)
        messages = [
            diagnostics.missed_target(direct),
            diagnostics.fidelities_disagree(fitted, direct),
        ]
        published = self._with_the_fit(fit, direct, fitted_estimate(self.data, fit.descent, fitted))
        if isinstance(self.data, CountData) and not self.data.detector.is_pauli_like:
            # Shadows lean on the fit for their precision, so they are not called direct.
            return Score(
                fitted,
                None,
                published,
                samples,
                tuple(filter(None, [diagnostics.missed_target(published)])),
            )
        return Score(fitted, direct, published, samples, tuple(filter(None, messages)))

    def purity(self, fit: Fit[LowRankState]) -> Estimate:
        own = fitted_estimate(self.data, fit.descent, 1.0)
        unseen = thresholds.UNSEEN_NOISE * (1 - leading_eigenpair(fit.descent.factor)[1])
        fitted = Estimate(fit.state.purity() * (1 - unseen) ** 2, 2 * own.error)
        if not self.data.objective.calibrated:
            return Estimate(fit.state.purity(), fitted.error)
        leading = self._leading(fit)
        relative = leading.error / max(leading.value, 1e-300)
        return self._with_the_fit(
            fit, crossed_purity(self.data, fit.descent, self.solver, relative), fitted
        )

    def variations(self, fit: Fit[LowRankState]) -> Variations[LowRankState]:
        value = leading_eigenpair(fit.state.factor)[1]
        own = fitted_estimate(self.data, fit.descent, 1.0)
        error = min(own.error, (leading := self._leading(fit)).widened(leading.value - value).error)
        extremes = list(map(LowRankState, unresolved_extremes(fit.state.factor, error)))
        resampled = refits(self.data, fit.descent.factor, self.solver, thresholds.REFITS)
        return Variations(LowRankState(fit.descent.factor), map(LowRankState, resampled), extremes)

    def _leading(self, fit: Fit[LowRankState]) -> Estimate:
        return self.direct.overlap(leading_eigenpair(fit.state.factor)[0], fit.descent.factor)

    def _with_the_fit(self, fit: Fit[LowRankState], direct: Estimate, own: Estimate) -> Estimate:
        """A fit that is in doubt, or whose eigenvalue came from the direct one, adds nothing."""
        return direct if fit.warnings or fit.correction else combined(direct, own)

    def _flattered(self, checked: CheckedFit) -> LeadingComponent | None:
        """The leading component, if its eigenvalue is fitted clearly above its measured value."""
        wanted = self.solver.settings.rank == "auto" or is_significant(checked.goodness)
        if not wanted or self.solver.monitor.stopped:
            return None
        leading = LeadingComponent.measure(self.data, checked.descent.factor)
        return leading if leading is not None and leading.is_too_high else None

    def _unmeasured_coherence(self, factor: np.ndarray) -> str | None:
        """Whether the fit makes claims about Paulis that no measurement saw."""
        columns = principal_columns(factor)[:, :2]
        lengths = np.linalg.norm(columns, axis=0)
        major = (columns / np.maximum(lengths, 1e-300))[:, lengths**2 > thresholds.MAJOR_WEIGHT]
        probes = list(major.T[:1])
        if major.shape[1] == 2:
            # A mixture of two components claims that they have no coherence.
            probes.append(major.sum(axis=1) / np.sqrt(2))
        plans = filter(None, map(self.data.extrapolation, probes))
        return diagnostics.unmeasured_coherence(max((p.blind_error for p in plans), default=0))

    def _resampled(self, fit: Fit[LowRankState], count: int) -> Iterator[LowRankState]:
        solver, state = self.solver.resampler, fit.state
        correction = cast(LeadingComponent | None, fit.notes)
        for factor in refits(self.data, fit.descent.factor, solver, count):
            if correction is not None:
                # Resampled shots miss the error from the choice of bases, so draw from the whole.
                weight = np.linalg.norm(state.factor.conj().T @ correction.vector) ** 2
                weight = np.clip(solver.rng.normal(weight, correction.measured.error), 0, 1)
                rest = join(correction.vector, 0, state.factor)
                rest /= np.sqrt(max(np.vdot(rest, rest).real + state.background, 1e-300))
                factor = join(leading_eigenpair(factor)[0], weight, rest)
            yield LowRankState(factor)


class LowRankModel:
    name = "low_rank"

    def check(self, num_qubits: int, settings: Settings, data_bytes: float = 0) -> None:
        check_num_qubits(num_qubits, "The measured qubits")
        check_size(settings, 1 << num_qubits, data_bytes)
        if not isinstance(settings.init, str):
            as_state(settings.init, num_qubits, "init")

    @contextmanager
    def problem(self, evidence: Evidence, settings: Settings) -> Iterator[LowRankProblem]:
        with ExitStack() as stack:

            def counted(counts: Measurements | CountFiles) -> CountData:
                shards = stack.enter_context(placed_counts(counts, settings))
                return CountData.from_shards(shards, settings.least_squares)

            data: Data
            if isinstance(evidence, PauliTable):
                self.check(evidence.num_qubits, settings, _BYTES_PER_PAULI * len(evidence.values))
                data = stack.enter_context(placed_values(evidence, settings))
                direct = data if (shots := shared_shots(evidence)) is None else counted(shots)
            elif isinstance(evidence, CountFiles):
                data = direct = counted(evidence)
                self.check(direct.detector.num_qubits, settings)
            else:
                self.check(evidence.num_qubits, settings, evidence.__sizeof__())
                data = direct = counted(evidence)
            width, initial = data.objective.rows.bit_length() - 1, None
            if not isinstance(settings.init, str):
                initial = as_state(settings.init, width, "init").factor
            monitor = stack.enter_context(monitoring(settings))
            solver = Solver(settings, monitor, np.random.default_rng(settings.seed or 0), initial)
            yield LowRankProblem(data, direct, solver)

    def state_of(
        self, target: Target | Recipe, num_qubits: int, argument: str = "target"
    ) -> LowRankState:
        check_num_qubits(num_qubits, argument)
        return as_state(target, num_qubits, argument)

    def restricted(self, state: LowRankState, qubits: Sequence[int]) -> LowRankState:
        factor = keep_qubits(state.factor, qubits)
        return LowRankState(narrowest(factor) if factor.any() else factor[:, :1])

    def draw_paulis(self, state: LowRankState, count: int, rng: np.random.Generator) -> np.ndarray:
        return from_bits(*unpack_bits(draw_masks(state.factor, count, rng), state.num_qubits))

    def describe(self, state: LowRankState) -> dict[str, float | list[float]]:
        eigenvalues = state.eigenvalues()[:_LISTED_EIGENVALUES].tolist()
        return {"rank": state.rank, "background": state.background, "eigenvalues": eigenvalues}

    def portrait(self, state: LowRankState, target: LowRankState | None) -> MatrixPortrait:
        return portrait_of([state.factor] + ([] if target is None else [target.factor]))


def portrait_of(factors: list[np.ndarray]) -> MatrixPortrait:
    """Of a fit's factor and then its target's, each of trace at most 1."""
    weights = sum(np.sum(np.abs(factor) ** 2, axis=1) for factor in factors)
    shown = np.sort(np.argsort(weights)[-_SHOWN_STATES:])
    blocks = [f[shown] @ f[shown].conj().T + white_level(f) * np.eye(len(shown)) for f in factors]
    fitted, white = factors[0], white_level(factors[0])
    values = np.linalg.norm(principal_columns(fitted)[:, :_SHOWN_EIGENVALUES], axis=0) ** 2 + white
    return MatrixPortrait(
        len(fitted), shown, blocks, values, white * (fitted.shape[1] < len(fitted))
    )
