"""How the legs of a stack of sites are joined, and the stack in real numbers."""

from collections.abc import Iterable
from functools import cache, cached_property
from math import isqrt

import numpy as np

from ...measurements.labels import PAULIS
from ...windows.graph import Graph
from ..local.geometry import Pullback


class Legs:
    """Leg i of site v has the number v · degree + i.

    Attributes:
        used: Whether a leg leads to a neighbour.
        partner: The other end of each leg's edge. A spare leg is its own partner.
        others: For each leg, the site's other legs, in cyclic order after it.
        max_sweeps: Enough for a message to cross the graph and settle.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph, self.count, self.degree = graph, graph.num_qubits, max(graph.degree, 2)
        self.partner = np.arange(self.count * self.degree)
        for a, b in graph.edges:
            self.partner[[self.leg(a, b), self.leg(b, a)]] = self.leg(b, a), self.leg(a, b)
        own = np.arange(len(self.partner))
        self.used, self.is_upper = self.partner != own, self.partner < own
        self.others = (own - own % self.degree)[:, None] + (
            own[:, None] + np.arange(1, self.degree)
        ) % self.degree
        self.max_sweeps = int(graph.distances[np.isfinite(graph.distances)].max()) + 100
        self._real_maps: dict[int, np.ndarray] = {}

    def leg(self, site: int, neighbour: int) -> int:
        """The number of the leg that leads from a site to this neighbour."""
        return site * self.degree + self.graph.neighbours[site].index(neighbour)

    @cached_property
    def waves(self) -> list[np.ndarray]:
        """The used legs, in batches that send their messages together.

        Without loops, a leg comes after all that it hears from, so that one sweep is exact.
        """
        if not self.graph.is_forest:
            return [np.flatnonzero(self.used)]
        waves, waiting = [], self.used.copy()
        while waiting.any():
            ready = waiting & ~waiting[self.partner[self.others]].any(axis=1)
            waves.append(np.flatnonzero(ready))
            waiting &= ~ready
        return waves

    def by_leg(self, array: np.ndarray) -> np.ndarray:
        """An array with an entry for each leg, indexed (place of the leg, site)."""
        return array.reshape(self.count, self.degree, *array.shape[1:]).swapaxes(0, 1)

    def transfers(self, stack: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """T[p, legs] = Σ A[s, k, a…] conj(A[t, k, b…]) σ_p[t, s]. Each (a, b) is made real."""
        count, _, kraus, bond = stack.shape[:4]
        columns = np.moveaxis(stack, 2, -1).reshape(count, -1, kraus)
        product = columns @ columns.conj().swapaxes(1, 2)
        paired = [
            0,
            *(1 + axis + side for axis in range(self.degree + 1) for side in (0, self.degree + 1)),
        ]
        shape = (count, *[2, *[bond] * self.degree] * 2)
        maps = [PAULIS.swapaxes(1, 2).reshape(1, 4, 4), *self.by_leg(self._to_real(bond))]
        transfers = along_each(product.reshape(shape).transpose(paired), maps).real

        def pullback(slopes: np.ndarray) -> np.ndarray:
            half = along_each(slopes, [matrix.conj().swapaxes(1, 2) for matrix in maps])
            half = (
                half.reshape([shape[axis] for axis in paired])
                .transpose(np.argsort(paired))
                .reshape(product.shape)
            )
            return np.moveaxis(
                (2 * half @ columns).reshape(count, 2, *[bond] * self.degree, kraus), -1, 2
            )

        return np.ascontiguousarray(transfers).reshape(count, 4, *[bond**2] * self.degree), pullback

    def as_matrices(self, messages: np.ndarray) -> np.ndarray:
        """For each leg, the matrix M with which its message closes a site, as A† M A."""
        bond = isqrt(messages.shape[1])
        return (messages[:, None] @ self._to_real(bond)).reshape(-1, bond, bond).swapaxes(1, 2)

    def facing(self, transfers: np.ndarray) -> np.ndarray:
        """For each leg, its site's transfer, indexed (the other legs as one, Pauli, this leg)."""
        size = transfers.shape[2]
        views = transfers.reshape(self.count, -1).take(_rotations(self.degree, size)[0], axis=1)
        return views.reshape(len(self.partner), -1, 4, size)

    def from_facing(self, slopes: np.ndarray) -> np.ndarray:
        """The transpose of `facing`."""
        size = slopes.shape[-1]
        views = slopes.reshape(self.count, -1).take(_rotations(self.degree, size)[1], axis=1)
        return views.sum(axis=1).reshape(self.count, 4, *[size] * self.degree)

    def _to_real(self, bond: int) -> np.ndarray:
        """The unitary that takes a Hermitian matrix to Re + Im.

        An edge's upper end has its conjugate.
        """
        if bond not in self._real_maps:
            same = np.eye(bond**2)
            swapped = same.reshape(bond, bond, -1).swapaxes(0, 1).reshape(same.shape)
            unitary = ((1 - 1j) * same + (1 + 1j) * swapped) / 2
            self._real_maps[bond] = np.where(self.is_upper[:, None, None], unitary.conj(), unitary)
        return self._real_maps[bond]


@cache
def _rotations(degree: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each leg, where its facing transfer's entries lie in the site's, and the reverse."""
    entries = np.arange(4 * size**degree).reshape(4, *[size] * degree)
    orders = ([*(1 + (leg + np.arange(1, degree)) % degree), 0, 1 + leg] for leg in range(degree))
    places = np.array([entries.transpose(order).ravel() for order in orders])
    return places, np.argsort(places, axis=1) + entries.size * np.arange(degree)[:, None]


def along_each(tensors: np.ndarray, matrices: Iterable[np.ndarray]) -> np.ndarray:
    """Multiply each index after the first by its matrix, one for each site. The result is flat."""
    # Each product takes the first index and puts its result last, which ends in order.
    for matrix in matrices:
        tensors = tensors.reshape(len(tensors), matrix.shape[2], -1).swapaxes(
            1, 2
        ) @ matrix.swapaxes(1, 2)
    return tensors.reshape(len(tensors), -1)


def outer(vectors: np.ndarray) -> np.ndarray:
    """For ``(rows, factors, size)``, the outer product of each row's vectors, flat."""
    product = np.ones((len(vectors), 1))
    for vector in vectors.swapaxes(0, 1):
        product = (product[:, :, None] * vector[:, None]).reshape(len(vectors), -1)
    return product
