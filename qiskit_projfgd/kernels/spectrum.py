"""The Pauli distribution <P>²/d of a pure state, without listing all d² Paulis."""

from types import ModuleType

import numpy as np

from . import plain
from .twins import HADAMARD, kernels_for

_SAMPLED_CELLS = 1 << 21
_MIN_FLIPS = 48
_WORTH_COMPILING = 1 << 24


def flip_distribution(vector: np.ndarray) -> np.ndarray:
    """The chance of each mask x, which is that of the XOR of two samples of the state."""
    spectrum = plain.tensor_power(HADAMARD, np.abs(vector) ** 2)
    chances = np.maximum(plain.tensor_power(HADAMARD, spectrum**2), 0)
    return chances / chances.sum()


def squared_expectations(vector: np.ndarray, flips: np.ndarray, kernels: ModuleType) -> np.ndarray:
    """<P>² for each given x (rows) and every z (columns)."""
    products = np.empty((len(flips), len(vector)), vector.real.dtype)
    kernels.flipped_products(np.ascontiguousarray(vector), flips, products)
    return np.square(kernels.tensor_power(HADAMARD, products))


def draw_masks(factor: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Masks (x, z), each drawn from one of the factor's components."""
    weights = np.sum(np.abs(factor) ** 2, axis=0)
    size, masks = len(factor), []
    kernels = plain if size * count < _WORTH_COMPILING else kernels_for(size)
    draws = rng.multinomial(count, weights / weights.sum()) if weights.any() else np.zeros(0, int)
    for column in np.flatnonzero(draws):
        vector = factor[:, column] / np.sqrt(weights[column])
        for flip in rng.choice(size, (draws[column], 1), p=flip_distribution(vector)):
            squares = squared_expectations(vector, flip, kernels)[0]
            masks.append((flip[0], rng.choice(size, p=squares / squares.sum())))
    return np.array(masks, int).reshape(-1, 2).T


def stratum_masses(vector: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """The sum of t_P²/d per stratum. ``diagonal`` is the histogram in the first setting."""
    size = len(vector)
    chances = flip_distribution(vector.astype(complex))
    flips, weights = _representative_flips(chances, max(_SAMPLED_CELLS // size, _MIN_FLIPS))
    step, masses = max(1, (1 << 16) // size), np.zeros(size.bit_length())
    for start in range(0, len(flips), step):
        block = flips[start : start + step]
        binned = _by_weight(squared_expectations(vector, block, kernels_for(size)), block)
        totals = np.maximum(binned.sum(axis=1), 1e-300)
        masses += weights[start : start + step] / totals @ binned
    squares = np.square(plain.tensor_power(HADAMARD, diagonal[None])).astype(vector.real.dtype)
    on_diagonal = _by_weight(squares, np.zeros(1, int))[0] / size
    strata = np.concatenate([on_diagonal, np.maximum(masses - on_diagonal, 0)])
    strata[[0, len(masses)]] = 0
    return strata


def _by_weight(squares: np.ndarray, flips: np.ndarray) -> np.ndarray:
    binned = np.zeros((len(flips), squares.shape[1].bit_length()))
    kernels_for(squares.shape[1]).add_by_weight(squares, flips, binned)
    return binned


def _representative_flips(chances: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Masks x with weights: all that occur if they are few, and else evenly spaced quantiles."""
    occurring = np.flatnonzero(chances > 1e-12 / len(chances))
    if len(occurring) <= count:
        return occurring, chances[occurring]
    others = occurring[1:][np.argsort(np.bitwise_count(occurring[1:]), kind="stable")]
    cumulative = np.cumsum(chances[others])
    picks = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
    flips, repeats = np.unique(others[picks], return_counts=True)
    return np.r_[0, flips], np.r_[chances[0], repeats / count * cumulative[-1]]
