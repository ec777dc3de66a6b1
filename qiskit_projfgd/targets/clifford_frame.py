"""Simulating a circuit of Clifford gates and a few other rotations, at any width.

The state is C Σ a_e |e⟩: a Clifford operator C, applied to a short sum of basis states. C is held
as the Paulis C† X C and C† Z C of each qubit. A Clifford gate changes those, and any other
rotation changes the sum. See Yoder, "A generalization of the stabilizer formalism for simulating
arbitrary quantum circuits" (2012).
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Clifford
from qiskit.synthesis import OneQubitEulerDecomposer

from ..measurements.observables import PAULIS
from .circuits import NotSimulableError, Step, flat_steps, gate_matrix

# The sum may double with each rotation, so a generic circuit is given up after a few gates.
_MAX_TERMS = 64
_ROUNDING = 1e-7


class PauliMasks(NamedTuple):
    """The operator i^phase X^x Z^z, where bit q of each mask belongs to qubit q."""

    x: int = 0
    z: int = 0
    phase: int = 0

    def times(self, other: "PauliMasks") -> "PauliMasks":
        phase = self.phase + other.phase + 2 * (self.z & other.x).bit_count()
        return PauliMasks(self.x ^ other.x, self.z ^ other.z, phase & 3)

    def applied(self, amplitudes: dict[int, complex]) -> dict[int, complex]:
        return {
            state ^ self.x: amplitude * 1j ** (self.phase + 2 * (state & self.z).bit_count() & 3)
            for state, amplitude in amplitudes.items()
        }


class CliffordFrame:
    """The state of a circuit so far. Letters are numbered 0 to 3 for I, X, Y and Z."""

    def __init__(self, width: int) -> None:
        self._images = [[PauliMasks(x=1 << q), PauliMasks(z=1 << q)] for q in range(width)]
        self.amplitudes: dict[int, complex] = {0: 1}

    @classmethod
    def of_clifford(cls, clifford: Clifford) -> "CliffordFrame":
        frame, inverse = cls(width := clifford.num_qubits), clifford.adjoint()
        for row, (x, z, negative) in enumerate(
            zip(inverse.x, inverse.z, inverse.phase, strict=True)
        ):
            phase = int(np.sum(x & z) + 2 * negative) & 3
            frame._images[row % width][row // width] = PauliMasks(as_mask(x), as_mask(z), phase)
        return frame

    @classmethod
    def of_gates(cls, gates: Sequence[Step], width: int) -> "CliffordFrame | None":
        """None if the circuit is too far from a Clifford circuit, or is not unitary."""
        frame = cls(width)
        try:
            frame._apply_all(gates)
        except NotSimulableError:
            return None
        return frame

    @property
    def width(self) -> int:
        return len(self._images)

    def image(self, qubit: int, letter: int) -> PauliMasks:
        """C† P C, for the Pauli P with this letter on this qubit."""
        x, z = self._images[qubit]
        if letter == 2:
            return PauliMasks(phase=1).times(x).times(z)
        return {0: PauliMasks(), 1: x, 3: z}[letter]

    def pauli_value(self, letters: Mapping[int, int]) -> float:
        """The expectation value of the Pauli that has these letters on these qubits."""
        images = (self.image(qubit, letter) for qubit, letter in letters.items())
        moved = reduce(PauliMasks.times, images, PauliMasks()).applied(self.amplitudes)
        return sum(a.conjugate() * moved.get(e, 0) for e, a in self.amplitudes.items()).real

    def _apply_all(self, gates: Sequence[Step]) -> None:
        for operation, qubits in gates:
            matrix = gate_matrix(operation) if len(qubits) <= 2 else None
            if matrix is not None and self._apply_clifford(matrix, qubits):
                continue
            if len(qubits) == 1:
                theta, phi, lam = OneQubitEulerDecomposer("ZYZ").angles(matrix)
                for letter, angle in ((3, lam), (2, theta), (3, phi)):
                    self._rotate(qubits[0], letter, angle)
            elif getattr(operation, "definition", None) is not None:
                self._apply_all(list(flat_steps(operation.definition, qubits)))
            else:
                raise NotSimulableError(f"its {operation.name} has no definition")

    def _apply_clifford(self, matrix: np.ndarray, qubits: Sequence[int]) -> bool:
        table = _conjugations(matrix.astype(complex).tobytes(), len(qubits))
        if table is None:
            return False
        old = [self._images[qubit][side] for side in (0, 1) for qubit in qubits]
        for index, (phase, factors) in enumerate(table):
            image = reduce(PauliMasks.times, (old[i] for i in factors), PauliMasks(phase=phase))
            self._images[qubits[index // 2]][index % 2] = image
        return True

    def _rotate(self, qubit: int, letter: int, angle: float) -> None:
        cos, sin = np.cos(angle / 2), np.sin(angle / 2)
        if self._apply_clifford(cos * PAULIS[0] - 1j * sin * PAULIS[letter], [qubit]):
            return
        old, moved = self.amplitudes, self.image(qubit, letter).applied(self.amplitudes)
        sums = {e: cos * old.get(e, 0) - 1j * sin * moved.get(e, 0) for e in {*old, *moved}}
        self.amplitudes = {e: a for e, a in sums.items() if abs(a) > _ROUNDING}
        if len(self.amplitudes) > _MAX_TERMS:
            raise NotSimulableError("it has too many gates that are not Clifford gates")


def as_mask(bits: np.ndarray) -> int:
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


def as_bits(masks: Sequence[int], width: int) -> np.ndarray:
    """A row of bits for each mask, the lowest first."""
    size = -(-width // 8)
    octets = np.frombuffer(b"".join(mask.to_bytes(size, "little") for mask in masks), np.uint8)
    return np.unpackbits(octets.reshape(-1, size), axis=1, count=width, bitorder="little")


@lru_cache(maxsize=4096)
def _conjugations(entries: bytes, width: int) -> list[tuple[int, list[int]]] | None:
    """G† P G for the X and the Z of each qubit of a gate G, or None if G is not a Clifford gate.

    Each is a power of i, and the factors that it has out of X_0, X_1, …, Z_0, Z_1, ….
    """
    size = 1 << width
    gate, states, table = np.frombuffer(entries, complex).reshape(size, size), np.arange(size), []

    def matrix_of(pauli: PauliMasks) -> np.ndarray:
        signs = 1j**pauli.phase * (-1.0) ** np.bitwise_count(states & pauli.z)
        return np.eye(size)[:, states ^ pauli.x] * signs

    for qubit in range(width):
        for pauli in (PauliMasks(x=1 << qubit), PauliMasks(z=1 << qubit)):
            image = gate.conj().T @ matrix_of(pauli) @ gate
            x = int(np.abs(image[:, 0]).argmax())
            phase = round(np.angle(image[x, 0]) * 2 / np.pi) & 3
            z = sum(
                1 << q for q in range(width) if (image[x ^ 1 << q, 1 << q] / 1j**phase).real < 0
            )
            if np.abs(image - matrix_of(PauliMasks(x, z, phase))).max() > _ROUNDING:
                return None
            table.append((phase, [i for i in range(2 * width) if (x | z << width) >> i & 1]))
    return table
