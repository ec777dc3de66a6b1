"""The kernels' layout of a factor: for each column a real plane, then an imaginary one."""

import numpy as np

from ...execution.scratch import aligned_zeros

# A vector of the kernels holds the amplitudes of this many qubits.
LANE_QUBITS = 3
LANES = 1 << LANE_QUBITS


def to_planes(factors: np.ndarray, min_size: int) -> np.ndarray:
    """Turn complex ``(..., d, r)`` into real ``(..., r, 2, max(d, min_size))``."""
    *batch, size, rank = factors.shape
    shape = (*batch, rank, 2, max(size, min_size))
    planes = zero_planes(shape, factors.real.dtype)
    columns = factors.swapaxes(-1, -2)
    planes[..., 0, :size] = columns.real
    planes[..., 1, :size] = columns.imag
    return planes


def from_planes(planes: np.ndarray, size: int) -> np.ndarray:
    """Undo :func:`to_planes`."""
    *batch, rank, _, _ = planes.shape
    factors = np.empty((*batch, size, rank), np.result_type(planes.dtype, np.complex64))
    columns = factors.swapaxes(-1, -2)
    columns.real = planes[..., 0, :size]
    columns.imag = planes[..., 1, :size]
    return factors


def zero_planes(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = 1
    for length in shape:
        size *= length
    return aligned_zeros(size, dtype).reshape(shape)
