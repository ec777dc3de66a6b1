"""The coordinates in which a chain's descent moves."""

import numpy as np

from ...optimize.constraints import Map
from ...stats import thresholds
from ..local.geometry import LETTER_SHARES
from .real_form import left_vectors, transfers_of, window_halves
from .state import ChainState

# Weak bond and Kraus directions move faster than the strongest by at most the inverse of these.
_BOND_DAMPING, _KRAUS_DAMPING = 0.01, 0.01
# New directions start this far from zero, where they would have no gradient.
_NUDGE = 0.03


class Isometries:
    """Stacked sites with orthonormal rows: the paper's projection, one site at a time.

    Attributes:
        bonds: The size of each bond, the two outer ones included. The rest of a site is zero.
    """

    def __init__(self, count: int, bond: int, kraus: int) -> None:
        self.shape: tuple[int, ...] = (count, bond, 2, kraus, bond)
        reach = np.minimum(np.arange(count + 1), np.arange(count + 1)[::-1]).clip(max=bond)
        self.bonds = np.minimum((2.0 * kraus) ** reach, bond).astype(int)
        used = np.arange(bond) < self.bonds[:, None]
        self._mask = used[:-1, :, None, None, None] & used[1:, None, None, None, :]
        self._unused = np.eye(bond) * ~used[:-1, None]

    def enter(self, factor: np.ndarray) -> np.ndarray:
        rows = _rows(factor * self._mask)
        values, vectors = np.linalg.eigh(rows @ _adjoint(rows) + self._unused)
        return ((vectors / np.sqrt(values)[:, None]) @ _adjoint(vectors) @ rows).reshape(
            factor.shape
        )

    def factor(self, point: np.ndarray) -> np.ndarray:
        return point

    def reduce(self, point: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, bool]:
        rows, slopes = _rows(point), _rows(gradient * self._mask)
        overlap = slopes @ _adjoint(rows)
        return (slopes - (overlap + _adjoint(overlap)) / 2 @ rows).reshape(point.shape), True

    def move(self, point: np.ndarray, step: np.ndarray, bound: bool) -> np.ndarray:
        return self.enter(point + step)

    def length(self, step: np.ndarray) -> float:
        return float(np.linalg.norm(step.reshape(len(step), -1), axis=1).max()) / 2

    def preconditioner(self, point: np.ndarray) -> Map:
        """Divides by how much weight each bond and Kraus direction has."""
        bonds, kraus = weights_of(point)
        left = np.linalg.inv(bonds.conj() + _BOND_DAMPING * np.eye(bonds.shape[1]))
        mixing = np.linalg.inv(kraus + _KRAUS_DAMPING * np.eye(kraus.shape[1]))[:, None]

        def precondition(direction: np.ndarray) -> np.ndarray:
            scaled = (left @ _rows(direction)).reshape(len(point), -1, *point.shape[3:])
            return self.reduce(point, (mixing @ scaled).reshape(point.shape))[0]

        return precondition

    @property
    def parameters(self) -> int:
        """Of the isometries, less the free unitaries on their bond and Kraus indices."""
        left, right = self.bonds[:-1], self.bonds[1:]
        used = np.minimum(self.shape[3], 2 * left * right)
        return int(np.sum(4 * left * right * used - left**2 - right**2 - used**2 + 1))

    def state(self, stack: np.ndarray) -> ChainState:
        """The chain that a stack of this size holds."""
        return ChainState(
            [
                site[:a, ..., :b]
                for site, a, b in zip(stack, self.bonds, self.bonds[1:], strict=False)
            ]
        )

    def resized(self, stack: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """A stack of another size as a start for this one."""
        old, start = stack[tuple(map(slice, self.shape))], _NUDGE * noise
        # A new row of an isometry must be of order 1, to stay apart from the others.
        start[:, old.shape[1] :] *= 10
        start[tuple(map(slice, old.shape))] += old
        return start

    def step_space(self, transfers: np.ndarray, width: int) -> tuple[Map, Map]:
        """A change must stay within the bonds and keep the trace.

        Each site's block of the curvature is near a product of what lies to its left and its right.
        """
        used = np.arange(self.shape[1]) < self.bonds[:, None]
        pairs = (used[:, :, None] & used[:, None]).reshape(len(used), -1)
        mask = pairs[:-1, :, None, None] & pairs[1:, None, None]
        traces = (np.eye(self.shape[1]).reshape(-1) * pairs / np.sqrt(self.bonds[:, None]))[
            1:, None
        ]

        def allowed(change: np.ndarray) -> np.ndarray:
            change = change * mask
            change[:, :, 0] -= np.sum(change[:, :, 0] * traces, axis=2, keepdims=True) * traces
            return change

        count, size = transfers.shape[:2]
        reach = max(width // 2, 1)
        lefts = window_halves(transfers, reach, 0)[1]
        rights = window_halves(transfers, 0, reach)[2][-1]
        weights = [np.ones(1)]
        for _ in range(reach):
            weights.append(np.kron(weights[-1], LETTER_SHARES))
        before = [(part.swapaxes(1, 2) * w) @ part for part, w in zip(lefts, weights, strict=True)]
        left = np.concatenate([[gram[0] for gram in before[:-1]], before[-1]])[:count]
        right = np.roll((rights * weights[-1]) @ rights.swapaxes(1, 2), -1, axis=0)
        right[-1] = np.eye(size)
        floor = np.sqrt(thresholds.STEP_DAMPING) * np.eye(size)
        left, right = np.linalg.inv(left + floor), np.linalg.inv(right + floor)

        def precondition(change: np.ndarray) -> np.ndarray:
            scaled = (left @ change.reshape(count, size, -1)).reshape(count, -1, size) @ right
            return allowed(scaled.reshape(change.shape) / LETTER_SHARES[:, None])

        return allowed, precondition


def weights_of(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each site, the density matrices of its left bond and of its Kraus index."""
    count, bond = stack.shape[:2]
    real = left_vectors(transfers_of(stack)[0]).reshape(count, bond, bond)
    bonds = (real * (1 + 1j) + real.swapaxes(1, 2) * (1 - 1j)) / 2
    weighted = (bonds.swapaxes(1, 2) @ _rows(stack)).reshape(stack.shape)
    ours, theirs = (
        np.moveaxis(part, 3, 1).reshape(count, stack.shape[3], -1) for part in (weighted, stack)
    )
    return bonds, ours @ _adjoint(theirs)


def _rows(stack: np.ndarray) -> np.ndarray:
    return stack.reshape(*stack.shape[:2], -1)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
