"""How well a state explains the data, also for histograms with mostly empty cells."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtrc, gammaln, ndtr, xlogy

from . import thresholds

# The top 16 bits of a positive float32 are its logarithm to within 1%.
BINS = 1 << 15


@dataclass(frozen=True)
class GoodnessOfFit:
    """The distance between the data and what the fitted state predicts.

    Attributes:
        deviance: Twice the log-likelihood ratio for counts, or chi-squared for expectations.
        expected: The deviance that noise alone would give.
        p_value: The chance of so large a deviance from noise alone. It is NaN for
            expectation values without standard errors.
        misfit: The size of the excess beyond two standard deviations, as the typical
            relative error of a predicted value.
    """

    deviance: float
    expected: float
    p_value: float
    misfit: float

    def __str__(self) -> str:
        chance = "" if np.isnan(self.p_value) else f", p = {self.p_value:.2g}"
        return f"misfit {self.misfit:.1%}{chance}"


def is_significant(goodness: GoodnessOfFit) -> bool:
    """Whether a misfit is both notable and beyond chance."""
    notable = goodness.misfit > thresholds.LEAST_MISFIT
    return notable and not goodness.p_value > thresholds.SIGNIFICANT_P


def counts_goodness(
    deviance: float, bins: np.ndarray, shots: np.ndarray, parameters: int, minor_parameters: int
) -> GoodnessOfFit:
    """Compare a deviance with its exact Poisson moments, as the chi-squared law fails.

    ``bins`` counts the cells by their expected count. The excess over the mean, less one for each
    circuit and parameter, is taken to be normal. See McCullagh, JASA 81, 104.
    """
    mean, variance, covariance, sparse = _moments() @ bins
    # Each circuit's total is fixed, which removes what the deviance shares with it.
    variance -= covariance**2 / shots.sum()
    expected = max(mean - len(shots) - parameters, 0.0)
    doubt = thresholds.PARAMETER_DOUBT * (parameters * sparse / bins.sum() + minor_parameters)
    spread = np.sqrt(max(variance - 2 * (len(shots) + parameters), variance / 4, 2) + doubt**2)
    excess = deviance - expected
    misfit = np.sqrt(max(excess - 2 * spread, 0) / shots.sum())
    return GoodnessOfFit(deviance, float(expected), float(ndtr(-excess / spread)), float(misfit))


def values_goodness(chi_squared: float, freedom: int | None, signal: float) -> GoodnessOfFit:
    """``freedom`` is None when the noise is unknown. ``signal`` is the chi-squared of zeros."""
    expected = 0 if freedom is None else max(freedom, 0)
    chance = np.nan if freedom is None else chdtrc(max(freedom, 1), chi_squared)
    misfit = np.sqrt(max(chi_squared - expected, 0) / signal) if signal > 0 else 0
    return GoodnessOfFit(chi_squared, float(expected), float(chance), float(misfit))


@cache
def _moments() -> np.ndarray:
    """Per bin: the deviance's mean, variance and covariance with the count, and sparseness."""
    rates = np.geomspace(1e-12, 200, 400)[:, None]
    counts = np.arange(400)
    chances = np.exp(xlogy(counts, rates) - rates - gammaln(counts + 1))
    deviances = 2 * (xlogy(counts, counts / rates) - counts + rates)
    mean = np.sum(chances * deviances, axis=1)
    variance = np.sum(chances * deviances**2, axis=1) - mean**2
    covariance = np.sum(chances * deviances * (counts - rates), axis=1)
    finite = np.minimum(np.arange(BINS, dtype=np.uint32), 0x7F00)
    centres = np.log((finite << 16 | 0x8000).view(np.float32).astype(float))
    grid = np.log(rates[:, 0])
    return np.array(
        [
            np.interp(centres, grid, mean, right=1),
            np.interp(centres, grid, variance, right=2),
            np.interp(centres, grid, covariance, right=0),
            centres < np.log(thresholds.SPARSE_BELOW),
        ]
    )
