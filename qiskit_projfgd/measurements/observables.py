"""Checking an observable."""

from collections.abc import Sequence

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from ..checks import checked_qubits

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def pauli_terms(
    oper: object, qargs: Sequence[int] | None, num_qubits: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each term's row of 0 to 3 for I, X, Y and Z on all the qubits, and its coefficient."""
    try:
        if isinstance(oper, SparseObservable):
            terms = SparsePauliOp.from_sparse_observable(oper)
        elif isinstance(oper, np.ndarray) or isinstance(getattr(oper, "data", None), np.ndarray):
            terms = SparsePauliOp.from_operator(oper)
        else:
            terms = SparsePauliOp(oper)
    except (QiskitError, TypeError) as error:
        raise ValueError(f"oper must be a Pauli or a SparsePauliOp, got {oper!r}.") from error
    qubits = checked_qubits("qargs", qargs, num_qubits)
    if terms.num_qubits != len(qubits):
        raise ValueError(f"oper must act on {len(qubits)} qubits, got {terms.num_qubits}.")
    letters = np.zeros((len(terms), num_qubits), np.uint8)
    letters[:, qubits] = from_bits(terms.paulis.x, terms.paulis.z)
    return letters, terms.coeffs


def from_bits(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.where(x, 1 + z.astype(int), 3 * z.astype(int))


def weighted_sum(coefficients: np.ndarray, values: np.ndarray) -> float | complex:
    total = coefficients @ values
    return complex(total) if coefficients.imag.any() else float(total.real)
