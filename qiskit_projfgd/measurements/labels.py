"""Labels of bases, Paulis and observables. Qubit 0 is rightmost in a label, and first in arrays."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from ..checks import checked_qubits
from .detector import LETTERS


def _as_bytes(labels: Sequence[str]) -> bytes:
    return "".join(labels).encode(errors="replace")


def _letter_indices(labels: Sequence[str], alphabet: str, argument: str) -> np.ndarray:
    if len(labels) == 0:
        raise ValueError(f"{argument} is empty: give at least one measurement.")
    # Finding the culprit takes a loop, which sound labels are spared.
    sound = set(map(type, labels)) == {str} and len(set(map(len, labels))) == 1
    sound = sound and bool(labels[0]) and not _as_bytes(labels).translate(None, alphabet.encode())
    for label in () if sound else labels:
        if not isinstance(label, str):
            raise TypeError(f"{argument}: labels must be strings such as 'XZY', got {label!r}.")
        if label.strip(alphabet) or not label:
            raise ValueError(
                f"{argument}: labels may hold only the letters {', '.join(sorted(alphabet))}, "
                f"got {label!r}."
            )
        if len(label) != len(labels[0]):
            raise ValueError(
                f"{argument}: labels must all have the same length, got {labels[0]!r} "
                f"and {label!r}."
            )
    table = bytes.maketrans(alphabet.encode(), bytes(range(len(alphabet))))
    indices = _as_bytes(labels).translate(table)
    return np.frombuffer(indices, np.uint8).reshape(len(labels), -1)[:, ::-1]


def parse_bases(labels: Sequence[str], argument: str, unread: bool = False) -> np.ndarray:
    """The settings of each label. With ``unread``, a label may have a sign, and the letter I."""
    if unread:
        labels = [label.lstrip("+-") if isinstance(label, str) else label for label in labels]
    elif any(
        isinstance(label, str) and "I" in label and not label.strip("IXYZ") for label in labels
    ):
        raise ValueError(
            f"{argument}: a basis has only the letters X, Y, Z, since every qubit is measured. "
            "Write the basis in which each I was read. If each label is one Pauli that was drawn "
            "for a target, give them to direct_fidelity."
        )
    return _letter_indices(labels, LETTERS + "I" * unread, argument).astype(np.uint32)


def basis_labels(bases: np.ndarray) -> list[str]:
    """The label of each row of settings, with qubit 0 rightmost."""
    return _join(np.frombuffer(f"{LETTERS}I".encode(), np.uint8)[bases])


def parse_paulis(labels: Sequence[str], argument: str) -> tuple[np.ndarray, np.ndarray]:
    """The bits x and z of each label."""
    letters = _letter_indices(labels, "IXZY", argument)
    return letters & 1, letters >> 1


def pauli_labels(x: np.ndarray, z: np.ndarray, num_qubits: int) -> list[str]:
    """The label of each pair of masks, with qubit 0 rightmost."""
    letters = unpack_bits(x, num_qubits) + 2 * unpack_bits(z, num_qubits)
    return _join(np.frombuffer(b"IXZY", np.uint8)[letters])


def pack_bits(bits: np.ndarray) -> np.ndarray:
    """Up to 62 bits as one integer."""
    return bits @ (1 << np.arange(bits.shape[-1]))


def unpack_bits(masks: np.ndarray, width: int) -> np.ndarray:
    """The bits of each mask, with bit 0 first."""
    return (masks[..., None] >> np.arange(width) & 1).astype(np.uint8)


def pack_words(bits: np.ndarray) -> np.ndarray:
    """Rows of any number of bits as rows of 32-bit words, the lowest first."""
    packed = np.zeros((len(bits), 4 * max(-(-bits.shape[1] // 32), 1)), np.uint8)
    packed[:, : -(-bits.shape[1] // 8)] = np.packbits(
        np.ascontiguousarray(bits), axis=1, bitorder="little"
    )
    return packed.view("<u4")


def unpack_words(words: np.ndarray, width: int) -> np.ndarray:
    """The bits of each row of 32-bit words, with bit 0 first."""
    octets = np.ascontiguousarray(words, "<u4").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=width, bitorder="little")


def bitstrings(bits: np.ndarray) -> list[str]:
    """Each row of bits as text, with bit 0 rightmost."""
    return _join(bits.astype(np.uint8) + ord("0"))


def bit_matrix(keys: Sequence[object], width: int) -> np.ndarray | None:
    """The bits of the keys with bit 0 first, if all are bitstrings of this width."""
    try:
        text = (",".join(cast(Sequence[str], keys)) + ",").encode()
        text = text.replace(b" ", b"") if b" " in text else text
    except TypeError:
        return None
    if len(text) != len(keys) * (width + 1):
        return None
    bits = np.frombuffer(text, np.uint8).reshape(len(keys), width + 1)[:, :-1] - ord("0")
    return bits[:, ::-1] if bits.max(initial=0) <= 1 else None


def _join(characters: np.ndarray) -> list[str]:
    text, width = characters[:, ::-1].tobytes().decode(), characters.shape[1]
    return [text[start : start + width] for start in range(0, len(text), width)]


PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def pauli_values(matrix: np.ndarray) -> np.ndarray:
    """Tr(P matrix) for every Pauli. Digit q of its index in base 4 is its letter on qubit q."""
    count = len(matrix).bit_length() - 1
    values = matrix.reshape((2,) * 2 * count)
    for left in range(count, 0, -1):
        values = np.tensordot(values, PAULIS, ([0, left], [2, 1]))
    return values.real.ravel()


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


def observable_terms(
    oper: object, qargs: Sequence[int] | None, num_qubits: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same with each Pauli once, for an operator whose weights must then be real."""
    letters, coefficients = pauli_terms(oper, qargs, num_qubits)
    if coefficients.dtype == object or not np.isfinite(coefficients).all():
        raise ValueError(f"An observable must have finite coefficients, got {oper!r:.80}.")
    letters, places = np.unique(letters, axis=0, return_inverse=True)
    weights = np.zeros(len(letters), complex)
    np.add.at(weights, places.ravel(), coefficients)
    if np.abs(weights.imag).max() > 1e-12 * np.abs(coefficients).max():
        raise ValueError(f"An observable must have real coefficients, got {oper!r:.80}.")
    return letters, weights.real


def pauli_sum(letters: np.ndarray, coefficients: np.ndarray) -> SparsePauliOp:
    """The inverse of `pauli_terms`."""
    return SparsePauliOp(_join(np.frombuffer(b"IXYZ", np.uint8)[letters]), coefficients)


def from_bits(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The letters, 0 to 3 for I, X, Y and Z, of these X and Z bits."""
    return np.where(x, 1 + z.astype(int), 3 * z.astype(int))


def weighted_sum(coefficients: np.ndarray, values: np.ndarray) -> float | complex:
    """An observable's value from those of its terms. It is real if its coefficients are."""
    total = coefficients @ values
    return complex(total) if coefficients.imag.any() else float(total.real)
