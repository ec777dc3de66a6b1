"""Labels of bases and Paulis. Qubit 0 is rightmost in a label, and column 0 of an array."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from .detector import LETTERS


def _letter_indices(labels: Sequence[str], alphabet: str, argument: str) -> np.ndarray:
    if len(labels) == 0:
        raise ValueError(f"{argument} is empty: give at least one measurement.")
    # Finding the culprit takes a loop, which sound labels are spared.
    sound = set(map(type, labels)) == {str} and len(set(map(len, labels))) == 1
    sound = sound and bool(labels[0]) and set("".join(labels)) <= set(alphabet)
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
    lookup = np.zeros(128, np.uint8)
    lookup[list(alphabet.encode())] = range(len(alphabet))
    letters = np.frombuffer("".join(labels).encode(), np.uint8).reshape(len(labels), -1)
    return lookup[letters[:, ::-1]]


def parse_bases(labels: Sequence[str], argument: str) -> np.ndarray:
    return _letter_indices(labels, LETTERS, argument).astype(np.uint32)


def basis_labels(bases: np.ndarray) -> list[str]:
    return _join(np.frombuffer(LETTERS.encode(), np.uint8)[bases])


def parse_paulis(labels: Sequence[str], argument: str) -> tuple[np.ndarray, np.ndarray]:
    """The bits x and z of each label."""
    letters = _letter_indices(labels, "IXZY", argument)
    return letters & 1, letters >> 1


def pauli_labels(x: np.ndarray, z: np.ndarray, num_qubits: int) -> list[str]:
    letters = unpack_bits(x, num_qubits) + 2 * unpack_bits(z, num_qubits)
    return _join(np.frombuffer(b"IXZY", np.uint8)[letters])


def pack_bits(bits: np.ndarray) -> np.ndarray:
    """Up to 62 bits as one integer."""
    return bits @ (1 << np.arange(bits.shape[-1]))


def unpack_bits(masks: np.ndarray, width: int) -> np.ndarray:
    return (masks[..., None] >> np.arange(width) & 1).astype(np.uint8)


def pack_words(bits: np.ndarray) -> np.ndarray:
    """Rows of any number of bits as rows of 32-bit words, the lowest first."""
    packed = np.zeros((len(bits), 4 * max(-(-bits.shape[1] // 32), 1)), np.uint8)
    packed[:, : -(-bits.shape[1] // 8)] = np.packbits(
        np.ascontiguousarray(bits), axis=1, bitorder="little"
    )
    return packed.view("<u4")


def unpack_words(words: np.ndarray, width: int) -> np.ndarray:
    octets = np.ascontiguousarray(words, "<u4").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=width, bitorder="little")


def bitstrings(bits: np.ndarray) -> list[str]:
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
