"""The low-rank model: what it can fit, what it needs, and the steps of its fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...direct.fidelity import direct_estimate
from ...measurements.data import Data
from ...measurements.detector import LETTERS
from ...measurements.given import from_sequence
from ...measurements.labels import basis_labels
from ...measurements.pooling import by_qubit
from ...optimize.descent import Descent
from ...optimize.starts import principal_columns
from ...stats import diagnostics, thresholds
from ...stats.goodness import is_significant
from ...targets.factors import MAX_DENSE_QUBITS, MAX_QUBITS, VECTOR_QUBITS, check_num_qubits
from ...targets.target import IdealState, as_target
from ..options import FitOptions
from ..protocol import FitProblem, Model, ShotNeeds
from .checked_fit import check_size, checked_fit
from .compiling import compile_in_background
from .eigenvalue import LeadingComponent, corrected
from .low_rank_fit import LowRankFit
from .problem import sharded_problem
from .restarts import has_hidden_coherence
from .solver import COSTLY_ROWS, FactorData, Solver
from .state import LowRankState, fitted_state

# Beyond this a trial is slow, and the shots are set by the size of the state anyway.
_MAX_CELLS = 1 << 24
_TRIAL_SHOTS = 200
# Below this size, even the counts of a GHZ state can look featureless.
_GENERIC_FROM_ROWS = 64
_ROTATIONS = {"Z": [[2**0.5, 0], [0, 2**0.5]], "X": [[1, 1], [1, -1]], "Y": [[1, -1j], [1, 1j]]}


def variance_per_shot(target: IdealState, bases: np.ndarray) -> float | None:
    """Of the direct fidelity. It is far less for a GHZ state than for a random one."""
    count, width = bases.shape
    if count << width > _MAX_CELLS or not target.is_pure:
        return None
    vector = target.vector()[:, None]
    gates = np.array([_ROTATIONS[letter] for letter in LETTERS]) / np.sqrt(2)
    rotated = by_qubit(gates[bases], np.tile(vector.T, (count, 1)))
    weight = max(thresholds.FIDELITY_PER_QUBIT**width, thresholds.TYPICAL_FIDELITY)
    chances = weight * np.abs(rotated) ** 2 + (1 - weight) / len(vector)
    counts = np.random.default_rng(0).multinomial(
        _TRIAL_SHOTS, chances / chances.sum(1, keepdims=True)
    )
    trial = from_sequence(list(counts), basis_labels(bases))
    return direct_estimate(trial, target).estimate.error ** 2 * _TRIAL_SHOTS * count


_COMPLETE_UP_TO = 4


class LowRankModel(Model):
    """The model that mixes a few pure states with white noise."""

    name = "low_rank"
    own_options = ("rank", "loss", "method", "step", "tol")
    state_type = LowRankState

    def suits(self, problem: FitProblem, options: FitOptions) -> bool:
        """Up to 20 qubits, and beyond that where there is a shot for each dimension."""
        width = problem.width
        enough = (problem.shots or 0) >= 2**width or options.client is not None
        if width > MAX_QUBITS or (width > VECTOR_QUBITS and not enough):
            return False
        try:
            self.check(width, options)
        except MemoryError:
            return False
        return True

    def check(self, width: int, options: FitOptions, data_bytes: float = 0) -> None:
        check_num_qubits(width, "The measured qubits")
        check_size(options, 1 << width, data_bytes)
        if not isinstance(options.init, str):
            as_target(options.init, width, "init")

    def check_target(self, target: IdealState) -> None:
        _ = target.factor

    def prepare(self, width: int) -> None:
        compile_in_background(1 << width)

    def default_bases(self, problem: FitProblem) -> int:
        return (
            3**problem.width if problem.width <= _COMPLETE_UP_TO else super().default_bases(problem)
        )

    def shot_needs(self, problem: FitProblem, bases: np.ndarray | None) -> ShotNeeds:
        width, target = problem.width, problem.target
        forecast = None if target is None or bases is None else variance_per_shot(target, bases)
        generic = thresholds.VARIANCE_GROWTH**width - thresholds.VARIANCE_OFFSET
        return ShotNeeds(
            thresholds.PLANNING_MARGIN * (forecast or generic),
            thresholds.SCATTER_OF_BASES**2,
            thresholds.SHOTS_PER_DIMENSION * 2.0**width,
        )

    def fit(self, data: Data, options: FitOptions) -> LowRankFit:
        self.check(data.num_qubits, options, data.__sizeof__())
        with sharded_problem(data, options) as (sharded, solver):
            descent, plain, goodness, messages, undetermined = checked_fit(sharded, solver, "state")
            if not undetermined:
                messages.append(_open_coherence(data, sharded, descent, plain, solver))
                undetermined = messages[-1] is not None
            factor, leading = descent.factor, None
            if options.rank != "auto":
                if is_significant(goodness):
                    messages.append(_flattering_rank(sharded, factor, solver))
            elif data.num_qubits > MAX_DENSE_QUBITS:
                leading = _leading_if_too_high(sharded, factor, solver)
            if leading is not None:
                refit = corrected(sharded, factor, leading, solver)
                factor = refit.factor
                if descent.converged and not refit.converged:
                    descent = replace(descent, reason=refit.reason)
                    messages.insert(0, diagnostics.unconverged(descent))
            return LowRankFit(
                state=fitted_state(principal_columns(factor), descent.rates),
                data=data,
                options=options,
                descent=descent,
                goodness=goodness,
                comparison=sharded.compare(descent),
                warnings=tuple(filter(None, messages)),
                undetermined=undetermined,
                correction=0.0 if leading is None else leading.surplus,
                leading=leading,
            )


def _leading_if_too_high(
    data: FactorData, factor: np.ndarray, solver: Solver
) -> LeadingComponent | None:
    """A fit without a layer of noise reads its largest eigenvalue high."""
    leading = None if solver.monitor.stopped else LeadingComponent.measure(data, factor)
    return leading if leading is not None and leading.is_too_high else None


def _flattering_rank(data: FactorData, factor: np.ndarray, solver: Solver) -> str | None:
    leading = _leading_if_too_high(data, factor, solver)
    if leading is None:
        return None
    return diagnostics.flattering_rank(leading.fitted, leading.measured, factor.shape[1])


def _open_coherence(
    data: Data, sharded: FactorData, fit: Descent, plain: Callable[[], Descent], solver: Solver
) -> str | None:
    """A warning if the data leave a coherence of the state open."""
    if not (sharded.complete or sharded.featureless):
        message = _unmeasured_coherence(sharded, plain().factor)
        if message is not None:
            return message
    if _may_hide_coherence(data, sharded, fit) and has_hidden_coherence(
        sharded.objective, fit, plain(), solver
    ):
        return diagnostics.HIDDEN_COHERENCE
    return None


def _may_hide_coherence(data: Data, sharded: FactorData, fit: Descent) -> bool:
    """A list of values can lack whole kinds of Paulis. Many bases lack only a few long ones."""
    if sharded.complete or not fit.converged:
        return False
    size = len(fit.factor)
    generic = size >= _GENERIC_FROM_ROWS and sharded.featureless
    return data.is_values or (size < COSTLY_ROWS and not generic)


def _unmeasured_coherence(data: FactorData, factor: np.ndarray) -> str | None:
    """Whether the fit makes claims about Paulis that no measurement saw."""
    columns = principal_columns(factor)[:, :2]
    lengths = np.linalg.norm(columns, axis=0)
    major = (columns / np.maximum(lengths, 1e-300))[:, lengths**2 > thresholds.MAJOR_WEIGHT]
    probes = list(major.T[:1])
    if major.shape[1] == 2:
        # A mixture of two components claims that they have no coherence.
        probes.append(major.sum(axis=1) / np.sqrt(2))
    return diagnostics.unmeasured_coherence(max(map(data.blind_error, probes), default=0))
