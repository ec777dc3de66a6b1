"""Fitting a channel: the same descent and checks as for a state, on stacked Kraus operators.

The fit's `state` is the channel's Choi state, and a target is a Choi state too.
"""

from dataclasses import dataclass

import numpy as np

from ...estimators.process_shadows import gate_fidelity
from ...execution.memory import require_memory
from ...measurements.count_files import Data
from ...measurements.counts import Measurements
from ...optimize.constraints import without_background
from ...stats.estimate import Estimate
from ...targets.channels import Channel
from ...targets.target import IdealState
from ..protocol import Model, ShotNeeds, Situation
from .checked_fit import check_size, checked_fit
from .fit import LowRankFit
from .losses.data import FactorData
from .model import LowRankModel
from .problem import placed_problem
from .settings import LowRankSettings
from .state import LowRankState
from .warming import warm_up


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelFit(LowRankFit):
    data: Measurements

    @property
    def channel(self) -> Channel:
        return Channel(self.descent.factor, self._inputs)

    @property
    def description(self) -> str:
        return f"Choi state of the channel, rank {self.state.rank}"

    def fidelity(self, target: IdealState) -> tuple[Estimate, list[str]]:
        """Measured directly for a gate, and by refits for any other channel."""
        if not target.is_pure:
            return self.estimate(lambda state: self.fidelity_of(state, target)), []
        with placed_problem(self.data, self.settings.lasting()) as (data, _):
            gate, factor = (
                self._as_channel(target).kraus()[0],
                data.objective.rounded(self.descent.factor),
            )
            found = gate_fidelity(
                self.data, data.shards, gate, factor, self.fidelity_of(self.state, target)
            )
            return found.widened(np.inf if data.gaps(1) else 0), []

    def fidelity_of(self, state: LowRankState, target: IdealState) -> float:
        """The process fidelity of a refit."""
        return Channel(state.factor * np.sqrt(self._inputs), self._inputs).fidelity(
            self._as_channel(target)
        )

    def _unresolved(self, data: FactorData) -> list[np.ndarray]:
        """The white noise is what the rank leaves unresolved, so one end has none of it."""
        return [without_background(self.descent.factor, self._inputs)]

    def _as_channel(self, target: IdealState) -> Channel:
        return Channel(target.factor * np.sqrt(self._inputs), self._inputs)


class ChannelModel(Model):
    """``width`` counts the input and the output qubits together."""

    name = "channel"
    settings_type = LowRankSettings

    def check(self, width: int, settings: LowRankSettings) -> None:
        require_memory(
            4 * 16.0 * 4**width,
            f"A channel whose Choi matrix has {1 << width:,} rows",
            "Prepare and measure fewer qubits, with preparation_indices and measurement_indices.",
        )
        check_size(settings, 1 << width, 0)

    def prepare(self, width: int) -> None:
        warm_up(1 << width)

    def shot_needs(self, situation: Situation, bases: np.ndarray | None) -> ShotNeeds:
        return LowRankModel().shot_needs(situation, None)

    def fit(self, data: Data, settings: LowRankSettings) -> ChannelFit:
        if not isinstance(data, Measurements):
            raise TypeError("A channel is fitted to counts.")
        inputs = data.input_dimension
        self.check(data.num_qubits + inputs.bit_length() - 1, settings)
        with placed_problem(data, settings) as (placed, solver):
            descent, goodness, messages, undetermined = checked_fit(placed, solver, "channel")
            return ChannelFit(
                state=LowRankState(descent.factor / np.sqrt(inputs)),
                data=data,
                settings=settings,
                descent=descent,
                goodness=goodness,
                comparison=placed.compare(descent.factor),
                warnings=tuple(filter(None, messages)),
                undetermined=undetermined,
            )
