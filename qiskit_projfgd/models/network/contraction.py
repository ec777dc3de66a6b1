"""Tr ρσ = Σ ⟨P⟩_ρ ⟨P⟩_σ / d for two networks on one graph, by belief propagation on the pair.

A message of the pair is a matrix, from ρ's leg to σ's. The value is the Bethe formula: the product
of the closed sites, over the product of the edges' overlaps.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..local.geometry import LETTER_SHARES
from .legs import Legs, outer
from .messages import edge_shares, propagated, site_traces

_SETTLED = 1e-9


class Closed(NamedTuple):
    """A network's facing transfers, with the messages of its trace."""

    facing: np.ndarray
    messages: np.ndarray


def pair_messages(legs: Legs, ours: Closed, theirs: Closed) -> np.ndarray:
    return propagated(
        legs, partial(_sent, legs, ours.facing, theirs.facing), _products(ours, theirs), _SETTLED
    )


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
        sent = _sent(legs, facing * LETTER_SHARES[:, None], facing, grams) / lengths**2
        grams = np.where(legs.used[:, None, None], sent[legs.partner], grams)
    return grams


def _products(ours: Closed, theirs: Closed) -> np.ndarray:
    return ours.messages[:, :, None] * theirs.messages[:, None]


def _sent(legs: Legs, ours: np.ndarray, theirs: np.ndarray, messages: np.ndarray) -> np.ndarray:
    return ours.reshape(len(ours), -1, ours.shape[-1]).swapaxes(1, 2) @ _carried(
        theirs, messages[legs.others]
    )


def _carried(facing: np.ndarray, around: np.ndarray) -> np.ndarray:
    """σ's transfers with the messages applied to their other legs, which makes those ρ's."""
    count, _, ours, theirs = around.shape
    for done, matrices in enumerate(around.swapaxes(0, 1)):
        facing = matrices[:, None] @ facing.reshape(count, ours**done, theirs, -1)
    return facing.reshape(count, -1, theirs)
