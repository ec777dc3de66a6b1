"""The product of all the qubits' outcomes, on a graph without loops."""

from collections.abc import Sequence

import numpy as np

from ...kernels.layout import LANES
from ...kernels.simd import kernel, load, splat, store
from ..local.geometry import Pullback
from .legs import Legs


def inward_legs(legs: Legs) -> list[int]:
    """For each site the leg toward a root, with every site before the one that its leg leads to.

    A root has at most one neighbour, and its last, spare leg stands in.
    """
    order, seen = [], set[int]()
    for root in (site for site, around in enumerate(legs.graph.neighbours) if len(around) < 2):
        queue = [] if root in seen else [(root + 1) * legs.degree - 1]
        for leg in queue:
            seen.add(leg // legs.degree)
            queue += [int(legs.partner[other]) for other in legs.others[leg] if legs.used[other]]
        order += queue
    return order[::-1]


def tree_parities(
    legs: Legs, order: Sequence[int], facing: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, Pullback]:
    """The parity along each row of ``(rows, sites, 3)`` axes, and its pullback to ``facing``."""
    # Row 0 is the identity, by which the others are divided. The rows fill whole vectors.
    rows, size = len(axes) + 1, facing.shape[-1]
    letters = np.zeros((legs.count, 4, -(-rows // LANES) * LANES))
    letters[:, 0, 0], letters[:, 1:, 1:rows] = 1, axes.transpose(1, 2, 0)
    received = np.zeros((len(facing), size, letters.shape[2]))
    received[:, 0] = 1
    products = np.empty((len(facing), facing.shape[1], letters.shape[2]))
    scales = np.zeros(legs.count)
    tree = legs.others, legs.partner, np.ascontiguousarray(facing), letters, received, products

    inward = np.array(order)
    _send(inward, *tree, scales)
    roots = inward[~legs.used[inward]]
    factors = received[roots, 0, :rows]
    values = factors.prod(axis=0)

    def pullback(slopes: np.ndarray) -> np.ndarray:
        """The slopes travel outward from the roots, as messages of the same kind."""
        slopes = np.append(-slopes @ values[1:], slopes)
        received[roots] = 0
        for place, root in enumerate(roots):
            received[root, 0, :rows] = slopes * np.delete(factors, place, axis=0).prod(axis=0)
        outward = legs.others[inward[::-1]].ravel()
        _send(outward[legs.used[outward]], *tree, scales)
        sites = inward // legs.degree
        outside = letters[sites, :, None] * (scales[sites, None, None] * received[inward])[:, None]
        parts = products[inward] @ outside.reshape(len(sites), 4 * size, -1).swapaxes(1, 2)
        gradient = np.zeros_like(facing)
        gradient[inward] = parts.reshape(len(sites), -1, 4, size)
        return gradient

    return values[1:], pullback


@kernel
def _send(
    order: np.ndarray,
    others: np.ndarray,
    partner: np.ndarray,
    facing: np.ndarray,
    letters: np.ndarray,
    received: np.ndarray,
    products: np.ndarray,
    scales: np.ndarray,
) -> None:
    """Each of these legs' messages in turn, for every row, from the ``products`` of the others'.

    A site's first message sets its scale, such that the identity's has unit length.
    """
    _, size, rows = received.shape
    for leg in order:
        site, product, sent = leg // (others.shape[1] + 1), products[leg], received[partner[leg]]
        square = 1e-300
        for at in range(0, rows, LANES):
            store(product, at, splat(product, 1.0))
            filled = 1
            for source in others[leg]:
                for old in range(filled - 1, -1, -1):
                    value = load(product, old * rows + at)
                    for index in range(size):
                        entry = load(received[source], index * rows + at)
                        store(product, (old * size + index) * rows + at, value * entry)
                filled *= size
            for index in range(size):
                whole = splat(sent, 0.0)
                for letter in range(4):
                    part = splat(sent, 0.0)
                    for other in range(filled):
                        entry = splat(sent, facing[leg, other, letter, index])
                        part = part + entry * load(product, other * rows + at)
                    whole = whole + part * load(letters[site], letter * rows + at)
                store(sent, index * rows + at, whole)
        if scales[site] == 0:
            for index in range(size):
                square += sent[index, 0] ** 2
            scales[site] = 1 / np.sqrt(square)
        for at in range(0, sent.size, LANES):
            store(sent, at, splat(sent, scales[site]) * load(sent, at))
