"""Counts as data for a fit."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np

from ...direct.dense_counts import ShardedCounts
from ...direct.process_design import ProcessDesign
from ...execution.shards import Term
from ...kernels.count_shard import Histograms
from ...kernels.noise_layer import NoiseLayer, rate_metric
from ...kernels.twins import kernels_for
from ...measurements.counts import Measurements
from ...measurements.detector import Detector
from ...measurements.pooling import dense
from ...optimize.descent import Descent
from ...optimize.objective import Objective, Rates
from ...stats import diagnostics, thresholds
from ...stats.goodness import BINS, GoodnessOfFit, counts_goodness
from ...targets.factors import MAX_DENSE_QUBITS, MAX_MIXED_QUBITS
from ..protocol import Comparison

_COMPARED_CELLS = 2000
_COMPARED_OUTCOMES = 1 << 14


@dataclass(frozen=True, eq=False)
class CountData(ShardedCounts):
    """Counts with their loss: the likelihood, or with ``least_squares`` the paper's."""

    least_squares: bool = False

    @cached_property
    def objective(self) -> Objective:
        rows = self.dimension * self.input_dimension
        return Objective(
            lambda factor: self.shards.add(_loss, factor, self.least_squares),
            rows=rows,
            # A channel's Choi matrix has trace d_in, and each input sees one part of it.
            curvature=max(self.shots.sum(), 1e-3) / self.input_dimension**2,
            calibrated=True,
            single=self.single,
            input_dimension=self.input_dimension,
            steep=not self.least_squares or self.input_dimension > 1,
            rates=self._rates if self._takes_layer else None,
        )

    @property
    def _takes_layer(self) -> bool:
        # One qubit's factor and white noise already hold any state.
        return 1 < self.detector.num_qubits <= MAX_DENSE_QUBITS

    @property
    def _rates(self) -> Rates:
        width, squares = self.detector.num_qubits, self.least_squares
        # Relaxing would tilt any axis but those of the Paulis.
        metric = rate_metric(width, "damping" if self.detector.is_pauli else "depolarising")
        return Rates(
            lambda factor, rates: self.shards.add(_loss, factor, squares, NoiseLayer(width, rates)),
            metric * self.input_dimension**2,
        )

    @cached_property
    def circuits(self) -> int:
        """The number of distinct circuits."""
        return len(self.bases)

    @property
    def freedom(self) -> int:
        return self.circuits * (self.dimension - 1)

    @property
    def featureless(self) -> bool:
        # Only Pauli bases show a state with few large Paulis by its few outcomes.
        plenty = self.circuits >= thresholds.FEATURELESS_BASES and self.detector.is_pauli_like
        return plenty and bool(self.collisions.mean() < thresholds.FEATURELESS_COLLISIONS)

    def subsample(self, fraction: float, seed: int, complement: bool = False) -> Self:
        kept = 1 - fraction if complement else fraction
        shards = self.shards.derive(_thin, seed, fraction, complement)
        return replace(self, shards=shards, shots=self.shots * kept)

    def halves(self, seed: int) -> "list[CountData]":
        parts = (self.subsample(0.5, seed, complement).shards for complement in (False, True))
        return [
            replace(CountData.from_shards(part), least_squares=self.least_squares) for part in parts
        ]

    def resample(self, seed: int, by_basis: bool, calibration: np.ndarray | None) -> Self:
        detector = self.detector.recalibrated(calibration, np.random.default_rng(seed))
        return replace(self, shards=self.shards.derive(_resampled, seed, by_basis, detector))

    def goodness(self, fit: Descent) -> GoodnessOfFit:
        factor, layer = self._model(fit)
        deviance = 2 * self.shards.add(_loss, factor, False, layer)[0]
        bins = self.shards.add(_expected_count_bins, factor, layer)[1].real
        parameters = self.objective.parameters(factor.shape[1], fit.rates)
        minor = parameters - self.objective.parameters(1)
        return counts_goodness(deviance, bins, self.shots, parameters, minor)

    def gaps(self, rank: int) -> list[str]:
        if self.complete:
            return []
        messages = []
        needed = max(thresholds.PURE_STATE_BASES, self._circuits_needed(rank))
        needed = min(needed, self.detector.num_settings**self.detector.num_qubits)
        if self.circuits < needed:
            messages.append(diagnostics.too_few("bases", self.circuits, needed, "state", rank))
        return messages + self._blindness()

    def remedy(self, factor: float) -> str:
        per_circuit = float(f"{self.shots.sum() * factor / self.circuits:.2g}")
        return f"Take about {max(per_circuit, 1):,.0f} shots per circuit, or run more circuits."

    def compare(self, fit: Descent) -> Comparison:
        share = _COMPARED_CELLS / len(self.bases)
        samples = self.shards.map(_marginal_sample, *self._model(fit), share)
        return Comparison("probability", *np.concatenate(samples, axis=1))

    def _model(self, fit: Descent) -> tuple[np.ndarray, NoiseLayer | None]:
        return self.objective.rounded(fit.factor), NoiseLayer.of(
            self.detector.num_qubits, fit.rates
        )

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


def _loss(
    shard: Histograms, factor: np.ndarray, squares: bool, layer: NoiseLayer | None = None
) -> Term:
    return shard.loss_and_gradient(factor, squares, layer)


def _thin(
    shard: Histograms, rng: np.random.Generator, fraction: float, complement: bool
) -> Histograms:
    kept = shard.data.thinned(rng, fraction)
    counts = np.maximum(shard.data.counts - kept, 0) if complement else kept
    return replace(shard, data=shard.data.with_counts(counts))


def _expected_count_bins(shard: Histograms, factor: np.ndarray, layer: NoiseLayer | None) -> Term:
    """How many cells expect each number of counts, on a logarithmic scale."""
    bins = np.zeros(BINS)
    for rows, probabilities in shard.probabilities(factor, layer):
        probabilities *= shard.data.shots[rows, None].astype(probabilities.dtype)
        bits = np.ascontiguousarray(probabilities, np.float32).reshape(-1).view(np.uint32)
        kernels_for(shard.dimension).add_to_bins(bits, bins)
    return 0.0, bins


def _marginal_sample(
    shard: Histograms, factor: np.ndarray, layer: NoiseLayer | None, cells_per_row: float
) -> np.ndarray:
    """Observed and predicted probabilities, pooled until noise does not hide their agreement."""
    samples = []
    wanted = ceil(cells_per_row * len(shard.data.settings))
    width = min(shard.dimension, _COMPARED_OUTCOMES)
    shots = shard.data.shots.mean() * width / shard.dimension
    pooled = min(width, 1 << int(np.log2(max(shots / 16, 2))))
    for rows, predicted in shard.probabilities(factor, layer):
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


def _resampled(
    shard: Histograms, rng: np.random.Generator, by_basis: bool, detector: Detector
) -> Histograms:
    return replace(shard, data=shard.data.resampled(rng, by_basis, detector))


@dataclass(frozen=True, eq=False)
class ChannelData(CountData):
    """Counts whose rows are distinct (preparation, measurement) pairs.

    Attributes:
        spanning: Whether the input states that were measured in every basis span all operators.
        classical_qubits: How many of the highest outputs are classical bits.
    """

    design: ProcessDesign = field(kw_only=True)
    spanning: bool = False
    classical_qubits: int = 0

    @classmethod
    def of(cls, counts: CountData, data: Measurements, least_squares: bool) -> Self:
        """The counts, with what their preparations span."""
        inputs = np.asarray(data.preparations)
        bases = data.detector.num_settings ** (data.num_qubits - data.classical_qubits)
        in_every_basis = np.bincount(np.asarray(data.sources), minlength=len(inputs)) == bases
        shared = {f.name: getattr(counts, f.name) for f in fields(ShardedCounts)}
        return cls(
            **shared,
            least_squares=least_squares,
            design=ProcessDesign.of(data),
            spanning=_spans(inputs[in_every_basis]),
            classical_qubits=data.classical_qubits,
        )

    @cached_property
    def complete(self) -> bool:
        return self.spanning and not self._blind_qubits

    @property
    def _quantum_qubits(self) -> int:
        return self.detector.num_qubits - self.classical_qubits

    @property
    def featureless(self) -> bool:
        return False

    @property
    def _takes_layer(self) -> bool:
        # The Kraus operators come from the Choi matrix, which must be quick to diagonalise.
        is_small = self.dimension * self.input_dimension <= 1 << MAX_MIXED_QUBITS
        return is_small and not self.classical_qubits and super()._takes_layer

    def gaps(self, rank: int) -> list[str]:
        needed = self._circuits_needed(rank)
        messages = self._blindness()
        if not self.complete and self.circuits < needed:
            messages.append(diagnostics.too_few("circuits", self.circuits, needed, "channel", rank))
        if self.design.unspanned:
            messages.append(diagnostics.unspanned(self.design.unspanned))
        elif self.design.tied and not self.complete:
            messages.append(diagnostics.TIED_CHOICES)
        return messages


def _spans(preparations: np.ndarray) -> bool:
    count, size, _ = preparations.shape
    if count < size**2:
        return False
    states = (preparations @ preparations.conj().swapaxes(1, 2)).reshape(count, -1)
    return bool(np.linalg.eigvalsh(states.conj().T @ states)[0] > 1e-9)
