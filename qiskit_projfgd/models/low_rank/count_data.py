"""Counts as data for a fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from ...dense.histograms import Histograms, make_shard, plan_shards
from ...dense.kernels import kernels_for
from ...dense.spectrum import stratum_masses
from ...estimators import pauli_sums
from ...estimators.strata import Coverage, Extrapolation, Readings
from ...execution.placement import placed
from ...execution.shards import Shards, Term
from ...files.count_files import CountFiles, check_one_width
from ...measurements.counts import Measurements
from ...measurements.detector import Detector
from ...measurements.histograms import SparseHistogram
from ...measurements.pooling import dense
from ...optimize.objective import Objective, weight_of
from ...stats import diagnostics, thresholds
from ...stats.estimate import Estimate, from_residuals
from ...stats.goodness import BINS, GoodnessOfFit, counts_goodness
from ..options import Settings
from ..portraits import Comparison

_SINGLE_FROM_DIMENSION = 256
_SINGLE_UP_TO_SHOTS_PER_CELL = 1000
_COMPARED_CELLS = 2000
_COMPARED_OUTCOMES = 1 << 14


class _Outline(NamedTuple):
    detector: Detector
    input_dimension: int
    bases: np.ndarray
    shots: np.ndarray
    collisions: np.ndarray


@dataclass(frozen=True, eq=False)
class CountData:
    """Histograms in shards, with the little about them that the whole fit needs.

    Attributes:
        shards: Each is a `Histograms`.
        least_squares: Whether the loss is the paper's, and not the likelihood.
        detector: What the settings measure.
        input_dimension: d_in for a channel, and 1 for a state.
        bases: The settings of every row of every shard.
        shots: The shots of each of those rows.
        collisions: d Σp² of each row.
    """

    shards: Shards
    least_squares: bool
    detector: Detector
    input_dimension: int
    bases: np.ndarray
    shots: np.ndarray
    collisions: np.ndarray

    @classmethod
    def from_shards(cls, shards: Shards, least_squares: bool) -> Self:
        detectors, inputs, *columns = zip(*shards.map(_outline), strict=True)
        return cls(shards, least_squares, detectors[0], inputs[0], *map(np.concatenate, columns))

    @property
    def dimension(self) -> int:
        return 1 << self.detector.num_qubits

    @cached_property
    def objective(self) -> Objective:
        rows = self.dimension * self.input_dimension
        return Objective(
            lambda factor: self.shards.add(_loss, factor, self.least_squares),
            rows=rows,
            # A channel's Choi matrix has trace d_in, and each input sees one part of it.
            curvature=max(self.shots.sum(), 1e-3) / self.input_dimension**2,
            calibrated=True,
            single=rows >= _SINGLE_FROM_DIMENSION
            and self.shots.max() <= _SINGLE_UP_TO_SHOTS_PER_CELL * self.dimension,
            input_dimension=self.input_dimension,
            steep=not self.least_squares or self.input_dimension > 1,
        )

    @cached_property
    def circuits(self) -> int:
        """The number of distinct circuits."""
        return len(self.bases)

    @property
    def freedom(self) -> int:
        return self.circuits * (self.dimension - 1)

    @cached_property
    def complete(self) -> bool:
        all_bases = self.circuits == self.detector.num_settings**self.detector.num_qubits
        return all_bases and not self._blind_qubits

    @property
    def featureless(self) -> bool:
        plenty = self.circuits >= thresholds.FEATURELESS_BASES
        return plenty and bool(self.collisions.mean() < thresholds.FEATURELESS_COLLISIONS)

    def subsample(self, fraction: float, seed: int, complement: bool = False) -> Self:
        kept = 1 - fraction if complement else fraction
        shards = self.shards.derive(_thin, seed, fraction, complement)
        return replace(self, shards=shards, shots=self.shots * kept)

    def halves(self, seed: int) -> list["CountData"]:
        parts = (self.subsample(0.5, seed, complement) for complement in (False, True))
        return [CountData.from_shards(part.shards, self.least_squares) for part in parts]

    def resample(self, seed: int) -> Self:
        return replace(self, shards=self.shards.derive(_redraw, seed))

    def goodness(self, factor: np.ndarray) -> GoodnessOfFit:
        rounded = self.objective.rounded(factor)
        deviance = 2 * self.shards.add(_loss, rounded, False)[0]
        bins = self.shards.add(_expected_count_bins, rounded)[1].real
        parameters = self.objective.parameters(factor.shape[1])
        minor = parameters - self.objective.parameters(1)
        return counts_goodness(deviance, bins, self.shots, parameters, minor)

    def extrapolation(self, vector: np.ndarray) -> Extrapolation | None:
        if self.input_dimension > 1 or not self.detector.is_pauli_like:
            return None
        vector = self.objective.rounded(vector)
        sums = self.shards.map(pauli_sums.coverage_sums, vector, self.bases, self.shots)
        coverage = Coverage(*map(np.concatenate, zip(*sums, strict=True)))
        masses = stratum_masses(vector, _first_setting_histogram(self.detector, vector))
        return Extrapolation.plan(coverage, masses, self.dimension)

    def overlap(self, vector: np.ndarray, factor: np.ndarray, anchored: bool = False) -> Estimate:
        vector, factor = self.objective.rounded(vector), self.objective.rounded(factor)
        plan, fitted = self.extrapolation(vector), weight_of(vector, factor)
        if plan is None:
            dual = self.detector.dual(self.bases)
            parts = self.shards.map(pauli_sums.shadow_sums, vector, dual, factor)
            return from_residuals(fitted, np.concatenate(parts, axis=1), self.complete)
        sums = self.shards.map(
            pauli_sums.reading_sums,
            vector,
            self.bases,
            self.shots,
            plan.gains,
            factor if anchored else None,
        )
        readings = Readings(*map(np.concatenate, zip(*sums, strict=True)))
        return plan.estimate(readings, self.dimension, fitted if anchored else None)

    def residuals(self, vector: np.ndarray, factor: np.ndarray) -> np.ndarray:
        vector, factor = self.objective.rounded(vector), self.objective.rounded(factor)
        return np.concatenate(
            self.shards.map(pauli_sums.residual_sums, vector, self.bases, self.shots, factor)
        )

    def gaps(self, rank: int) -> list[str]:
        if self.complete:
            return []
        messages = []
        needed = max(thresholds.PURE_STATE_BASES, self._circuits_needed(rank))
        needed = min(needed, self.detector.num_settings**self.detector.num_qubits)
        if self.circuits < needed:
            messages.append(
                f"Too few bases: {self.circuits} cannot determine a state of rank {rank}. "
                f"Measure at least {needed}, and preferably 25 per qubit, or lower the rank."
            )
        return messages + self._blindness()

    def remedy(self, factor: float) -> str:
        per_circuit = float(f"{self.shots.sum() * factor / self.circuits:.2g}")
        return f"Take about {max(per_circuit, 1):,.0f} shots per circuit, or run more circuits."

    def compare(self, factor: np.ndarray) -> Comparison:
        share = _COMPARED_CELLS / len(self.bases)
        samples = self.shards.map(_marginal_sample, self.objective.rounded(factor), share)
        return Comparison("probability", *np.concatenate(samples, axis=1))

    def _circuits_needed(self, rank: int) -> int:
        numbers = diagnostics.numbers_needed(self.objective.parameters(rank))
        return ceil(numbers / (self.dimension - 1))

    def _blindness(self) -> list[str]:
        return list(filter(None, [diagnostics.blind(self._blind_qubits)]))

    @property
    def _quantum_qubits(self) -> int:
        return self.detector.num_qubits

    @cached_property
    def _blind_qubits(self) -> list[int]:
        return self.detector.blind_qubits(self.bases[:, : self._quantum_qubits])


@contextmanager
def placed_counts(counts: Measurements | CountFiles, settings: Settings) -> Iterator[Shards]:
    """The shards of the counts. Files are read, merged and split again where the shards live."""
    if isinstance(counts, Measurements):
        ranges, shared = plan_shards(counts.settings, counts.input_dimension)
        parts = [make_shard(counts.rows(*rows), shared) for rows in ranges]
        with placed(lambda shard: shard, parts, settings.threads, settings.client) as shards:
            yield shards
        return
    with placed(counts.read, counts.paths, settings.threads, settings.client, remote=True) as files:
        found = files.map(_settings_of)
        check_one_width([rows.shape[1] for rows in found])
        bases = np.unique(np.concatenate(found)[:, ::-1], axis=0)[:, ::-1]
        ranges, shared = plan_shards(bases, 1)
        yield files.regroup(_pick, [(bases[a:b], shared) for a, b in ranges], _join)


def _settings_of(data: Measurements) -> np.ndarray:
    return data.settings


def _pick(data: Measurements, part: tuple[np.ndarray, int]) -> Measurements:
    wanted = set(map(bytes, part[0]))
    rows = [row for row, basis in enumerate(data.settings) if bytes(basis) in wanted]
    return data.rows(rows[0], rows[-1] + 1) if rows else data.rows(0, 0)


def _join(part: tuple[np.ndarray, int], *pieces: Measurements) -> Histograms:
    return make_shard(Measurements.join(pieces), part[1])


def _outline(shard: Histograms) -> _Outline:
    data = shard.data
    pairs = data.row_sums(data.counts * (data.counts - 1))
    collisions = shard.dimension * pairs / np.maximum(data.shots * (data.shots - 1), 1e-9)
    return _Outline(data.detector, data.input_dimension, data.settings, data.shots, collisions)


def _loss(shard: Histograms, factor: np.ndarray, squares: bool) -> Term:
    return shard.loss_and_gradient(factor, squares)


def _thin(
    shard: Histograms, rng: np.random.Generator, fraction: float, complement: bool
) -> Histograms:
    kept = shard.data.thinned(rng, fraction)
    counts = np.maximum(shard.data.counts - kept, 0) if complement else kept
    return replace(shard, data=shard.data.with_counts(counts))


def _redraw(shard: Histograms, rng: np.random.Generator) -> Histograms:
    return replace(shard, data=shard.data.redrawn(rng))


def _expected_count_bins(shard: Histograms, factor: np.ndarray) -> Term:
    """How many cells expect each number of counts, on a logarithmic scale."""
    bins = np.zeros(BINS)
    for rows, probabilities in shard.probabilities(factor):
        probabilities *= shard.data.shots[rows, None].astype(probabilities.dtype)
        bits = np.ascontiguousarray(probabilities, np.float32).reshape(-1).view(np.uint32)
        kernels_for(shard.dimension).add_to_bins(bits, bins)
    return 0.0, bins


def _first_setting_histogram(detector: Detector, vector: np.ndarray) -> np.ndarray:
    nothing = SparseHistogram(np.zeros((0, 1), np.uint32), np.zeros(0))
    blank = Measurements.gather(detector, np.zeros((1, detector.num_qubits)), [nothing])
    return next(make_shard(blank, 0).probabilities(vector[:, None], readout=False))[1][0]


def _marginal_sample(shard: Histograms, factor: np.ndarray, cells_per_row: float) -> np.ndarray:
    """Observed and predicted probabilities, pooled until noise does not hide their agreement."""
    samples = []
    wanted = ceil(cells_per_row * len(shard.data.settings))
    width = min(shard.dimension, _COMPARED_OUTCOMES)
    shots = shard.data.shots.mean() * width / shard.dimension
    pooled = min(width, 1 << int(np.log2(max(shots / 16, 2))))
    for rows, predicted in shard.probabilities(factor):
        observed = (
            dense(shard.data.rows(rows.start, rows.stop), predicted.dtype)
            / shard.data.shots[rows, None]
        )
        start = predicted[0].argmax() // width * width
        observed, predicted = (table[:, start : start + width] for table in (observed, predicted))
        # Pooling outcomes of similar predicted probability keeps the range of the predictions.
        order = np.argsort(predicted, axis=1)
        pair = [np.take_along_axis(table, order, axis=1) for table in (observed, predicted)]
        samples.append(np.reshape(pair, (2, -1, width // pooled)).mean(axis=2))
        if rows.stop * pooled >= wanted:
            break
    sample = np.concatenate(samples, axis=1)
    return sample[:, np.random.default_rng(0).permutation(sample.shape[1])[:wanted]]
