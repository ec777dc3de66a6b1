"""Noisy circuits on any sparse graph, simulated exactly with no code of the package."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import opt_einsum
import stim
from numba import njit
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, Statevector, random_unitary

Pair = tuple[int, int]

_PAULIS = np.array([Pauli(letter).to_matrix() for letter in "IXYZ"])
_TO_Z = {
    "Z": np.eye(2),
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
}


def heavy_hex(rows: int, columns: int = 16) -> list[Pair]:
    """IBM's lattice with its numbering.

    Eight rows give the 156 qubits of a Heron, three give 56.
    """
    edges, start = [], 0
    for row in range(rows):
        edges += [(start + column, start + column + 1) for column in range(columns - 1)]
        bridges = list(range(1 if row % 2 else 3, columns, 4)) if row < rows - 1 else []
        below = start + columns + len(bridges)
        for place, column in enumerate(bridges):
            edges += [
                (start + column, start + columns + place),
                (start + columns + place, below + column),
            ]
        start = below
    return edges


def ring(count: int) -> list[Pair]:
    return [(qubit, (qubit + 1) % count) for qubit in range(count)]


def square(side: int) -> list[Pair]:
    return [(q, q + 1) for q in range(side**2) if (q + 1) % side] + [
        (q, q + side) for q in range(side**2 - side)
    ]


def width_of(edges: Sequence[Pair]) -> int:
    return int(np.max(edges)) + 1


def graph_state(edges: Sequence[Pair]) -> QuantumCircuit:
    circuit = QuantumCircuit(width_of(edges))
    circuit.h(circuit.qubits)
    for edge in edges:
        circuit.cz(*edge)
    return circuit


def ghz_tree(edges: Sequence[Pair], count: int) -> QuantumCircuit:
    """A GHZ state that grows breadth first from the middle qubit of a graph."""
    order, circuit = [width_of(edges) // 2], QuantumCircuit(count)
    circuit.h(0)
    for place, qubit in enumerate(order):
        for other in (a + b - qubit for a, b in edges if qubit in (a, b)):
            if other not in order and len(order) < count:
                circuit.cx(place, len(order))
                order.append(other)
    return circuit


def clifford_rounds(edges: Sequence[Pair], rounds: int, rng: np.random.Generator) -> QuantumCircuit:
    circuit = QuantumCircuit(width_of(edges))
    for done in range(rounds + 1):
        for qubit in circuit.qubits:
            for name in rng.choice(["h", "s", "sx"], 3):
                getattr(circuit, name)(qubit)
        for edge in edges if done < rounds else ():
            circuit.cz(*edge)
    return circuit


def as_counts(bits: np.ndarray) -> dict[str, int]:
    """From ``(shots, qubits)``."""
    rows = np.ascontiguousarray(bits[:, ::-1].astype(np.uint8) + ord("0"))
    keys, tallies = np.unique(rows.view(f"S{bits.shape[1]}"), return_counts=True)
    return dict(zip(keys.astype(str).tolist(), tallies.tolist(), strict=True))


def _misread(bits: np.ndarray, flips: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    if flips is None:
        return bits
    return bits ^ (rng.random(bits.shape) < np.where(bits, flips[:, 1], flips[:, 0]))


class NoisyClifford:
    """A Clifford circuit on stim, with depolarising noise after each two-qubit gate.

    ``spoilt`` is the share of shots that are random bits, and ``extra`` is stim's text for more
    noise.
    """

    def __init__(
        self, circuit: QuantumCircuit, noise: float, spoilt: float = 0.0, extra: str = ""
    ) -> None:
        self.circuit, self._spoilt = circuit, spoilt
        self._ideal, self._noisy = stim.Circuit(), stim.Circuit()
        for step in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
            for program in (self._ideal, self._noisy):
                program.append(
                    {"sx": "SQRT_X", "sdg": "S_DAG"}.get(step.name, step.name.upper()), qubits
                )
            if len(qubits) == 2:
                self._noisy.append("DEPOLARIZE2", qubits, noise)
        self._noisy += stim.Circuit(extra)

    @cached_property
    def _syndromes(self) -> np.ndarray:
        """The chance of each error, as seen once the ideal circuit is undone.

        No error comes first.
        """
        undone = self._noisy + self._ideal.inverse()
        undone.append("M", range(self.circuit.num_qubits))
        shots = undone.compile_sampler(seed=1).sample(2_000_000, bit_packed=True)
        kinds, tallies = np.unique(shots.view(f"V{shots.shape[1]}"), return_counts=True)
        return (tallies if not any(kinds[0].tobytes()) else np.append(0, tallies)) / len(shots)

    @property
    def fidelity(self) -> float:
        return float(self._syndromes[0] * (1 - self._spoilt))

    @property
    def purity(self) -> float:
        return float(np.sum(self._syndromes**2) * (1 - self._spoilt) ** 2)

    def counts(
        self,
        bases: Sequence[str],
        shots: int,
        rng: np.random.Generator,
        flips: np.ndarray | None = None,
    ) -> dict[str, dict[str, int]]:
        """``flips`` has, for each qubit, the chances of misreading 0 and 1."""
        found = {}
        for basis in bases:
            reading = stim.Circuit(
                "\n".join(f"M{letter} {q}" for q, letter in enumerate(basis[::-1]))
            )
            bits = (
                (self._noisy + reading)
                .compile_sampler(seed=int(rng.integers(1 << 62)))
                .sample(shots)
            )
            spoilt = rng.random(shots) < self._spoilt
            bits[spoilt] = rng.random((spoilt.sum(), len(basis))) < 0.5
            found[basis] = as_counts(_misread(bits, flips, rng))
        return found


class NoisyRound:
    """A gate on each qubit, a ZZ rotation on each edge, and another gate on each qubit.

    Each rotation turns too far by ``overshoot``, and depolarising noise on each edge follows them.
    The rotations commute, so a sweep over the qubits need hold only those on its frontier.
    """

    def __init__(
        self,
        edges: Sequence[Pair],
        rng: np.random.Generator,
        noise: tuple[float, float] = (0.003, 0.01),
        overshoot: float = 0.02,
    ) -> None:
        self.edges, self.count = list(edges), width_of(edges)
        self.first, self.last = (
            np.array([random_unitary(2, seed=rng).data for _ in range(self.count)])
            for _ in range(2)
        )
        self.angles = rng.uniform(0.5, np.pi / 2, len(edges))
        self.real_angles = self.angles + overshoot
        self.noise = rng.uniform(*noise, len(edges))

    @cached_property
    def circuit(self) -> QuantumCircuit:
        circuit = QuantumCircuit(self.count)
        for qubit, gate in enumerate(self.first):
            circuit.unitary(gate, qubit)
        for edge, angle in zip(self.edges, self.angles, strict=True):
            circuit.rzz(angle, *edge)
        for qubit, gate in enumerate(self.last):
            circuit.unitary(gate, qubit)
        return circuit

    @property
    def fidelity(self) -> float:
        return self._overlap(self.angles, 1 - self.noise)

    @property
    def purity(self) -> float:
        return self._overlap(self.real_angles, (1 - self.noise) ** 2)

    def pair(self, a: int, b: int) -> np.ndarray:
        """The state of two qubits, with ``a`` as qubit 0."""
        near = [place for place, edge in enumerate(self.edges) if {a, b} & set(edge)]
        qubits = list(
            dict.fromkeys([a, b, *(qubit for place in near for qubit in self.edges[place])])
        )
        circuit = QuantumCircuit(len(qubits))
        for place, qubit in enumerate(qubits):
            circuit.unitary(self.first[qubit], place)
        for place in near:
            circuit.rzz(self.real_angles[place], *map(qubits.index, self.edges[place]))
        state, matrix = Statevector(circuit), np.zeros((4, 4), complex)
        for on_a, on_b in np.ndindex(4, 4):
            support = {qubit for qubit, letter in ((a, on_a), (b, on_b)) if letter}
            damping = np.prod(
                [1 - self.noise[place] for place in near if support & set(self.edges[place])]
            )
            pauli = np.kron(_PAULIS[on_b], _PAULIS[on_a])
            matrix += damping * state.expectation_value(Operator(pauli), [0, 1]) * pauli / 4
        turn = np.kron(self.last[b], self.last[a])
        return turn @ matrix @ turn.conj().T

    def bits(self, rotations: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
        """``(shots, qubits)`` outcomes, after a rotation of each qubit."""
        errors = np.zeros((shots, self.count), np.uint8)
        struck, places = np.nonzero(rng.random((shots, len(self.edges))) < self.noise)
        for ends in np.array(self.edges)[places].T:
            np.bitwise_xor.at(
                errors, (struck, ends), rng.integers(4, size=len(ends), dtype=np.uint8)
            )
        gates = (rotations @ self.last)[:, None] @ _PAULIS
        steps, phases = self._sweep
        return _sample(steps, phases, gates, errors, rng.random((shots, self.count)))

    def counts(
        self,
        bases: Sequence[str],
        shots: int,
        rng: np.random.Generator,
        flips: np.ndarray | None = None,
    ) -> dict[str, dict[str, int]]:
        """``flips`` has, for each qubit, the chances of misreading 0 and 1."""
        found = {}
        for basis in bases:
            bits = self.bits(np.array([_TO_Z[letter] for letter in basis[::-1]]), shots, rng)
            found[basis] = as_counts(_misread(bits, flips, rng))
        return found

    @cached_property
    def _sweep(self) -> tuple[np.ndarray, np.ndarray]:
        """For each measurement, (qubit, its place, size before, size after new qubits join), and
        the amplitudes and phases by which the frontier's vector is multiplied before it."""
        around = [{a + b - q for a, b in self.edges if q in (a, b)} for q in range(self.count)]
        left, held, steps, factors = set(range(self.count)), list[int](), [], []
        while left:
            qubit = min(left, key=lambda q: (len((around[q] | {q}) & left - set(held)), q))
            new, size = sorted((around[qubit] | {qubit}) & left - set(held)), 1 << len(held)
            held += new
            bits = dict(
                zip(
                    held,
                    np.arange(1 << len(held)) >> np.arange(len(held))[:, None] & 1,
                    strict=True,
                )
            )
            factor = np.prod(
                [np.ones(1 << len(held)), *(self.first[q, bits[q], 0] for q in new)], axis=0
            ).astype(complex)
            for (a, b), angle in zip(self.edges, self.real_angles, strict=True):
                if qubit in (a, b) and {a, b} <= left:
                    factor *= np.exp(-0.5j * angle * (-1.0) ** (bits[a] ^ bits[b]))
            steps.append((qubit, held.index(qubit), size, len(factor)))
            factors.append(factor)
            held.remove(qubit)
            left.remove(qubit)
        return np.array(steps), np.concatenate(factors)

    def _overlap(self, other_angles: np.ndarray, survivals: np.ndarray) -> float:
        """Σ over errors E of P(E) |⟨other|E|ψ⟩|², as a sum over four bits at each qubit.

        They are the bits z and w of the two amplitudes, the flip x, and its Fourier partner k.
        """
        z, w, x, k = np.indices([2] * 4).reshape(4, -1)
        factors: list[tuple[np.ndarray, list[int]]] = [
            (a[z] * a[z ^ x].conj() * a[w].conj() * a[w ^ x] * (-1.0) ** (k * x) / 2, [qubit])
            for qubit, a in enumerate(self.first[:, :, 0])
        ]
        zz, ww, xx = (np.outer((-1.0) ** bit, (-1.0) ** bit) for bit in (z, w, x))
        unharmed = np.outer((z == w) & (k == 0), (z == w) & (k == 0))
        for edge, real, other, survival in zip(
            self.edges, self.real_angles, other_angles, survivals, strict=True
        ):
            factors.append(
                (
                    np.exp(0.5j * (ww - zz) * (real - other * xx))
                    * np.where(unharmed, 1, survival),
                    list(edge),
                )
            )
        for _ in range(self.count):
            joined: dict[int, set[int]] = defaultdict(set)
            for _, qubits in factors:
                for qubit in qubits:
                    joined[qubit].update(qubits)
            qubit = min(joined, key=lambda q: (len(joined[q]), q))
            kept = sorted(joined[qubit] - {qubit})
            operands = [part for factor in factors if qubit in factor[1] for part in factor]
            factors = [factor for factor in factors if qubit not in factor[1]] + [
                (opt_einsum.contract(*operands, kept), kept)
            ]
        return float(np.prod([value for value, _ in factors]).real)


@njit(cache=True, fastmath=True)
def _sample(
    steps: np.ndarray, factors: np.ndarray, gates: np.ndarray, errors: np.ndarray, dice: np.ndarray
) -> np.ndarray:
    bits = np.zeros(errors.shape, np.uint8)
    vector, other = (
        np.zeros(steps[:, 3].max(), np.complex128),
        np.zeros(steps[:, 3].max(), np.complex128),
    )
    for shot in range(len(errors)):
        vector[0], start = 1, 0
        for qubit, place, before, size in steps:
            gate, chance, half = gates[qubit, errors[shot, qubit]], 0.0, size // 2
            for index in range(half):
                low = (index >> place << place + 1) | (index & (1 << place) - 1)
                high = low | 1 << place
                zero, one = (
                    vector[low & before - 1] * factors[start + low],
                    vector[high & before - 1] * factors[start + high],
                )
                other[index], other[half + index] = (
                    gate[0, 0] * zero + gate[0, 1] * one,
                    gate[1, 0] * zero + gate[1, 1] * one,
                )
                chance += other[half + index].real ** 2 + other[half + index].imag ** 2
            bit = int(dice[shot, qubit] < chance)
            scale = (chance if bit else 1 - chance) ** -0.5
            for index in range(half):
                vector[index] = other[bit * half + index] * scale
            bits[shot, qubit], start = bit, start + size
    return bits
