"""A detector in the form that the kernels apply."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...measurements.detector import Detector
from .planes import LANE_QUBITS

# Expected counts never fall below this, which keeps the likelihood finite.
LEAST_EXPECTED = 1e-10
# The phases of this many low qubits are tabulated, as a real and an imaginary plane.
TABLE_QUBITS = 8
PHASE_TABLE_SIZE = 2 << TABLE_QUBITS


class Tables(NamedTuple):
    """Per qubit and setting: a phase on |1>, a real reflection, then an assignment matrix.

    One more setting follows the detector's own, and does nothing.
    """

    phases: np.ndarray
    reflections: np.ndarray
    assignments: np.ndarray
    assignments_transposed: np.ndarray
    noisy: bool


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


_made: WeakKeyDictionary[Detector, dict[int, Tables]] = WeakKeyDictionary()


def tables_of(detector: Detector, dtype: np.dtype) -> Tables:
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
    padded = np.full((len(bases), max(bases.shape[1], LANE_QUBITS)), idle, np.uint32)
    padded[:, : bases.shape[1]] = bases
    return padded


def _tables(detector: Detector, dtype: np.dtype) -> Tables:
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
    return Tables._make([phases, *(pad_gates(gate, dtype) for gate in gates), noisy])
