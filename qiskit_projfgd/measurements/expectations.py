"""Checking a user's Pauli expectation values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import Pauli, PauliList

from .labels import pack_bits, parse_paulis, pauli_labels, unpack_bits

# No value counts as more precise than this fraction of the median standard error.
_LEAST_RELATIVE_ERROR = 0.1
# A Pauli is held as two integer masks.
_MAX_QUBITS = 62
_LARGEST_VALUE = 1.5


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

    @classmethod
    def from_values(
        cls, paulis: Sequence[str] | PauliList, values: ArrayLike, stderr: ArrayLike | None
    ) -> "PauliTable":
        x_bits, z_bits, signs = _bits(paulis)
        if (num_qubits := x_bits.shape[1]) > _MAX_QUBITS:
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
        if (large := np.abs(values) > _LARGEST_VALUE + 5 * errors).any():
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
        if calibrated := bool(errors.any()):
            least = _LEAST_RELATIVE_ERROR * np.median(errors[errors > 0])
            weights = np.maximum(errors, least) ** -2.0
        order = np.lexsort((z, x))
        x, z = x[order], z[order]
        fresh = np.r_[True, (x[1:] != x[:-1]) | (z[1:] != z[:-1])]
        merged = np.cumsum(fresh) - 1
        totals = np.bincount(merged, weights[order])
        means = np.bincount(merged, (weights * values)[order]) / totals
        return cls(num_qubits, x[fresh], z[fresh], means, totals, calibrated)

    def on(self, qubits: Sequence[int]) -> "PauliTable | None":
        """The Paulis of these qubits, with ``qubits[0]`` as qubit 0. None unless all are here."""
        inside = self.take((self.x | self.z) & ~sum(1 << qubit for qubit in qubits) == 0)
        if len(inside.values) < 4 ** len(qubits) - 1:
            return None
        x, z = (pack_bits(unpack_bits(m, self.num_qubits)[:, qubits]) for m in (inside.x, inside.z))
        return replace(inside, num_qubits=len(qubits), x=x, z=z)

    def take(self, rows: np.ndarray) -> "PauliTable":
        x, z, values, weights = (c[rows] for c in (self.x, self.z, self.values, self.weights))
        return replace(self, x=x, z=z, values=values, weights=weights)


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
