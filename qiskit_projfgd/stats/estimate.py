"""A value with its standard error."""

from typing import NamedTuple

import numpy as np

from ..measurements.counts import Measurements
from . import thresholds


class Estimate(NamedTuple):
    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.3f} ± {self.error:.3f}"

    def within(self, low: float, high: float) -> "Estimate":
        """Clipped to a range that holds the truth, which can only bring it nearer."""
        return Estimate(float(np.clip(self.value, low, high)), min(self.error, (high - low) / 2))

    def widened(self, error: float) -> "Estimate":
        return Estimate(self.value, float(np.hypot(self.error, error)))


def combined(direct: Estimate, fitted: Estimate) -> Estimate:
    """The mean of an unbiased estimate and a model's, each weighted by 1/variance.

    This assumes independent errors: the first comes mostly from the bases, and the second from
    the model. If the two disagree, the model is wrong and the unbiased one stands alone.
    """
    spread = np.hypot(direct.error, fitted.error)
    if not abs(direct.value - fitted.value) < thresholds.DISAGREEING_ERRORS * spread:
        return direct
    weight = (direct.error / spread) ** 2
    value = direct.value + weight * (fitted.value - direct.value)
    return Estimate(float(value), float(direct.error * fitted.error / spread))


def bootstrapped(value: float, samples: np.ndarray) -> Estimate:
    """The estimate less its bootstrap bias b = mean(samples) - value, with error √(var + b²).

    The bias counts as an error too, because at the edge of the states a bootstrap sees only part
    of it. See Efron and Tibshirani, An Introduction to the Bootstrap, chapter 10.
    """
    bias = np.mean(samples) - value
    return Estimate(float(value - bias), float(np.hypot(np.std(samples, ddof=1), bias)))


def from_residuals(fitted: float, sums: np.ndarray, complete: bool) -> Estimate:
    """A fit's value plus the mean over circuits of (observed - fitted) score.

    The fit is a control variate: it cancels in the mean, and takes out of the scatter all that it
    explains. Circuits are taken as independent draws, unless they are all that exist. ``sums`` has
    a row of the circuits' residuals, and one of their shot variances.
    """
    residuals, variances = sums
    shots = variances.sum() / len(residuals) ** 2
    scatter = 0 if complete or len(residuals) < 2 else np.var(residuals, ddof=1) / len(residuals)
    return Estimate(float(fitted + residuals.mean()), float(np.sqrt(max(shots, scatter))))


def calibration_variances(data: Measurements) -> np.ndarray:
    """Per qubit, the relative variance of its Pauli values from the readout calibration's shots."""
    if data.calibration is None:
        return np.zeros(data.num_qubits)
    return readout_variances(data.detector.assignments[:, 0], data.calibration)


def readout_variances(matrices: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """The binomial variances of the two error rates, over the square of the contrast."""
    variances = np.sum(matrices[:, 0] * matrices[:, 1] / shots, axis=1)
    return variances / np.maximum(np.abs(np.linalg.det(matrices)), 1e-3) ** 2


def calibration_error(data: Measurements) -> float:
    """The relative error that the calibration gives to a fidelity."""
    return thresholds.SHARE_OF_PAULIS * float(np.sqrt(calibration_variances(data).sum()))
