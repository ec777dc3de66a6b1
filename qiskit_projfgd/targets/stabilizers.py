"""Stabiliser states: their stabilisers, found by elimination over GF(2).

A *stabiliser* of a state is a Pauli operator whose value on it is +1 or -1. For the state C|e⟩, a
Pauli P is one exactly if C† P C has no X part, which is a linear condition on the letters of P.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from qiskit.quantum_info import Pauli

from ..measurements.labels import from_bits
from ..optimize.starts import random_factor
from .clifford_frame import CliffordFrame, as_bits, as_mask


class Stabilizers:
    """The stabilisers of the listed qubits of a frame that has a single term."""

    def __init__(self, frame: CliffordFrame, qubits: Sequence[int]) -> None:
        self._frame, self._qubits = frame, list(qubits)
        self._images = [[frame.image(q, letter) for letter in range(4)] for q in qubits]

    @cached_property
    def generators(self) -> np.ndarray:
        """Rows of letters that generate the group, each on as short a run of qubits as it can."""
        rows = [images[letter].x for images in self._images for letter in (1, 3)]
        starts: dict[int, int] = {}
        for mask in _null_space(rows):
            while (lowest := mask & -mask) in starts:
                mask ^= starts[lowest]
            starts[lowest] = mask
        bits = as_bits(list(starts.values()), len(rows))
        return from_bits(bits[:, ::2], bits[:, 1::2])

    @property
    def is_pure(self) -> bool:
        """Whether there is a generator for each qubit."""
        return len(self.generators) == len(self._qubits)

    def held_by(self, letters: np.ndarray) -> np.ndarray:
        """Generators of the stabilisers that one basis measures, as rows of the qubits they act on.

        They are in reduced echelon form, so that independent parts of the group stay apart.
        """
        rows = [
            images[letter].x for images, letter in zip(self._images, letters.tolist(), strict=True)
        ]
        held = as_bits(_null_space(rows), len(rows))
        # A qubit that is not read has the identity, which is no stabiliser worth the name.
        return held[(held * letters).any(axis=1)]

    def signs(self, letters: np.ndarray) -> np.ndarray:
        """The value, +1 or -1, of each row of letters. Each row must be a stabiliser."""
        rows = ({self._qubits[q]: int(row[q]) for q in np.flatnonzero(row)} for row in letters)
        return np.round([self._frame.pauli_value(row) for row in rows])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of letters, drawn uniformly from the group."""
        chosen = rng.integers(2, size=(count, len(self.generators))).astype(np.float32)
        x, z = np.isin(self.generators, (1, 2)), self.generators >= 2
        return from_bits(chosen @ x % 2, chosen @ z % 2)

    def entanglement(self) -> int:
        """The most bits of entanglement across any cut of the qubits, in their listed order."""
        acts = self.generators != 0
        started, unfinished = (np.cumsum(side, axis=1) > 0 for side in (acts, acts[:, ::-1]))
        return int((started[:, :-1] & unfinished[:, -2::-1]).sum(axis=0).max(initial=0)) // 2

    def matrix(self) -> np.ndarray:
        """The density matrix: the projector of the stabilisers, scaled to trace 1."""
        matrix = np.eye(1 << len(self._qubits), dtype=complex) / (1 << len(self._qubits))
        for pauli, sign in self._signed_paulis():
            matrix += sign * (pauli.to_matrix(sparse=True) @ matrix)
        return matrix

    def vector(self) -> np.ndarray:
        """The state vector of a pure state: any other vector, projected onto it."""
        vector = random_factor(1 << len(self._qubits), 1, np.random.default_rng(0))
        for pauli, sign in self._signed_paulis():
            vector += sign * (pauli.to_matrix(sparse=True) @ vector)
        return vector / np.linalg.norm(vector)

    def _signed_paulis(self) -> Iterator[tuple[Pauli, float]]:
        for row, sign in zip(self.generators, self.signs(self.generators), strict=True):
            yield Pauli((row >= 2, np.isin(row, (1, 2)))), sign


def binary_rank(bits: np.ndarray) -> int:
    """The rank of a matrix of bits, modulo 2."""
    return len(bits) - len(_null_space([as_mask(row) for row in bits.astype(bool)]))


def _null_space(rows: list[int]) -> list[int]:
    """Masks of the sets of rows whose XOR is zero.

    Each has a highest bit that no other mask has.
    """
    pivots: dict[int, tuple[int, int]] = {}
    found = []
    for index, row in enumerate(rows):
        members = 1 << index
        while row and (pivot := pivots.get(row.bit_length())):
            row, members = row ^ pivot[0], members ^ pivot[1]
        if row:
            pivots[row.bit_length()] = row, members
        else:
            found.append(members)
    return found
