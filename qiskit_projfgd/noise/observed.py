"""The measured Pauli values of small sets of qubits, with draws of their noise."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..measurements.counts import Measurements
from ..measurements.detector import LETTER_OF_SETTING
from ..stats.thresholds import NOISE_DRAWS, VARIANCE_FLOOR
from ..windows.cover import cover_of
from ..windows.graph import Graph

# The shots of each basis are reweighted several times, until there are this many in all.
_REWEIGHTINGS, _MOST_PER_BASIS = 400, 32


@dataclass(frozen=True, eq=False)
class WindowPaulis:
    """The Paulis of a `Cover`, laid end to end.

    Attributes:
        supports: For each window, the sets of its positions on which its own Paulis act.
    """

    qubits: list[tuple[int, ...]]
    supports: list[tuple[tuple[int, ...], ...]]

    @classmethod
    def of(cls, candidates: Iterable[tuple[int, ...]]) -> "WindowPaulis":
        """The candidates that hold a Pauli which no earlier one does."""
        windows = list(candidates)
        supports = cover_of(windows, 1 + max(map(max, windows))).owned_supports
        useful = [index for index, owned in enumerate(supports) if owned]
        return cls([windows[index] for index in useful], [supports[index] for index in useful])

    @cached_property
    def entries(self) -> list[tuple[int, ...]]:
        """For each window, where its own Paulis lie in the flattened array of all of its Paulis."""
        return list(map(_entries, map(len, self.qubits), self.supports))

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each window's values start among all, and then where the last one's end."""
        return np.cumsum([0, *map(len, self.entries)])

    @property
    def size(self) -> int:
        """The number of all values."""
        return int(self.starts[-1])

    @cached_property
    def acting(self) -> list[tuple[int, ...]]:
        """The qubits of every support, in the order of the values."""
        pairs = zip(self.qubits, self.supports, strict=True)
        return [tuple(window[i] for i in places) for window, owned in pairs for places in owned]


def windows_on(width: int, pairs: Sequence[tuple[int, int]], size: int) -> WindowPaulis:
    """The pairs, or with a ``size`` of 3 the paths of three qubits, and whatever is left over."""
    neighbours = Graph.of(width, pairs).neighbours if size > 2 else []
    paths = [
        (a, middle, b) for middle, own in enumerate(neighbours) for a, b in combinations(own, 2)
    ]
    return WindowPaulis.of([*paths, *pairs, *((qubit,) for qubit in range(width))])


class Observed(NamedTuple):
    """The values that some basis measured.

    Attributes:
        slots: Their places among all the values of the windows.
        variances: Of each value, without bias.
        noise: ``(values, NOISE_DRAWS)``, draws of their shot noise.
        scatter: The same, with the basis as the unit, so that it holds drift too.
    """

    slots: np.ndarray
    values: np.ndarray
    shots: np.ndarray
    variances: np.ndarray
    noise: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(
        cls, counts: Measurements, windows: WindowPaulis, rng: np.random.Generator, least: int = 1
    ) -> "Observed":
        """From counts in Pauli bases. Each basis is reweighted at ``least`` so many times."""
        rows = counts.batches or counts
        count = len(rows.settings)
        repeats = int(np.clip(-(-_REWEIGHTINGS // count), least, _MOST_PER_BASIS))
        sums, totals = parity_sums(rows, windows.acting, repeats, rng)
        slots, which = np.unique(_slots(rows, windows.acting), return_inverse=True)
        which = which.reshape(count, -1)
        shots = np.bincount(which.ravel(), rows.shots.repeat(which.shape[1]))
        values = np.bincount(which.ravel(), sums[..., 0].ravel()) / shots
        misses = (sums - values[which, None] * totals[:, None]) / shots[which, None]

        bases = np.bincount(which.ravel())
        between = misses[..., :1] * np.sqrt(bases / np.maximum(bases - 1, 1))[which, None]
        scatter = _drawn(between, which, rng)
        if counts.batches is None:
            noise = _drawn(misses[..., 1:] / np.sqrt(repeats), which, rng)
            variances = (1 - values**2) / np.maximum(shots - 1, 1) + (shots <= 1)
        else:
            # Twirled shots are independent only from one group to the next.
            noise = scatter.copy()
            variances = np.bincount(which.ravel(), between.ravel() ** 2).astype(float)
        # One imagined shot of the other sign keeps the error of a unanimous outcome above zero.
        unanimous = np.flatnonzero(variances * shots**2 < 4)
        floors = np.minimum(2 / shots[unanimous, None], 1)
        noise[unanimous] += floors * rng.choice([-1, 1], (len(unanimous), NOISE_DRAWS))
        return cls(slots, values, shots, variances, noise, scatter)


def weights_of(shots: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """About one over the variance of each value."""
    return shots / (1 + VARIANCE_FLOOR - np.minimum(predicted**2, 1))


def parity_sums(
    rows: Measurements, supports: Sequence[tuple[int, ...]], repeats: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each basis and support, the sum of the shots' parities, and the sums of their weights.

    The last axis has the plain sum, and then ``repeats`` sums with a random sign for each outcome.
    """
    padded = _padded(supports, rows.num_qubits)
    sums = np.empty((len(rows.settings), len(supports), 1 + repeats))
    totals = np.empty((len(rows.settings), 1 + repeats))
    for row in range(len(rows.settings)):
        bits, counts = rows.row(row)
        lines = np.zeros((rows.num_qubits + 1, len(counts)), np.uint8)
        lines[:-1] = bits.T
        odd = lines[padded[:, 0]]
        for column in padded.T[1:]:
            odd ^= lines[column]
        signs = 2 * rng.integers(2, size=(len(counts), repeats)) - 1
        weights = np.column_stack([counts, signs * np.sqrt(counts)[:, None]])
        exact = np.float32 if rows.shots[row] < 1 << 24 else float
        totals[row] = weights.sum(axis=0)
        sums[row] = totals[row] - 2 * (odd.astype(exact) @ weights.astype(exact))
    return sums, totals


def _padded(supports: Sequence[tuple[int, ...]], filler: int) -> np.ndarray:
    size = max(map(len, supports))
    return np.array([(filler,) * (size - len(support)) + support for support in supports])


def _slots(rows: Measurements, supports: Sequence[tuple[int, ...]]) -> np.ndarray:
    """For each basis and support, the place of the Pauli that it measured."""
    letters = np.pad(LETTER_OF_SETTING[rows.settings] - 1, ((0, 0), (0, 1)))
    codes = 0
    for column in _padded(supports, rows.num_qubits).T:
        codes = 3 * codes + letters[:, column]
    return codes + np.cumsum([0, *(3 ** len(support) for support in supports[:-1])])


def _drawn(parts: np.ndarray, which: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sums of the bases' independent parts of the noise, with random signs."""
    count, supports, repeats = parts.shape
    entries = parts.swapaxes(1, 2).astype(np.float32).ravel()
    places = which.repeat(repeats, axis=0).ravel()
    table = sparse.csc_array((entries, places, supports * np.arange(count * repeats + 1)))
    return table @ (2 * rng.integers(2, size=(count * repeats, NOISE_DRAWS)) - 1).astype(np.float32)


@cache
def _entries(width: int, supports: tuple[tuple[int, ...], ...]) -> tuple[int, ...]:
    steps = [
        [[letter * 4 ** (width - 1 - i) for letter in (1, 2, 3)] for i in places]
        for places in supports
    ]
    return tuple(sum(parts) for places in steps for parts in product(*places))
