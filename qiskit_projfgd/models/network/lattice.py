"""The network as a model: its geometry is the graph of a circuit's gates, or a coupling map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...checks import checked_pairs, pairs_among
from ...execution.memory import require_memory
from ...targets.circuits import NotSimulableError
from ...targets.factors import MAX_QUBITS
from ...targets.target import IdealState
from ..local.checks import objection_to
from ..local.geometry import Geometry, Prediction, Pullback
from ..local.graph import Graph
from ..local.model import LocalModel
from ..local.settings import LocalSettings
from ..local.statistics.cover import Cover
from ..local.statistics.windows import Parities
from ..protocol import Situation
from ..settings import Settings
from .bases import even_settings
from .branches import WindowPlan
from .legs import Legs
from .messages import through_messages
from .overlaps import log_overlap
from .parities import inward_legs, tree_parities
from .reach import distant_links, measures_link
from .sites import NetworkSites, Propagation, kraus_weights
from .state import MAX_BOND, NetworkState, network_of, stacked_on

_LONGEST_WINDOW = 5
# The bytes that a fit holds for each entry of the facing transfers, and for each Pauli of a window.
_BYTES_PER_ENTRY, _BYTES_PER_PAULI = 150, 150
# The default cap on the bond is lowered until a transfer has at most this many entries.
_LARGEST_TRANSFER = 1 << 15


@dataclass(frozen=True, kw_only=True)
class NetworkSettings(LocalSettings):
    coupling_map: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.coupling_map is not None:
            checked_pairs("coupling_map", self.coupling_map)

    def for_qubits(self, qubits: Sequence[int]) -> "NetworkSettings":
        return replace(
            super().for_qubits(qubits), coupling_map=pairs_among(self.coupling_map, qubits)
        )


class Lattice(Geometry):
    name = "network"
    advice = (
        "Check that coupling_map= has every pair of qubits that a gate joins. Otherwise fit a few "
        "qubits at a time with qubits=."
    )
    kraus_axis = 2

    def __init__(self, graph: Graph, window: int = _LONGEST_WINDOW) -> None:
        super().__init__(graph)
        self._legs, self._plans = Legs(graph), dict[int, WindowPlan]()
        self._propagation = Propagation(self._legs)
        self.longest, self.has_parities = min(window, graph.num_qubits), graph.is_forest
        self.max_bond = int(
            np.clip((_LARGEST_TRANSFER / 4) ** (0.5 / self._legs.degree), 2, MAX_BOND)
        )
        self._inward = inward_legs(self._legs) if graph.is_forest else []

    def flaw(self) -> str | None:
        if (loop := self._short_loop) is None:
            return None
        return (
            f"The graph has a loop of only {loop} qubits, as a square lattice does, and the "
            f"network needs at least {_LONGEST_WINDOW + 2} on each. The fitted state is only "
            "approximate, and gives no fidelity or purity. Use a direct fidelity, or fit a few "
            "qubits at a time with qubits=."
        )

    def cover(self, width: int) -> Cover:
        return self._plan(width).cover

    def even_settings(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return even_settings(self.graph, _LONGEST_WINDOW if self.flaw() is None else 3, count, rng)

    def sites(self, bond: int, kraus: int) -> NetworkSites:
        return NetworkSites(self._propagation, bond, kraus)

    def state_of(self, target: IdealState) -> NetworkState:
        state = network_of(target)
        for a, b in sorted(set(state.edges) - set(self.graph.edges)):
            raise NotSimulableError(f"it joins qubits {a} and {b}, which the coupling map does not")
        return state

    def stack_of(self, state: NetworkState) -> np.ndarray:
        return stacked_on(self._legs, state)

    def transfers(self, stack: np.ndarray) -> tuple[np.ndarray, Pullback]:
        return self._legs.transfers(stack)

    def predict(self, transfers: np.ndarray, width: int, axes: np.ndarray) -> Prediction:
        legs, network = self._legs, self._propagation.closed(transfers, warm=True)
        windows, to_windows = self._plan(width).values(*network)
        parities, to_parities = (
            tree_parities(legs, self._inward, network.facing, axes)
            if len(axes)
            else (np.zeros(0), None)
        )

        def pullback(slopes: list[np.ndarray]) -> np.ndarray:
            gradient, to_messages = to_windows(slopes[0])
            gradient[:, :, 0] += through_messages(legs, *network, to_messages)
            return legs.from_facing(
                gradient if to_parities is None else gradient + to_parities(slopes[1])
            )

        return [windows, parities], pullback

    def overlap(self, transfers: np.ndarray, other: NetworkState) -> tuple[float, np.ndarray]:
        theirs = self._propagation.closed(self.transfers(self.stack_of(other))[0])
        logarithm, gradient = log_overlap(self._legs, self._propagation.closed(transfers), theirs)
        return float(np.exp(logarithm)), np.exp(logarithm) * gradient

    def log_purity(self, transfers: np.ndarray) -> tuple[float, np.ndarray]:
        network = self._propagation.closed(transfers, warm=True)
        logarithm, gradient = log_overlap(self._legs, network, network)
        return logarithm, 2 * gradient

    def kraus_weights(self, stack: np.ndarray) -> np.ndarray:
        return kraus_weights(self._legs, stack, self._propagation.environments(stack))

    def is_linked(self, transfers: np.ndarray, width: int) -> bool:
        if self.flaw() or self.graph.num_qubits <= width:
            return False
        return bool(distant_links(self._legs, self._propagation.closed(transfers), width).any())

    def measures_link(self, transfers: np.ndarray, parities: Parities, width: int) -> bool:
        return self.has_parities and measures_link(
            self._legs, self._propagation.closed(transfers), parities, width
        )

    def target_transfers(self, target: IdealState) -> np.ndarray | str:
        try:
            return self.transfers(self.stack_of(self.state_of(target)))[0]
        except (NotSimulableError, MemoryError) as error:
            return (
                f"The network cannot hold the target: {str(error).rstrip('.')}. The fit can give "
                f"no fidelity. {self.advice}"
            )

    @cached_property
    def _short_loop(self) -> int | None:
        return self.graph.shortest_loop(_LONGEST_WINDOW + 1)

    def _plan(self, width: int) -> WindowPlan:
        if width not in self._plans:
            self._plans[width] = WindowPlan(self._legs, width)
        return self._plans[width]


class NetworkModel(LocalModel):
    name = "network"
    settings_type = NetworkSettings
    state_type = NetworkState

    def geometry(self, width: int, settings: NetworkSettings) -> Lattice:
        graph = _graph(width, settings)
        _require_room(graph, settings.bond or 2)
        return Lattice(graph, max(settings.window or 0, settings.max_window or 0, _LONGEST_WINDOW))

    def suits(self, situation: Situation, settings: NetworkSettings) -> bool:
        """Wherever the graph is known and sparse enough, unless a dense fit would do better."""
        try:
            target, known = situation.target, self._with_graph(settings, situation)
            lattice = self.geometry(situation.width, known)
        except (ValueError, MemoryError):
            return False
        return (
            situation.width > MAX_QUBITS or target is None or objection_to(lattice, target) is None
        )

    def check(self, width: int, settings: NetworkSettings) -> None:
        _require_room(_graph(width, settings), settings.bond or 2)
        super().check(width, settings)

    def completed(self, settings: NetworkSettings, situation: Situation) -> Settings:
        return super().completed(self._with_graph(settings, situation), situation)

    def _with_graph(self, settings: NetworkSettings, situation: Situation) -> NetworkSettings:
        graphs = (
            settings.coupling_map,
            getattr(settings.init, "edges", None),
            situation.joined_pairs,
        )
        return replace(
            settings, coupling_map=next((graph for graph in graphs if graph is not None), None)
        )


def _graph(width: int, settings: NetworkSettings) -> Graph:
    if settings.coupling_map is None:
        raise ValueError(
            "model='network' needs to know which pairs of qubits are coupled. Give them as "
            "coupling_map=[(0, 1), (1, 2), ...] or --coupling-map, or give the circuit as the "
            "target."
        )
    return Graph.of(width, checked_pairs("coupling_map", settings.coupling_map, width))


def _require_room(graph: Graph, bond: int) -> None:
    degrees = np.array(list(map(len, graph.neighbours)), float)
    entries = graph.num_qubits * graph.degree * 4 * float(bond) ** min(2 * graph.degree, 200)
    windows = np.sum(degrees ** (_LONGEST_WINDOW - 1)) / 8
    require_memory(
        _BYTES_PER_ENTRY * entries + _BYTES_PER_PAULI * windows * 4**_LONGEST_WINDOW,
        f"A network of {graph.num_qubits} qubits, with up to {graph.degree} neighbours each,",
        "Use a sparser graph or a smaller bond, or fit a few qubits at a time with qubits=.",
    )
