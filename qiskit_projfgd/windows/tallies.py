"""Tables of how often each window showed each outcome under each setting.

Two compiled loops run over the shots: one fills the tables, and one reads a score for each shot
out of them. Everything else is a product of small matrices, the *gates*, one for each qubit and
setting, that say what each outcome counts for each Pauli.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..kernels.simd import helper, kernel
from ..measurements.counts import Measurements
from ..measurements.pooling import kronecker_rows

_SHOTS_AT_ONCE = 2048
_CELLS_AT_ONCE = 1 << 19


class Tables(ABC):
    """The tables of a few windows. ``gates`` are indexed (qubit, setting, outcome, Pauli)."""

    def __init__(self, data: Measurements, settings: np.ndarray, sets: np.ndarray) -> None:
        self._data, self._settings, self._sets = data, settings, sets

    def tally(self) -> np.ndarray:
        """The counts of each window's settings and outcomes."""
        tables = np.zeros((len(self._sets), self._size))
        _tally(*self._layout(), self._data.counts.astype(np.float64), tables)
        return tables

    def scores(self, tables: np.ndarray, apart: bool) -> np.ndarray:
        """What the tables hold for each entry of the counts: for each window, or summed."""
        found = np.zeros((len(tables) if apart else 1, len(self._data.counts)), np.float32)
        _look_up(*self._layout(), np.ascontiguousarray(tables), found)
        return found

    @abstractmethod
    def to_paulis(self, tables: np.ndarray, gates: np.ndarray) -> np.ndarray:
        """For each Pauli, the sum over cells of the table times what the cell counts for it."""

    @abstractmethod
    def from_paulis(self, values: np.ndarray, gates: np.ndarray) -> np.ndarray:
        """The transpose of `to_paulis`."""

    @abstractmethod
    def expected(self, slopes: np.ndarray, state: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """In each cell, the mean under its setting of Σ slope · outcome, for these Pauli values."""

    @property
    @abstractmethod
    def _size(self) -> int: ...

    @abstractmethod
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """A cell is the sum of a part for each (row, window) and a part for each outcome."""

    def _layout(self) -> tuple[np.ndarray, ...]:
        qubits, members = np.unique(self._sets, return_inverse=True)
        data = self._data
        qubits = qubits[qubits < data.num_qubits]
        parts = (data.offsets, qubits, members.reshape(self._sets.shape), *self._cells())
        scratch = np.zeros((len(qubits) + 2, _SHOTS_AT_ONCE), np.uint8)
        indices = (np.ascontiguousarray(part, np.int64) for part in parts)
        return np.ascontiguousarray(data.outcomes), *indices, scratch[1:], scratch[0]


class PauliTables(Tables):
    """Where each qubit has three settings along X, Y and Z, rows with one setting share cells."""

    @staticmethod
    def windows_at_once(width: int) -> int:
        """How many windows of this width have tables that fit in the cache."""
        return max(_CELLS_AT_ONCE // 6**width, 1)

    def to_paulis(self, tables: np.ndarray, gates: np.ndarray) -> np.ndarray:
        return self._contracted(tables, gates.reshape(-1, 6, 4))

    def from_paulis(self, values: np.ndarray, gates: np.ndarray) -> np.ndarray:
        return self._contracted(values, gates.reshape(-1, 6, 4).swapaxes(1, 2))

    def expected(self, slopes: np.ndarray, state: np.ndarray, axes: np.ndarray) -> np.ndarray:
        return self.from_paulis(slopes * state, axes**2)

    @property
    def _size(self) -> int:
        return 6 ** self._sets.shape[1]

    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        width = self._sets.shape[1]
        strides = 6 ** np.arange(width)[::-1]
        return self._settings[:, self._sets] @ (2 * strides), strides @ np.indices(
            [2] * width
        ).reshape(width, -1)

    def _contracted(self, array: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        # Each product takes the first index and puts its result last, which ends in order.
        for qubits in self._sets.T:
            array = (
                array.reshape(len(qubits), matrices.shape[1], -1).swapaxes(1, 2) @ matrices[qubits]
            )
        return array.reshape(len(self._sets), -1)


class RowTables(Tables):
    """For any other settings: one window, with cells of its own for each row of the counts."""

    def to_paulis(self, tables: np.ndarray, gates: np.ndarray) -> np.ndarray:
        high, low = self._halves(gates)
        inner = tables.reshape(len(low), high.shape[1], -1) @ low
        return (high.reshape(-1, high.shape[2]).T @ inner.reshape(-1, low.shape[2])).reshape(1, -1)

    def from_paulis(self, values: np.ndarray, gates: np.ndarray) -> np.ndarray:
        high, low = self._halves(gates)
        inner = high.reshape(-1, high.shape[2]) @ values.reshape(high.shape[2], -1)
        return (inner.reshape(len(low), -1, low.shape[2]) @ low.swapaxes(1, 2)).reshape(1, -1)

    def expected(self, slopes: np.ndarray, state: np.ndarray, axes: np.ndarray) -> np.ndarray:
        subsets = axes * [[1, 0, 0, 0], [0, 1, 1, 1]]
        terms = self.from_paulis(slopes, subsets) * self.from_paulis(state, subsets)
        return (
            terms.reshape(len(self._settings), -1)
            .sum(axis=1)
            .repeat(1 << self._sets.shape[1])[None]
        )

    def gram(self, axes: np.ndarray) -> np.ndarray:
        """Σ over shots of a aᵀ, where a says how much of each Pauli the shot's parities hold."""
        products = axes[..., 0, :, None] * axes[..., 0, None, :]
        products[..., 0, 1:] = products[..., 1:, 0] = 0
        high, low = self._halves(products)
        gram = (high.reshape(len(high), -1).T * self._data.shots) @ low.reshape(len(low), -1)
        return (
            gram.reshape(high.shape[1:] + low.shape[1:])
            .swapaxes(1, 2)
            .reshape(4 ** self._sets.shape[1], -1)
        )

    @property
    def _size(self) -> int:
        return len(self._settings) << self._sets.shape[1]

    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        width = self._sets.shape[1]
        return np.arange(len(self._settings))[:, None] << width, np.arange(1 << width)

    def _halves(self, gates: np.ndarray) -> list[np.ndarray]:
        qubits = self._sets[0]
        used = gates[qubits, self._settings[:, qubits]]
        return [
            kronecker_rows(half[:, ::-1]) for half in np.split(used, [len(qubits) // 2], axis=1)
        ]


@helper
def _unpack(outcomes: np.ndarray, qubits: np.ndarray, bits: np.ndarray) -> None:
    for place in range(len(qubits)):
        word, shift = qubits[place] >> 5, qubits[place] & 31
        for entry in range(len(outcomes)):
            bits[place, entry] = outcomes[entry, word] >> shift & 1


@helper
def _read_window(bits: np.ndarray, members: np.ndarray, found: np.ndarray, size: int) -> None:
    for entry in range(size):
        found[entry] = 0
    for member in members:
        for entry in range(size):
            found[entry] = 2 * found[entry] + bits[member, entry]


@kernel
def _tally(
    outcomes: np.ndarray,
    offsets: np.ndarray,
    qubits: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
    bits: np.ndarray,
    found: np.ndarray,
    counts: np.ndarray,
    tables: np.ndarray,
) -> None:
    for row in range(len(starts)):
        for first in range(offsets[row], offsets[row + 1], _SHOTS_AT_ONCE):
            size = min(offsets[row + 1] - first, _SHOTS_AT_ONCE)
            _unpack(outcomes[first : first + size], qubits, bits)
            for window in range(len(members)):
                _read_window(bits, members[window], found, size)
                table, own = tables[window, starts[row, window] :], counts[first:]
                for entry in range(size):
                    table[np.uintp(steps[found[entry]])] += own[entry]


@kernel
def _look_up(
    outcomes: np.ndarray,
    offsets: np.ndarray,
    qubits: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
    bits: np.ndarray,
    found: np.ndarray,
    tables: np.ndarray,
    scores: np.ndarray,
) -> None:
    for row in range(len(starts)):
        for first in range(offsets[row], offsets[row + 1], _SHOTS_AT_ONCE):
            size = min(offsets[row + 1] - first, _SHOTS_AT_ONCE)
            _unpack(outcomes[first : first + size], qubits, bits)
            for window in range(len(members)):
                _read_window(bits, members[window], found, size)
                table = tables[window, starts[row, window] :]
                own = scores[window % len(scores), first:]
                for entry in range(size):
                    own[entry] += table[np.uintp(steps[found[entry]])]
