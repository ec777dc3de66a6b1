"""The methods that `ChainState` and `NetworkState` share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from qiskit.quantum_info import DensityMatrix

from ...checks import checked_qubits
from ...measurements.labels import PAULIS, pauli_terms, weighted_sum
from ...storage.disk import FilePath
from ...storage.saved_states import StateFormat
from ...targets.circuits import NotSimulableError
from ...targets.factors import MAX_DENSE_QUBITS, MAX_MIXED_QUBITS, matrix_factor
from ...targets.orders import best_fidelity
from ...targets.target import IdealState, ideal_form
from ...targets.trains import MATRIX_UNITS, matrix_from, require_room
from ..options import Observable, Target


class LocalState(ABC):
    """What the states of a chain and of a network have in common."""

    FORMAT: ClassVar[StateFormat]
    _sites: tuple[np.ndarray, ...]

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return len(self._sites)

    @property
    @abstractmethod
    def bond(self) -> int:
        """The largest bond size χ, which bounds the entanglement that a pair of tensors carries."""

    @property
    @abstractmethod
    def kraus(self) -> int:
        """The largest Kraus size κ. It bounds how mixed a qubit's tensor is, and 1 is pure."""

    def fidelity(self, target: Target) -> float:
        """The fidelity of this very state to a state or a circuit, squared as in `state_fidelity`.

        For the number to publish, with its error bar, use `FitResult.estimate`.

        Raises:
            ValueError: If the target is too entangled, or both states are mixed and wider than 10.
        """
        return best_fidelity(target, self.num_qubits, self._fidelity)

    def purity(self) -> float:
        """Tr ρ²."""
        return 1.0 if self.kraus == 1 else self._overlap(self)

    def expectation_value(
        self, oper: Observable, qargs: Sequence[int] | None = None
    ) -> float | complex:
        """Tr(ρ O) for a Pauli or a sum of Paulis, on the qubits `qargs` or on all.

        The value is a float when the coefficients are real.
        """
        letters, coefficients = pauli_terms(oper, qargs, self.num_qubits)
        terms = ({int(qubit): int(row[qubit]) for qubit in np.flatnonzero(row)} for row in letters)
        return weighted_sum(
            coefficients,
            np.array([self._ideal.pauli_value(term) if term else 1.0 for term in terms]),
        )

    def probabilities(self, qargs: Sequence[int] | None = None) -> np.ndarray:
        """The outcome probabilities in the Z basis, of the qubits `qargs` or of all."""
        qubits = checked_qubits("qargs", qargs, self.num_qubits, empty=False)
        require_room(len(qubits), 2, "The probabilities")
        return self._values(qubits[::-1], MATRIX_UNITS[::3]).real.reshape(-1).clip(0)

    def partial_trace(self, qargs: Sequence[int]) -> DensityMatrix | Self:
        """Trace out the qubits `qargs`.

        The result is a `DensityMatrix`, or a state of this class if more than 12 qubits remain.

        Raises:
            ValueError: If no qubit remains, or more than 12 that are not connected.
        """
        traced = set(checked_qubits("qargs", qargs, self.num_qubits))
        kept = [qubit for qubit in range(self.num_qubits) if qubit not in traced]
        if not kept:
            raise ValueError(f"qargs must leave at least one qubit, got {sorted(traced)}.")
        return (
            self._part(kept) if len(kept) > MAX_DENSE_QUBITS else DensityMatrix(self._matrix(kept))
        )

    def to_density_matrix(self) -> DensityMatrix:
        """The dense matrix. A `MemoryError` refuses one that is too large."""
        return DensityMatrix(self._matrix(range(self.num_qubits)))

    @abstractmethod
    def save(self, path: FilePath) -> None:
        """Write the state to exactly this path. A failure leaves an existing file whole."""

    def __eq__(self, other: object) -> bool:
        """Equal as matrices within the tolerances of `DensityMatrix`, whatever the tensors."""
        if not isinstance(other, type(self)):
            return NotImplemented
        if other.num_qubits != self.num_qubits:
            return False
        squared = self.purity() + other.purity() - 2 * self._overlap(other)
        return squared <= DensityMatrix.rtol**2 * other.purity()

    def __hash__(self) -> int:
        return hash(self.num_qubits)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(num_qubits={self.num_qubits}, bond={self.bond}, "
            f"kraus={self.kraus})"
        )

    @cached_property
    def _ideal(self) -> IdealState:
        return ideal_form(self, None, "state")

    @abstractmethod
    def _values(self, qubits: Sequence[int], operators: np.ndarray) -> np.ndarray:
        """Tr ρ O for every product of ``operators`` on the qubits, with one axis for each qubit."""

    @abstractmethod
    def _overlap(self, other: Self) -> float:
        """Tr ρσ."""

    @abstractmethod
    def _part(self, qubits: Sequence[int]) -> Self: ...

    @abstractmethod
    def _like(self, target: IdealState) -> Self: ...

    def _matrix(self, qubits: Sequence[int]) -> np.ndarray:
        return matrix_from(self._values, qubits)

    def _fidelity(self, target: IdealState) -> float:
        if self.kraus == 1 or target.is_pure:
            return float(np.clip(self._overlap(self._like(target)), 0, 1))
        check_scorable(target)
        product = self._ideal.factor.conj().T @ matrix_factor(target.matrix(), "target")
        return float(min(np.linalg.norm(product, "nuc") ** 2, 1))


def check_scorable(target: IdealState) -> None:
    """Refuse a mixed target that is too wide for a dense matrix."""
    if not target.is_pure and target.num_qubits > MAX_MIXED_QUBITS:
        raise NotSimulableError(
            f"the target is a mixed state, and a state of over {MAX_MIXED_QUBITS} qubits has a "
            "fidelity only to a pure one. Measure all the entangled qubits, or fit fewer"
        )


def all_paulis(state: LocalState, qubits: Sequence[int]) -> np.ndarray:
    """The value of every Pauli on these qubits, with an axis of I, X, Y and Z for each."""
    return state._values(qubits, PAULIS).real
