"""Laying out Paulis and factors for the Pauli kernels."""

from functools import cache

import numpy as np

from ..execution.memory import Scratch
from . import pauli_kernels
from .layout import LANES, zero_planes
from .twins import HADAMARD


class PauliOperator:
    """The map from a factor A to Tr(P A A†) for some Paulis, each given as masks (x, z)."""

    def __init__(self, x: np.ndarray, z: np.ndarray, num_qubits: int) -> None:
        size = 1 << num_qubits
        self._block = min(max(size, pauli_kernels.MIN_BLOCK), pauli_kernels.MAX_BLOCK)
        self._blocks = max(size // self._block, 1)
        # P = i^ys X^x Z^z, so the number of Ys picks the part and the sign of the sum.
        ys = np.bitwise_count(x & z).astype(int)
        halved = (x >= self._block) | (_pivots(x, self._block) < self._block)
        self._scales = np.array([1.0, -1.0, -1.0, 1.0])[ys % 4] * (1 + halved)
        self._order = np.lexsort((x, x % LANES))
        self._groups = _group(x[self._order], z[self._order], ys[self._order], self._block)
        self._scratches: set[Scratch] = set()

    def __getstate__(self) -> dict[str, object]:
        """Scratch stays behind when a shard moves to another worker."""
        return {**vars(self), "_scratches": set()}

    def expectations(self, factor: np.ndarray) -> np.ndarray:
        """The value of each Pauli in A A†."""
        planes = _interleaved(factor, self._blocks, self._block)
        sums, unsorted = np.zeros((2, len(self._scales)))
        pauli_kernels.add_sums(
            planes,
            zero_planes(planes.shape, planes.dtype),
            self._groups,
            *_constants(self._block, planes.dtype),
            zero_planes((2 * self._block,), planes.dtype),
            sums,
        )
        unsorted[self._order] = sums
        return self._scales * unsorted

    def apply(self, coefficients: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The adjoint as an operator: the sum of coefficient times Pauli, applied to columns."""
        halves = np.full(len(coefficients), -0.5)
        return self.least_squares(vectors, halves, coefficients, predicts=False)[1]

    def least_squares(
        self, factor: np.ndarray, values: np.ndarray, weights: np.ndarray, predicts: bool = True
    ) -> tuple[float, np.ndarray]:
        """Half the weighted squared error of the Paulis' values, and its gradient."""
        dtype, gradient = factor.real.dtype, np.empty(factor.shape, factor.dtype)
        scratch = Scratch.of_this_thread()
        self._scratches.add(scratch)
        loss = pauli_kernels.least_squares(
            np.ascontiguousarray(factor),
            scratch.zeros("planes", (4, self._blocks, factor.shape[1], 2 * self._block), dtype),
            self._groups,
            *_constants(self._block, dtype),
            scratch.array("products", (2 * self._block,), dtype),
            self._order,
            self._scales,
            values,
            weights,
            predicts,
            np.zeros(len(values)),
            gradient,
        )
        return loss, gradient


def _interleaved(factor: np.ndarray, blocks: int, block: int) -> np.ndarray:
    """The factor as the kernels read it. One that is smaller than a block is padded with zeros."""
    rank, lanes = factor.shape[1], min(len(factor), LANES)
    planes = zero_planes((blocks, rank, block // LANES, 2, LANES), factor.real.dtype)
    vectors = factor.reshape(blocks, -1, lanes, rank).transpose(0, 3, 1, 2)
    used = planes[:, :, : vectors.shape[2], :, :lanes]
    used[..., 0, :], used[..., 1, :] = vectors.real, vectors.imag
    return planes.reshape(blocks, rank, -1)


@cache
def _constants(block: int, dtype: np.dtype) -> tuple[np.ndarray, ...]:
    qubits = block.bit_length() - 1
    hadamards = np.tile(HADAMARD.astype(dtype), (qubits, 1, 1, 1))
    return pauli_kernels.SIGNS.astype(dtype), hadamards, np.zeros(qubits, np.uint32)


def _pivots(x: np.ndarray, block: int) -> np.ndarray:
    """The highest bit of each x that stays within a block but leaves a vector, or ``block``."""
    usable = (x >= LANES) & (x < block) & (block > pauli_kernels.MIN_BLOCK)
    return np.where(usable, 1 << np.frexp(x | 1)[1].astype(int) - 1, block)


def _group(x: np.ndarray, z: np.ndarray, ys: np.ndarray, block: int) -> pauli_kernels.Groups:
    starts = np.flatnonzero(np.diff(x, prepend=-1))
    flips = x[starts] % block - x[starts] % LANES
    batch_starts = np.flatnonzero(np.diff(x[starts] - flips, prepend=-1))
    batches = x[starts[batch_starts]]
    pivots, low = _pivots(x, block), z % block
    return pauli_kernels.Groups(
        lane_flips=batches % LANES,
        pairings=batches // block,
        batch_starts=np.append(batch_starts, len(starts)),
        flips=flips,
        pivots=pivots[starts],
        starts=np.append(starts, len(x)),
        low_masks=low & pivots - 1 | low >> 1 & -pivots,
        high_masks=z // block,
        parts=ys % 2 * np.where(pivots < block, block // 2, block),
    )
