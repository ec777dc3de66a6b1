"""The value of a sum of Paulis, straight from the shots that measured them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..measurements.counts import Measurements
from ..measurements.detector import LETTER_OF_SETTING
from ..measurements.labels import pauli_values, unpack_bits
from ..measurements.pooling import by_qubit
from ..stats.estimate import Estimate
from .readout import calibration_error


class Scores(NamedTuple):
    """How the data move the estimate of an observable.

    Attributes:
        shots: For each entry of the counts, how far its shot noise does.
        slopes: For each qubit, the slopes in the gain and the offset of its readout.
        bases: For each basis, how far its own values lie from those of all bases.
    """

    shots: np.ndarray
    slopes: np.ndarray
    bases: np.ndarray | None = None


def is_measured(data: Measurements, letters: np.ndarray) -> np.ndarray:
    """For each row of letters, whether some basis holds that Pauli."""
    return np.array([_signs(data, term).any() for term in letters])


def _signs(data: Measurements, term: np.ndarray) -> np.ndarray:
    """For each basis, the sign with which it measures a Pauli, or 0 if it does not."""
    support = np.flatnonzero(term)
    along = data.detector.axes[support, data.settings[:, support], term[support] - 1]
    return np.where(np.abs(along) > 1 - 1e-9, np.sign(along), 0).prod(axis=1)


def measured_value(
    data: Measurements, letters: np.ndarray, coefficients: np.ndarray
) -> tuple[Estimate, Scores]:
    """Σ c_P <P>, with each <P> the mean over all shots whose basis holds P. Each must have some.

    Every shot gets one score, so the error bar holds the covariance of terms that share shots.
    Where the bases that measure a term scatter more than their shots explain, that scatter counts.
    """
    scores, constant, entry_rows = np.zeros(len(data.counts)), 0.0, data.entry_rows
    # Per qubit, the slopes of the value in the gain and the offset of its readout.
    slopes, floor = np.zeros((data.num_qubits, 2)), 0.0
    expected = np.zeros(len(data.settings))
    for term, coefficient in zip(letters, coefficients, strict=True):
        support = np.flatnonzero(term)
        if len(support) == 0:
            constant += coefficient
            continue
        signs = _signs(data, term)
        shots = data.shots @ np.abs(signs)
        entries = np.flatnonzero(signs[entry_rows])
        rows, words = entry_rows[entries], data.outcomes[entries]
        duals = data.detector.parity_duals[..., 1, :]
        factors = [
            duals[q, data.settings[rows, q], words[:, q // 32] >> q % 32 & 1] for q in support
        ]
        values = coefficient * signs[rows] * np.prod(factors, axis=0) / shots
        scores[entries] += values * data.shots[rows]
        totals = values * data.counts[entries]
        expected += totals.sum() * data.shots * np.abs(signs) / shots
        slopes[support] += [[totals.sum(), np.sum(totals / factor)] for factor in factors]
        # One imagined shot of the other sign keeps the error of a unanimous outcome above zero.
        floor += (2 * coefficient / shots) ** 2
    means = data.row_sums(scores * data.counts) / data.shots
    variance = max(data.score_variance(scores), np.sum((means - expected) ** 2)) + floor
    found = Estimate(float(constant + means.sum()), float(np.sqrt(variance)))
    noise = (scores - expected[entry_rows]) * np.sqrt(data.counts) / data.shots[entry_rows]
    return found.widened(calibration_error(data, *slopes.T)), Scores(
        noise, slopes, means - expected
    )


def operator_scores(data: Measurements, qubits: Sequence[int], operator: np.ndarray) -> Scores:
    """The scores of a dense operator on a few qubits, from those of its Paulis that were measured.

    The detector must be Pauli's.
    """
    count, rows = len(qubits), data.entry_rows
    coefficients = pauli_values(operator) / len(operator)

    # Each basis measures one Pauli for each subset of the qubits.
    subsets = unpack_bits(np.arange(1 << count), count)
    paulis = LETTER_OF_SETTING[data.settings[:, qubits]] * 4 ** np.arange(count) @ subsets.T
    cells = (rows << count) + sum(data.bit(q).astype(int) << i for i, q in enumerate(qubits))
    duals = data.detector.parity_duals[qubits, data.settings[:, qubits]]
    totals = by_qubit(duals, np.bincount(cells, data.counts, paulis.size).reshape(paulis.shape))
    shots = np.bincount(paulis.ravel(), data.shots.repeat(1 << count), 4**count).clip(1e-300)
    means = np.bincount(paulis.ravel(), totals.ravel(), 4**count) / shots

    shares = coefficients[paulis] / shots[paulis]
    scores = by_qubit(duals.swapaxes(2, 3), shares) - np.sum(shares * means[paulis], 1)[:, None]
    slopes = np.zeros((data.num_qubits, 2))
    for place, qubit in enumerate(qubits):
        weights, values = (array.reshape(-1, 4, 4**place) for array in (coefficients, means))
        slopes[qubit] = [np.sum(weights[:, 1:] * part) for part in (values[:, 1:], values[:, :1])]
    return Scores(scores.ravel()[cells] * np.sqrt(data.counts), slopes)
