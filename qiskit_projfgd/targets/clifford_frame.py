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

from ..measurements.labels import PAULIS
from .circuits import NotSimulableError, Step, flat_steps, gate_matrix

# The sum may double with each rotation, so a generic circuit is given up after a few gates.
_MAX_TERMS = 256
_ROUNDING = 1e-7
# Amplitudes that differ by less are equal. Rounding adds up over the gates of a circuit.
_TOLERANCE = 1e-6


class PauliMasks(NamedTuple):
    """The operator i^phase X^x Z^z, where bit q of each mask belongs to qubit q."""

    x: int = 0
    z: int = 0
    phase: int = 0

    def times(self, other: "PauliMasks") -> "PauliMasks":
        """The product of two Paulis, with its phase."""
        phase = self.phase + other.phase + 2 * (self.z & other.x).bit_count()
        return PauliMasks(self.x ^ other.x, self.z ^ other.z, phase & 3)

    def anticommutes(self, other: "PauliMasks") -> int:
        """1 if the two anticommute, and otherwise 0."""
        return (self.x & other.z ^ self.z & other.x).bit_count() & 1

    def applied(self, amplitudes: dict[int, complex]) -> dict[int, complex]:
        """This Pauli, applied to a sparse vector of amplitudes."""
        return {
            state ^ self.x: amplitude * 1j ** (self.phase + 2 * (state & self.z).bit_count() & 3)
            for state, amplitude in amplitudes.items()
        }


class CliffordFrame:
    """The state of a circuit so far. Letters are numbered 0 to 3 for I, X, Y and Z."""

    def __init__(self, width: int) -> None:
        self._images = [[PauliMasks(x=1 << q), PauliMasks(z=1 << q)] for q in range(width)]
        self.amplitudes: dict[int, complex] = {0: 1}
        # One-qubit gates that are still to be applied. A later one may make them a Clifford gate.
        self._waiting: dict[int, np.ndarray] = {}

    @classmethod
    def of_clifford(cls, clifford: Clifford) -> "CliffordFrame":
        """The frame of the state that a Clifford prepares."""
        width = clifford.num_qubits
        frame, inverse = cls(width), clifford.adjoint()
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
            frame._apply_all(_in_blocks(gates))
            frame._apply_waiting(list(frame._waiting))
        except NotSimulableError:
            return None
        return frame

    @property
    def width(self) -> int:
        """The number of qubits."""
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
            matrix = gate_matrix(operation).astype(complex) if len(qubits) <= 2 else None
            if matrix is not None and len(qubits) == 1:
                merged = matrix @ self._waiting.pop(qubits[0], PAULIS[0])
                if not self._apply_clifford(merged, qubits):
                    self._waiting[qubits[0]] = merged
            elif matrix is not None and _conjugations(matrix.tobytes(), 2) is not None:
                self._apply_pair(matrix, qubits)
            elif getattr(operation, "definition", None) is not None:
                self._apply_all(list(flat_steps(operation.definition, qubits)))
            else:
                raise NotSimulableError(f"its {operation.name} has no definition")

    def _apply_pair(self, gate: np.ndarray, qubits: Sequence[int]) -> None:
        """A Clifford gate on two qubits. A rotation that passes through it goes on waiting."""
        passed = {}
        for place, qubit in enumerate(qubits):
            waiting = self._waiting.get(qubit)
            if waiting is not None and (parts := _passed(waiting, gate, place)) is not None:
                self._waiting[qubit], passed[qubit] = parts
        self._apply_waiting(qubits)
        self._apply_clifford(gate, qubits)
        self._waiting |= passed

    def _apply_waiting(self, qubits: Sequence[int]) -> None:
        for qubit in qubits:
            matrix = self._waiting.pop(qubit, None)
            if matrix is not None and not self._apply_clifford(matrix, [qubit]):
                theta, phi, lam = OneQubitEulerDecomposer("ZYZ").angles(matrix)
                for letter, angle in ((3, lam), (2, theta), (3, phi)):
                    self._rotate(qubit, letter, angle)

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
        while (symmetry := _stabilizer_of(self.amplitudes)) is not None:
            self._absorb(symmetry)
        if len(self.amplitudes) > _MAX_TERMS:
            raise NotSimulableError("it has too many gates that are not Clifford gates")

    def _absorb(self, symmetry: PauliMasks) -> None:
        """Halve the sum, which this Pauli Q leaves unchanged, by moving a gate into the frame.

        Let Z be on a qubit that Q flips. The Clifford gate (Q + Z)/√2 is its own inverse, and keeps
        only the terms in which that qubit is 0.
        """
        pivot = PauliMasks(z=symmetry.x & -symmetry.x)
        self.amplitudes = {e: a * np.sqrt(2) for e, a in self.amplitudes.items() if not e & pivot.z}
        # What the gate multiplies a Pauli by, if that anticommutes with Q, with Z, or with both.
        factors = [PauliMasks(), pivot.times(symmetry), symmetry.times(pivot), PauliMasks(phase=2)]
        for images in self._images:
            images[:] = [
                image.times(factors[image.anticommutes(symmetry) + 2 * image.anticommutes(pivot)])
                for image in images
            ]


def _in_blocks(gates: Sequence[Step]) -> list[Step]:
    """The circuit with each run of gates on one pair together, which keeps the sum short."""
    blocks: list[list[Step]] = []
    latest: dict[int, list[Step]] = {}
    for gate in gates:
        block = latest.get(gate.qubits[0])
        if block is None or any(latest.get(qubit) is not block for qubit in gate.qubits):
            block = []
            blocks.append(block)
            latest.update(dict.fromkeys(gate.qubits, block))
        block.append(gate)
    return [gate for block in blocks for gate in block]


def _passed(
    waiting: np.ndarray, gate: np.ndarray, place: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """A one-qubit gate before a pair's gate, as a Clifford gate before it and a rotation after it.

    The transpiler moves rotations through the gates that they commute with, which leaves angles in
    a Clifford circuit that cancel only much later.
    """
    for axis in PAULIS[1:]:
        source = waiting.conj().T @ axis @ waiting
        if np.abs(np.einsum("pab,ba->p", PAULIS, source)).max() < 2 - _ROUNDING:
            continue
        # The half turn about the bisector of two axes swaps them. Opposite ones have no bisector.
        bisector = source + axis if np.abs(source + axis).max() > 0.5 else _perpendicular(axis)
        clifford = bisector / np.sqrt(abs(np.linalg.det(bisector)))
        rotation = waiting @ clifford
        factors = [rotation, PAULIS[0]] if place else [PAULIS[0], rotation]
        after = (gate @ np.kron(*factors) @ gate.conj().T).reshape(2, 2, 2, 2)
        own = after[:, 0, :, 0] if place else after[0, :, 0, :]
        factors = [own, PAULIS[0]] if place else [PAULIS[0], own]
        if np.abs(np.kron(*factors) - after.reshape(4, 4)).max() < _ROUNDING:
            return clifford, own
    return None


def _perpendicular(axis: np.ndarray) -> np.ndarray:
    return PAULIS[1] if axis[0, 0] else PAULIS[3]


def _stabilizer_of(amplitudes: dict[int, complex]) -> PauliMasks | None:
    """A Pauli that flips some qubit and leaves this sum of basis states unchanged, if any."""
    (first, reference), *others = amplitudes.items()
    for partner, amplitude in others:
        if abs(abs(amplitude) - abs(reference)) > _TOLERANCE:
            continue
        flip = first ^ partner
        ratios = {e: amplitudes.get(e ^ flip, 0) / a for e, a in amplitudes.items()}
        z = _solved({e ^ first: (ratio / ratios[first]).real < 0 for e, ratio in ratios.items()})
        phase = round(np.angle(ratios[first]) * 2 / np.pi) + 2 * (first & z).bit_count() & 3
        pauli = PauliMasks(flip, z, phase)
        moved = pauli.applied(amplitudes)
        if all(abs(moved.get(e, 0) - a) < _TOLERANCE for e, a in amplitudes.items()):
            return pauli
    return None


def _solved(parities: dict[int, bool]) -> int:
    """A mask whose overlap with each of these masks has its parity, if any has."""
    pivots: dict[int, tuple[int, bool]] = {}
    for mask, odd in parities.items():
        while mask and (known := pivots.get(mask.bit_length())):
            mask, odd = mask ^ known[0], odd ^ known[1]
        if mask:
            pivots[mask.bit_length()] = mask, odd
    solution = 0
    for length, (mask, odd) in sorted(pivots.items()):
        solution |= ((mask & solution).bit_count() + int(odd) & 1) << length - 1
    return solution


def as_mask(bits: np.ndarray) -> int:
    """The integer that has these bits, with bit 0 first."""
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
