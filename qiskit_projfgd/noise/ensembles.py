"""Several pure states that run one circuit side by side, each with gates of its own.

Axis 0 of every array runs over the members. A matrix on two qubits has the first listed one as the
more significant.
"""

from collections.abc import Sequence
from typing import Protocol, Self

import numpy as np

from ..targets.circuits import NotSimulableError
from ..targets.target import IdealState

MAX_BOND = 64
# A bond drops Schmidt weights that add up to less than this.
_NEGLIGIBLE = 1e-8
# At the largest bond, a state may lose at most this weight in all.
_ALLOWED_LOSS = 1e-4
_SWAP = np.eye(4)[[0, 2, 1, 3]]


class Ensemble(Protocol):
    """States that all start as |0…0⟩."""

    def __init__(self, width: int, members: int) -> None: ...

    def apply(self, matrices: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
        """Apply each member's unitary, and return the first one's state of these qubits before."""

    def overlaps(self, other: "Self | IdealState") -> np.ndarray:
        """Each member's fidelity to a pure state, or to the first member of another ensemble."""


class Vectors:
    """State vectors."""

    def __init__(self, width: int, members: int) -> None:
        self._states = np.zeros((members, *[2] * width), complex)
        self._states.reshape(members, -1)[:, 0] = 1

    @property
    def first(self) -> np.ndarray:
        """The vector of the first member."""
        return self._states[0].ravel()

    def apply(self, matrices: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
        axes, front = [-1 - qubit for qubit in qubits], range(1, len(qubits) + 1)
        moved = np.moveaxis(self._states, axes, front)
        rows = moved.reshape(len(moved), 2 ** len(qubits), -1)
        self._states = np.moveaxis((matrices @ rows).reshape(moved.shape), front, axes)
        return rows[0] @ rows[0].conj().T

    def overlaps(self, other: "Vectors | IdealState") -> np.ndarray:
        vector = other.first if isinstance(other, Vectors) else other.vector()
        return np.abs(self._states.reshape(len(self._states), -1) @ vector.conj()) ** 2


class Trains:
    """Tensor trains of isometries (left, qubit, right), with each bond's Schmidt values.

    In that form a gate needs only its own two sites (Hastings, J. Math. Phys. 50, 095207).

    Raises:
        NotSimulableError: If the states get too entangled.
    """

    def __init__(self, width: int, members: int) -> None:
        self._sites = [np.tile(np.eye(2, 1, dtype=complex), (members, 1, 1, 1))] * width
        self._left_values = [np.ones((members, 1))] * width
        self._lost = np.zeros(members)

    def apply(self, matrices: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
        if len(qubits) == 1:
            (qubit,) = qubits
            weighted = self._left_values[qubit][0, :, None, None] * self._sites[qubit][0]
            self._sites[qubit] = matrices[:, None] @ self._sites[qubit]
            return np.einsum("lar,lbr->ab", weighted, weighted.conj())
        order = np.eye(4) if qubits[0] < qubits[1] else _SWAP
        low, high = sorted(qubits)
        for site in range(high - 1, low, -1):
            self._apply_to_neighbours(_SWAP[None], site)
        before = self._apply_to_neighbours(order @ matrices @ order, low)
        for site in range(low + 1, high):
            self._apply_to_neighbours(_SWAP[None], site)
        return order @ before @ order

    def overlaps(self, other: "Trains | IdealState") -> np.ndarray:
        if isinstance(other, Trains):
            reference = [site[0] for site in other._sites]
        else:
            reference = [site[:, :, 0] for site in other.train]
        joined = np.ones((len(self._lost), 1, 1), complex)
        for theirs, ours in zip(reference, self._sites, strict=True):
            opened = joined @ ours.reshape(*ours.shape[:2], -1)
            rows = theirs.reshape(-1, theirs.shape[2])
            joined = rows.conj().T @ opened.reshape(len(ours), len(rows), -1)
        return np.abs(joined[:, 0, 0]) ** 2

    def _apply_to_neighbours(self, matrices: np.ndarray, site: int) -> np.ndarray:
        first, second, values = self._sites[site], self._sites[site + 1], self._left_values[site]
        members, left, right = len(first), first.shape[1], second.shape[3]
        both = first.reshape(members, 2 * left, -1) @ second.reshape(members, -1, 2 * right)
        both = both.reshape(members, left, 4, right)
        weighted = values[0, :, None, None] * both[0]
        before = np.einsum("lar,lbr->ab", weighted, weighted.conj())

        both = (matrices[:, None] @ both).reshape(members, 2 * left, 2 * right)
        _, schmidt, rows = np.linalg.svd(values.repeat(2, axis=1)[..., None] * both, False)
        tails = np.cumsum(schmidt[:, ::-1] ** 2, axis=1)[:, ::-1]
        bond = min(int(np.sum(tails.max(axis=0) > _NEGLIGIBLE)), MAX_BOND)
        self._lost += np.sum(schmidt[:, bond:] ** 2, axis=1)
        if bond == MAX_BOND and self._lost.max() > _ALLOWED_LOSS:
            raise NotSimulableError("it is too entangled for a tensor train")
        rows = rows[:, :bond]
        self._sites[site] = (both @ rows.conj().swapaxes(1, 2)).reshape(members, left, 2, bond)
        self._sites[site + 1] = rows.reshape(members, bond, 2, right)
        self._left_values[site + 1] = schmidt[:, :bond]
        return before
