"""Laying out Paulis and factors for the Pauli kernels."""

from functools import cache

import numpy as np

from . import HADAMARD, pauli_kernels
from .planes import LANES, from_planes, to_planes, zero_planes

# With fewer blocks, too many Paulis would pair a block with itself and save nothing.
_BLOCKS = 8


class PauliOperator:
    """The map from a factor A to Tr(P A A†) for some Paulis, each given as masks (x, z)."""

    def __init__(self, x: np.ndarray, z: np.ndarray, num_qubits: int) -> None:
        self._size = 1 << num_qubits
        self._block = min(
            max(self._size // _BLOCKS, pauli_kernels.MIN_BLOCK), pauli_kernels.MAX_BLOCK
        )
        # P = i^ys X^x Z^z, so the number of Ys picks the part and the sign of the sum.
        ys = np.bitwise_count(x & z).astype(int)
        self._scales = np.array([1.0, -1.0, -1.0, 1.0])[ys % 4] * np.where(x < self._block, 1, 2)
        self._order = np.lexsort((x, x % LANES))
        self._groups = _group(x[self._order], z[self._order], ys[self._order], self._block)

    def expectations(self, factor: np.ndarray) -> np.ndarray:
        sums, unsorted = np.zeros((2, len(self._scales)))
        pauli_kernels.add_sums(*self._arguments(factor), sums)
        unsorted[self._order] = sums
        return self._scales * unsorted

    def apply(self, coefficients: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The adjoint as an operator: the sum of coefficient times Pauli, applied to columns."""
        planes, *others = self._arguments(vectors)
        slopes = (self._scales * coefficients / 2)[self._order]
        own, paired = zero_planes((2, *planes.shape), planes.dtype)
        pauli_kernels.add_gradients(planes, *others, slopes, own, paired)
        return from_planes(own + paired, min(self._size, self._block)).reshape(vectors.shape)

    def least_squares(
        self, factor: np.ndarray, values: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Half the weighted squared error of the Paulis' values, and its gradient."""
        dtype, gradient = factor.real.dtype, np.empty(factor.shape, factor.dtype)
        shape = (4, max(self._size // self._block, 1), factor.shape[1], 2, self._block)
        loss = pauli_kernels.least_squares(
            np.ascontiguousarray(factor),
            zero_planes(shape, dtype),
            self._groups,
            *_constants(self._block.bit_length() - 1, dtype),
            zero_planes((2 * self._block,), dtype),
            self._order,
            self._scales,
            values,
            weights,
            np.zeros(len(values)),
            gradient,
        )
        return loss, gradient

    def _arguments(self, factor: np.ndarray) -> tuple:
        blocks = factor.reshape(max(self._size // self._block, 1), -1, factor.shape[1])
        planes = to_planes(blocks, self._block)
        dtype = planes.dtype
        return (
            planes,
            zero_planes(planes.shape, dtype),
            self._groups,
            *_constants(self._block.bit_length() - 1, dtype),
            zero_planes((2 * self._block,), dtype),
        )


@cache
def _constants(qubits: int, dtype: np.dtype) -> tuple[np.ndarray, ...]:
    hadamards = np.tile(HADAMARD.astype(dtype), (qubits, 1, 1, 1))
    return pauli_kernels.SIGNS.astype(dtype), hadamards, np.zeros(qubits, np.uint32)


def _group(x: np.ndarray, z: np.ndarray, ys: np.ndarray, block: int) -> pauli_kernels.Groups:
    starts = np.flatnonzero(np.diff(x, prepend=-1))
    flips = x[starts] % block - x[starts] % LANES
    batch_starts = np.flatnonzero(np.diff(x[starts] - flips, prepend=-1))
    batches = x[starts[batch_starts]]
    return pauli_kernels.Groups(
        lane_flips=batches % LANES,
        pairings=batches // block,
        batch_starts=np.append(batch_starts, len(starts)),
        flips=flips,
        starts=np.append(starts, len(x)),
        low_masks=z % block,
        high_masks=z // block,
        parts=ys % 2 * block,
    )
