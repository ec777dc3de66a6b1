"""The purity from pairs of shots, which holds even if the rotations were not quite as stated.

With m_S a setting's mean parity on the subset S of k qubits,

    Tr ρ² = 2^-k Σ_S 3^|S| (the mean of m_S² over the settings),

where the square leaves out the pairs of a shot with itself. It assumes that each qubit's axis was
drawn uniformly and independently. See Brydges et al., Science 364, 260.
"""

import numpy as np

from ..measurements.counts import Measurements
from ..measurements.pooling import dense
from ..stats import thresholds
from ..stats.estimate import Estimate

_MAX_CELLS = 1 << 24


def pair_purity(data: Measurements) -> Estimate | None:
    """None for Pauli bases, for too few or too many data, and for settings that are not uniform."""
    rows, width = data.settings.shape
    usable = thresholds.UNIFORM_SETTINGS <= rows <= _MAX_CELLS >> width and data.shots.min() >= 2
    if (
        data.detector.is_pauli_like
        or (data.batches is not None and len(data.batches.settings) > rows)
        or not (usable and _is_uniform(data))
    ):
        return None
    duals, shots = data.detector.parity_duals[np.arange(width), data.settings], data.shots[:, None]
    means = squares = dense(data) / shots
    for qubit in range(width):
        gates, shape = duals[:, qubit, None], (rows, -1, 2, 1 << qubit)
        means, squares = gates @ means.reshape(shape), gates**2 @ squares.reshape(shape)
    pairs = (shots * means.reshape(rows, -1) ** 2 - squares.reshape(rows, -1)) / (shots - 1)
    values = pairs @ 3.0 ** np.bitwise_count(np.arange(1 << width)) / 2**width
    return Estimate(float(values.mean()), float(values.std(ddof=1) / np.sqrt(rows)))


def _is_uniform(data: Measurements) -> bool:
    """Whether a aᵀ averages to I/3 for each qubit's axes a, and is uncorrelated between qubits."""
    rows, width = data.settings.shape
    axes = data.detector.axes[np.arange(width), data.settings]
    # Each entry has a variance of about 1 for a uniform axis.
    moments = 3.5 * (axes[..., None] * axes[..., None, :] - np.eye(3) / 3).reshape(rows, -1)
    between = (moments.T @ moments) * np.kron(1 - np.eye(width), np.ones((9, 9)))
    worst = max(np.abs(moments.sum(axis=0)).max(), np.abs(between).max() / 1.5)
    return bool(worst < thresholds.CLEAR_ERRORS * np.sqrt(rows))
