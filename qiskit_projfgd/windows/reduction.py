"""The passes over the shots.

After the first, a step of the fit costs the same whatever the shots.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..execution.shards import local_workers
from ..measurements.counts import Measurements
from ..measurements.pooling import kronecker_rows
from .cover import Cover
from .tallies import PauliTables, RowTables, Tables
from .values import Parities, Windows

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Shots:
    """Counts, with the passes that reduce them to the values of windows."""

    data: Measurements
    threads: int | None = None

    @cached_property
    def aligned(self) -> bool:
        """Whether every setting measures X, Y or Z, up to a sign."""
        return bool((np.abs(self.data.detector.axes).max(axis=2) > 1 - 1e-9).all())

    def windows(self, cover: Cover) -> Windows:
        """The least-squares estimate of each window's Paulis."""
        axes, signs = self._axes, self._signs

        def reduce(_: slice, tables: Tables) -> list[np.ndarray]:
            counts = tables.tally()
            sums, shots = (tables.to_paulis(counts, gates) for gates in (axes * signs, axes**2))
            scale = np.ones_like(shots)
            if self.data.detector.has_readout_error:
                squares = tables.to_paulis(counts, signs**2 * (axes**2 if self.aligned else 1))
                scale = (shots if self.aligned else counts.sum()) / np.maximum(squares, 1e-9)
            if self.aligned or not isinstance(tables, RowTables):
                return [sums / np.maximum(shots, 1e-9), shots * scale, shots]
            gram = tables.gram(axes)
            return [self._solved(gram[None], sums), shots * scale, shots, gram * scale[..., None]]

        values, precisions, shots, *couplings = map(
            np.concatenate, zip(*self._each(cover, reduce), strict=True)
        )
        return Windows(
            cover,
            values,
            precisions * cover.real,
            shots,
            next(iter(couplings), None),
            float(self.data.shots.sum()),
        )

    def parities(self) -> Parities:
        """The mean parity of each basis, with readout error undone."""
        data, signs = self.data, self._parity_signs
        values, squares = (
            data.row_sums(data.counts * signs**power) / data.shots for power in (1, 2)
        )
        return Parities(
            np.arange(len(values)),
            data.axes,
            values,
            data.shots / np.maximum(squares, 1e-9),
            data.shots,
        )

    def variance(
        self,
        windows: Windows,
        parities: Parities,
        slopes: list[np.ndarray],
        predicted: list[np.ndarray],
    ) -> float:
        """The variance of a linear function of the windows' values and the parities.

        Each shot gets one score, so this holds the covariance of all the values that share shots.
        If the bases scatter about the fit by more than their shots explain, that scatter counts.
        """
        data, per_shot = self.data, slopes[0] / np.maximum(windows.shots, 1e-9)
        if windows.couplings is not None:
            per_shot = (
                self._solved(windows.couplings, slopes[0])
                * windows.weights
                / np.maximum(windows.shots, 1e-9)
            )
        whole, centres = np.zeros((2, len(data.shots)))
        whole[parities.rows], centres[parities.rows] = slopes[1] / parities.shots, predicted[1]
        rows = data.entry_rows
        scores = (
            whole[rows] * (self._parity_signs - centres[rows])
            if len(parities.rows)
            else np.zeros(len(rows))
        )
        for part in self.residual_scores(windows.cover, per_shot, predicted[0], apart=False):
            scores += part[0]
        between_bases = np.sum(data.row_sums(scores * data.counts) ** 2)
        return max(data.score_variance(scores * data.shots[rows]), float(between_bases))

    def residual_scores(
        self, cover: Cover, slopes: np.ndarray, centres: np.ndarray, apart: bool
    ) -> Iterator[np.ndarray]:
        """For each entry of the counts, Σ slope · (outcome - centre) over the Paulis it measured.

        The result comes for a few windows at a time, summed over them unless they are wanted
        ``apart``.
        """

        def score(part: slice, tables: Tables) -> np.ndarray:
            cells = tables.from_paulis(slopes[part], self._axes * self._signs)
            return tables.scores(
                cells - tables.expected(slopes[part], centres[part], self._axes), apart
            )

        return self._each(cover, score)

    def _each(self, cover: Cover, work: Callable[[slice, Tables], T]) -> Iterator[T]:
        shared = self.aligned and self.data.detector.num_settings == 3
        kind = PauliTables if shared else RowTables
        step = PauliTables.windows_at_once(cover.width) if shared else 1
        settings = np.pad(self.data.settings.astype(np.int32), [(0, 0), (0, 1)])
        parts = [slice(start, start + step) for start in range(0, len(cover.sets), step)]
        with local_workers(self.threads) as workers:
            yield from workers.run(
                lambda part: work(part, kind(self.data, settings, cover.sets[part])), parts
            )

    @cached_property
    def _axes(self) -> np.ndarray:
        """As gates: how much of I, X, Y and Z each setting measures. The last qubit is padding."""
        axes = np.pad(self.data.detector.axes, [(0, 1), (0, 0), (1, 0)])
        axes[..., 0] = 1
        return axes[:, :, None].repeat(2, axis=2)

    @cached_property
    def _signs(self) -> np.ndarray:
        """As gates: the sign of each outcome, stretched so as to undo readout error."""
        signs = np.ones_like(self._axes)
        signs[:-1, ..., 1:] = self.data.detector.parity_duals[:, :, 1, :, None]
        return signs

    @cached_property
    def _parity_signs(self) -> np.ndarray:
        data = self.data
        if not data.detector.has_readout_error:
            return 1 - 2.0 * (np.bitwise_count(data.outcomes).sum(axis=1) & 1)
        signs, starts = np.ones(len(data.counts)), data.entry_rows
        duals = np.pad(data.duals, [(0, 0), (0, -data.num_qubits % 4), (0, 0)], constant_values=1)
        for first in range(0, data.num_qubits, 4):
            table = kronecker_rows(duals[:, first : first + 4, None]).reshape(-1)
            signs *= table.take(16 * starts + (data.outcomes[:, first // 32] >> first % 32 & 15))
        return signs

    def _solved(self, grams: np.ndarray, sums: np.ndarray) -> np.ndarray:
        ridge = 1e-9 * self.data.shots.sum() * np.eye(sums.shape[1])
        return np.array(
            [np.linalg.solve(gram + ridge, row) for gram, row in zip(grams, sums, strict=True)]
        )
