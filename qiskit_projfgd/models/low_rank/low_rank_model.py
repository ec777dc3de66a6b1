"""The low-rank model: what it can fit, what it needs, and the steps of its fit."""

from dataclasses import replace

import numpy as np

from ...measurements.count_files import Data
from ...measurements.expectations import PauliTable
from ...optimize.starts import principal_columns
from ...stats import diagnostics, thresholds
from ...stats.goodness import is_significant
from ...targets.factors import MAX_QUBITS, VECTOR_QUBITS, check_num_qubits
from ...targets.target import IdealState, as_target
from ..protocol import Model, ShotNeeds, Situation
from .checked_fit import check_size, checked_fit
from .eigenvalue import LeadingComponent, corrected
from .fit import LowRankFit
from .forecast import variance_per_shot
from .losses.data import FactorData
from .problem import placed_problem
from .settings import LowRankSettings
from .state import LowRankState
from .warming import warm_up

_BYTES_PER_PAULI = 200.0
_COMPLETE_UP_TO = 4


class LowRankModel(Model):
    name = "low_rank"
    settings_type = LowRankSettings
    state_type = LowRankState

    def suits(self, situation: Situation, settings: LowRankSettings) -> bool:
        """Up to 20 qubits, and beyond that where there is a shot for each dimension."""
        width = situation.width
        if width > MAX_QUBITS or (
            width > VECTOR_QUBITS and (situation.shots or 0) < 2**width and settings.client is None
        ):
            return False
        try:
            self.check(width, settings)
        except MemoryError:
            return False
        return True

    def check(self, width: int, settings: LowRankSettings, data_bytes: float = 0) -> None:
        check_num_qubits(width, "The measured qubits")
        check_size(settings, 1 << width, data_bytes)
        if not isinstance(settings.init, str):
            as_target(settings.init, width, "init")

    def check_target(self, target: IdealState) -> None:
        _ = target.factor

    def prepare(self, width: int) -> None:
        warm_up(1 << width)

    def default_bases(self, width: int) -> int:
        return 3**width if width <= _COMPLETE_UP_TO else super().default_bases(width)

    def shot_needs(self, situation: Situation, bases: np.ndarray | None) -> ShotNeeds:
        width, target = situation.width, situation.target
        forecast = None if target is None or bases is None else variance_per_shot(target, bases)
        generic = thresholds.VARIANCE_GROWTH**width - thresholds.VARIANCE_OFFSET
        return ShotNeeds(
            thresholds.PLANNING_MARGIN * (forecast or generic),
            thresholds.SCATTER_OF_BASES**2,
            thresholds.SHOTS_PER_DIMENSION * 2.0**width,
        )

    def fit(self, data: Data, settings: LowRankSettings) -> LowRankFit:
        size = (
            _BYTES_PER_PAULI * len(data.values)
            if isinstance(data, PauliTable)
            else data.__sizeof__()
        )
        self.check(data.num_qubits, settings, size)
        with placed_problem(data, settings) as (placed, solver):
            descent, goodness, messages, undetermined = checked_fit(placed, solver, "state")
            factor, leading = descent.factor, None
            if not any(messages) and not placed.complete and not placed.featureless:
                messages.append(_unmeasured_coherence(placed, factor))
                undetermined = messages[-1] is not None
            if (settings.rank == "auto" or is_significant(goodness)) and not solver.monitor.stopped:
                leading = LeadingComponent.measure(placed, factor)
            if leading is None or not leading.is_too_high:
                leading = None
            elif settings.rank != "auto":
                messages.append(
                    diagnostics.flattering_rank(leading.fitted, leading.measured, factor.shape[1])
                )
                leading = None
            else:
                refit = corrected(placed, factor, leading, solver)
                factor = refit.factor
                if descent.converged and not refit.converged:
                    descent = replace(descent, reason=refit.reason)
                    messages.insert(0, diagnostics.unconverged(descent))
            return LowRankFit(
                state=LowRankState(principal_columns(factor)),
                data=data,
                settings=settings,
                descent=descent,
                goodness=goodness,
                comparison=placed.compare(descent.factor),
                warnings=tuple(filter(None, messages)),
                undetermined=undetermined,
                correction=0.0 if leading is None else leading.surplus,
                leading=leading,
            )


def _unmeasured_coherence(data: FactorData, factor: np.ndarray) -> str | None:
    """Whether the fit makes claims about Paulis that no measurement saw."""
    columns = principal_columns(factor)[:, :2]
    lengths = np.linalg.norm(columns, axis=0)
    major = (columns / np.maximum(lengths, 1e-300))[:, lengths**2 > thresholds.MAJOR_WEIGHT]
    probes = list(major.T[:1])
    if major.shape[1] == 2:
        # A mixture of two components claims that they have no coherence.
        probes.append(major.sum(axis=1) / np.sqrt(2))
    plans = filter(None, map(data.extrapolation, probes))
    return diagnostics.unmeasured_coherence(max((p.blind_error for p in plans), default=0))
