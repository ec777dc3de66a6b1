"""A test for rotations whose random size many qubits share, as in collective dephasing.

Such noise changes a qubit's Paulis in proportion to the angle, but makes errors only in proportion
to its square. So counting errors misses it. Instead, each shot gets three scores at each qubit,
which grow with that qubit's rotation about three axes. A shared angle shows as one large
eigenvalue in the covariance of the scores of distant qubits.
"""

import numpy as np
from scipy.sparse.linalg import eigsh

from ...measurements.counts import Measurements
from ...stats import thresholds
from ...windows.reduction import Shots
from ...windows.values import Windows

# [axis, after, before]: how a small rotation about each axis mixes I, X, Y and Z.
_GENERATORS = np.pad(
    np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2), [(0, 0), (1, 0), (1, 0)]
)


class RotationScores:
    """``stars`` has a window for each qubit, which holds that qubit and then its neighbours.

    ``values`` are the means of their Paulis, or 0 where noise would explain them.
    """

    def __init__(self, stars: Windows, values: np.ndarray) -> None:
        count, self._stars = len(values), stars
        slopes = (_GENERATORS @ values.reshape(count, 1, 4, -1)).reshape(count, 3, -1)
        shares = stars.shots[:, None] / stars.total_shots
        # In the axes that make a qubit's Fisher information diagonal, its scores have variance 1.
        information, axes = np.linalg.eigh(slopes * shares @ slopes.swapaxes(1, 2))
        self._information = np.maximum(information.T, thresholds.LEAST_RESPONSE)
        self._slopes = (axes.swapaxes(1, 2) @ slopes).swapaxes(0, 1)
        self._slopes /= np.sqrt(self._information)[..., None]

    def products(self, part: Measurements) -> np.ndarray:
        """For each half of these shots, the sum of the products of every two scores."""
        shots, stars = Shots(part, 1), self._stars
        scores = np.concatenate(
            [
                block
                for slopes in self._slopes
                for block in shots.residual_scores(stars.cover, slopes, stars.values, apart=True)
            ]
        )
        scores *= np.sqrt(part.counts.astype(np.float32))
        return np.array([half @ half.T for half in np.array_split(scores, 2, axis=1)])

    def shared_infidelity(
        self, covariances: np.ndarray, shots: float, distant: np.ndarray
    ) -> float:
        """The mean infidelity that a shared angle causes, summed over the qubits, if it is clear.

        The pattern of rotations is found in one half of the shots, and judged in the other.
        """
        mask = np.tile(distant | distant.T, (3, 3))
        masked = covariances * mask
        if not masked.any(axis=(1, 2)).all():
            return 0.0
        patterns = [_leading(half) for half in masked[::-1]]
        strength, variance = (
            np.mean(
                [pattern @ half @ pattern for pattern, half in zip(patterns, halves, strict=True)]
            )
            for halves in (masked, covariances)
        )
        # The halves' errors are not independent, so this is between 3 and 4.5 standard errors.
        if strength <= thresholds.CLEAR_ERRORS * variance * np.sqrt(2 / shots):
            return 0.0
        whole = masked.mean(axis=0)
        pattern = _leading(whole)
        squares = pattern**2
        # The pairs that are too near to be used hold their share of the eigenvalue too.
        eigenvalue = pattern @ whole @ pattern / (squares @ mask @ squares)
        return float(eigenvalue * np.sum(squares / self._information.ravel()) / 4)


def overcounted(infidelity: float) -> float:
    """Half of how far a local model's log purity is too low, for a normally distributed angle.

    The model has exp(-2ε) where the truth is (1 + 4ε)^(-1/2). A fidelity is off by less.
    """
    return float(infidelity - np.log1p(4 * infidelity) / 4)


def _leading(matrix: np.ndarray) -> np.ndarray:
    return eigsh(matrix, 1, which="LA", v0=np.ones(len(matrix)), tol=1e-2)[1][:, 0]
