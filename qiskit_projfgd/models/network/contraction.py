"""Contracting networks: expectation values on a region, and the overlap of two networks.

A region is contracted exactly, and closed by messages. Tr ρσ = Σ ⟨P⟩_ρ ⟨P⟩_σ / d comes from belief
propagation on the pair, whose messages are matrices from ρ's leg to σ's. Its value is the Bethe
formula: the product of the closed sites, over the product of the edges' overlaps.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import opt_einsum

from ...execution.memory import require_memory
from ...measurements.labels import PAULIS
from ...windows.graph import Graph
from ..local.geometry import LETTER_SHARES
from .legs import Legs, outer
from .messages import edge_shares, site_traces, unit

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
            qubit = min(graph.neighbours[qubit], key=distances.__getitem__)
            region.add(qubit)
    return region


_SETTLED = 1e-9


class Closed(NamedTuple):
    """A network's facing transfers, with the messages of its trace."""

    facing: np.ndarray
    messages: np.ndarray


def pair_messages(legs: Legs, ours: Closed, theirs: Closed) -> np.ndarray:
    """The messages of Tr ρσ, for two states on one graph."""
    messages = _products(ours, theirs)
    waves = [(wave, ours.facing[wave], theirs.facing[wave]) for wave in legs.waves]
    for _ in range(1 if legs.graph.is_forest else legs.max_sweeps):
        previous = messages.copy()
        for wave, own, other in waves:
            messages[legs.partner[wave]] = unit(_sent(own, other, messages[legs.others[wave]]))
        if np.abs(messages - previous).max() < _SETTLED:
            break
    return messages


def log_overlap(legs: Legs, ours: Closed, theirs: Closed) -> tuple[float, np.ndarray]:
    """log Tr ρσ for the two states at trace 1, and its gradient in ρ's transfers."""
    messages, first = pair_messages(legs, ours, theirs), slice(None, None, legs.degree)
    shape = ours.facing[first].shape
    surroundings = (
        _carried(theirs.facing[first], messages[legs.others[first]])
        @ messages[first].swapaxes(1, 2)
    ).reshape(shape) / 2
    closed = np.maximum(np.sum(surroundings * ours.facing[first], axis=(1, 2, 3)), 1e-300)
    (own, own_edges), (other, other_edges) = site_traces(legs, *ours), site_traces(legs, *theirs)
    factors = (
        closed
        / np.maximum(edge_shares(legs, messages), 1e-300)
        * own_edges
        / own
        * other_edges
        / other
    )
    gradient = np.zeros_like(ours.facing)
    gradient[first] = surroundings / np.maximum(closed, 1e-100)[:, None, None, None]
    gradient[first, :, 0] -= (
        outer(ours.messages[legs.others[first]])[:, :, None]
        * (ours.messages[first] / own[:, None])[:, None]
    )
    return float(np.log(np.maximum(factors, 1e-300)).sum()), legs.from_facing(gradient)


def visible_grams(legs: Legs, network: Closed, reach: int) -> np.ndarray:
    """For each leg, Σ v vᵀ over the messages v of the Paulis within ``reach`` beyond it.

    Each counts by how often it is measured, so this says how well the data see each direction.
    """
    facing, messages = network
    lengths = np.linalg.norm(
        (outer(messages[legs.others])[:, None] @ facing[:, :, 0]), axis=2, keepdims=True
    )
    grams = _products(network, network)
    for _ in range(reach):
        sent = _sent(facing * LETTER_SHARES[:, None], facing, grams[legs.others]) / lengths**2
        grams = np.where(legs.used[:, None, None], sent[legs.partner], grams)
    return grams


def _products(ours: Closed, theirs: Closed) -> np.ndarray:
    return ours.messages[:, :, None] * theirs.messages[:, None]


def _sent(ours: np.ndarray, theirs: np.ndarray, around: np.ndarray) -> np.ndarray:
    return ours.reshape(len(ours), -1, ours.shape[-1]).swapaxes(1, 2) @ _carried(theirs, around)


def _carried(facing: np.ndarray, around: np.ndarray) -> np.ndarray:
    """σ's transfers with the messages applied to their other legs, which makes those ρ's."""
    count, _, ours, theirs = around.shape
    for done, matrices in enumerate(around.swapaxes(0, 1)):
        facing = matrices[:, None] @ facing.reshape(count, ours**done, theirs, -1)
    return facing.reshape(count, -1, theirs)
