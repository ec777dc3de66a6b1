"""Tensor products of real 2x2 matrices, applied in place.

This one transform is the basis rotation, the readout error and the Walsh-Hadamard transform.
"""

from typing import Any

import numpy as np

from .planes import LANE_QUBITS, LANES
from .simd import blend, helper, kernel, load, splat, store, swap

# Blocks of this many qubits stay in the first and second level caches.
_INNER_QUBITS = 12
_OUTER_QUBITS = 16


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
    for qubit in range(first, min(last, len(basis))):
        if _is_identity(gates, qubit, basis[qubit]):
            continue
        if waiting < 0:
            waiting = qubit
            continue
        a, b, c, d = _entries(gates, waiting, basis[waiting])
        e, f, g, h = _entries(gates, qubit, basis[qubit])
        near, far = 1 << waiting, 1 << qubit
        both = near | far
        i = start
        while i < stop:
            w, x = load(data, i), load(data, i + near)
            y, z = load(data, i + far), load(data, i + both)
            w, x = a * w + b * x, c * w + d * x
            y, z = a * y + b * z, c * y + d * z
            store(data, i, e * w + f * y)
            store(data, i + near, e * x + f * z)
            store(data, i + far, g * w + h * y)
            store(data, i + both, g * x + h * z)
            i = ((i | both) + LANES) & ~both
        waiting = np.intp(-1)
    if waiting >= 0:
        a, b, c, d = _entries(gates, waiting, basis[waiting])
        near = 1 << waiting
        i = start
        while i < stop:
            w, x = load(data, i), load(data, i + near)
            store(data, i, a * w + b * x)
            store(data, i + near, c * w + d * x)
            i = ((i | near) + LANES) & ~near


@kernel
def transform(data: np.ndarray, gates: np.ndarray, basis: np.ndarray) -> None:
    """Apply ``gates[q, basis[q]]`` to every qubit q of each vector laid end to end in ``data``.

    ``basis`` has at least ``LANE_QUBITS`` entries.
    """
    size = data.size
    zero, lanes = np.intp(0), np.intp(LANE_QUBITS)
    inner: Any = np.intp(_INNER_QUBITS)
    outer: Any = np.intp(_OUTER_QUBITS)
    for outer_start in range(0, size, 1 << outer):
        outer_stop = min(outer_start + (1 << outer), size)
        for start in range(outer_start, outer_stop, 1 << inner):
            stop = min(start + (1 << inner), size)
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
