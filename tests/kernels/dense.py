"""Slow, obvious twins of the kernels, from dense matrices."""

from functools import reduce

import numpy as np
from qiskit.quantum_info import Pauli


def density(factor):
    matrix = factor @ factor.conj().T
    return matrix + (1 - matrix.trace()) * np.eye(len(matrix)) / len(matrix)


def kron(matrices):
    """The tensor product with the first matrix on qubit 0."""
    return reduce(np.kron, list(matrices)[::-1])


def probabilities(rho, basis, readout=None):
    # The columns are eigenvectors, with that of +1 first.
    vectors = kron(np.linalg.eigh(Pauli(x).to_matrix())[1][:, ::-1] for x in basis[::-1])
    ideal = np.sum(vectors.conj() * (rho @ vectors), axis=0).real
    return ideal if readout is None else kron(readout) @ ideal


def expectation(factor, label):
    return np.vdot(factor, Pauli(label).to_matrix(sparse=True) @ factor).real


def channel_output(factor, rho):
    """Kraus operators from the factor's columns, with their slack sent to white noise."""
    kraus = factor.reshape(len(rho), -1, factor.shape[1]).T
    output = sum(k @ rho @ k.conj().T for k in kraus)
    return output + (1 - output.trace()) * np.eye(len(output)) / len(output)


def random_readout(num_qubits, rng):
    return np.array([[[1 - a, b], [a, 1 - b]] for a, b in rng.uniform(0, 0.1, (num_qubits, 2))])


def random_matrix(shape, rng):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def check_gradient(objective, factor, rng):
    direction, step = random_matrix(factor.shape, rng), 1e-7
    slope = (objective(factor + step * direction)[0] - objective(factor - step * direction)[0]) / 2
    predicted = np.vdot(objective(factor)[1], direction).real
    np.testing.assert_allclose(predicted, slope / step, rtol=1e-4, atol=1e-3)
