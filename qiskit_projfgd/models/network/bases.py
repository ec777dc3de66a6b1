"""Bases in which every window of a graph gets each of its settings equally often.

Each qubit has a vector over the numbers modulo 3. A block of 3^k bases takes its product with
every vector of length k. Qubits whose vectors are independent then take all their settings evenly.
"""

from functools import cache

import numpy as np

from ..local.graph import Graph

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
