"""Counts reduced to the Paulis that fit in a window, and to each basis's whole parity.

After this a step of the fit costs the same whatever the shots. Each Pauli belongs to the window
that starts at its first qubit, and readout error is undone qubit by qubit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...measurements.counts import Measurements
from ...measurements.pooling import kronecker_rows
from ...stats import thresholds

MAX_WINDOW = 6
# Bases that are not Paulis couple the values of a window, whose matrix must fit this many entries.
_COUPLED_ENTRIES = 1 << 25
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Windows:
    """Measured values, ``(sites, 4^width)``, and their inverse variances.

    Attributes:
        weights: Zero for a Pauli that is unmeasured, or belongs to another window.
        shots: The shots behind each value, weighted by how well they were aligned with it.
        couplings: For bases that are not Paulis, the whole inverse covariance of each window.
    """

    values: np.ndarray
    weights: np.ndarray
    shots: np.ndarray
    couplings: np.ndarray | None

    @property
    def width(self) -> int:
        return self.values.shape[1].bit_length() // 2

    @cached_property
    def contrasts(self) -> np.ndarray:
        return np.minimum(self.weights / np.maximum(self.shots, 1e-9), 1)

    def unmeasured_share(self) -> float:
        """Of the Paulis of the worst window, those that no basis measured."""
        whole = self.shots[: len(self.shots) - self.width + 1]
        return float(np.mean(whole < 1e-6, axis=1).max())

    def narrowed(self, width: int) -> "Windows":
        step = 4 ** (self.width - width)
        parts = (
            np.ascontiguousarray(part[:, ::step])
            for part in (self.values, self.weights, self.shots)
        )
        couplings = None if self.couplings is None else self.couplings[:, ::step, ::step].copy()
        return Windows(next(parts), next(parts), next(parts), couplings)

    def sharpened(self, predicted: np.ndarray) -> "Windows":
        """With the smaller variances of values near ±1. A fit's own keep the noise out of them."""
        if self.couplings is not None:
            return self
        variances = np.maximum(1 - self.lost_variance(predicted), thresholds.LEAST_VARIANCE)
        return replace(self, weights=self.weights / variances)

    def lost_variance(self, predicted: np.ndarray) -> np.ndarray:
        """The share by which each value's variance falls short of that of a value of 0."""
        return np.minimum(predicted**2, self.values**2 + 0.1) * self.contrasts

    def weigh(self, residuals: np.ndarray) -> np.ndarray:
        if self.couplings is None:
            return self.weights * residuals
        return (self.couplings @ residuals[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class Parities:
    """For some rows of the counts: their axes, mean product of outcomes and inverse variance."""

    rows: np.ndarray
    axes: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    def take(self, chosen: np.ndarray) -> "Parities":
        return Parities(
            self.rows[chosen], self.axes[chosen], self.values[chosen], self.weights[chosen]
        )


@dataclass(frozen=True, eq=False)
class Shots:
    """The passes over the counts."""

    data: Measurements

    @cached_property
    def axes(self) -> np.ndarray:
        return self.data.detector.axes[np.arange(self.data.num_qubits), self.data.settings]

    @cached_property
    def duals(self) -> np.ndarray:
        """``(rows, qubits, 2)``: the unbiased sign for each outcome."""
        return self.data.detector.parity_duals[
            np.arange(self.data.num_qubits), self.data.settings, 1
        ]

    @cached_property
    def aligned(self) -> bool:
        return bool((np.abs(self.axes).max(axis=2) > 1 - 1e-9).all())

    def windows(self, width: int = MAX_WINDOW) -> Windows:
        count, shots = self.data.num_qubits, self.data.shots
        width = min(width, count)
        while not self.aligned and width > 3 and count * 16**width > _COUPLED_ENTRIES:
            width -= 1
        sums, totals = np.zeros((2, count, 4**width))
        grams = None if self.aligned else np.zeros((count, 4**width, 4**width))
        inflation, squares = np.ones((count + width, 4)), self.duals**2
        counts = self.data.counts.astype(float)
        for site, cells in enumerate(self._cells(width)):
            tables = np.bincount(cells, counts, len(shots) << width).reshape(len(shots), -1)
            halves = tables.reshape(len(shots), 2, -1).sum(axis=2)
            inflation[site, 1:] = np.sum(halves * squares[:, site]) / shots.sum()
            for rows, effects in self._effects(site, width):
                high, low = _halves(effects)
                inner = tables[rows].reshape(len(low), high.shape[1], -1) @ low
                sums[site] += (
                    high.reshape(-1, high.shape[2]).T @ inner.reshape(-1, low.shape[2])
                ).ravel()
                axes = self._padded_axes(rows, site, width)
                high, low = (half[:, 0] for half in _halves(axes[:, :, None] ** 2))
                totals[site] += ((high.T * shots[rows]) @ low).ravel()
                if grams is not None:
                    grams[site] += _gram(axes, shots[rows])
        spans = np.lib.stride_tricks.sliding_window_view(inflation, width, axis=0)[:count]
        scale = 1 / kronecker_rows(spans.swapaxes(1, 2)[:, ::-1, None])[:, 0]
        scale[:, : 4 ** (width - 1)] = 0
        if grams is None:
            return Windows(sums / np.maximum(totals, 1e-9), totals * scale, totals, None)
        ridge = 1e-9 * shots.sum() * np.eye(4**width)
        values = np.array(
            [np.linalg.solve(gram + ridge, row) for gram, row in zip(grams, sums, strict=True)]
        )
        grams *= scale[..., None]
        return Windows(values, totals * scale, totals, grams)

    def parities(self) -> Parities:
        """None where a window holds the whole chain already."""
        data, signs = self.data, self._parity_signs
        values = data.row_sums(data.counts * signs) / data.shots
        squares = data.row_sums(data.counts * signs**2) / data.shots
        variances = np.maximum(
            squares - values**2 * (1 - 8 / (data.shots + 8)), thresholds.LEAST_VARIANCE * squares
        )
        rows = np.arange(len(values))
        found = Parities(rows, self.axes, values, data.shots / variances)
        return found if data.num_qubits > MAX_WINDOW else found.take(rows[:0])

    def variance(self, windows: Windows, parities: Parities, slopes: list[np.ndarray]) -> float:
        """Of a linear function of the windows' values and the parities, with these slopes.

        Each shot gets one score, so this holds the covariance of all that share shots.
        """
        data, width = self.data, windows.width
        if windows.couplings is None:
            per_shot = slopes[0] / np.maximum(windows.shots, 1e-9)
        else:
            ridge = 1e-9 * data.shots.sum() * np.eye(4**width)
            per_shot = np.linalg.solve(windows.couplings + ridge, slopes[0][..., None])[..., 0]
            per_shot *= windows.weights / np.maximum(windows.shots, 1e-9)
        whole = np.zeros(len(data.shots))
        whole[parities.rows] = slopes[1] / data.shots[parities.rows]
        scores, tables = (
            whole[data.entry_rows] * self._parity_signs,
            np.empty((len(whole), 1 << width)),
        )
        for site, cells in enumerate(self._cells(width)):
            for rows, effects in self._effects(site, width):
                high, low = _halves(effects)
                inner = high.reshape(-1, high.shape[2]) @ per_shot[site].reshape(high.shape[2], -1)
                tables[rows] = (
                    inner.reshape(len(low), -1, low.shape[2]) @ low.swapaxes(1, 2)
                ).reshape(len(low), -1)
            scores += tables.reshape(-1).take(cells)
        return data.score_variance(scores * data.shots[data.entry_rows])

    @cached_property
    def _parity_signs(self) -> np.ndarray:
        data = self.data
        if (np.abs(self.duals) == 1).all() and (self.duals[..., 0] == 1).all():
            return 1 - 2.0 * (np.bitwise_count(data.outcomes).sum(axis=1) & 1)
        signs, starts = np.ones(len(data.counts)), 2 * data.entry_rows
        for qubit, bits in enumerate(self._bits()):
            signs *= self.duals[:, qubit].reshape(-1).take(starts + bits)
        return signs

    def _bits(self) -> Iterator[np.ndarray]:
        for qubit in range(self.data.num_qubits):
            if qubit % 8 == 0:
                octet = np.ascontiguousarray(self.data.outcomes.view(np.uint8)[:, qubit // 8])
            yield octet >> qubit % 8 & 1

    def _cells(self, width: int) -> Iterator[np.ndarray]:
        """For each window, every entry's place in a table of rows by outcomes."""
        starts, bits = self.data.entry_rows << width, self._bits()
        outcomes: np.ndarray = np.zeros(len(starts), np.uint8)
        for site in range(1 - width, self.data.num_qubits):
            outcomes = (outcomes + outcomes | next(bits, 0)) & (1 << width) - 1
            if site >= 0:
                yield starts + outcomes

    def _padded_axes(self, rows: slice, site: int, width: int) -> np.ndarray:
        own = self.axes[rows, site : site + width]
        padded = np.zeros((len(own), width, 4))
        padded[..., 0], padded[:, : own.shape[1], 1:] = 1, own
        return padded

    def _effects(self, site: int, width: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of rows, with what each outcome of each qubit scores for each Pauli."""
        for start in range(0, len(self.axes), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            effects = self._padded_axes(rows, site, width)[:, :, None].repeat(2, axis=2)
            duals = self.duals[rows, site : site + width]
            effects[:, : duals.shape[1], :, 1:] *= duals[..., None]
            yield rows, effects


def _halves(gates: np.ndarray) -> list[np.ndarray]:
    return [
        kronecker_rows(half[:, ::-1]) for half in np.split(gates, [gates.shape[1] // 2], axis=1)
    ]


def _gram(axes: np.ndarray, shots: np.ndarray) -> np.ndarray:
    products = axes[..., :, None] * axes[..., None, :]
    products[..., 0, 1:] = products[..., 1:, 0] = 0
    high, low = _halves(products)
    gram = (high.reshape(len(shots), -1).T * shots) @ low.reshape(len(shots), -1)
    return (
        gram.reshape(high.shape[1:] + low.shape[1:]).swapaxes(1, 2).reshape(4 ** axes.shape[1], -1)
    )
