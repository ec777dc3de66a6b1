"""The sums that the fit-free estimators need, from one shard of counts.

A basis measures one Pauli for each subset of its qubits, so Paulis are indexed by subset here.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..kernels.count_shard import Histograms
from ..kernels.twins import HADAMARD, kernels_for
from ..measurements.detector import Detector
from ..measurements.labels import pack_bits
from ..measurements.pooling import dense
from .strata import Coverage, Readings, stratum_count

_SUPERSET_SUM = np.array([[1.0, 1.0], [0.0, 1.0]])
# A row of a thinned data set may have no shots.
_FEWEST_SHOTS = 1e-9


def coverage_sums(
    shard: Histograms, vector: np.ndarray, all_bases: np.ndarray, all_shots: np.ndarray
) -> Coverage:
    """How much of the vector's weight each basis measures, by stratum."""
    data, kernels = shard.data, kernels_for(shard.dimension)
    sums = np.zeros((3, len(data.settings), stratum_count(data.num_qubits)))
    for rows, ideal, shares in _ideal_paulis(shard, vector, all_bases, all_shots):
        kernels.add_coverage(ideal, shares, pack_bits(data.settings[rows] != 0), rows.start, sums)
    shots = np.maximum(data.shots, _FEWEST_SHOTS)[:, None]
    return Coverage(sums[0], sums[1], sums[2] / shots * _inflation(data.detector))


def reading_sums(
    shard: Histograms,
    vector: np.ndarray,
    all_bases: np.ndarray,
    all_shots: np.ndarray,
    gains: np.ndarray,
    anchor: np.ndarray | None,
) -> Readings:
    """The values are less what the factor ``anchor`` predicts for them, if there is one."""
    predictions = None if anchor is None else shard.probabilities(anchor)
    data, kernels = shard.data, kernels_for(shard.dimension)
    value, variance = np.zeros((2, len(data.settings)))
    rare, duals = np.zeros((len(value), len(gains))), data.detector.parity_duals
    for rows, ideal, shares in _ideal_paulis(shard, vector, all_bases, all_shots):
        bases, frequencies = data.settings[rows], _frequencies(shard, rows, ideal.dtype)
        measured = kernels.apply_by_basis(duals, bases, frequencies)
        kernels.score(ideal, shares, pack_bits(bases != 0), measured, gains, rare[rows])
        # Now each outcome has a score, and the estimate is the mean score of the shots.
        scores = kernels.apply_by_basis(duals.swapaxes(-1, -2), bases, ideal)
        value[rows], variance[rows] = mean_scores(shard, rows, frequencies, scores)
        if predictions is not None:
            value[rows] -= np.sum(next(predictions)[1] * scores, axis=1, dtype=float)
    return Readings(value, variance, rare)


def probe_sums(
    shard: Histograms,
    vector: np.ndarray,
    all_bases: np.ndarray,
    all_shots: np.ndarray,
    gains: np.ndarray,
    errors: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Per row, its part of the estimate for the vector after each of these Pauli errors."""
    kernels, (x, z), found = kernels_for(shard.dimension), errors, []
    for rows, ideal, shares in _ideal_paulis(shard, vector, all_bases, all_shots):
        bases, values = shard.data.settings[rows], ideal.copy()
        unused = np.zeros((len(bases), len(gains)))
        kernels.score(ideal, shares, pack_bits(bases != 0), values, gains, unused)
        # An error flips the outcomes of the qubits whose letter it does not commute with.
        flipped = (pack_bits(bases != 0)[:, None] & z) ^ (pack_bits(bases != 1)[:, None] & x)
        parts = kernels.tensor_power(HADAMARD, ideal * values)
        found.append(np.take_along_axis(parts, flipped, axis=1))
    return np.concatenate(found, dtype=float)


def residual_sums(
    shard: Histograms,
    vector: np.ndarray,
    all_bases: np.ndarray,
    all_shots: np.ndarray,
    factor: np.ndarray,
) -> np.ndarray:
    """The rare sums of the readings, less what the fitted factor predicts for them."""
    data, kernels = shard.data, kernels_for(shard.dimension)
    rare = np.zeros((len(data.settings), stratum_count(data.num_qubits)))
    blocks, no_gains = _ideal_paulis(shard, vector, all_bases, all_shots), np.zeros(rare.shape[1])
    for (rows, ideal, shares), (_, fitted) in zip(blocks, shard.probabilities(factor), strict=True):
        bases, excess = data.settings[rows], _frequencies(shard, rows, ideal.dtype) - fitted
        measured = kernels.apply_by_basis(data.detector.parity_duals, bases, excess)
        kernels.score(ideal, shares, pack_bits(bases != 0), measured, no_gains, rare[rows])
    return rare


def shadow_sums(
    shard: Histograms, vector: np.ndarray, dual: Detector, factor: np.ndarray
) -> np.ndarray:
    """Per row, the mean score of |vector><vector| less the fitted one, and its shot variance."""
    scorer = replace(shard, data=replace(shard.data, detector=dual))
    return residual_scores(shard, factor, (s for _, s in scorer.probabilities(vector[:, None])))


def shadow_probe_sums(
    shard: Histograms, vector: np.ndarray, dual: Detector, probes: np.ndarray
) -> np.ndarray:
    """Per row, the mean score of |vector><vector| for each of the state vectors ``probes``."""
    scorer = replace(shard, data=replace(shard.data, detector=dual))
    blocks = [scorer.probabilities(vector[:, None])]
    blocks += [shard.probabilities(probe[:, None]) for probe in probes]
    return np.concatenate(
        [
            np.column_stack([np.sum(scores * table, axis=1, dtype=float) for _, table in tables])
            for (_, scores), *tables in zip(*blocks, strict=True)
        ]
    )


def residual_scores(
    shard: Histograms, factor: np.ndarray, blocks: Iterator[np.ndarray]
) -> np.ndarray:
    """For each row, the mean score of its shots less the factor's, and its variance."""
    sums = np.zeros((2, len(shard.data.settings)))
    for (rows, fitted), scores in zip(shard.probabilities(factor), blocks, strict=True):
        expected = np.sum(fitted * scores, axis=1, dtype=float)
        mean, sums[1, rows] = mean_scores(
            shard, rows, _frequencies(shard, rows, fitted.dtype), scores
        )
        sums[0, rows] = (mean - expected) * (shard.data.shots[rows] > 0)
    return sums


def mean_scores(
    shard: Histograms, rows: slice, frequencies: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean score, and the variance of that mean."""
    block = shard.data.rows(rows.start, rows.stop)
    shots = np.maximum(block.shots, 1)
    mean = np.sum(frequencies * scores, axis=1, dtype=float)
    scores = scores - mean[:, None].astype(scores.dtype)
    # The small second term allows for outcomes too rare to have been seen.
    unseen = np.mean(scores**2, axis=1) / shots
    spread = np.maximum(np.sum(frequencies * scores**2, axis=1), 0)
    variance = (spread + unseen) / np.maximum(shots - 1, 1)
    if block.batches is None:
        return mean, variance
    grouped = block.batch_variances(scores[block.entry_rows, block.outcomes[:, 0]])
    return mean, np.where(grouped > 0, grouped + unseen / shots, variance)


def _frequencies(shard: Histograms, rows: slice, dtype: np.dtype) -> np.ndarray:
    shots = np.maximum(shard.data.shots[rows, None], _FEWEST_SHOTS).astype(dtype)
    return dense(shard.data.rows(rows.start, rows.stop), dtype) / shots


def _inflation(detector: Detector) -> np.ndarray:
    """The typical factor by which readout error raises the variance in each stratum."""
    per_qubit = np.mean(detector.parity_duals[..., 1, :] ** 2)
    return np.tile(per_qubit ** np.arange(detector.num_qubits + 1), 2)


def _ideal_paulis(
    shard: Histograms, vector: np.ndarray, all_bases: np.ndarray, all_shots: np.ndarray
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Each block's t_P, and the share that the block's rows have in all shots of each Pauli."""
    kernels = kernels_for(shard.dimension)
    everyone, own = (pack_bits(np.stack([b & 1, b >> 1])) for b in (all_bases, shard.data.settings))
    for rows, probabilities in shard.probabilities(vector[:, None], readout=False):
        agreeing = np.zeros_like(probabilities, order="C")
        kernels.add_agreements(own[:, rows].copy(), everyone, all_shots, agreeing)
        agreeing[:, -1] += _FEWEST_SHOTS
        shots = shard.data.shots[rows, None].astype(agreeing.dtype)
        ideal = np.ascontiguousarray(kernels.tensor_power(HADAMARD, probabilities))
        yield rows, ideal, shots / kernels.tensor_power(_SUPERSET_SUM, agreeing)
