"""The named quantities that need the spectrum of a density matrix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import entr

_SPIN_FLIP = np.fliplr(np.diag([-1.0, 1.0, 1.0, -1.0]))


def _entropy(matrix: np.ndarray) -> float:
    return float(entr(np.linalg.eigvalsh(matrix).clip(0)).sum() / np.log(2))


def _negativity(matrix: np.ndarray) -> float:
    """(‖ρ^T‖₁ - 1)/2, transposed on qubit 0. Vidal and Werner, PRA 65, 032314."""
    half = len(matrix) // 2
    transposed = matrix.reshape(half, 2, half, 2).swapaxes(1, 3).reshape(matrix.shape)
    return float(-np.linalg.eigvalsh(transposed).clip(max=0).sum())


def _concurrence(matrix: np.ndarray) -> float:
    """Wootters, PRL 80, 2245."""
    values, vectors = np.linalg.eigh(matrix)
    factor = vectors * np.sqrt(values.clip(0))
    values = np.linalg.svd(factor.T @ _SPIN_FLIP @ factor, compute_uv=False)
    return float(max(values[0] - values[1:].sum(), 0))


class Quantity(NamedTuple):
    """A function of a density matrix, and its largest value on a given number of qubits."""

    of: Callable[[np.ndarray], float]
    largest: Callable[[int], float]


QUANTITIES = {
    "entropy": Quantity(_entropy, float),
    "negativity": Quantity(_negativity, lambda _: 0.5),
    "concurrence": Quantity(_concurrence, lambda _: 1),
}
