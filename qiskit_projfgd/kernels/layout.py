"""The arrays that the kernels read: factors as planes, and tables of the rotations.

Each column of a factor has a real plane, and then an imaginary one.
"""

from math import prod
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..execution.memory import aligned_zeros
from ..measurements.detector import Detector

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
    """Zeros, aligned for the kernels' vector loads."""
    return aligned_zeros(prod(shape), dtype).reshape(shape)


# Expected counts never fall below this, which keeps the likelihood finite.
LEAST_EXPECTED = 1e-10
# The phases of this many low qubits are tabulated, as a real and an imaginary plane.
TABLE_QUBITS = 8
PHASE_TABLE_SIZE = 2 << TABLE_QUBITS
# For a sparse histogram, this many low qubits are rotated only for the outcomes that occurred.
LOW_QUBITS = 7


class LaneTables(NamedTuple):
    """Per qubit and setting: a phase on |1>, a real reflection, then an assignment matrix.

    One more setting follows the detector's own, and does nothing.
    """

    phases: np.ndarray
    reflections: np.ndarray
    assignments: np.ndarray
    assignments_transposed: np.ndarray
    noisy: bool


class LayerTables(NamedTuple):
    """A layer of noise, which acts between the rotation and the assignment matrices.

    Attributes:
        walsh: The gates that turn a basis's chances into the values of its Paulis.
        decay: The scale of each of those values. It is empty if there is no layer.
        values: Scratch for the scaled values.
        by_subset: Receives the sum over the bases of each value times its slope.
        in_z: For each qubit, receives lanes of the two sums that damping needs. It is empty if
            the layer does not relax.
    """

    walsh: np.ndarray
    decay: np.ndarray
    values: np.ndarray
    by_subset: np.ndarray
    in_z: np.ndarray


class Tree(NamedTuple):
    """Bases in groups that share an input and the settings of the highest qubits.

    Group g rotates input ``sources[g]`` once, by ``stems[g]``. Each of its rows, from
    ``starts[g]`` up to ``starts[g + 1]``, then needs only the rotation in ``twigs``.
    """

    sources: np.ndarray
    stems: np.ndarray
    starts: np.ndarray
    twigs: np.ndarray
    bases: np.ndarray


_made: WeakKeyDictionary[Detector, dict[int, LaneTables]] = WeakKeyDictionary()


def tables_of(detector: Detector, dtype: np.dtype) -> LaneTables:
    """A detector's tables at this precision, made once."""
    made = _made.setdefault(detector, {})
    if dtype.itemsize not in made:
        made[dtype.itemsize] = _tables(detector, dtype)
    return made[dtype.itemsize]


def pad_gates(gates: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Add the idle setting, and idle qubits to fill a vector."""
    qubits, settings = gates.shape[:2]
    padded = np.tile(np.eye(2, dtype=dtype), (max(qubits, LANE_QUBITS), settings + 1, 1, 1))
    padded[:qubits, :settings] = gates
    return padded


def pad_bases(bases: np.ndarray, idle: int) -> np.ndarray:
    """Add idle qubits to fill a vector."""
    padded = np.full((len(bases), max(bases.shape[1], LANE_QUBITS)), idle, np.uint32)
    padded[:, : bases.shape[1]] = bases
    return padded


def _tables(detector: Detector, dtype: np.dtype) -> LaneTables:
    x, y, z = np.moveaxis(detector.axes, -1, 0)
    half = np.arctan2(np.hypot(x, y), z) / 2
    cos, sin = np.cos(half), np.sin(half)
    # Along +Z the identity serves as well as the reflection, and the kernels skip it.
    last = np.where(sin == 0, 1, -cos)
    reflections = np.stack([cos, sin, sin, last], axis=-1).reshape(*cos.shape, 2, 2)
    phases = np.ones((max(len(x), LANE_QUBITS), detector.num_settings + 1), complex)
    phases[: len(x), :-1] = np.exp(-1j * np.arctan2(y, x))
    gates = (reflections, detector.assignments, detector.assignments.swapaxes(-1, -2))
    noisy = bool((detector.assignments != np.eye(2)).any())
    return LaneTables._make([phases, *(pad_gates(gate, dtype) for gate in gates), noisy])
