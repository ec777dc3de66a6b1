"""The qubits, and the pairs of them that a model joins by a bond."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import rustworkx as rx

from ..targets.target import Edge


@dataclass(frozen=True)
class Graph:
    """``edges`` are sorted, and each has its lower qubit first."""

    num_qubits: int
    edges: tuple[Edge, ...]

    @classmethod
    def of(cls, num_qubits: int, pairs: Iterable[Sequence[int]]) -> "Graph":
        """From pairs in any order and direction."""
        return cls(num_qubits, tuple(sorted({(int(min(pair)), int(max(pair))) for pair in pairs})))

    @classmethod
    def line(cls, num_qubits: int) -> "Graph":
        """Each qubit joined to the next."""
        return cls.of(num_qubits, pairwise(range(num_qubits)))

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """Of each qubit, in increasing order."""
        return [sorted(self.as_rustworkx.neighbors(qubit)) for qubit in range(self.num_qubits)]

    @property
    def degree(self) -> int:
        """The most neighbours that a qubit has, and at least 1."""
        return max(1, *map(len, self.neighbours))

    @cached_property
    def as_rustworkx(self) -> rx.PyGraph:
        """The same graph, for rustworkx's algorithms."""
        graph: rx.PyGraph = rx.PyGraph()
        graph.add_nodes_from(range(self.num_qubits))
        graph.add_edges_from_no_data(list(self.edges))
        return graph

    @cached_property
    def distances(self) -> np.ndarray:
        """The fewest edges between each two qubits."""
        return rx.distance_matrix(self.as_rustworkx, null_value=np.inf)

    @cached_property
    def is_forest(self) -> bool:
        """Whether it has no loop."""
        return len(self.edges) == self.num_qubits - rx.number_connected_components(
            self.as_rustworkx
        )

    def path_order(self) -> tuple[int, ...] | None:
        """If the graph is made of lines, its qubits along one line after another."""
        if self.degree > 2 or not self.is_forest:
            return None
        order: dict[int, None] = {}
        for end in (qubit for qubit, around in enumerate(self.neighbours) if len(around) < 2):
            ahead = [end]
            while ahead and ahead[0] not in order:
                order[ahead[0]] = None
                ahead = [other for other in self.neighbours[ahead[0]] if other not in order]
        return tuple(order)

    def shortest_loop(self, limit: int) -> int | None:
        """The number of qubits on the shortest loop, if it is at most ``limit``."""
        lengths = [limit + 1]
        for start, distances in enumerate(self.distances):
            for qubit in np.flatnonzero(2 * distances <= limit):
                around = distances[self.neighbours[qubit]] - distances[qubit]
                if qubit != start and (np.sum(around < 0) > 1 or (around == 0).any()):
                    lengths.append(int(2 * distances[qubit]) + int(np.sum(around < 0) == 1))
        return min(lengths) if min(lengths) <= limit else None

    def connected_sets(self, size: int) -> list[tuple[int, ...]]:
        """Every connected set of this many qubits, and each separate part that has fewer."""
        graph = self.as_rustworkx
        small = [part for part in rx.connected_components(graph) if len(part) < size]
        return sorted(
            tuple(sorted(part)) for part in [*rx.connected_subgraphs(graph, size), *small]
        )

    def stars(self, size: int) -> list[list[int]]:
        """Each qubit followed by its neighbours, up to this many qubits in all."""
        return [[qubit, *around][:size] for qubit, around in enumerate(self.neighbours)]
