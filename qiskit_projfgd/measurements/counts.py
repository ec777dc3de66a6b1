"""Counts of any width, in the one form that every model reads."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .detector import Detector
from .histograms import SparseHistogram, pooled
from .labels import pack_words, unpack_words


@dataclass(frozen=True, eq=False)
class Measurements:
    """One sparse histogram for each distinct circuit.

    Repeats of a circuit are merged and the rows are sorted, so the way in which data were split
    or ordered cannot change a result.

    Attributes:
        detector: What the settings measure.
        settings: ``(rows, qubits)``, qubit 0 first.
        offsets: Row i owns the entries from ``offsets[i]`` up to ``offsets[i + 1]``.
        outcomes: ``(entries, words)``, with qubit q in bit q % 32 of word q // 32.
        counts: The count of each entry.
        preparations: For a channel, ``(inputs, d_in, k)`` factors of the input states.
        sources: For a channel, the input of each row.
        calibration: ``(qubits, 2)`` shots behind each column of the readout matrices, if known.
        batches: Where shots come in dependent groups, as under twirling, the same data with one
            row for each group.
        classical_qubits: For a channel, how many of the highest outputs are classical bits.
        owners: In ``batches`` itself, the merged row to which each group belongs.
    """

    detector: Detector
    settings: np.ndarray
    offsets: np.ndarray
    outcomes: np.ndarray
    counts: np.ndarray
    preparations: np.ndarray | None = None
    sources: np.ndarray | None = None
    calibration: np.ndarray | None = None
    batches: "Measurements | None" = None
    owners: np.ndarray | None = None
    classical_qubits: int = 0

    is_values = False

    @classmethod
    def gather(
        cls,
        detector: Detector,
        settings: np.ndarray,
        histograms: Sequence[SparseHistogram],
        *,
        preparations: np.ndarray | None = None,
        sources: np.ndarray | None = None,
        calibration: np.ndarray | None = None,
        batched: bool = False,
    ) -> "Measurements":
        """Sort and merge. With ``batched``, each histogram is one group of dependent shots."""
        settings = settings.astype(np.uint32, copy=False)
        keys = settings[:, ::-1] if sources is None else np.column_stack([sources, settings])
        groups = defaultdict(list)
        for row, key in enumerate(np.ascontiguousarray(keys, ">u4")):
            groups[key.tobytes()].append(row)
        members = [groups[key] for key in sorted(groups)]

        def table(rows: list[int], parts: list[SparseHistogram]) -> Measurements:
            offsets = np.cumsum([0, *(len(part.counts) for part in parts)])
            outcomes, counts = map(np.concatenate, zip(*parts, strict=True))
            inputs = None if sources is None else sources[rows]
            entries = offsets, outcomes, _compact(counts)
            return cls(detector, settings[rows], *entries, preparations, inputs, calibration)

        merged = table(
            [rows[0] for rows in members],
            [pooled([histograms[row] for row in rows]) for rows in members],
        )
        if not batched:
            return merged
        order = [row for rows in members for row in rows]
        owners = np.repeat(np.arange(len(members)), list(map(len, members)))
        batches = table(order, [histograms[row].merged() for row in order])
        return replace(merged, batches=replace(batches, owners=owners))

    @classmethod
    def join(cls, parts: "Sequence[Measurements]") -> "Measurements":
        """The sum of measurements of one state, made with one detector."""
        settings = np.concatenate([part.settings for part in parts])
        return cls.gather(parts[0].detector, settings, [row for part in parts for row in part])

    @property
    def num_qubits(self) -> int:
        """The number of measured qubits."""
        return self.detector.num_qubits

    @property
    def total_shots(self) -> float:
        """The shots of all the rows."""
        return float(self.shots.sum())

    @property
    def local_counts(self) -> "Measurements":
        """These counts, since they are in this process."""
        return self

    def read_counts(self) -> "Measurements":
        """These counts, since nothing is left to read."""
        return self

    @property
    def input_dimension(self) -> int:
        """The size of a channel's input, or 1 for a state."""
        return 1 if self.preparations is None else self.preparations.shape[1]

    @cached_property
    def is_blind(self) -> bool:
        """Whether no qubit is measured along three independent axes."""
        return len(self.detector.blind_qubits(self.settings)) == self.num_qubits

    @property
    def is_complete(self) -> bool:
        """Whether every combination of the qubits' settings was measured."""
        return len(self.settings) >= self.detector.num_settings**self.num_qubits

    @cached_property
    def shots(self) -> np.ndarray:
        """The shots of each row."""
        return self.row_sums(self.counts)

    @property
    def axes(self) -> np.ndarray:
        """``(rows, qubits, 3)``: the Bloch vector that outcome 0 of each qubit stands for."""
        return self.detector.axes[np.arange(self.num_qubits), self.settings]

    @property
    def duals(self) -> np.ndarray:
        """``(rows, qubits, 2)``: each outcome's sign, stretched so as to undo readout error."""
        return self.detector.parity_duals[np.arange(self.num_qubits), self.settings, 1]

    @property
    def entry_rows(self) -> np.ndarray:
        """The row of each entry of ``counts``."""
        return np.repeat(np.arange(len(self.settings)), np.diff(self.offsets))

    def __iter__(self) -> Iterator[SparseHistogram]:
        for start, stop in zip(self.offsets[:-1], self.offsets[1:], strict=True):
            yield SparseHistogram(self.outcomes[start:stop], self.counts[start:stop])

    def __sizeof__(self) -> int:
        """Dask goes by this when it decides what to move or to spill."""
        return self.outcomes.nbytes + self.counts.nbytes

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        """The sum over each row's entries."""
        filled, sums = np.flatnonzero(np.diff(self.offsets)), np.zeros(len(self.settings))
        if len(filled):
            sums[filled] = np.add.reduceat(values, self.offsets[filled], dtype=float)
        return sums

    def bit(self, qubit: int) -> np.ndarray:
        """One qubit's outcome in each entry."""
        return self.outcomes[:, qubit // 32] >> np.uint32(qubit % 32) & np.uint32(1)

    def row(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The bits of one row's outcomes, ``(entries, qubits)``, and their counts."""
        entries = slice(self.offsets[index], self.offsets[index + 1])
        return unpack_words(self.outcomes[entries], self.num_qubits), self.counts[entries]

    def signs(self, index: int) -> np.ndarray:
        """One row's outcomes as their `duals`, ``(entries, qubits)``."""
        duals = self.detector.parity_duals[np.arange(self.num_qubits), self.settings[index], 1]
        return np.where(self.row(index)[0], duals[:, 1], duals[:, 0])

    def rows(self, start: int, stop: int) -> "Measurements":
        """A view of neighbouring rows."""
        entries, batches = slice(self.offsets[start], self.offsets[stop]), self.batches
        if batches is not None and batches.owners is not None:
            first, last = np.searchsorted(batches.owners, [start, stop])
            batches = replace(batches.rows(first, last), owners=batches.owners[first:last] - start)
        return replace(
            self,
            settings=self.settings[start:stop],
            offsets=self.offsets[start : stop + 1] - entries.start,
            outcomes=self.outcomes[entries],
            counts=self.counts[entries],
            sources=None if self.sources is None else self.sources[start:stop],
            batches=batches,
        )

    def with_counts(self, counts: np.ndarray) -> "Measurements":
        """The same outcomes with other counts."""
        return replace(self, counts=counts.astype(self.counts.dtype), batches=None)

    def read_by(self, detector: Detector, calibration: np.ndarray | None) -> "Measurements":
        """The same counts, as if this detector had taken them."""
        return replace(self, detector=detector, calibration=calibration)

    def marginal(self, qubits: Sequence[int]) -> "Measurements":
        """The measurements of these qubits alone. ``qubits[0]`` becomes qubit 0.

        Bases that become equal are merged, and each is remembered as one group of shots, so that
        error bars still see the scatter between them.
        """
        qubits, source = list(qubits), self.batches or self
        if qubits == list(range(self.num_qubits)):
            return self
        return Measurements.gather(
            self.detector.on(qubits),
            source.settings[:, qubits],
            source._histograms_of(qubits),
            calibration=None if self.calibration is None else self.calibration[qubits],
            batched=self.batches is not None
            or (len(qubits) < self.num_qubits and self.shots.max() > 1),
        )

    def _histograms_of(self, qubits: list[int]) -> list[SparseHistogram]:
        if len(self.settings) << len(qubits) > len(self.counts):
            bits = np.column_stack([self.bit(qubit).astype(np.uint8) for qubit in qubits])
            return list(replace(self, outcomes=pack_words(bits)))
        # For a few qubits, tallying is quicker than sorting.
        cells = sum(self.bit(qubit) << np.uint32(place) for place, qubit in enumerate(qubits))
        cells = (self.entry_rows << len(qubits)) + cells
        table = np.bincount(cells, self.counts, len(self.settings) << len(qubits))
        outcomes = np.arange(1 << len(qubits), dtype=np.uint32)[:, None]
        return [
            SparseHistogram(outcomes[row > 0], row[row > 0])
            for row in table.reshape(-1, len(outcomes))
        ]

    def thinned(self, rng: np.random.Generator, fraction: float) -> np.ndarray:
        """Counts that keep each shot with a probability. A fraction of a count acts as a shot."""
        whole = self.counts.astype(np.int64)
        kept = rng.binomial(whole, fraction).astype(self.counts.dtype)
        if (whole != self.counts).any():
            kept += (self.counts - whole) * (rng.random(len(whole)) < fraction)
        return kept

    def redrawn(self, rng: np.random.Generator) -> "Measurements":
        """The same circuits with their shots drawn again, as if all shots were independent."""
        drawn = [
            rng.multinomial(max(round(shots), 1), counts.astype(float) / shots)
            for (_, counts), shots in zip(self, self.shots, strict=True)
        ]
        return self.with_counts(np.concatenate(drawn))

    def reweighted(self, rng: np.random.Generator) -> "Measurements":
        """The same shots, with a random weight of mean and variance 1 on each basis or group.

        This is the Bayesian bootstrap (Rubin, Ann. Stat. 9, 130), with the basis as its unit.
        """
        groups = self.batches or self
        weighted = groups.counts * rng.exponential(size=len(groups.settings))[groups.entry_rows]
        return self.with_counts(np.bincount(self.batch_entries, weighted, len(self.counts)))

    def resampled(
        self, rng: np.random.Generator, by_basis: bool, detector: Detector
    ) -> "Measurements":
        """Data as another run, whose calibration gave this detector, might have given them."""
        return (self.reweighted(rng) if by_basis else self.redrawn(rng)).read_by(detector, None)

    @cached_property
    def batch_entries(self) -> np.ndarray:
        """For each entry of ``batches``, the merged entry that holds it."""
        if self.batches is None or self.batches.owners is None:
            return np.arange(len(self.counts))
        keys = np.vstack([self.batches.outcomes.T, self.batches.owners[self.batches.entry_rows]])
        order = np.lexsort(keys)
        entries = np.zeros(len(order), np.intp)
        entries[order[1:]] = np.cumsum((keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
        return entries

    def score_variance(self, scores: np.ndarray) -> float:
        """The variance of the sum over rows of their mean score. Each entry has a score."""
        means = self.row_sums(scores * self.counts) / self.shots
        squares = self.row_sums((scores - means[self.entry_rows]) ** 2 * self.counts).clip(0)
        # A single shot has no scatter, so its whole square stands in.
        own = np.where(
            self.shots >= 2, squares / self.shots / np.maximum(self.shots - 1, 1), means**2
        )
        return float(max(own.sum(), self.batch_variances(scores).sum()))

    def batch_variances(self, scores: np.ndarray) -> np.ndarray:
        """The variance of each row's mean score, from the scatter of its groups of shots.

        ``scores`` has a value for each entry. A row of one group gets zero.
        """
        batches = self.batches
        if batches is None or batches.owners is None:
            return np.zeros(len(self.settings))
        means = self.row_sums(self.counts * scores) / self.shots
        totals = batches.row_sums(batches.counts * scores[self.batch_entries])
        squares = np.bincount(batches.owners, (totals - batches.shots * means[batches.owners]) ** 2)
        groups = np.bincount(batches.owners)
        return squares / self.shots**2 * groups / np.maximum(groups - 1, 1)


def _compact(counts: np.ndarray) -> np.ndarray:
    single = counts.astype(np.float32, copy=False)
    return single if single is counts or (single == counts).all() else counts
