"""Checking a user's Pauli expectation values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import Pauli, PauliList

from .counts import Measurements
from .detector import Detector
from .histograms import SparseHistogram
from .labels import pack_bits, parse_paulis, pauli_labels, unpack_bits
from .pooling import by_qubit, subset_keys

# No value counts as more precise than this fraction of the median standard error.
_LEAST_RELATIVE_ERROR = 0.1
# A Pauli is held as two integer masks.
_MAX_QUBITS = 62
_LARGEST_VALUE = 1.5
_BYTES_PER_PAULI = 200
_FROM_PARITIES = np.array([[0.5, 0.5], [0.5, -0.5]])
# A qubit left out is measured by 3 times the shots. Independent values give 1.
_POOLING_RATIO = 1.7


@dataclass(frozen=True, eq=False)
class PauliTable:
    """Distinct Paulis other than the identity, as masks (x, z).

    ``calibrated`` says that the weights are inverse variances.
    """

    num_qubits: int
    x: np.ndarray
    z: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    calibrated: bool

    is_values, total_shots, input_dimension = True, np.inf, 1
    calibration = local_counts = None

    @classmethod
    def from_values(
        cls, paulis: Sequence[str] | PauliList, values: ArrayLike, stderr: ArrayLike | None
    ) -> "PauliTable":
        """Check the user's values, and average those of repeated Paulis."""
        x_bits, z_bits, signs = _bits(paulis)
        num_qubits = x_bits.shape[1]
        if num_qubits > _MAX_QUBITS:
            raise ValueError(
                f"paulis: expectation values of {num_qubits} qubits cannot be fitted. Give the "
                "counts to fit_counts, whose chain model takes any width."
            )
        x, z = pack_bits(x_bits), pack_bits(z_bits)
        values = signs * _reals("values", values, len(x))
        errors = np.zeros(len(x))
        if stderr is not None:
            shared = np.ndim(stderr) == 0
            errors = _reals("stderr", [stderr] * len(x) if shared else stderr, len(x))
        if (errors < 0).any():
            raise ValueError(f"stderr must not be negative, got {errors.min():g}.")
        large = np.abs(values) > _LARGEST_VALUE + 5 * errors
        if large.any():
            label = pauli_labels(x[large][:1], z[large][:1], num_qubits)[0]
            raise ValueError(
                f"values must be plain Tr(P rho), from -1 to 1, got {values[large][0]:g} for "
                f"{label!r}. Remove any scale factor."
            )
        # The trace is 1 by construction, so the identity says nothing.
        x, z, values, errors = (column[x | z != 0] for column in (x, z, values, errors))
        if len(x) == 0:
            raise ValueError("paulis must hold a Pauli other than the identity.")
        weights = np.ones(len(x))
        calibrated = bool(errors.any())
        if calibrated:
            least = _LEAST_RELATIVE_ERROR * np.median(errors[errors > 0])
            weights = np.maximum(errors, least) ** -2.0
        order = np.lexsort((z, x))
        x, z = x[order], z[order]
        fresh = np.r_[True, (x[1:] != x[:-1]) | (z[1:] != z[:-1])]
        merged = np.cumsum(fresh) - 1
        totals = np.bincount(merged, weights[order])
        means = np.bincount(merged, (weights * values)[order]) / totals
        return cls(num_qubits, x[fresh], z[fresh], means, totals, calibrated)

    def __sizeof__(self) -> int:
        """With the operator that a fit builds for the Paulis."""
        return _BYTES_PER_PAULI * len(self.values)

    def read_counts(self) -> Measurements | None:
        """The counts behind the values, if they were pooled from whole bases."""
        return _shared_shots(self)

    def marginal(self, qubits: Sequence[int]) -> "Measurements | PauliTable | None":
        """Without counts, the values must hold every Pauli of these qubits."""
        counts = self.read_counts()
        if counts is not None:
            return counts.marginal(qubits)
        inside = self.take((self.x | self.z) & ~sum(1 << qubit for qubit in qubits) == 0)
        if len(inside.values) < 4 ** len(qubits) - 1:
            return None
        x, z = (pack_bits(unpack_bits(m, self.num_qubits)[:, qubits]) for m in (inside.x, inside.z))
        return replace(inside, num_qubits=len(qubits), x=x, z=z)

    def take(self, rows: np.ndarray) -> "PauliTable":
        """Only these of the Paulis."""
        x, z, values, weights = (c[rows] for c in (self.x, self.z, self.values, self.weights))
        return replace(self, x=x, z=z, values=values, weights=weights)


def _shared_shots(table: PauliTable) -> Measurements | None:
    """The counts behind values that were pooled from whole bases, or None for other values.

    Such a table holds every Pauli of each basis, and those on fewer qubits are more precise. The
    counts reproduce every value and so may be negative: they serve linear estimates alone.
    """
    width = table.num_qubits
    weight = np.bitwise_count(table.x | table.z)
    whole = np.flatnonzero(weight == width)
    if (
        not table.calibrated
        or np.ptp(table.weights) == 0
        or width > 30
        or len(whole) * ((1 << width) - 1) < len(weight)
    ):
        return None
    if len(weight) == 4**width - 1 and not (
        np.median(table.weights[weight == 1]) > _POOLING_RATIO * np.median(table.weights[whole])
    ):
        return None
    x, z = unpack_bits(table.x[whole], width), unpack_bits(table.z[whole], width)
    settings, keys = x * (1 + z), table.x << width | table.z
    if not np.isin(subset_keys(settings[:1]), keys).all():
        return None
    wanted, order = subset_keys(settings), np.argsort(keys)
    rows = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    if (keys[rows] != wanted).any():
        return None
    values = np.column_stack([np.ones(len(whole)), table.values[rows].reshape(len(whole), -1)])
    chances = by_qubit(np.broadcast_to(_FROM_PARITIES, (len(whole), width, 2, 2)), values)
    # The variance (1 - v²)/N, with the floor that `pooled_paulis` gives it, solved for N.
    spread, weights = np.maximum(1 - table.values[whole] ** 2, 0), table.weights[whole]
    shots = (weights * spread + np.sqrt((weights * spread) ** 2 + 16 * weights * (1 - spread))) / 2
    outcomes = np.arange(1 << width, dtype=np.uint32)[:, None]
    histograms = [SparseHistogram(outcomes, row) for row in chances * shots[:, None]]
    return Measurements.gather(Detector.pauli(width), settings, histograms)


def _bits(paulis: Sequence[str] | PauliList) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if isinstance(paulis, PauliList):
        if (paulis.phase % 2).any():
            raise ValueError("paulis must be Hermitian, got one with a phase of ±i.")
        return paulis.x, paulis.z, 1 - paulis.phase
    if isinstance(paulis, str) or not hasattr(paulis, "__iter__"):
        raise TypeError(f"paulis must be a list of labels or a PauliList, got {paulis!r:.80}.")
    labels = list(paulis)
    signs = np.ones(len(labels))
    plain = set(map(type, labels)) == {str} and "-" not in "".join(labels)
    for index, label in enumerate(() if plain else labels):
        if not isinstance(label, str) and isinstance(label, Pauli):
            label = labels[index] = label.to_label()
        if isinstance(label, str) and label.startswith("-"):
            labels[index], signs[index] = label[1:], -1
    return *parse_paulis(labels, "paulis"), signs


def _reals(name: str, numbers: object, length: int) -> np.ndarray:
    array = np.asarray(numbers)
    if array.dtype.kind == "c" and not (np.abs(array.imag) > 1e-9).any():
        array = array.real
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be real numbers, got {numbers!r:.80}.")
    if array.shape != (length,):
        raise ValueError(
            f"{name} must have one entry for each of the {length} paulis, got shape {array.shape}."
        )
    if not np.isfinite(array).all():
        index = int(np.argmin(np.isfinite(array)))
        raise ValueError(f"{name} must be finite, got {array[index]} at index {index}.")
    return array.astype(float)
