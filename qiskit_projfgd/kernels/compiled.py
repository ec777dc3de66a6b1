"""The kernels of the estimators. ``plain.py`` has the same functions in NumPy."""

import numpy as np

from ..stats.goodness import BINS
from .butterflies import tensor_power, transform_rows
from .layout import LANES, pad_bases, pad_gates
from .simd import helper, kernel, popcount

__all__ = ["tensor_power"]


def apply_by_basis(gates: np.ndarray, bases: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return each row with the gates of its own basis applied."""
    result = np.zeros((len(rows), max(rows.shape[1], LANES)), rows.dtype)
    result[:, : rows.shape[1]] = rows
    transform_rows(result, pad_gates(gates, rows.dtype), pad_bases(bases, gates.shape[1]))
    return np.ascontiguousarray(result[:, : rows.shape[1]])


@kernel
def flipped_products(vector: np.ndarray, flips: np.ndarray, out: np.ndarray) -> None:
    """For each mask x, the products whose Walsh-Hadamard transform gives ⟨P⟩ for every z."""
    for row in range(len(flips)):
        for i in range(len(vector)):
            product = vector[np.uint64(i ^ flips[row])].conjugate() * vector[i]
            # For each z the transform of one part vanishes, so one real transform serves both.
            out[row, i] = product.real + product.imag


@kernel
def add_by_weight(squares: np.ndarray, flips: np.ndarray, out: np.ndarray) -> None:
    """Add each entry of <P>², by x and z, to its row's bin for that Pauli weight."""
    for row in range(len(flips)):
        for z in range(squares.shape[1]):
            out[row, np.uint64(popcount(flips[row] | z))] += squares[row, z]


@kernel
def add_to_bins(bits: np.ndarray, bins: np.ndarray) -> None:
    """Count single-precision numbers, given as their bits, on a logarithmic scale."""
    for i in range(len(bits)):
        bins[bits[i] >> 16 & BINS - 1] += 1


@kernel
def add_agreements(
    own: np.ndarray, everyone: np.ndarray, shots: np.ndarray, out: np.ndarray
) -> None:
    """Count all shots by the set of qubits on which their basis agrees with each row's."""
    for row in range(len(out)):
        for other in range(len(shots)):
            differs = (own[0, row] ^ everyone[0, other]) | (own[1, row] ^ everyone[1, other])
            out[row, ~differs & (out.shape[1] - 1)] += shots[other]


@helper
def _stratum(subset: int, off_diagonal: int, strata: int) -> np.uint64:
    return np.uint64(popcount(subset) + (strata >> 1 if subset & off_diagonal else 0))


@kernel
def add_coverage(
    ideal: np.ndarray, shares: np.ndarray, off_diagonal: np.ndarray, first: int, sums: np.ndarray
) -> None:
    """Add each row's squared ideal values by stratum, times three powers of their shares."""
    for row in range(len(ideal)):
        for subset in range(1, ideal.shape[1]):
            stratum = _stratum(subset, off_diagonal[row], sums.shape[2])
            square, share = ideal[row, subset] ** 2, shares[row, subset]
            sums[0, first + row, stratum] += square * share
            sums[1, first + row, stratum] += square * share**3
            sums[2, first + row, stratum] += square * share**6


@kernel
def score(
    ideal: np.ndarray,
    shares: np.ndarray,
    off_diagonal: np.ndarray,
    measured: np.ndarray,
    gains: np.ndarray,
    rare: np.ndarray,
) -> None:
    """Add to ``rare``, and turn ``ideal`` into each measured value's factor in the estimate."""
    size = ideal.shape[1]
    for row in range(len(ideal)):
        ideal[row, 0] = 0
        for subset in range(1, size):
            stratum = _stratum(subset, off_diagonal[row], len(gains))
            share = shares[row, subset]
            rare[row, stratum] += ideal[row, subset] * measured[row, subset] * share**3
            ideal[row, subset] *= share * (1 / size) + gains[stratum] * share**3
