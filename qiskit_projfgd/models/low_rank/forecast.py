"""The error bar that some bases will give, from a trial run on a noisy copy of the target."""

import numpy as np

from ...estimators.direct import direct_estimate
from ...measurements.detector import LETTERS
from ...measurements.given import from_sequence
from ...measurements.labels import basis_labels
from ...stats import thresholds
from ...targets.target import IdealState

# Beyond this a trial is slow, and the shots are set by the size of the state anyway.
_MAX_CELLS = 1 << 24
_TRIAL_SHOTS = 200
_ROTATIONS = {"Z": [[2**0.5, 0], [0, 2**0.5]], "X": [[1, 1], [1, -1]], "Y": [[1, -1j], [1, 1j]]}


def variance_per_shot(target: IdealState, bases: np.ndarray) -> float | None:
    """Of the direct fidelity. It is far less for a GHZ state than for a random one."""
    count, width = bases.shape
    if count << width > _MAX_CELLS or not target.is_pure:
        return None
    vector = target.vector()[:, None]
    gates = np.array([_ROTATIONS[letter] for letter in LETTERS]) / np.sqrt(2)
    rotated = np.tile(vector.T, (count, 1))
    for qubit in range(width):
        rotated = gates[bases[:, qubit], None] @ rotated.reshape(count, -1, 2, 1 << qubit)
    weight = max(thresholds.FIDELITY_PER_QUBIT**width, thresholds.TYPICAL_FIDELITY)
    chances = weight * np.abs(rotated.reshape(count, -1)) ** 2 + (1 - weight) / len(vector)
    counts = np.random.default_rng(0).multinomial(
        _TRIAL_SHOTS, chances / chances.sum(1, keepdims=True)
    )
    trial = from_sequence(list(counts), basis_labels(bases))
    return direct_estimate(trial, target).error ** 2 * _TRIAL_SHOTS * count
