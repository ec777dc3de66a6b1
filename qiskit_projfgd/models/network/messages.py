"""Belief propagation: each leg receives a *message*, a vector that stands for all beyond it.

It is exact on a tree, and close where loops are long. See Tindall et al., PRX Quantum 5, 010308.
"""

from math import isqrt

import numpy as np

from ...kernels.simd import helper, kernel
from .legs import Legs, outer

# Small enough for finite differences of predictions.
_SETTLED = 1e-11
# The same for gradients, which need fewer digits.
_SETTLED_SLOPES = 1e-7


def unit(rows: np.ndarray) -> np.ndarray:
    """Each row, scaled to length 1."""
    flat = rows.reshape(len(rows), -1)
    return (
        flat / np.sqrt(np.einsum("ij,ij->i", flat, flat.conj()).real + 1e-300)[:, None]
    ).reshape(rows.shape)


def trace_messages(legs: Legs, facing: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """The messages of Tr ρ, as ``(legs, size)``."""
    idle, size = np.ascontiguousarray(facing[:, :, 0]), facing.shape[-1]
    if start is None:
        start = np.where(legs.used[:, None], np.eye(isqrt(size)).reshape(-1), np.eye(size)[0])
    messages = unit(start)
    _sweep(
        idle,
        legs.others,
        legs.partner,
        legs.max_sweeps,
        messages,
        np.zeros(idle.shape[1]),
        np.zeros(size),
    )
    return messages


def through_messages(
    legs: Legs, facing: np.ndarray, messages: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """A gradient in the messages, as one in the identity's part of the facing transfers."""
    idle = np.ascontiguousarray(facing[:, :, 0])
    others = outer(messages[legs.others])
    lengths = np.linalg.norm((others[:, None] @ idle)[:, 0], axis=1) + 1e-300
    to_sent, scratch = np.zeros_like(messages), np.zeros((2, idle.shape[1]))
    floor = _SETTLED_SLOPES * np.abs(slopes).max()
    _sweep_back(
        idle,
        legs.others,
        legs.partner,
        legs.max_sweeps,
        messages,
        lengths,
        slopes.copy(),
        floor,
        to_sent,
        scratch,
    )
    return others[:, :, None] * to_sent[:, None]


def passing(legs: Legs, facing: np.ndarray, messages: np.ndarray, place: int) -> np.ndarray:
    """For each leg, the matrix that turns its ``place``-th other leg's message into its own."""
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


@helper
def _outer_into(messages: np.ndarray, legs: np.ndarray, product: np.ndarray) -> None:
    """Write the outer product of these legs' messages."""
    product[0], filled, size = 1, 1, messages.shape[1]
    for leg in legs:
        for old in range(filled - 1, -1, -1):
            value = product[old]
            for index in range(size):
                product[old * size + index] = value * messages[leg, index]
        filled *= size


@helper
def _hand_back(
    messages: np.ndarray,
    legs: np.ndarray,
    back: np.ndarray,
    product: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Add to each leg's ``slopes`` its part of ``back``, the slope of the messages' outer product.

    The legs are peeled off from the last, each against the product of those before it.
    """
    rest, size = len(back), messages.shape[1]
    for place in range(len(legs) - 1, -1, -1):
        source, rest = legs[place], rest // size
        _outer_into(messages, legs[:place], product)
        for before in range(rest):
            closed = 0.0
            for index in range(size):
                slopes[source, index] += product[before] * back[before * size + index]
                closed += messages[source, index] * back[before * size + index]
            back[before] = closed


@kernel
def _sweep(
    idle: np.ndarray,
    others: np.ndarray,
    partner: np.ndarray,
    sweeps: int,
    messages: np.ndarray,
    product: np.ndarray,
    sent: np.ndarray,
) -> None:
    """Send the messages on until they settle. Each is used at once, and sweeps go to and fro."""
    count, size = messages.shape
    for sweep in range(sweeps):
        change = 0.0
        for step in range(count):
            leg = count - 1 - step if sweep % 2 else step
            if partner[leg] != leg:
                _outer_into(messages, others[leg], product)
                square = 1e-300
                for index in range(size):
                    total = 0.0
                    for other in range(len(product)):
                        total += product[other] * idle[leg, other, index]
                    sent[index], square = total, square + total * total
                for index in range(size):
                    value = sent[index] / np.sqrt(square)
                    change = max(change, abs(value - messages[partner[leg], index]))
                    messages[partner[leg], index] = value
        if change < _SETTLED:
            return


@kernel
def _sweep_back(
    idle: np.ndarray,
    others: np.ndarray,
    partner: np.ndarray,
    sweeps: int,
    messages: np.ndarray,
    lengths: np.ndarray,
    slopes: np.ndarray,
    floor: float,
    to_sent: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Hand each message's slope back to those that made it, until none above the floor is left."""
    (count, size), product, back = messages.shape, scratch[0], scratch[1]
    for sweep in range(sweeps):
        moved = False
        for step in range(count):
            leg = count - 1 - step if sweep % 2 else step
            received, along, largest = partner[leg], 0.0, 0.0
            for index in range(size):
                along += slopes[received, index] * messages[received, index]
                largest = max(largest, abs(slopes[received, index]))
            if received == leg or largest <= floor:
                continue
            moved = True
            for other in range(len(back)):
                back[other] = 0
            for index in range(size):
                # A message has unit length, so the part of the slope along it drops out.
                slope = (slopes[received, index] - along * messages[received, index]) / lengths[leg]
                to_sent[leg, index] += slope
                slopes[received, index] = 0
                for other in range(len(back)):
                    back[other] += slope * idle[leg, other, index]
            _hand_back(messages, others[leg], back, product, slopes)
        if not moved:
            return
