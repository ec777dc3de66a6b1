"""The value of a sum of Paulis, straight from the shots that measured them."""

import numpy as np

from ..measurements.counts import Measurements
from ..stats.estimate import Estimate
from .calibration import calibration_error


def measured_value(
    data: Measurements, letters: np.ndarray, coefficients: np.ndarray
) -> Estimate | None:
    """Σ c_P <P>, with each <P> the mean over all shots whose basis holds P. None if one has none.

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
        along = data.detector.axes[support, data.settings[:, support], term[support] - 1]
        signs = np.where(np.abs(along) > 1 - 1e-9, np.sign(along), 0).prod(axis=1)
        if (shots := data.shots @ np.abs(signs)) == 0:
            return None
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
    return found.widened(calibration_error(data, *slopes.T))
