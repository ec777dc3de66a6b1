"""Tensor products of real 2x2 matrices, applied in place.

This one transform is the basis rotation, the readout error and the Walsh-Hadamard transform.
"""

from typing import Any

import numpy as np

from .layout import LANE_QUBITS, LANES
from .simd import blend, helper, kernel, load, splat, store, swap

# Blocks of this many qubits stay in the first and second level caches.
_INNER_QUBITS = 12
_OUTER_QUBITS = 16
# Dividing by a smaller diagonal could overflow in single precision.
_LEAST_DIAGONAL = 1e-6


@helper
def _is_identity(gates: np.ndarray, qubit: int, index: int) -> bool:
    return (
        gates[qubit, index, 0, 0] == 1
        and gates[qubit, index, 1, 1] == 1
        and gates[qubit, index, 0, 1] == 0
        and gates[qubit, index, 1, 0] == 0
    )


@helper
def _entries(gates: np.ndarray, qubit: int, index: int) -> tuple:
    return (
        splat(gates, gates[qubit, index, 0, 0]),
        splat(gates, gates[qubit, index, 0, 1]),
        splat(gates, gates[qubit, index, 1, 0]),
        splat(gates, gates[qubit, index, 1, 1]),
    )


@helper
def _within_lanes(
    data: np.ndarray, start: int, stop: int, gates: np.ndarray, basis: np.ndarray
) -> None:
    # Plain integers, because Numba would compile the callee again for each literal.
    a, b, c, d = _entries(gates, np.intp(0), basis[0])
    keep0, cross0 = blend(a, d, 1), blend(b, c, 1)
    a, b, c, d = _entries(gates, np.intp(1), basis[1])
    keep1, cross1 = blend(a, d, 2), blend(b, c, 2)
    a, b, c, d = _entries(gates, np.intp(2), basis[2])
    keep2, cross2 = blend(a, d, 4), blend(b, c, 4)
    if _has_diagonal(gates, np.intp(0), np.intp(1), basis) and _has_diagonal(
        gates, np.intp(2), np.intp(2), basis
    ):
        scale = keep0 * keep1 * keep2
        cross0 = cross0 / keep0
        cross1 = cross1 / keep1
        cross2 = cross2 / keep2
        for i in range(start, stop, LANES):
            x = load(data, i)
            x = x + cross0 * swap(x, 1)
            x = x + cross1 * swap(x, 2)
            store(data, i, scale * (x + cross2 * swap(x, 4)))
        return
    for i in range(start, stop, LANES):
        x = load(data, i)
        x = keep0 * x + cross0 * swap(x, 1)
        x = keep1 * x + cross1 * swap(x, 2)
        store(data, i, keep2 * x + cross2 * swap(x, 4))


@helper
def _across_lanes(
    data: np.ndarray,
    start: int,
    stop: int,
    gates: np.ndarray,
    basis: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Apply the qubits from ``first`` up to ``last``, two to a pass over the memory."""
    waiting: Any = np.intp(-1)
    for qubit in range(first, min(last, len(basis)) + 1):
        ended = qubit == min(last, len(basis))
        if not ended and _is_identity(gates, qubit, basis[qubit]):
            continue
        if waiting >= 0 and not ended and _has_diagonal(gates, waiting, qubit, basis):
            _two_qubits(data, start, stop, gates, basis, waiting, qubit)
            waiting = np.intp(-1)
            continue
        if waiting >= 0:
            a, b, c, d = _entries(gates, waiting, basis[waiting])
            near, i = 1 << waiting, start
            while i < stop:
                w, x = load(data, i), load(data, i + near)
                store(data, i, a * w + b * x)
                store(data, i + near, c * w + d * x)
                i = ((i | near) + LANES) & ~near
        waiting = qubit


@helper
def _has_diagonal(gates: np.ndarray, first: int, second: int, basis: np.ndarray) -> bool:
    one, other = gates[first, basis[first]], gates[second, basis[second]]
    return abs(one[0, 0] * one[1, 1] * other[0, 0] * other[1, 1]) > _LEAST_DIAGONAL


@helper
def _two_qubits(
    data: np.ndarray,
    start: int,
    stop: int,
    gates: np.ndarray,
    basis: np.ndarray,
    first: int,
    second: int,
) -> None:
    """Each gate is divided by its diagonal, and one product restores both. That saves a quarter."""
    one, other = gates[first, basis[first]], gates[second, basis[second]]
    b, c = splat(data, one[0, 1] / one[0, 0]), splat(data, one[1, 0] / one[1, 1])
    f, g = splat(data, other[0, 1] / other[0, 0]), splat(data, other[1, 0] / other[1, 1])
    for_w, for_x = splat(data, one[0, 0] * other[0, 0]), splat(data, one[1, 1] * other[0, 0])
    for_y, for_z = splat(data, one[0, 0] * other[1, 1]), splat(data, one[1, 1] * other[1, 1])
    near, far = 1 << first, 1 << second
    both, i = near | far, start
    while i < stop:
        w, x = load(data, i), load(data, i + near)
        y, z = load(data, i + far), load(data, i + both)
        w, x = w + b * x, x + c * w
        y, z = y + b * z, z + c * y
        store(data, i, for_w * (w + f * y))
        store(data, i + near, for_x * (x + f * z))
        store(data, i + far, for_y * (y + g * w))
        store(data, i + both, for_z * (z + g * x))
        i = ((i | both) + LANES) & ~both


@kernel
def transform(data: np.ndarray, gates: np.ndarray, basis: np.ndarray) -> None:
    """Apply ``gates[q, basis[q]]`` to every qubit q of each vector laid end to end in ``data``.

    ``basis`` has at least ``LANE_QUBITS`` entries.
    """
    size = data.size
    zero, lanes = np.intp(0), np.intp(LANE_QUBITS)
    inner: Any = np.intp(_INNER_QUBITS)
    outer: Any = np.intp(_OUTER_QUBITS)
    idle_lanes = True
    for qubit in range(lanes):
        idle_lanes = idle_lanes and _is_identity(gates, qubit, basis[qubit])
    for outer_start in range(0, size, 1 << outer):
        outer_stop = min(outer_start + (1 << outer), size)
        for start in range(outer_start, outer_stop, 1 << inner):
            stop = min(start + (1 << inner), size)
            if not idle_lanes:
                _within_lanes(data, start, stop, gates, basis)
            _across_lanes(data, start, stop, gates, basis, lanes, inner)
        if len(basis) > inner:
            _across_lanes(data, outer_start, outer_stop, gates, basis, inner, outer)
    if len(basis) > outer:
        _across_lanes(data, zero, size, gates, basis, outer, len(basis))


@kernel
def transform_rows(rows: np.ndarray, gates: np.ndarray, bases: np.ndarray) -> None:
    """Transform each row in its own basis."""
    for row in range(len(rows)):
        transform(rows[row], gates, bases[row])


def tensor_power(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the rows with the same 2x2 ``matrix`` applied to each of their qubits."""
    size = rows.shape[-1]
    num_qubits = size.bit_length() - 1
    gates = np.tile(np.eye(2, dtype=rows.dtype), (max(num_qubits, LANE_QUBITS), 1, 1, 1))
    gates[:num_qubits] = matrix
    result = np.zeros((*rows.shape[:-1], max(size, LANES)), rows.dtype)
    result[..., :size] = rows
    transform(result.reshape(-1), gates, np.zeros(len(gates), np.uint32))
    return result[..., :size]
