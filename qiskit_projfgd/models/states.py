"""What every fitted state offers, whichever model fitted it."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    Clifford,
    DensityMatrix,
    Pauli,
    SparsePauliOp,
    StabilizerState,
    Statevector,
)

from ..storage.atomic import FilePath

Observable: TypeAlias = str | Pauli | SparsePauliOp


class State(Protocol):
    """What `LowRankState`, `ChainState` and `NetworkState` have in common."""

    @property
    def num_qubits(self) -> int: ...

    def fidelity(self, target: "Target") -> float: ...

    def purity(self) -> float: ...

    def expectation_value(
        self, oper: Observable, qargs: Sequence[int] | None = None
    ) -> float | complex: ...

    def probabilities(self, qargs: Sequence[int] | None = None) -> np.ndarray: ...

    def partial_trace(self, qargs: Sequence[int]) -> "DensityMatrix | State": ...

    def to_density_matrix(self) -> DensityMatrix: ...

    def save(self, path: FilePath) -> None: ...


Target: TypeAlias = (
    Statevector | DensityMatrix | QuantumCircuit | Clifford | StabilizerState | State | np.ndarray
)
