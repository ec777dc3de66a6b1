"""The windows that cover a graph of qubits. A *window* is a small connected set of qubits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np


@dataclass(frozen=True, eq=False)
class Cover:
    """Windows of one width, and which of their Paulis each is responsible for.

    A window's Paulis are numbered in base 4, with I, X, Y, Z as the digits and its first qubit as
    the highest digit.

    Attributes:
        sets: ``(windows, width)`` qubits. A smaller window is padded with ``num_qubits``.
    """

    sets: np.ndarray
    num_qubits: int

    @property
    def width(self) -> int:
        """The number of qubits in a window, with its padding."""
        return self.sets.shape[1]

    @cached_property
    def real(self) -> np.ndarray:
        """The Paulis that leave the padding alone and are not the identity."""
        padding = (self.sets == self.num_qubits) @ self._bits
        return (self._supports & padding[:, None] == 0) & (self._supports > 0)

    @cached_property
    def owned(self) -> np.ndarray:
        """Windows overlap. So that a Pauli counts once, it belongs to the first that holds it."""
        first = np.array([[self._owners[key] for key in keys] for keys in self._keys])
        return (first == np.arange(len(first))[:, None])[:, self._supports] & self.real

    @cached_property
    def owned_supports(self) -> list[tuple[tuple[int, ...], ...]]:
        """For each window, the sets of its places on which its own Paulis act, smallest first."""
        sizes = (self.sets < self.num_qubits).sum(axis=1).tolist()
        return [
            tuple(
                places
                for size in range(1, sizes[row] + 1)
                for places in combinations(range(sizes[row]), size)
                if self._owners[frozenset(window[place] for place in places)] == row
            )
            for row, window in enumerate(self.sets.tolist())
        ]

    def places_in(self, wider: "Cover") -> tuple[np.ndarray, np.ndarray]:
        """For each window, a wider one that holds it, and the numbers of its Paulis in that one."""
        rows = np.array([wider._owners[keys[-1]] for keys in self._keys])
        matches = self.sets[:, :, None] == wider.sets[rows, None]
        strides = (matches & (self.sets < self.num_qubits)[..., None]) @ wider._bits**2
        return rows[:, None], strides @ self._digits

    @cached_property
    def _bits(self) -> np.ndarray:
        return 1 << np.arange(self.width)[::-1]

    @cached_property
    def _digits(self) -> np.ndarray:
        return np.indices([4] * self.width).reshape(self.width, -1)

    @cached_property
    def _supports(self) -> np.ndarray:
        """For each Pauli, a bit for each of the window's qubits on which it acts."""
        return self._bits @ (self._digits > 0)

    @cached_property
    def _keys(self) -> list[list[frozenset[int]]]:
        """The subsets of each window, numbered as the supports are."""
        found = []
        for window in self.sets.tolist():
            subsets: list[frozenset[int]] = [frozenset()]
            for qubit in reversed(window):
                subsets += [subset | {qubit} - {self.num_qubits} for subset in subsets]
            found.append(subsets)
        return found

    @cached_property
    def _owners(self) -> dict[frozenset[int], int]:
        return {key: row for row, keys in reversed(list(enumerate(self._keys))) for key in keys}


def cover_of(windows: Sequence[Sequence[int]], num_qubits: int) -> Cover:
    """These windows, each padded to the longest."""
    width = max(map(len, windows))
    return Cover(
        np.array([[*window, *[num_qubits] * (width - len(window))] for window in windows]),
        num_qubits,
    )
