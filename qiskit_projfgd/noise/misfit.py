"""How far predicted Pauli values miss the measured ones, beyond their shot noise."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc


class Misfit(NamedTuple):
    """For each group of values, their weighted sum of squared misses.

    Attributes:
        excess: That sum, less what shot noise gives on average.
        expected: What shot noise gives on average.
        p_values: The chance of so large a sum if the prediction is right.
        sizes: The root mean square miss of one value, beyond its shot noise.
    """

    excess: np.ndarray
    expected: np.ndarray
    p_values: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(
        cls,
        groups: sparse.csr_array,
        weights: np.ndarray,
        misses: np.ndarray,
        variances: np.ndarray,
        noise: np.ndarray,
    ) -> "Misfit":
        """``noise`` has draws of the misses of a right prediction, whose ``variances`` are known.

        The draws give the spread of each sum, since Paulis that share shots are correlated. The
        tail is that of a χ² with this spread and this skew (Zhang, JASA 100, 273).
        """
        weighted = groups * weights
        expected, draws = weighted @ variances, weighted @ noise**2
        excess = weighted @ misses**2 - expected
        spread = np.maximum(draws.std(axis=1, ddof=1), 1e-12)
        skew = np.mean((draws - draws.mean(axis=1, keepdims=True)) ** 3, axis=1) / spread**3
        # No sum of squares with this mean and spread is less skewed than a χ² is.
        skew = np.maximum(skew, 2 * spread / np.maximum(expected, spread))
        freedom = 8 / skew**2
        p_values = chdtrc(freedom, np.maximum(freedom + excess / spread * np.sqrt(2 * freedom), 0))
        sizes = np.sqrt(excess.clip(0) / np.maximum(weighted.sum(axis=1), 1e-300))
        return cls(excess, expected, p_values, sizes)


def grouping(labels: np.ndarray, count: int) -> sparse.csr_array:
    """The groups that these labels make, and last a group of all the values."""
    places = np.arange(len(labels))
    rows = np.concatenate([labels, np.full(len(labels), count)])
    return sparse.csr_array(
        (np.ones(len(rows)), (rows, np.tile(places, 2))), (count + 1, len(labels))
    )
