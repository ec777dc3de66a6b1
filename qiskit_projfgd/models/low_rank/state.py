"""A density matrix held as a factor, with white noise or with a layer of local noise."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import DensityMatrix
from scipy.special import entr

from ...checks import checked_qubits
from ...execution.memory import require_memory
from ...kernels.noise_layer import NoiseLayer, Reach, rate_count
from ...kernels.pauli_shard import pauli_operator
from ...measurements.labels import pack_bits, pauli_terms, weighted_sum
from ...storage.disk import FilePath
from ...storage.saved_states import StateFormat, check_version
from ...targets.factors import MAX_DENSE_QUBITS, keep_qubits
from ...targets.orders import best_fidelity
from ...targets.target import DenseTarget, IdealState, ideal_form
from ..options import Observable, Target
from .layered import LayeredState

_COMPARED_DENSELY_UP_TO = 10


class LowRankState:
    """A mixture of a few pure states and white noise: ρ = A A† + background · I/d, with d = 2^n.

    The columns of A are the pure states, scaled by the roots of their weights. Only
    `to_density_matrix` forms the d × d matrix.

    A fit with a layer of local noise gives a state of full rank, which is held as a few numbers.
    Its `factor`, `eigenvalues` and `entropy` diagonalise the matrix when they are first used, which
    takes up to a minute at 12 qubits.

    Args:
        factor: A, of shape (d, r) with d a power of two and ‖A‖_F ≤ 1. A vector counts as r = 1.
        background: The weight of white noise. It always equals 1 − ‖A‖², and is checked if given.

    Examples:
        >>> state = LowRankState([0.6, 0, 0, 0.6j])
        >>> round(state.background, 2), round(state.expectation_value("XY"), 2)
        (0.28, 0.72)
    """

    FORMAT = StateFormat("qiskit-projfgd state", 2, "LowRankState")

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
        self._form: DenseTarget | LayeredState = DenseTarget(matrix)
        self._background = max(1 - float(weight), 0.0)

    @classmethod
    def _with_rates(cls, core: ArrayLike, rates: ArrayLike | None = None) -> "LowRankState":
        """The state that a layer with these rates makes of a factor of norm 1."""
        state = cls(core)
        if rates is None:
            return state
        width, numbers = state.num_qubits, np.array(rates, float)
        counts = [rate_count(width, reach) for reach in get_args(Reach)]
        if numbers.ndim != 1 or len(numbers) not in counts or width > MAX_DENSE_QUBITS:
            raise ValueError(f"rates of the shape {numbers.shape} do not suit {width} qubits.")
        if not (np.isfinite(numbers) & (numbers >= 0)).all() or state.background > 1e-6:
            raise ValueError("the rates must not be negative, and their factor must have norm 1.")
        core = state.factor / np.linalg.norm(state.factor)
        state._form, state._background = LayeredState(core, NoiseLayer(width, numbers)), 0.0
        return state

    @property
    def factor(self) -> np.ndarray:
        """A, read-only, of shape (d, rank)."""
        self._form.factor.flags.writeable = False
        return self._form.factor

    @property
    def background(self) -> float:
        """The weight of white noise, 1 − ‖A‖²."""
        return self._background

    @property
    def num_qubits(self) -> int:
        """n, where d = 2^n."""
        return self._form.num_qubits

    @property
    def rank(self) -> int:
        """The number of columns of A."""
        if isinstance(self._form, LayeredState):
            return 1 << self.num_qubits
        return self.factor.shape[1]

    def fidelity(self, target: Target) -> float:
        """The fidelity to a state or a circuit, squared as in Qiskit's `state_fidelity`.

        Raises:
            ValueError: If the target is no state of as many qubits.
        """
        return best_fidelity(target, self.num_qubits, self._fidelity)

    def _fidelity(self, target: IdealState) -> float:
        size, other = 1 << self.num_qubits, LowRankState(target.factor)
        if other.background < 1e-14:
            if other.rank == 1 and isinstance(self._form, LayeredState):
                return float(np.clip(self._form.overlap(other.factor), 0, 1))
            span, root, outside = other.factor, np.eye(other.rank), 0.0
        else:
            # Outside the span of both factors, the two states are multiples of the identity.
            span = np.linalg.qr(np.hstack([self.factor, other.factor]))[0]
            values, vectors = np.linalg.eigh(other._sandwich(span))
            root = vectors * np.sqrt(values.clip(0))
            outside = (1 - span.shape[1] / size) * np.sqrt(self._background * other.background)
        values = np.linalg.eigvalsh(root.conj().T @ self._sandwich(span) @ root)
        return min(float((np.sqrt(values[values > 1e-15]).sum() + outside) ** 2), 1.0)

    def eigenvalues(self) -> np.ndarray:
        """All d eigenvalues, largest first."""
        if isinstance(self._form, LayeredState):
            return self._form.eigenvalues.copy()
        values = np.full(len(self.factor), self._background / len(self.factor))
        leading = np.linalg.svd(self.factor, compute_uv=False) ** 2
        values[: len(leading)] += leading
        return values

    def purity(self) -> float:
        """Tr ρ²."""
        if isinstance(self._form, LayeredState):
            return self._form.purity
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
        if isinstance(self._form, LayeredState):
            return weighted_sum(coefficients, self._form.pauli_values(x, z))
        values = pauli_operator(x, z, self.num_qubits).expectations(self.factor)
        return weighted_sum(coefficients, values + self._background * (x | z == 0))

    def probabilities(self, qargs: Sequence[int] | None = None) -> np.ndarray:
        """The outcome probabilities in the Z basis, of the qubits `qargs` or of all."""
        qubits = checked_qubits("qargs", qargs, self.num_qubits)
        return keep_qubits(self._form.diagonal()[:, None], qubits).sum(axis=1)

    def partial_trace(self, qargs: Sequence[int]) -> "DensityMatrix | LowRankState":
        """Trace out the qubits `qargs`.

        The result is a `DensityMatrix`, or a `LowRankState` if more than 12 qubits remain.
        """
        traced = checked_qubits("qargs", qargs, self.num_qubits)
        kept = [qubit for qubit in range(self.num_qubits) if qubit not in traced]
        if not kept:
            raise ValueError(f"qargs must leave at least one qubit, got {traced}.")
        if isinstance(self._form, LayeredState):
            return DensityMatrix(self._form.restricted(kept).matrix())
        reduced = LowRankState(keep_qubits(self.factor, kept))
        return reduced if len(kept) > MAX_DENSE_QUBITS else reduced.to_density_matrix()

    def to_density_matrix(self) -> DensityMatrix:
        """The dense matrix. A `MemoryError` refuses one that is too large."""
        size = 1 << self.num_qubits
        require_memory(
            16.0 * size * size,
            f"A dense matrix of {self.num_qubits} qubits",
            "Use the methods of LowRankState, or partial_trace to fewer qubits.",
        )
        if isinstance(self._form, LayeredState):
            return DensityMatrix(self._form.matrix())
        matrix = self.factor @ self.factor.conj().T
        matrix.flat[:: size + 1] += self._background / size
        return DensityMatrix(matrix)

    def save(self, path: FilePath) -> None:
        """Write the state to exactly this path. A failure leaves an existing file whole."""
        self.FORMAT.write(path, **self._stored())

    @classmethod
    def load(cls, path: FilePath) -> "LowRankState":
        """Read a state written by `save`."""
        return cls.FORMAT.read(path, cls._with_rates, "factor", since={"rates": 2})

    def __eq__(self, other: object) -> bool:
        """Equal entries within the tolerances of `DensityMatrix`, whatever the two factors."""
        if not isinstance(other, LowRankState):
            return NotImplemented
        if other.num_qubits != self.num_qubits:
            return False
        if self.num_qubits <= _COMPARED_DENSELY_UP_TO or max(self.rank, other.rank) > 1 << 10:
            return self.to_density_matrix() == other.to_density_matrix()
        span = np.linalg.qr(np.hstack([self.factor, other.factor]))[0]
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
        return self._stored()

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> "LowRankState":
        check_version(value.get("version"), cls.FORMAT.version, "The stored state")
        return cls._with_rates(value["factor"], value["rates"] if value["version"] > 1 else None)

    def _stored(self) -> dict[str, Any]:
        """Version 2 holds the factor before its layer. Without a layer, version 1 will do."""
        if isinstance(self._form, LayeredState):
            return {"version": 2, "factor": self._form.core, "rates": self._form.layer.rates}
        return {"version": 1, "factor": self.factor}

    def _sandwich(self, columns: np.ndarray) -> np.ndarray:
        """C† ρ C."""
        if isinstance(self._form, LayeredState):
            return columns.conj().T @ self._form.matrix() @ columns
        overlap = columns.conj().T @ self.factor
        white = self._background / len(self.factor)
        return overlap @ overlap.conj().T + white * (columns.conj().T @ columns)


@ideal_form.register
def _as_target(state: LowRankState, width: int | None, argument: str) -> IdealState:
    return state._form


def fitted_state(factor: np.ndarray, rates: np.ndarray | None, inputs: int = 1) -> LowRankState:
    """The state of a descent's factor and rates. A channel shows as its Choi state."""
    if rates is None or inputs == 1:
        return LowRankState._with_rates(factor / np.sqrt(inputs), rates)
    # The layer acts on the outputs, which are the lower qubits.
    others = inputs.bit_length() - 1
    layer = NoiseLayer(len(factor).bit_length() - 1 - others, rates).beside(others)
    columns = LayeredState(factor / np.sqrt(inputs), layer).factor
    return LowRankState(columns[:, np.linalg.norm(columns, axis=0) > 1e-7])


def leading_eigenvalues(state: LowRankState, count: int) -> np.ndarray:
    """The largest few, without diagonalising a large matrix."""
    if isinstance(state._form, LayeredState):
        return state._form.leading_eigenvalues(count)
    return state.eigenvalues()[:count]
