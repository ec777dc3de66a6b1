"""The named quantities of a density matrix, and their gradients.

Where a quantity splits the qubits in two, ``cut`` counts those of the first part, from qubit 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import pauli_basis
from scipy.special import entr

_SPIN_FLIP = np.fliplr(np.diag([-1.0, 1.0, 1.0, -1.0]))
# A gradient by differences evaluates its function 4^n times, so it is kept to this many qubits.
MAX_DIFFERENCED_QUBITS = 4
# The share of another state that is mixed in. It also stands in for an eigenvalue of zero.
_STEP = 1e-4


def entropy(matrix: np.ndarray, cut: int = 1) -> float:
    """The von Neumann entropy in bits."""
    return float(entr(np.linalg.eigvalsh(matrix).clip(0)).sum() / np.log(2))


def negativity(matrix: np.ndarray, cut: int = 1) -> float:
    """(‖ρ^T‖₁ - 1)/2, transposed on the first part. Vidal and Werner, PRA 65, 032314."""
    return float(-np.linalg.eigvalsh(_transposed(matrix, cut)).clip(max=0).sum())


def differenced(function: Callable[[np.ndarray], np.ndarray], matrix: np.ndarray) -> np.ndarray:
    """For each number that a function returns, the G with which it changes as Tr(G δρ).

    The steps go towards the states (I + P)/d, so that the function is only ever given a state.
    """
    size = len(matrix)
    paulis = pauli_basis(size.bit_length() - 1).to_matrix(array=True)
    white = (1 - _STEP) * matrix + _STEP * np.eye(size) / size
    values = np.array([function(white + _STEP * pauli / size) for pauli in paulis[1:]])
    return np.tensordot((values - function(white)).T / _STEP, paulis[1:], 1)


def _concurrence(matrix: np.ndarray, cut: int = 1) -> float:
    """Wootters, PRL 80, 2245."""
    values, vectors = np.linalg.eigh(matrix)
    factor = vectors * np.sqrt(values.clip(0))
    values = np.linalg.svd(factor.T @ _SPIN_FLIP @ factor, compute_uv=False)
    return float(max(values[0] - values[1:].sum(), 0))


def _mutual_information(matrix: np.ndarray, cut: int) -> float:
    return sum(map(entropy, _parts(matrix, cut))) - entropy(matrix)


def _split(matrix: np.ndarray, cut: int) -> np.ndarray:
    return matrix.reshape(2 * (len(matrix) >> cut, 1 << cut))


def _transposed(matrix: np.ndarray, cut: int) -> np.ndarray:
    return _split(matrix, cut).swapaxes(1, 3).reshape(matrix.shape)


def _parts(matrix: np.ndarray, cut: int) -> tuple[np.ndarray, np.ndarray]:
    return np.einsum("aiaj->ij", _split(matrix, cut)), np.einsum("aibi->ab", _split(matrix, cut))


def _of_spectrum(function: Callable[[np.ndarray], np.ndarray], matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * function(values) @ vectors.conj().T


def _entropy_gradient(matrix: np.ndarray, cut: int = 1) -> np.ndarray:
    return _of_spectrum(lambda values: -np.log2(values.clip(_STEP / len(values))), matrix)


def _negativity_gradient(matrix: np.ndarray, cut: int) -> np.ndarray:
    projector = _of_spectrum(lambda values: values < 0, _transposed(matrix, cut))
    return -_transposed(projector, cut)


def _mutual_gradient(matrix: np.ndarray, cut: int) -> np.ndarray:
    low, high = map(_entropy_gradient, _parts(matrix, cut))
    apart = np.kron(np.eye(len(high)), low) + np.kron(high, np.eye(len(low)))
    return apart - _entropy_gradient(matrix)


def _concurrence_gradient(matrix: np.ndarray, cut: int) -> np.ndarray:
    return differenced(lambda state: np.array([_concurrence(state)]), matrix)[0]


class Quantity(NamedTuple):
    """A function of a density matrix and a cut.

    Attributes:
        largest: Its largest value, from the number of qubits and that of the smaller part.
    """

    of: Callable[[np.ndarray, int], float]
    gradient: Callable[[np.ndarray, int], np.ndarray]
    largest: Callable[[int, int], float]


QUANTITIES = {
    "entropy": Quantity(entropy, _entropy_gradient, lambda width, _: width),
    "negativity": Quantity(negativity, _negativity_gradient, lambda _, part: (2**part - 1) / 2),
    "concurrence": Quantity(_concurrence, _concurrence_gradient, lambda *_: 1),
    "mutual_information": Quantity(_mutual_information, _mutual_gradient, lambda _, part: 2 * part),
}
