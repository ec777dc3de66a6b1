"""Fitting a channel: the same descent and checks as for a state, on stacked Kraus operators.

The fit's `state` is the channel's Choi state, and a target is a Choi state too.
"""

from dataclasses import dataclass, field
from typing import cast

import numpy as np

from ...direct.clifford_gates import clifford_fidelity
from ...direct.process_shadows import gate_fidelity
from ...execution.memory import require_memory
from ...measurements.counts import Measurements
from ...measurements.data import Data
from ...optimize.constraints import without_background
from ...stats import thresholds
from ...stats.estimate import Estimate
from ...targets.channels import Channel
from ...targets.target import IdealState
from ..options import FitOptions
from ..protocol import FitProblem, Model, ShotNeeds
from .checked_fit import check_size, checked_fit
from .compiling import compile_in_background
from .count_loss import ChannelData
from .low_rank_fit import LowRankFit
from .low_rank_model import LowRankModel
from .problem import sharded_problem
from .solver import FactorData
from .state import LowRankState, fitted_state

_COMPLETE_UP_TO, _PAIRS_PER_DIMENSION = 2, 75


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelFit(LowRankFit):
    """A fitted channel. Its ``state`` is the Choi state."""

    data: Measurements
    _measured: dict[IdealState, Estimate | None] = field(default_factory=dict, init=False)

    @property
    def channel(self) -> Channel:
        """The channel, with its white noise."""
        return self._as_channel(self.state)

    @property
    def description(self) -> str:
        return f"Choi state of the channel, {super().description}"

    def fidelity(self, target: IdealState) -> tuple[Estimate, list[str]]:
        """Measured directly for a gate, if the circuits allow it, and otherwise by refits."""
        measured = self._measured_fidelity(target)
        if measured is not None:
            return measured, []
        return self.estimate(lambda state: self.fidelity_of(state, target)), []

    def measures_fidelity(self, target: IdealState) -> bool:
        return self._measured_fidelity(target) is not None

    def fidelity_of(self, state: LowRankState, target: IdealState) -> float:
        """The process fidelity of a refit."""
        return self._as_channel(state).fidelity(self._as_channel(target))

    def _measured_fidelity(self, target: IdealState) -> Estimate | None:
        if target not in self._measured:
            self._measured[target] = self._gate_fidelity(target) if target.is_pure else None
        return self._measured[target]

    def _gate_fidelity(self, target: IdealState) -> Estimate | None:
        with sharded_problem(self.data, self.options.lasting()) as (data, _):
            gate = self._as_channel(target).kraus()[0]
            factor = data.objective.rounded(self.channel.factor)
            certain = clifford_fidelity(self.data, gate, factor)
            if certain is not None or not cast(ChannelData, data).design.is_uniform:
                return certain
            fitted = self.fidelity_of(self.state, target)
            shadows = gate_fidelity(self.data, data.shards, gate, factor, fitted)
            return shadows.widened(np.inf if data.gaps(1) else 0)

    def _unresolved(self, data: FactorData) -> list[np.ndarray]:
        """The white noise is what the rank leaves unresolved, so one end has none of it."""
        return [without_background(self._plain.factor, self._inputs)]

    def _as_channel(self, choi: IdealState | LowRankState) -> Channel:
        return Channel.of_choi_state(choi.factor, self._inputs)


class ChannelModel(Model):
    """``width`` counts the input and the output qubits together."""

    name = LowRankModel.name

    def check(self, width: int, options: FitOptions) -> None:
        require_memory(
            4 * 16.0 * 4.0 ** min(width, 100),
            f"A channel with {width} input and output qubits",
            "Prepare and measure fewer qubits, with preparation_indices and measurement_indices.",
        )
        check_size(options, 1 << width, 0)

    def prepare(self, width: int) -> None:
        # Most channels have as many inputs as outputs.
        compile_in_background(4**width)

    def default_bases(self, problem: FitProblem) -> int:
        widest = max(problem.inputs, problem.width - problem.inputs)
        return 12**widest if widest <= _COMPLETE_UP_TO else _PAIRS_PER_DIMENSION << widest

    def shot_needs(self, problem: FitProblem, bases: np.ndarray | None) -> ShotNeeds:
        per_shot = thresholds.GATE_VARIANCE * thresholds.GATE_VARIANCE_GROWTH**problem.width
        return ShotNeeds(per_shot, 0, thresholds.SHOTS_PER_DIMENSION * 2.0**problem.width)

    def fit(self, data: Data, options: FitOptions) -> ChannelFit:
        counts = cast(Measurements, data)
        inputs = data.input_dimension
        self.check(data.num_qubits + inputs.bit_length() - 1, options)
        with sharded_problem(data, options) as (sharded, solver):
            descent, _, goodness, messages, undetermined = checked_fit(sharded, solver, "channel")
            return ChannelFit(
                state=fitted_state(descent.factor, descent.rates, inputs),
                data=counts,
                options=options,
                descent=descent,
                goodness=goodness,
                comparison=sharded.compare(descent),
                warnings=tuple(filter(None, messages)),
                undetermined=undetermined,
            )
