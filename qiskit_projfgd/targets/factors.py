"""Dense factors: matrices A, with a row for each basis state, that stand for the state A A†."""

from collections.abc import Sequence

import numpy as np

MAX_QUBITS = 30
# Up to here results are given as dense matrices.
MAX_DENSE_QUBITS = 12
# Up to here, work on a whole state vector takes seconds.
VECTOR_QUBITS = 20
# The fidelity of two mixed states needs their matrices, so a chain or a network has it up to here.
MAX_MIXED_QUBITS = 10
_TOLERANCE = 1e-5


def check_num_qubits(num_qubits: int, subject: str) -> None:
    """Refuse more qubits than a dense factor can have."""
    if not 1 <= num_qubits <= MAX_QUBITS:
        raise ValueError(
            f"{subject}: {num_qubits} qubits is outside the 1 to {MAX_QUBITS} of a low-rank state, "
            "which takes 2^n numbers. Use model='chain', or fit a few qubits with qubits=."
        )


def checked_factor(target: object, num_qubits: int | None, argument: str) -> np.ndarray:
    """A factor of norm 1 for a state vector or a density matrix."""
    try:
        data = np.asarray(target, dtype=complex)
    except (TypeError, ValueError):
        data = np.zeros(())
    if data.ndim not in (1, 2):
        raise TypeError(
            f"{argument} must be a Statevector, DensityMatrix, QuantumCircuit, Clifford or "
            f"StabilizerState, got {type(target).__name__}."
        )
    num_qubits = num_qubits or max(len(data).bit_length() - 1, 1)
    if data.shape != (1 << num_qubits,) * data.ndim:
        raise ValueError(
            f"{argument} must have {num_qubits} qubits (dimension "
            f"{1 << num_qubits if num_qubits < 64 else f'2^{num_qubits}'}), got "
            f"{np.log2(max(len(data), 1)):.3g} qubits (shape {data.shape})."
        )
    trace = (np.vdot(data, data) if data.ndim == 1 else np.trace(data)).real
    if not abs(trace - 1) <= _TOLERANCE or not np.isfinite(data).all():
        raise ValueError(f"{argument} must be finite and normalised, got a trace of {trace:.6g}.")
    factor = data[:, None] if data.ndim == 1 else matrix_factor(data, argument)
    return factor / np.linalg.norm(factor)


def narrowest(factor: np.ndarray) -> np.ndarray:
    """The same A A† from as few columns as it needs."""
    if factor.shape[1] == 1:
        return factor
    if factor.shape[1] > len(factor):
        return matrix_factor(factor @ factor.conj().T, "target")
    values, vectors = np.linalg.eigh(factor.conj().T @ factor)
    return factor @ vectors[:, values > 1e-13][:, ::-1]


def matrix_factor(matrix: np.ndarray, argument: str) -> np.ndarray:
    """A with A A† equal to a positive matrix of trace 1, and no columns to spare."""
    # A pure state is any of its columns, which spares the diagonalisation.
    pivot = int(np.argmax(matrix.diagonal().real))
    column = matrix[:, [pivot]] / np.sqrt(matrix[pivot, pivot].real)
    if np.abs(matrix - column * column.conj().T).max() < 1e-13:
        return column
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_TOLERANCE or np.abs(matrix - matrix.conj().T).max() > _TOLERANCE:
        raise ValueError(
            f"{argument} must be Hermitian and positive, got a lowest eigenvalue of "
            f"{values[0]:.3g}."
        )
    keep = values > 1e-13
    return (vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1]


def keep_qubits(factor: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """The factor of the reduced state on these qubits, in this order."""
    num_qubits = len(factor).bit_length() - 1
    axes = [num_qubits - 1 - qubit for qubit in reversed(qubits)]
    tensor = np.moveaxis(factor.reshape(*[2] * num_qubits, -1), axes, range(len(axes)))
    return tensor.reshape(1 << len(qubits), -1)
