"""The network as a model: its geometry is the graph of a circuit's gates, or a coupling map."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from ...checks import checked_pairs
from ...execution.memory import require_memory
from ...targets.circuits import NotSimulableError
from ...targets.factors import MAX_QUBITS
from ...targets.target import IdealState
from ...windows.cover import Cover
from ...windows.graph import Graph
from ...windows.values import Parities
from ..local.geometry import Geometry, Prediction, Pullback
from ..local.local_model import LocalModel
from ..local.soundness import objection_to
from ..options import FitOptions
from ..protocol import FitProblem
from .branches import WindowPlan
from .contraction import log_overlap
from .legs import Legs
from .messages import through_messages
from .network_reach import distant_links, measures_link
from .sites import NetworkSites, Propagation, kraus_weights
from .state import MAX_BOND, NetworkState, network_of, stacked_on
from .tree import inward_legs, tree_parities

_LONGEST_VECTOR = 6


def even_settings(graph: Graph, window: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """At most ``count`` rows, in blocks that are as large as they can be."""
    blocks = [np.zeros((0, graph.num_qubits), int)]
    for order in range(min(_LONGEST_VECTOR, graph.num_qubits), 2, -1):
        while count >= 3**order:
            vectors = _independent_vectors(graph, min(window, order - 1), order, rng)
            shifts = rng.integers(3, size=graph.num_qubits)
            blocks.append((_all_vectors(order) @ vectors.T + shifts) % 3)
            count -= 3**order
    return np.vstack(blocks)


def _independent_vectors(
    graph: Graph, window: int, order: int, rng: np.random.Generator
) -> np.ndarray:
    """Each qubit in turn takes a vector that depends on the earlier ones in the fewest windows."""
    earlier: list[set[tuple[int, ...]]] = [set() for _ in range(graph.num_qubits)]
    for qubits in graph.connected_sets(window):
        for place, qubit in enumerate(qubits):
            earlier[qubit].add(qubits[:place])
    vectors, digits = np.zeros((graph.num_qubits, order), int), 3 ** np.arange(order)[::-1]
    for qubit, sets in enumerate(earlier):
        clashes = rng.random(3**order)
        for others in sets:
            clashes[_all_vectors(len(others)) @ vectors[list(others)] % 3 @ digits] += 1
        vectors[qubit] = _all_vectors(order)[1 + clashes[1:].argmin()]
    return vectors


@cache
def _all_vectors(length: int) -> np.ndarray:
    return np.indices([3] * length).reshape(length, 3**length).T


_LONGEST_WINDOW = 5
# The bytes that a fit holds for each entry of the facing transfers, and for each Pauli of a window.
_BYTES_PER_ENTRY, _BYTES_PER_PAULI = 150, 150
# The default cap on the bond is lowered until a transfer has at most this many entries.
_LARGEST_TRANSFER = 1 << 15


class Lattice(Geometry):
    """The geometry of a network."""

    name = "network"
    kraus_axis = 2

    def __init__(self, graph: Graph, window: int = _LONGEST_WINDOW) -> None:
        super().__init__(graph)
        self._legs, self._plans = Legs(graph), dict[int, WindowPlan]()
        self._propagation = Propagation(self._legs)
        self.longest, self.has_parities = min(window, graph.num_qubits), graph.is_forest
        self.max_bond = int(
            np.clip((_LARGEST_TRANSFER / 4) ** (0.5 / self._legs.degree), 2, MAX_BOND)
        )
        self.counted_bond = self.max_bond
        self._inward = inward_legs(self._legs) if graph.is_forest else []

    def flaw(self) -> str | None:
        loop = self._short_loop
        if loop is None:
            return None
        return (
            f"The graph has a loop of only {loop} qubits, as a square lattice does, and the "
            f"network needs at least {_LONGEST_WINDOW + 2} on each. The fitted state is only "
            "approximate, and gives no fidelity or purity."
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
                "no fidelity."
            )

    def lost_weight(self, target: IdealState, bond: int) -> float:
        legs = self._legs
        sides = self._propagation.environments(self.stack_of(self.state_of(target)))
        weights = np.sort(np.abs(np.linalg.eigvals(sides @ sides[legs.partner].swapaxes(1, 2))))
        # Each edge has two legs.
        return float(np.sum(weights[:, :-bond] / weights.sum(axis=1, keepdims=True)) / 2)

    @cached_property
    def _short_loop(self) -> int | None:
        return self.graph.shortest_loop(_LONGEST_WINDOW + 1)

    def _plan(self, width: int) -> WindowPlan:
        if width not in self._plans:
            self._plans[width] = WindowPlan(self._legs, width)
        return self._plans[width]


class NetworkModel(LocalModel):
    """The model for a shallow circuit on any sparse graph."""

    name = "network"
    own_options = (*LocalModel.own_options, "coupling_map")
    state_type = NetworkState

    def geometry(self, width: int, options: FitOptions) -> Lattice:
        graph = _graph(width, options)
        _require_room(graph, options.bond or 2)
        return Lattice(graph, max(options.window or 0, options.max_window or 0, _LONGEST_WINDOW))

    def mismatch(self, problem: FitProblem, options: FitOptions) -> str | None:
        try:
            lattice = self.geometry(problem.width, self._with_graph(options, problem))
        except (ValueError, MemoryError) as error:
            return str(error)
        return None if problem.target is None else objection_to(lattice, problem.target)

    def suits(self, problem: FitProblem, options: FitOptions) -> bool:
        """Where no dense fit is possible, any graph that is known and sparse enough will do."""
        if problem.width > MAX_QUBITS:
            problem = problem._replace(target=None, edges=problem.joined_pairs)
        return super().suits(problem, options)

    def check(self, width: int, options: FitOptions) -> None:
        _require_room(_graph(width, options), options.bond or 2)
        super().check(width, options)

    def error_floor(self, problem: FitProblem, options: FitOptions) -> float:
        return super().error_floor(problem, self._with_graph(options, problem))

    def options_for(self, problem: FitProblem, options: FitOptions) -> FitOptions:
        return super().options_for(problem, self._with_graph(options, problem))

    def _with_graph(self, options: FitOptions, problem: FitProblem) -> FitOptions:
        graphs = (
            options.coupling_map,
            getattr(options.init, "edges", None),
            problem.joined_pairs,
        )
        return replace(
            options, coupling_map=next((graph for graph in graphs if graph is not None), None)
        )


def _graph(width: int, options: FitOptions) -> Graph:
    if options.coupling_map is None:
        raise ValueError(
            "model='network' needs to know which pairs of qubits are coupled. Give them as "
            "coupling_map=[(0, 1), (1, 2), ...] or --coupling-map, or give the circuit as the "
            "target."
        )
    return Graph.of(width, checked_pairs("coupling_map", options.coupling_map, width))


def _require_room(graph: Graph, bond: int) -> None:
    degrees = np.array(list(map(len, graph.neighbours)), float)
    entries = graph.num_qubits * graph.degree * 4 * float(bond) ** min(2 * graph.degree, 200)
    windows = np.sum(degrees ** (_LONGEST_WINDOW - 1)) / 8
    require_memory(
        _BYTES_PER_ENTRY * entries + _BYTES_PER_PAULI * windows * 4**_LONGEST_WINDOW,
        f"A network of {graph.num_qubits} qubits, with up to {graph.degree} neighbours each,",
        "Use a sparser graph or a smaller bond, or fit a few qubits at a time with qubits=.",
    )
