"""The overlap of counts with a state vector, for as many qubits as a vector allows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..execution.shards import Shards
from ..kernels.count_shard import Histograms, make_shard
from ..kernels.spectrum import stratum_masses
from ..kernels.twins import counts_are_single
from ..measurements.counts import Measurements
from ..measurements.detector import Detector
from ..measurements.histograms import SparseHistogram
from ..measurements.labels import PAULIS
from ..optimize.objective import weight_of
from ..stats import thresholds
from ..stats.estimate import Estimate, UnseenTargetError, from_residuals
from . import pauli_sums
from .probes import Misses, ProbeReadings, error_masks, error_values
from .strata import Coverage, Extrapolation, Readings


@dataclass(frozen=True, eq=False)
class ShardedCounts:
    """Histograms in shards, with the few facts about them that the whole computation needs.

    Attributes:
        shards: Each is a `Histograms`.
        detector: What the settings measure.
        input_dimension: The dimension of a channel's input, and 1 for a state.
        bases: The settings of every row of every shard.
        shots: The shots of each of those rows.
        collisions: For each row, d times the chance that two shots have the same outcome.
    """

    shards: Shards
    detector: Detector
    input_dimension: int
    bases: np.ndarray
    shots: np.ndarray
    collisions: np.ndarray

    @classmethod
    def from_shards(cls, shards: Shards) -> Self:
        """Gather what is known of each row of the shards."""
        detectors, inputs, *columns = zip(*shards.map(_outline), strict=True)
        return cls(shards, detectors[0], inputs[0], *map(np.concatenate, columns))

    @property
    def dimension(self) -> int:
        """The number of outcomes."""
        return 1 << self.detector.num_qubits

    @cached_property
    def complete(self) -> bool:
        """Whether the bases would determine any state."""
        all_bases = len(self.bases) == self.detector.num_settings**self.detector.num_qubits
        return all_bases and not self.detector.blind_qubits(self.bases)

    @cached_property
    def single(self) -> bool:
        """Whether single precision resolves all that the data can."""
        rows = self.dimension * self.input_dimension
        return counts_are_single(rows, self.shots.max() / self.dimension)

    def extrapolation(self, vector: np.ndarray) -> Extrapolation | None:
        """How the measured Paulis stand in for the others. None if the bases are not Paulis."""
        if self.input_dimension > 1 or not self.detector.is_pauli_like:
            return None
        vector = self._rounded(vector)
        sums = self.shards.map(pauli_sums.coverage_sums, vector, self.bases, self.shots)
        coverage = Coverage(*map(np.concatenate, zip(*sums, strict=True)))
        masses = stratum_masses(vector, _first_setting_histogram(self.detector, vector))
        return Extrapolation.plan(coverage, masses, self.dimension)

    def overlap(self, vector: np.ndarray, anchor: np.ndarray | None = None) -> Estimate:
        """⟨vector|ρ|vector⟩, with no fit.

        ``anchor`` is the factor of a fitted state. With it, only what that state misses is
        estimated from the data, and the scatter of the bases about it counts as noise.
        """
        vector = self._rounded(vector)
        anchor = None if anchor is None else self._rounded(anchor)
        plan = self.extrapolation(vector)
        if plan is None:
            if anchor is None:
                return self._shadow_overlap(vector)
            return from_residuals(weight_of(vector, anchor), self._shadow_residuals(vector, anchor))
        arguments = vector, self.bases, self.shots, plan.gains
        sums = self.shards.map(pauli_sums.reading_sums, *arguments, anchor)
        readings = Readings(*map(np.concatenate, zip(*sums, strict=True)))
        if anchor is not None:
            return plan.estimate(readings, self.dimension, weight_of(vector, anchor))
        found = plan.estimate(readings, self.dimension)
        if self.complete:
            return found
        width = self.detector.num_qubits
        x, z = error_masks(width, pairs=True)
        with_none = np.append(0, x), np.append(0, z)
        parts = np.concatenate(self.shards.map(pauli_sums.probe_sums, *arguments, with_none))
        probes = ProbeReadings(parts[:, 0], parts[:, 1:], self._truths(vector))
        return Misses(probes, width).covered(found, readings.value, readings.variance)

    def blind_error(self, vector: np.ndarray) -> float:
        """How much of the overlap with this vector rests on what the bases hardly measured."""
        plan = self.extrapolation(vector)
        if plan is not None:
            return plan.blind_error
        return self._shadow_misses(self._rounded(vector)).worst() / 2

    def residuals(self, vector: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """For each basis and stratum, how far the data are from the factor along the vector."""
        arguments = self._rounded(vector), self.bases, self.shots, self._rounded(factor)
        return np.concatenate(self.shards.map(pauli_sums.residual_sums, *arguments))

    def _shadow_overlap(self, vector: np.ndarray) -> Estimate:
        """The mean classical shadow, as a share of what the vector itself would give."""
        white, signal = 1 / self.dimension, 1 - 1 / self.dimension
        measured, variances = self._shadow_residuals(vector, 0 * vector[:, None])
        ideal = measured - self._shadow_residuals(vector, vector[:, None])[0]
        allowed = thresholds.CLEAR_ERRORS * ideal.std() / np.sqrt(len(ideal)) + 1e-4
        seen = ideal.mean() > 0 and abs(ideal.mean() - signal) <= allowed
        if not seen or self.detector.blind_qubits(self.bases):
            raise UnseenTargetError("the bases are not spread evenly enough over all directions")
        share = measured.sum() / ideal.sum()
        scatter = 0 if self.complete else np.sum((measured - share * ideal) ** 2)
        error = np.sqrt(max(scatter, variances.sum())) / ideal.sum()
        found, scale = Estimate(white + signal * share, signal * error), signal / ideal.sum()
        return self._shadow_misses(vector).covered(found, scale * measured, scale**2 * variances)

    def _shadow_misses(self, vector: np.ndarray) -> Misses:
        width, white = self.detector.num_qubits, 1 / self.dimension
        turned = [
            (pauli @ vector.reshape(-1, 2, 1 << qubit)).reshape(-1)
            for qubit in range(width)
            for pauli in PAULIS[1:]
        ]
        arguments = (
            vector,
            self.detector.dual(self.bases),
            self._rounded(np.array([vector, *turned])),
        )
        scores = np.concatenate(self.shards.map(pauli_sums.shadow_probe_sums, *arguments)) - white
        parts = scores * (1 - white) / max(scores[:, 0].sum(), 1e-300)
        truths = np.abs(np.array(turned) @ vector.conj()) ** 2 - white
        return Misses(ProbeReadings(parts[:, 0], parts[:, 1:], truths), width)

    def _truths(self, vector: np.ndarray) -> np.ndarray:
        """The probes' true overlaps, for errors whose letters are the detector's own three axes."""
        width, axes = self.detector.num_qubits, self.detector.axes
        turned = vector
        for qubit in () if self.detector.is_pauli else range(width):
            # The rotation that takes the first setting to Z, and the second to X.
            first, second = np.tensordot(axes[qubit, :2], PAULIS[1:], 1)
            zero = np.linalg.eigh(first)[1][:, 1]
            turned = np.conj([zero, second @ zero]) @ turned.reshape(-1, 2, 1 << qubit)
        values = error_values(self._rounded(turned.reshape(-1)))
        return values.astype(float) ** 2 - 1 / self.dimension

    def _shadow_residuals(self, vector: np.ndarray, factor: np.ndarray) -> np.ndarray:
        dual = self.detector.dual(self.bases)
        return np.concatenate(self.shards.map(pauli_sums.shadow_sums, vector, dual, factor), axis=1)

    def _rounded(self, array: np.ndarray) -> np.ndarray:
        return array.astype(np.complex64 if self.single else complex, copy=False)


class _Outline(NamedTuple):
    detector: Detector
    input_dimension: int
    bases: np.ndarray
    shots: np.ndarray
    collisions: np.ndarray


def _outline(shard: Histograms) -> _Outline:
    data = shard.data
    pairs = data.row_sums(data.counts * (data.counts - 1))
    collisions = shard.dimension * pairs / np.maximum(data.shots * (data.shots - 1), 1e-9)
    return _Outline(data.detector, data.input_dimension, data.settings, data.shots, collisions)


def _first_setting_histogram(detector: Detector, vector: np.ndarray) -> np.ndarray:
    nothing = SparseHistogram(np.zeros((0, 1), np.uint32), np.zeros(0))
    blank = Measurements.gather(detector, np.zeros((1, detector.num_qubits)), [nothing])
    return next(make_shard(blank, 0).probabilities(vector[:, None], readout=False))[1][0]
