"""Noisy circuits on a line, simulated exactly with no code of the package.

The state is a train of Pauli coefficients, and each noisy gate is a Pauli transfer matrix.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import PTM, Kraus, Operator, random_unitary
from qiskit_aer.noise import phase_amplitude_damping_error

AXES = {"X": (1, 0, 0), "Y": (0, 1, 0), "Z": (0, 0, 1)}
_ROUNDING = 1e-9


def brickwork(qubits: int, depth: int, rng: np.random.Generator) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    for layer in range(depth + 1):
        for qubit in range(qubits):
            circuit.unitary(random_unitary(2, seed=rng), qubit)
        for qubit in range(layer % 2, qubits - 1, 2) if layer < depth else ():
            circuit.cz(qubit, qubit + 1)
    return circuit


def cluster(qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    for qubit in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]:
        circuit.cz(qubit, qubit + 1)
    return circuit


def gate_noise(strength: float, angle: float) -> Kraus:
    """Depolarising noise, then decay and dephasing of both qubits, then a coherent ZZ error."""
    depolarising = PTM(np.diag([1] + [1 - 0.8 * strength] * 15))
    decay = phase_amplitude_damping_error(strength / 8, strength / 8).to_quantumchannel()
    return Kraus(depolarising.compose(decay.tensor(decay)).compose(Operator(RZZGate(angle))))


class PauliTrain:
    """``sites[q][left, p, right]``, whose product over the qubits is <P>."""

    def __init__(
        self,
        circuit: QuantumCircuit,
        noise: float = 0.0,
        rng: np.random.Generator | None = None,
        angle: float = 0.02,
    ) -> None:
        """The noise of a two-qubit gate is from 0.5 to 1.5 times ``noise``, by bond."""
        count = circuit.num_qubits
        strengths = noise * np.random.default_rng(rng).uniform(0.5, 1.5, count)
        self.sites = [np.array([1.0, 0, 0, 1]).reshape(1, 4, 1)] * count
        for step in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
            channel, first = PTM(Operator(step.operation)), min(qubits)
            if len(qubits) == 1:
                self.apply(channel.data.real, first)
                continue
            if noise:
                channel = channel.compose(gate_noise(strengths[first], angle))
            gate = channel.data.real.reshape(4, 4, 4, 4)
            gate = gate.transpose(1, 0, 3, 2) if qubits[0] == first else gate
            pair = np.einsum(
                "pqst,lsm,mtr->lpqr", gate, *self.sites[first : first + 2], optimize=True
            )
            left, values, right = np.linalg.svd(
                pair.reshape(4 * len(pair), -1), full_matrices=False
            )
            kept = values > _ROUNDING * values[0]
            self.sites[first] = (left[:, kept] * np.sqrt(values[kept])).reshape(len(pair), 4, -1)
            self.sites[first + 1] = (np.sqrt(values[kept])[:, None] * right[kept]).reshape(
                -1, 4, pair.shape[3]
            )

    def apply(self, transfer: np.ndarray, qubit: int) -> None:
        self.sites[qubit] = transfer @ self.sites[qubit]

    def overlap(self, other: "PauliTrain") -> float:
        bond = np.ones((1, 1))
        for ours, theirs in zip(self.sites, other.sites, strict=True):
            bond = np.tensordot(np.tensordot(bond, ours, (0, 0)), theirs, ((0, 1), (0, 1))) / 2
        return float(bond[0, 0])

    def pairs(self) -> np.ndarray:
        """``[q, a, b]`` is the value of Pauli a on qubit q and Pauli b on the next."""
        left, rights, found = np.ones(1), self._traces(), []
        for qubit, (site, following) in enumerate(zip(self.sites, self.sites[1:], strict=False)):
            found.append(np.tensordot(left, site, 1) @ (following @ rights[qubit + 2]))
            left = left @ site[:, 0]
        return np.array(found)

    def counts(
        self,
        bases: Sequence[str] | np.ndarray,
        shots: int,
        rng: np.random.Generator,
        readout: np.ndarray | None = None,
    ) -> list[dict[str, int]]:
        """For labels, or for the ``(qubits, 3)`` axes of each basis."""
        rights, found = self._traces(), []
        errors = np.broadcast_to(np.eye(2) if readout is None else readout, (len(self.sites), 2, 2))
        for basis in bases:
            axes = (
                np.array([AXES[letter] for letter in basis[::-1]])
                if isinstance(basis, str)
                else basis
            )
            effects = (
                errors
                @ np.stack([np.c_[np.ones(len(axes)), sign * axes] for sign in (1, -1)], 1)
                / 2
            )
            left, branch, bits = np.ones((1, 1)), np.zeros(shots, int), []
            for site, effect, right in zip(self.sites, effects, rights[1:], strict=True):
                options = (left @ (effect @ site).reshape(len(site), -1)).reshape(2 * len(left), -1)
                chances = options @ right
                bits.append(rng.random(shots) < chances[2 * branch + 1])
                taken = np.zeros(len(chances), bool)
                taken[branch := 2 * branch + bits[-1]] = True
                left, branch = options[taken] / chances[taken, None], np.cumsum(taken)[branch] - 1
            rows = np.ascontiguousarray(np.array(bits[::-1], np.uint8).T + ord("0"))
            keys, tallies = np.unique(rows.view(f"S{len(bits)}"), return_counts=True)
            found.append(dict(zip(keys.astype(str).tolist(), tallies.tolist(), strict=True)))
        return found

    def _traces(self) -> list[np.ndarray]:
        return reduce(
            lambda done, site: [site[:, 0] @ done[0], *done], self.sites[::-1], [np.ones(1)]
        )
