"""Checking a user's readout matrices."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike


class Mitigator(Protocol):
    """What is used of a ``LocalReadoutMitigator``."""

    @property
    def qubits(self) -> Sequence[int]: ...

    def assignment_matrix(self, qubits: list[int]) -> np.ndarray: ...


Readout: TypeAlias = ArrayLike | Mitigator


def readout_matrices(readout: Readout | None, num_qubits: int) -> np.ndarray | None:
    """One checked assignment matrix per qubit, from a list or a ``LocalReadoutMitigator``."""
    if readout is None:
        return None
    if hasattr(readout, "assignment_matrix"):
        if "Correlated" in type(readout).__name__:
            raise TypeError("readout must be local to each qubit: use a LocalReadoutMitigator.")
        mitigator = cast(Mitigator, readout)
        readout = [mitigator.assignment_matrix([qubit]) for qubit in mitigator.qubits]
    try:
        matrices = np.array(readout, dtype=float)
    except (TypeError, ValueError):
        matrices = np.zeros(())
    if matrices.shape != (num_qubits, 2, 2):
        raise ValueError(
            f"readout must be one 2x2 matrix for each of the {num_qubits} qubits, "
            f"got shape {matrices.shape}."
        )
    for qubit, matrix in enumerate(matrices):
        if not (matrix >= 0).all() or not np.allclose(matrix.sum(axis=0), 1, atol=1e-6):
            raise ValueError(
                f"readout[{qubit}] must hold P(read row | prepared column), so that its columns "
                f"sum to 1, got {matrix.tolist()}. Transpose it if its rows do."
            )
        if abs(np.linalg.det(matrix)) <= 1e-3:
            raise ValueError(f"readout[{qubit}] must tell 0 from 1, got {matrix.tolist()}.")
    return matrices / matrices.sum(axis=1, keepdims=True)
