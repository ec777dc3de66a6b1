"""States and simulated data whose truth is known."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import DensityMatrix
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from qiskit_projfgd import FitResult, LowRankState
from qiskit_projfgd.fitting.bases import draw_settings
from qiskit_projfgd.kernels.pauli_operator import PauliOperator
from qiskit_projfgd.measurements.labels import basis_labels, pauli_labels

ROTATIONS = {
    "Z": np.eye(2),
    "X": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "Y": np.array([[1, -1j], [1, 1j]]) / np.sqrt(2),
}


def random_state(num_qubits: int, rng: np.random.Generator, rank: int = 1) -> np.ndarray:
    """The factor of a random state."""
    factor = rng.normal(size=(2**num_qubits, 2 * rank)).view(complex)
    return factor / np.linalg.norm(factor)


def ghz_circuit(num_qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(num_qubits)
    circuit.h(0)
    for qubit in range(num_qubits - 1):
        circuit.cx(qubit, qubit + 1)
    return circuit


def su2_circuit(num_qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    circuit = efficient_su2(num_qubits, reps=2)
    return circuit.assign_parameters(rng.uniform(0, 2 * np.pi, circuit.num_parameters))


def cx_noise(strength: float) -> NoiseModel:
    """Depolarising noise on each CX, and half as much amplitude damping on both of its qubits."""
    model = NoiseModel()
    if strength:
        damping = amplitude_damping_error(strength / 2)
        error = depolarizing_error(strength, 2).compose(damping.tensor(damping))
        model.add_all_qubit_quantum_error(error, "cx")
    return model


def exact_state(circuit: QuantumCircuit, noise: NoiseModel) -> DensityMatrix:
    saving = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    simulator = AerSimulator(method="density_matrix", noise_model=noise)
    saving.save_density_matrix()
    return simulator.run(saving, shots=1).result().data()["density_matrix"]


def matrix_root(state: DensityMatrix) -> np.ndarray:
    values, vectors = np.linalg.eigh(state.data)
    return vectors[:, values > 1e-12] * np.sqrt(values[values > 1e-12])


def uniform_bases(num_qubits: int, count: int, rng: np.random.Generator) -> list[str]:
    return basis_labels(draw_settings([3] * num_qubits, count, rng))


def probabilities(factor: np.ndarray, basis: str, readout: np.ndarray | None = None) -> np.ndarray:
    """Outcome probabilities in plain NumPy, so that they do not rest on the kernels under test."""
    rotated = factor
    for start in range(0, len(basis), 4):
        block = np.eye(1)
        for letter in basis[start : start + 4]:
            block = np.kron(block, ROTATIONS[letter])
        rotated = block @ rotated.reshape(2**start, len(block), -1)
    chances = np.sum(np.abs(rotated.reshape(factor.shape)) ** 2, axis=1)
    for qubit, matrix in enumerate([] if readout is None else readout):
        chances = (matrix @ chances.reshape(-1, 2, 2**qubit)).reshape(-1)
    return chances / chances.sum()


def sample_counts(
    factor: np.ndarray,
    bases: Sequence[str],
    shots: int,
    rng: np.random.Generator,
    readout: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    return {basis: rng.multinomial(shots, probabilities(factor, basis, readout)) for basis in bases}


def sample_paulis(
    factor: np.ndarray, count: int, rng: np.random.Generator, noise: float = 0.0
) -> tuple[list[str], np.ndarray]:
    """Distinct random Paulis with their values. ``noise`` is the ratio ‖e‖/‖y‖."""
    size = len(factor)
    x, z = np.divmod(1 + rng.choice(size**2 - 1, count, replace=False), size)
    values = PauliOperator(x, z, size.bit_length() - 1).expectations(factor)
    error = rng.normal(size=count)
    values += noise * np.linalg.norm(values) / np.linalg.norm(error) * error
    return pauli_labels(x, z, size.bit_length() - 1), values


def state_error(fit: FitResult, truth: np.ndarray) -> float:
    state = cast(LowRankState, fit.state)
    return relative_error(state.factor, truth, state.background)


def relative_error(estimate: np.ndarray, truth: np.ndarray, background: float = 0.0) -> float:
    """‖rho - truth‖_F / ‖truth‖_F from factors, exact down to rounding."""
    span = np.linalg.qr(np.hstack([estimate, truth]))[0]
    a, b = span.conj().T @ estimate, span.conj().T @ truth
    white = background / len(truth)
    inside = np.linalg.norm(a @ a.conj().T - b @ b.conj().T + white * np.eye(len(a)))
    return float(
        np.hypot(inside, white * np.sqrt(len(truth) - len(a))) / np.linalg.norm(b @ b.conj().T)
    )
