"""NumPy twins of ``compiled.py``, so that a few qubits never wait for a compiler."""

from functools import cache

import numpy as np

from ..measurements.pooling import by_qubit
from ..stats.goodness import BINS


def tensor_power(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A few qubits at a time, so that it stays quick at any size."""
    result, done, size = rows, 1, rows.shape[-1]
    while done < size:
        block = _power(tuple(matrix.flat), min(size // done, 32)).astype(rows.dtype)
        split = result.reshape(-1, len(block), done)
        result, done = split[..., 0] @ block.T if done == 1 else block @ split, done * len(block)
    return result.reshape(rows.shape)


@cache
def _power(entries: tuple[float, ...], size: int) -> np.ndarray:
    return (
        np.kron(np.reshape(entries, (2, 2)), _power(entries, size // 2)) if size > 1 else np.eye(1)
    )


def apply_by_basis(gates: np.ndarray, bases: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each row with the gates of its own basis applied."""
    return by_qubit(gates[np.arange(len(gates)), bases], rows)


def flipped_products(vector: np.ndarray, flips: np.ndarray, out: np.ndarray) -> None:
    """For each mask x, the products whose Walsh-Hadamard transform gives ⟨P⟩ for every z."""
    products = vector[np.arange(len(vector)) ^ flips[:, None]].conj() * vector
    out[:] = products.real + products.imag


def add_by_weight(squares: np.ndarray, flips: np.ndarray, out: np.ndarray) -> None:
    """Add each entry of ⟨P⟩² to its row's bin for that Pauli weight."""
    _add_by_row(np.bitwise_count(flips[:, None] | np.arange(squares.shape[1])), squares, out)


def add_to_bins(bits: np.ndarray, bins: np.ndarray) -> None:
    """Count single-precision numbers, given as their bits, on a logarithmic scale."""
    np.add.at(bins, bits >> 16 & BINS - 1, 1)


def add_agreements(
    own: np.ndarray, everyone: np.ndarray, shots: np.ndarray, out: np.ndarray
) -> None:
    """Count all shots by the set of qubits on which their basis agrees with each row's."""
    differs = (own[0, :, None] ^ everyone[0]) | (own[1, :, None] ^ everyone[1])
    _add_by_row(~differs & (out.shape[1] - 1), np.broadcast_to(shots, differs.shape), out)


def add_coverage(
    ideal: np.ndarray, shares: np.ndarray, off_diagonal: np.ndarray, first: int, sums: np.ndarray
) -> None:
    """Add each row's squared ideal values by stratum, times three powers of their shares."""
    strata = _strata(ideal.shape[1], off_diagonal, sums.shape[2])[:, 1:]
    for part, power in zip(sums[:, first : first + len(ideal)], (1, 3, 6), strict=True):
        _add_by_row(strata, (ideal**2 * shares**power)[:, 1:], part)


def score(
    ideal: np.ndarray,
    shares: np.ndarray,
    off_diagonal: np.ndarray,
    measured: np.ndarray,
    gains: np.ndarray,
    rare: np.ndarray,
) -> None:
    """Add to ``rare``, and turn ``ideal`` into each measured value's factor in the estimate."""
    strata = _strata(ideal.shape[1], off_diagonal, len(gains))
    ideal[:, 0] = 0
    _add_by_row(strata, ideal * measured * shares**3, rare)
    ideal *= shares / ideal.shape[1] + gains[strata] * shares**3


def _strata(size: int, off_diagonal: np.ndarray, count: int) -> np.ndarray:
    subsets = np.arange(size)
    return np.bitwise_count(subsets) + count // 2 * (subsets & off_diagonal[:, None] != 0)


def _add_by_row(columns: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    cells = columns + out.shape[1] * np.arange(len(out))[:, None]
    out += np.bincount(cells.reshape(-1), values.reshape(-1), out.size).reshape(out.shape)
