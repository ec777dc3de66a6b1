"""What readout does to an estimate: qubits that are stuck, and the error of a calibration.

A wrong calibration of a qubit turns each of its Paulis σ into (1 + g) σ + o, with a *gain* g and
an *offset* o. An estimate needs only its slopes in these two numbers.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..measurements.data import Data
from ..measurements.labels import unpack_words
from ..stats import thresholds
from ..stats.estimate import Estimate
from ..targets.target import IdealState

_SAMPLED_ENTRIES = 20_000


def stuck_qubits(measured: Data) -> dict[int, float]:
    """The qubits of a state whose readout tells nothing, each with its chance of reading 1."""
    data = measured.local_counts
    if data is None or data.input_dimension > 1:
        return {}
    matrices = data.detector.assignments[:, 0]
    stuck = {
        int(q): float(matrices[q, 1].mean())
        for q in np.flatnonzero(np.abs(np.linalg.det(matrices)) < thresholds.LEAST_CONTRAST)
    }
    if data.detector.is_pauli and not data.detector.has_readout_error:
        some = slice(None, None, len(data.counts) // _SAMPLED_ENTRIES + 1)
        bits = unpack_words(data.outcomes[some], data.num_qubits)
        rows, weights = data.entry_rows[some], data.counts[some].astype(np.float32)
        by_row = csr_array((weights, (rows, np.arange(len(rows)))), (len(data.shots), len(rows)))
        shots, ones = (
            np.array([np.sum(sums * (data.settings == s), axis=0, dtype=float) for s in range(3)])
            for sums in (by_row.sum(axis=1)[:, None], by_row @ bits)
        )
        chances = ones / np.maximum(shots, 1)
        alike = np.maximum(chances.min(axis=0), 1 - chances.max(axis=0)) > thresholds.MOST_AGREEMENT
        stuck |= {
            int(q): float(chances[:, q].mean())
            for q in np.flatnonzero(alike & (shots.min(axis=0) >= thresholds.STUCK_SHOTS))
        }
    return stuck


def error_from_slopes(
    matrices: np.ndarray, shots: np.ndarray, gains: ArrayLike, offsets: ArrayLike
) -> float:
    """The standard error of a value that has these slopes for each qubit."""
    return float(np.linalg.norm(_loadings(matrices, shots, gains, offsets)))


def calibration_loadings(data: Data, gains: ArrayLike, offsets: ArrayLike = 0) -> np.ndarray:
    """How far the noise of each qubit's two measured readout errors moves such a value."""
    counts = data.local_counts
    if counts is None or counts.calibration is None:
        return np.zeros((0, 2))
    return _loadings(counts.detector.assignments[:, 0], counts.calibration, gains, offsets)


def calibration_error(data: Data, gains: ArrayLike, offsets: ArrayLike = 0) -> float:
    """The standard error that the calibration of some data adds, or 0 if they have none."""
    return float(np.linalg.norm(calibration_loadings(data, gains, offsets)))


def overlap_slopes(target: IdealState | None) -> tuple[np.ndarray, np.ndarray]:
    """The relative slopes of an overlap with a pure state, in each qubit's gain and offset.

    They follow from the Bloch vector r of each of the target's qubits: a share (3 - r²)/4 of
    its Paulis act on that qubit. Without a target, r is taken as 0.
    """
    bloch = np.zeros((1, 3)) if target is None else target.bloch_vectors
    return (3 - np.sum(bloch**2, axis=1)) / 4, bloch.sum(axis=1) / 2


def with_calibration(overlap: Estimate, data: Data, target: IdealState | None = None) -> Estimate:
    """An overlap with a pure state, widened by the calibration's error."""
    if data.calibration is None:
        return overlap
    return overlap.widened(calibration_error(data, *overlap_slopes(target)) * overlap.value)


def _loadings(
    matrices: np.ndarray, shots: np.ndarray, gains: ArrayLike, offsets: ArrayLike
) -> np.ndarray:
    contrasts = np.maximum(np.abs(np.linalg.det(matrices)), 1e-3)
    # The binomial errors of reading 1 for 0, and of reading 0 for 1.
    up, down = np.sqrt(matrices[:, 0] * matrices[:, 1] / shots).T / contrasts
    return np.column_stack([up * np.add(gains, offsets), down * np.subtract(gains, offsets)])
