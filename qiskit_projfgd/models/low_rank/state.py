"""A density matrix held as a factor and white noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import DensityMatrix
from scipy.special import entr

from ...checks import checked_qubits
from ...execution.memory import require_memory
from ...kernels.pauli_shard import pauli_operator
from ...measurements.labels import pack_bits, pauli_terms, weighted_sum
from ...storage.disk import FilePath
from ...storage.saved_states import StateFormat, check_version
from ...targets.factors import MAX_DENSE_QUBITS, keep_qubits
from ...targets.orders import best_fidelity
from ...targets.target import DenseTarget, IdealState, ideal_form
from ..options import Observable, Target

_COMPARED_DENSELY_UP_TO = 10


class LowRankState:
    """A mixture of a few pure states and white noise: ρ = A A† + background · I/d, with d = 2^n.

    The columns of A are the pure states, scaled by the roots of their weights. Only
    `to_density_matrix` forms the d × d matrix.

    Args:
        factor: A, of shape (d, r) with d a power of two and ‖A‖_F ≤ 1. A vector counts as r = 1.
        background: The weight of white noise. It always equals 1 − ‖A‖², and is checked if given.

    Examples:
        >>> state = LowRankState([0.6, 0, 0, 0.6j])
        >>> round(state.background, 2), round(state.expectation_value("XY"), 2)
        (0.28, 0.72)
    """

    FORMAT = StateFormat("qiskit-projfgd state", 1, "LowRankState")

    def __init__(self, factor: ArrayLike, background: float | None = None) -> None:
        matrix = np.array(factor, dtype=complex, order="C")
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if matrix.ndim != 2 or matrix.size < 2 or len(matrix).bit_count() != 1:
            raise ValueError(f"factor must have shape (2^n, rank), got {matrix.shape}.")
        weight = np.vdot(matrix, matrix).real
        if not weight <= 1 + 1e-8:
            raise ValueError(f"factor must have a squared norm of at most 1, got {weight:.6g}.")
        if background is not None and not abs(background + weight - 1) <= 1e-8:
            raise ValueError(f"background must be 1 - ‖factor‖² = {1 - weight}, got {background}.")
        matrix.flags.writeable = False
        self._factor, self._background = matrix, max(1 - float(weight), 0.0)

    @property
    def factor(self) -> np.ndarray:
        """A, read-only, of shape (d, rank)."""
        return self._factor

    @property
    def background(self) -> float:
        """The weight of white noise, 1 − ‖A‖²."""
        return self._background

    @property
    def num_qubits(self) -> int:
        """n, where d = 2^n."""
        return len(self._factor).bit_length() - 1

    @property
    def rank(self) -> int:
        """The number of columns of A."""
        return self._factor.shape[1]

    def fidelity(self, target: Target) -> float:
        """The fidelity to a state or a circuit, squared as in Qiskit's `state_fidelity`.

        Raises:
            ValueError: If the target is no state of as many qubits.
        """
        return best_fidelity(target, self.num_qubits, self._fidelity)

    def _fidelity(self, target: IdealState) -> float:
        size, other = len(self._factor), LowRankState(target.factor)
        if other.background < 1e-14:
            span, root, outside = other.factor, np.eye(other.rank), 0.0
        else:
            # Outside the span of both factors, the two states are multiples of the identity.
            span = np.linalg.qr(np.hstack([self._factor, other.factor]))[0]
            values, vectors = np.linalg.eigh(other._sandwich(span))
            root = vectors * np.sqrt(values.clip(0))
            outside = (1 - span.shape[1] / size) * np.sqrt(self._background * other.background)
        values = np.linalg.eigvalsh(root.conj().T @ self._sandwich(span) @ root)
        return min(float((np.sqrt(values[values > 1e-15]).sum() + outside) ** 2), 1.0)

    def eigenvalues(self) -> np.ndarray:
        """All d eigenvalues, largest first."""
        values = np.full(len(self._factor), self._background / len(self._factor))
        leading = np.linalg.svd(self._factor, compute_uv=False) ** 2
        values[: len(leading)] += leading
        return values

    def purity(self) -> float:
        """Tr ρ²."""
        return float(np.sum(self.eigenvalues() ** 2))

    def entropy(self, base: float = 2) -> float:
        """The von Neumann entropy, in bits by default."""
        return float(entr(self.eigenvalues()).sum() / np.log(base))

    def expectation_value(
        self, oper: Observable, qargs: Sequence[int] | None = None
    ) -> float | complex:
        """Tr(ρ O) for a Pauli or a sum of Paulis, on the qubits `qargs` or on all.

        The value is a float when the coefficients are real.
        """
        letters, coefficients = pauli_terms(oper, qargs, self.num_qubits)
        x, z = pack_bits((letters == 1) | (letters == 2)), pack_bits(letters >= 2)
        values = pauli_operator(x, z, self.num_qubits).expectations(self._factor)
        return weighted_sum(coefficients, values + self._background * (x | z == 0))

    def probabilities(self, qargs: Sequence[int] | None = None) -> np.ndarray:
        """The outcome probabilities in the Z basis, of the qubits `qargs` or of all."""
        factor = keep_qubits(self._factor, checked_qubits("qargs", qargs, self.num_qubits))
        return np.sum(np.abs(factor) ** 2, axis=1) + self._background / len(factor)

    def partial_trace(self, qargs: Sequence[int]) -> "DensityMatrix | LowRankState":
        """Trace out the qubits `qargs`.

        The result is a `DensityMatrix`, or a `LowRankState` if more than 12 qubits remain.
        """
        traced = checked_qubits("qargs", qargs, self.num_qubits)
        kept = [qubit for qubit in range(self.num_qubits) if qubit not in traced]
        if not kept:
            raise ValueError(f"qargs must leave at least one qubit, got {traced}.")
        reduced = LowRankState(keep_qubits(self._factor, kept))
        return reduced if len(kept) > MAX_DENSE_QUBITS else reduced.to_density_matrix()

    def to_density_matrix(self) -> DensityMatrix:
        """The dense matrix. A `MemoryError` refuses one that is too large."""
        size = len(self._factor)
        require_memory(
            16.0 * size * size,
            f"A dense matrix of {self.num_qubits} qubits",
            "Use the methods of LowRankState, or partial_trace to fewer qubits.",
        )
        matrix = self._factor @ self._factor.conj().T
        matrix.flat[:: size + 1] += self._background / size
        return DensityMatrix(matrix)

    def save(self, path: FilePath) -> None:
        """Write the state to exactly this path. A failure leaves an existing file whole."""
        self.FORMAT.write(path, factor=self._factor)

    @classmethod
    def load(cls, path: FilePath) -> "LowRankState":
        """Read a state written by `save`."""
        return cls.FORMAT.read(path, cls, "factor")

    def __eq__(self, other: object) -> bool:
        """Equal entries within the tolerances of `DensityMatrix`, whatever the two factors."""
        if not isinstance(other, LowRankState):
            return NotImplemented
        if other.num_qubits != self.num_qubits:
            return False
        if self.num_qubits <= _COMPARED_DENSELY_UP_TO:
            return self.to_density_matrix() == other.to_density_matrix()
        span = np.linalg.qr(np.hstack([self._factor, other.factor]))[0]
        distance = np.linalg.norm(self._sandwich(span) - other._sandwich(span))
        return bool(distance <= DensityMatrix.atol + DensityMatrix.rtol * np.sqrt(other.purity()))

    def __hash__(self) -> int:
        return hash(self.num_qubits)

    def __repr__(self) -> str:
        return (
            f"LowRankState(num_qubits={self.num_qubits}, rank={self.rank}, "
            f"background={self._background:.4f})"
        )

    def __json_encode__(self) -> dict[str, Any]:
        return {"version": self.FORMAT.version, "factor": self._factor}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> "LowRankState":
        check_version(value.get("version"), cls.FORMAT.version, "The stored state")
        return cls(value["factor"])

    def _sandwich(self, columns: np.ndarray) -> np.ndarray:
        """C† ρ C."""
        overlap = columns.conj().T @ self._factor
        white = self._background / len(self._factor)
        return overlap @ overlap.conj().T + white * (columns.conj().T @ columns)


@ideal_form.register
def _as_target(state: LowRankState, width: int | None, argument: str) -> IdealState:
    return DenseTarget(state.factor)
