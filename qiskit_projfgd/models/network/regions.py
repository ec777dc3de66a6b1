"""Expectation values on any qubits: a region around them is contracted exactly, and closed by
messages.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import opt_einsum

from ...execution.memory import require_memory
from ...measurements.observables import PAULIS
from ..local.graph import Graph
from .legs import Legs

# Up to here the region is the whole network, so that values are exact on any graph.
_WHOLE_UP_TO = 16


def region_values(
    legs: Legs, transfers: np.ndarray, messages: np.ndarray, operators: Mapping[int, np.ndarray]
) -> np.ndarray:
    """Tr ρ O for every product of the qubits' operators, with one axis for each qubit in turn."""
    region = _region(legs.graph, list(operators))
    idle, operands = [], []
    for site in sorted(region):
        tensor, labels = transfers[site], list[int]()
        for leg in reversed(range(site * legs.degree, (site + 1) * legs.degree)):
            if legs.used[leg] and legs.partner[leg] // legs.degree in region:
                labels.insert(0, int(min(leg, legs.partner[leg])))
            else:
                tensor = np.tensordot(tensor, messages[leg], (1 + leg % legs.degree, 0))
        idle += [tensor[0], labels]
        if site in operators:
            coefficients = np.real_if_close(np.einsum("mst,pts->mp", operators[site], PAULIS) / 2)
            operands += [np.tensordot(coefficients, tensor, 1), [len(legs.partner) + site, *labels]]
        else:
            operands += idle[-2:]
    return contracted(operands, [len(legs.partner) + site for site in operators]) / contracted(
        idle, []
    )


def contracted(operands: list[Any], output: list[int]) -> np.ndarray:
    """A contraction in the interleaved form of `numpy.einsum`, refused if it is too large."""
    path, costs = opt_einsum.contract_path(*operands, output, optimize="greedy")
    require_memory(
        48 * float(costs.largest_intermediate),
        "Contracting this part of the network",
        "Take fewer qubits.",
    )
    return np.asarray(opt_einsum.contract(*operands, output, optimize=path))


def _region(graph: Graph, qubits: list[int]) -> set[int]:
    """The qubits, with a shortest path from each to the nearest of those before it."""
    if graph.num_qubits <= _WHOLE_UP_TO:
        return set(range(graph.num_qubits))
    region = {qubits[0]}
    for qubit in qubits[1:]:
        distances = graph.distances[sorted(region)].min(axis=0)
        region.add(qubit)
        while 1 < distances[qubit] < np.inf:
            region.add(qubit := min(graph.neighbours[qubit], key=distances.__getitem__))
    return region
