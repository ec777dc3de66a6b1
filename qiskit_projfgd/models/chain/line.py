"""The chain as a model: its geometry is a line of the qubits in their listed order."""

import numpy as np

from ...checks import checked_pairs
from ...execution.memory import require_memory
from ...stats import thresholds
from ...targets.factors import MAX_QUBITS
from ...targets.target import IdealState
from ..local.geometry import Geometry, Prediction, Pullback
from ..local.graph import Graph
from ..local.model import LocalModel
from ..local.settings import MAX_WINDOW, LocalSettings
from ..local.statistics.cover import Cover
from ..local.statistics.windows import Parities
from ..protocol import Situation
from .periodic import periodic_settings
from .reach import distant_links, measures_link, narrowed_target
from .real_form import log_purity, overlap, parity_values, stacked, transfers_of, window_values
from .sites import Isometries, weights_of
from .state import ChainState

_MAX_BOND = 8


class Line(Geometry):
    name = "chain"
    advice = (
        "Check that the qubits are listed in their order along the line. For any other layout use "
        "model='network', or fit a few qubits at a time with qubits=."
    )
    kraus_axis = 3
    max_bond = _MAX_BOND
    has_parities = True

    def __init__(self, count: int) -> None:
        super().__init__(Graph.line(count))
        self.longest, self._covers = min(MAX_WINDOW, count), dict[int, Cover]()

    def cover(self, width: int) -> Cover:
        count = self.graph.num_qubits
        if width not in self._covers:
            self._covers[width] = Cover(
                np.minimum(np.arange(count)[:, None] + np.arange(width), count), count
            )
        return self._covers[width]

    def even_settings(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return periodic_settings(self.graph.num_qubits, count, rng)

    def sites(self, bond: int, kraus: int) -> Isometries:
        return Isometries(self.graph.num_qubits, bond, kraus)

    def state_of(self, target: IdealState) -> ChainState:
        return ChainState(target.short_train or target.train)

    def stack_of(self, state: ChainState) -> np.ndarray:
        return stacked(state.tensors)

    def transfers(self, stack: np.ndarray) -> tuple[np.ndarray, Pullback]:
        return transfers_of(stack)

    def predict(self, transfers: np.ndarray, width: int, axes: np.ndarray) -> Prediction:
        windows, to_windows = window_values(transfers, width)
        if len(axes) == 0:
            return [windows, np.zeros(0)], lambda slopes: to_windows(slopes[0])
        parities, to_parities = parity_values(transfers, axes)
        return [windows, parities], lambda slopes: to_windows(slopes[0]) + to_parities(slopes[1])

    def overlap(self, transfers: np.ndarray, other: ChainState) -> tuple[float, np.ndarray]:
        return overlap(transfers, other.tensors)

    def log_purity(self, transfers: np.ndarray) -> tuple[float, np.ndarray]:
        return log_purity(transfers)

    def kraus_weights(self, stack: np.ndarray) -> np.ndarray:
        return weights_of(stack)[1]

    def is_linked(self, transfers: np.ndarray, width: int) -> bool:
        return bool(distant_links(transfers, width).any())

    def measures_link(self, transfers: np.ndarray, parities: Parities, width: int) -> bool:
        return measures_link(transfers, parities, width)

    def target_transfers(self, target: IdealState) -> np.ndarray | str:
        if (train := target.short_train) is not None:
            transfers, lost = narrowed_target(train, _MAX_BOND)
            if lost <= thresholds.NOTABLE_LOSS:
                return transfers
        return (
            f"The target is too entangled for a chain: it needs a bond above {_MAX_BOND}, which "
            f"neighbouring qubits cannot determine. The fit can give no fidelity. {self.advice}"
        )


class ChainModel(LocalModel):
    name = "chain"
    state_type = ChainState

    def geometry(self, width: int, settings: LocalSettings) -> Line:
        return Line(width)

    def suits(self, situation: Situation, settings: LocalSettings) -> bool:
        """If a window of the listed order holds each qubit with all its partners in gates."""
        target, pairs = situation.target, getattr(settings.init, "edges", situation.joined_pairs)
        graph = Graph.of(situation.width, checked_pairs("init", pairs or (), situation.width))
        if max(max(star) - min(star) for star in graph.stars(graph.degree + 1)) >= MAX_WINDOW:
            return False
        in_order = all(high - low == 1 for low, high in graph.edges)
        if target is None or (in_order and situation.width > MAX_QUBITS):
            return True
        return self.objection(target, settings) is None

    def check(self, width: int, settings: LocalSettings) -> None:
        bond = settings.bond or settings.max_bond or _MAX_BOND
        needed = width * (400.0 * bond**4 + 3e3 * bond**2 * (settings.kraus or 1) + 6e5)
        require_memory(needed, f"A chain of {width} qubits", "Lower bond or max_bond.")
        super().check(width, settings)
