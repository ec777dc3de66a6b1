"""Kernels that turn a factor into a measurement basis and back.

A factor here is ``(rank, 2, size)`` planes. The phases of a basis form a diagonal matrix, kept as
a table for the low qubits times one number per block for the high ones.
"""

import numpy as np

from .butterflies import transform
from .layout import LANE_QUBITS, LANES, PHASE_TABLE_SIZE, TABLE_QUBITS, LaneTables
from .simd import blend, helper, load, splat, store

_IMAG = PHASE_TABLE_SIZE // 2


@helper
def _times(re, im, other_re, other_im):  # type: ignore[no-untyped-def]  # vectors
    return re * other_re - im * other_im, re * other_im + im * other_re


@helper
def fill_phases(table: np.ndarray, phases: np.ndarray, basis: np.ndarray) -> None:
    """Tabulate the phases that a basis gives the amplitudes of the low qubits."""
    one, zero = splat(table, 1.0), splat(table, 0.0)
    a, b, c = phases[0, basis[0]], phases[1, basis[1]], phases[2, basis[2]]
    re, im = blend(one, splat(table, a.real), 1), blend(zero, splat(table, a.imag), 1)
    re, im = _times(
        re, im, blend(one, splat(table, b.real), 2), blend(zero, splat(table, b.imag), 2)
    )
    re, im = _times(
        re, im, blend(one, splat(table, c.real), 4), blend(zero, splat(table, c.imag), 4)
    )
    store(table, 0, re)
    store(table, _IMAG, im)
    for qubit in range(LANE_QUBITS, min(len(basis), TABLE_QUBITS)):
        phase = phases[qubit, basis[qubit]]
        phase_re, phase_im = splat(table, phase.real), splat(table, phase.imag)
        for i in range(0, 1 << qubit, LANES):
            re, im = _times(load(table, i), load(table, _IMAG + i), phase_re, phase_im)
            store(table, (1 << qubit) + i, re)
            store(table, _IMAG + (1 << qubit) + i, im)


@helper
def _block_phase(phases: np.ndarray, basis: np.ndarray, start: int) -> complex:
    phase = 1.0 + 0.0j
    for qubit in range(TABLE_QUBITS, len(basis)):
        if start >> qubit & 1:
            phase *= phases[qubit, basis[qubit]]
    return phase


@helper
def rotate(
    source: np.ndarray, out: np.ndarray, table: np.ndarray, tables: LaneTables, basis: np.ndarray
) -> None:
    """Set ``out`` to ``source`` in the basis, given the ``table`` from :func:`fill_phases`."""
    size = 1 << len(basis)
    block = min(size, _IMAG)
    for start in range(0, size, block):
        phase = _block_phase(tables.phases, basis, start)
        block_re, block_im = splat(out, phase.real), splat(out, phase.imag)
        for column in range(start, out.size, 2 * size):
            for i in range(0, block, LANES):
                at = column + i
                re, im = _times(load(table, i), load(table, _IMAG + i), block_re, block_im)
                re, im = _times(load(source, at), load(source, at + size), re, im)
                store(out, at, re)
                store(out, at + size, im)
    transform(out, tables.reflections, basis)


@helper
def add_rotated_back(
    source: np.ndarray, out: np.ndarray, table: np.ndarray, tables: LaneTables, basis: np.ndarray
) -> None:
    """Add the adjoint of :func:`rotate` to ``out``. This overwrites ``source``."""
    transform(source, tables.reflections, basis)
    size = 1 << len(basis)
    block = min(size, _IMAG)
    for start in range(0, size, block):
        phase = _block_phase(tables.phases, basis, start)
        block_re, block_im = splat(out, phase.real), splat(out, phase.imag)
        for column in range(start, out.size, 2 * size):
            for i in range(0, block, LANES):
                at = column + i
                re, im = _times(load(table, i), load(table, _IMAG + i), block_re, block_im)
                x, y = load(source, at), load(source, at + size)
                store(out, at, load(out, at) + x * re + y * im)
                store(out, at + size, load(out, at + size) + y * re - x * im)
