"""The named quantities, as functions of a density matrix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import entr

_SPIN_FLIP = np.fliplr(np.diag([-1.0, 1.0, 1.0, -1.0]))


class Quantity(NamedTuple):
    """``of`` takes a stack of matrices. ``positive`` says that they must be states."""

    of: Callable[[np.ndarray], np.ndarray]
    positive: bool
    largest: Callable[[int], float]


def _entropy(matrices: np.ndarray) -> np.ndarray:
    return entr(np.linalg.eigvalsh(matrices).clip(0)).sum(axis=-1) / np.log(2)


def _negativity(matrices: np.ndarray) -> np.ndarray:
    """(‖ρ^T‖₁ - 1)/2, transposed on qubit 0. Vidal and Werner, PRA 65, 032314."""
    half = matrices.shape[-1] // 2
    transposed = matrices.reshape(-1, half, 2, half, 2).swapaxes(2, 4).reshape(matrices.shape)
    return -np.linalg.eigvalsh(transposed).clip(max=0).sum(axis=-1)


def _concurrence(matrices: np.ndarray) -> np.ndarray:
    """Wootters, PRL 80, 2245."""
    factors = roots(matrices)
    values = np.linalg.svd(factors.swapaxes(-1, -2) @ _SPIN_FLIP @ factors, compute_uv=False)
    return np.maximum(values[..., 0] - values[..., 1:].sum(axis=-1), 0)


def roots(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(np.where(values > 1e-14, values, 0))[..., None, :]


def fidelity_to(target: np.ndarray) -> Quantity:
    root = roots(target)
    root = root[:, root.any(axis=0)]

    def fidelity(matrices: np.ndarray) -> np.ndarray:
        values = np.linalg.eigvalsh(root.conj().T @ matrices @ root)
        return values[..., 0] if root.shape[1] == 1 else np.sqrt(values.clip(0)).sum(axis=-1) ** 2

    return Quantity(fidelity, root.shape[1] > 1, lambda _: 1)


def nearest_states(matrices: np.ndarray) -> np.ndarray:
    """In the Frobenius norm, for trace 1. Smolin, Gambetta and Smith, PRL 108, 070502."""
    values, vectors = np.linalg.eigh(matrices)
    excess = (np.cumsum(values[..., ::-1], axis=-1) - 1) / np.arange(1, values.shape[-1] + 1)
    values = (values - excess.max(axis=-1, keepdims=True)).clip(0)
    return (vectors * values[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


QUANTITIES = {
    "purity": Quantity(lambda m: np.sum(np.abs(m) ** 2, axis=(-2, -1)), False, lambda _: 1),
    "entropy": Quantity(_entropy, True, float),
    "negativity": Quantity(_negativity, False, lambda _: 0.5),
    "concurrence": Quantity(_concurrence, True, lambda _: 1),
}
