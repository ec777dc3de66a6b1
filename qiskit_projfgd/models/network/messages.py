"""Belief propagation: each leg receives a *message*, a vector that stands for all beyond it.

It is exact on a tree, and close where loops are long. See Tindall et al., PRX Quantum 5, 010308.
"""

from collections.abc import Callable
from math import isqrt

import numpy as np

from .legs import Legs, outer

# Small enough for finite differences of predictions.
_SETTLED = 1e-11
# The same for gradients, which need fewer digits.
_SETTLED_SLOPES = 1e-7


def propagated(
    legs: Legs,
    send: Callable[[np.ndarray], np.ndarray],
    messages: np.ndarray,
    settled: float = _SETTLED,
) -> np.ndarray:
    """The fixed point of sending messages on, each of unit length. A spare leg keeps its own."""
    used = legs.used.reshape(-1, *[1] * (messages.ndim - 1))
    for _ in range(legs.max_sweeps):
        previous, messages = messages, np.where(used, unit(send(messages))[legs.partner], messages)
        if np.abs(messages - previous).max() < settled:
            break
    return messages


def unit(rows: np.ndarray) -> np.ndarray:
    flat = rows.reshape(len(rows), -1)
    return (
        flat / np.sqrt(np.einsum("ij,ij->i", flat, flat.conj()).real + 1e-300)[:, None]
    ).reshape(rows.shape)


def trace_messages(legs: Legs, facing: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """The messages of Tr ρ, as ``(legs, size)``."""
    idle, size = np.ascontiguousarray(facing[:, :, 0]), facing.shape[-1]
    if start is None:
        start = np.where(legs.used[:, None], np.eye(isqrt(size)).reshape(-1), np.eye(size)[0])
    return propagated(
        legs, lambda messages: (outer(messages[legs.others])[:, None] @ idle)[:, 0], start
    )


def through_messages(
    legs: Legs, facing: np.ndarray, messages: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """A gradient in the messages, as one in the identity's part of the facing transfers."""
    (count, size), around = messages.shape, messages[legs.others]
    others = outer(around)
    sent = (others[:, None] @ facing[:, :, 0])[:, 0]
    # The slope of each normalised outgoing message in the one before it is normalised.
    normalising = (np.eye(size) - unit(sent)[:, :, None] * unit(sent)[:, None]) / (
        np.linalg.norm(sent, axis=1) + 1e-300
    )[:, None, None]
    normalising *= legs.used[:, None, None]
    jacobian: np.ndarray = np.zeros((count, legs.degree, size, size))
    for place in range(legs.degree - 1):
        jacobian[np.arange(count), legs.others[:, place] % legs.degree] = (
            passing(legs, facing, messages, place) @ normalising
        )
    jacobian = (
        jacobian.reshape(legs.count, legs.degree, -1, size)
        .swapaxes(1, 2)
        .reshape(legs.count, legs.degree * size, -1)
    )
    total, floor = slopes.copy(), _SETTLED_SLOPES * np.abs(slopes).max()
    for _ in range(legs.max_sweeps):
        slopes = (jacobian @ slopes[legs.partner].reshape(legs.count, -1, 1)).reshape(count, size)
        total += slopes
        if np.abs(slopes).max() <= floor:
            break
    return others[:, :, None] * (total[legs.partner, None] @ normalising)


def passing(legs: Legs, facing: np.ndarray, messages: np.ndarray, place: int) -> np.ndarray:
    """For each leg, the matrix from the message at its ``place``-th other leg to the one it
    sends.
    """
    (count, size), around = messages.shape, messages[legs.others]
    before, after = outer(around[:, :place]), outer(around[:, place + 1 :])
    closed = before[:, None] @ facing[:, :, 0].reshape(count, before.shape[1], -1)
    return (after[:, None, None] @ closed.reshape(count, size, -1, size))[:, :, 0]


def site_traces(
    legs: Legs, facing: np.ndarray, messages: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each site closed by its messages, and the same per edge shared out.

    Tr ρ is the ratios' product.
    """
    first = slice(None, None, legs.degree)
    sent = (outer(messages[legs.others[first]])[:, None] @ facing[first, :, 0])[:, 0]
    return np.sum(sent * messages[first], axis=1), edge_shares(legs, messages)


def edge_shares(legs: Legs, messages: np.ndarray) -> np.ndarray:
    """For each site, the product over its edges of the root of the two messages' overlap."""
    overlaps = (messages * messages[legs.partner]).reshape(len(messages), -1).sum(axis=1)
    return np.sqrt(np.abs(overlaps)).reshape(legs.count, -1).prod(axis=1)
