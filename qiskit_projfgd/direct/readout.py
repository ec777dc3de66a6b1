"""The error that a readout calibration of finitely many shots adds to an estimate.

A wrong calibration of a qubit turns each of its Paulis σ into (1 + g) σ + o, with a *gain* g and
an *offset* o. An estimate needs only its slopes in these two numbers.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..measurements.counts import Measurements
from ..stats.estimate import Estimate
from ..targets.target import IdealState


def error_from_slopes(
    matrices: np.ndarray, shots: np.ndarray, gains: ArrayLike, offsets: ArrayLike
) -> float:
    """The standard error of a value that has these slopes for each qubit."""
    contrasts = np.maximum(np.abs(np.linalg.det(matrices)), 1e-3)
    # The binomial variances of reading 1 for 0, and of reading 0 for 1.
    up, down = (matrices[:, 0] * matrices[:, 1] / shots).T / contrasts**2
    variances = up * np.add(gains, offsets) ** 2 + down * np.subtract(gains, offsets) ** 2
    return float(np.sqrt(variances.sum()))


def calibration_error(data: object, gains: ArrayLike, offsets: ArrayLike = 0) -> float:
    """The same for the calibration of some data, or 0 if they have none."""
    if not isinstance(data, Measurements) or data.calibration is None:
        return 0.0
    return error_from_slopes(data.detector.assignments[:, 0], data.calibration, gains, offsets)


def with_calibration(overlap: Estimate, data: object, target: IdealState | None = None) -> Estimate:
    """An overlap with a pure state, widened by the calibration's error.

    The slopes follow from the Bloch vector r of each of the target's qubits: a share (3 - r²)/4 of
    its Paulis act on that qubit. Without a target, r is taken as 0.
    """
    if getattr(data, "calibration", None) is None:
        return overlap
    bloch = np.zeros((1, 3)) if target is None else target.bloch_vectors
    relative = calibration_error(data, (3 - np.sum(bloch**2, axis=1)) / 4, bloch.sum(axis=1) / 2)
    return overlap.widened(relative * overlap.value)
