"""The error that a state adds by changing from basis to basis, where few bases carry an estimate.

A jittering phase moves some Paulis at first order, and those of the target only at second order.
The latter scatter with a long tail, which a few bases can miss. So their scatter is inferred from
the residuals of all the Paulis. These give the mean squared distance of the bases' states from
the fit,

    Δ = Σ_P (the mean over the bases that measure P of residual² - shot variance) / d.

A basis's infidelity is then a squared normal number of mean Δ/2, and a Pauli falls by at most
twice that. So an overlap to which basis b gives the share w_b has the error √2 Δ √(Σ w_b²).

A few calm bases would lower both Δ and the estimate's distance from 1, just when the estimate is
too high. So Δ is raised by its own standard error.
"""

import numpy as np
from scipy.linalg import hadamard

from ..kernels.count_shard import make_shard
from ..kernels.noise_layer import NoiseLayer
from ..kernels.twins import counts_are_single
from ..measurements.counts import Measurements
from ..measurements.pooling import dense
from ..stats import thresholds


def jitter_error(
    data: Measurements, fitted: np.ndarray, layer: NoiseLayer | None, vector: np.ndarray
) -> float:
    """Of the overlap with a unit vector. ``fitted`` and ``layer`` give the fitted state."""
    width, shots = data.num_qubits, data.shots[:, None]
    if (
        width > thresholds.MAX_JITTER_QUBITS
        or not data.detector.is_pauli_like
        or data.preparations is not None
    ):
        return 0.0
    subsets = np.arange(1 << width) >> np.arange(width)[:, None] & 1
    paulis = (data.settings + 1) * 4 ** np.arange(width) @ subsets
    shares = shots / np.bincount(paulis.ravel(), shots.repeat(1 << width))[paulis] / 2**width
    signs, shard = hadamard(1 << width, float), make_shard(data, 0)
    dtype = np.complex64 if counts_are_single(1 << width, shots.max() / 2**width) else complex
    predicted, ideal = (
        np.vstack([table for _, table in shard.probabilities(factor.astype(dtype), noise)]) @ signs
        for factor, noise in ((fitted, layer), (vector[:, None], None))
    )
    observed = dense(data) @ signs / shots
    noise = (1 - observed**2) / np.maximum(shots - 1, 1)
    terms = np.sum(shares * ((observed - predicted) ** 2 - noise) * (shots > 1), axis=1)
    # Shot noise alone moves this sum, by the root of twice its squared variances.
    spread = np.sqrt(2 * np.sum((shares / shots) ** 2))
    distance = terms.sum() - thresholds.REJECTING_ERRORS * spread
    if distance <= 0:
        return 0.0
    distance *= 1 + np.sqrt(len(terms)) * terms.std() / terms.sum()
    return float(np.sqrt(2) * distance * np.linalg.norm(np.sum((shares * ideal**2)[:, 1:], axis=1)))
