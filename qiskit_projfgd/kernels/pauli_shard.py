"""The sensing operator for Pauli expectations, and one shard of such data."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .noise_layer import NoiseLayer, subset_members
from .twins import PLAIN_UP_TO

_NEGLIGIBLE_WEIGHT = 2e-12


class Sensing(Protocol):
    """The map from a factor A to Tr(P A A†) for some Paulis."""

    def expectations(self, factor: np.ndarray) -> np.ndarray:
        """The value of each Pauli in A A†."""

    def apply(self, coefficients: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The adjoint as an operator: the sum of coefficient times Pauli, applied to columns."""

    def least_squares(
        self, factor: np.ndarray, values: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Half the weighted squared error of the expectations, and its gradient."""


class PlainOperator:
    """By dense matrices, for so few qubits that compiling would take longer."""

    def __init__(self, x: np.ndarray, z: np.ndarray, num_qubits: int) -> None:
        columns, self._size = np.arange(1 << num_qubits), 1 << num_qubits
        signs = 1 - 2.0 * (np.bitwise_count(z[:, None] & columns) & 1)
        matrices = np.zeros((len(x), self._size, self._size), complex)
        rows = np.arange(len(x))[:, None]
        matrices[rows, x[:, None] ^ columns, columns] = (
            1j ** np.bitwise_count(x & z)[:, None] * signs
        )
        self._matrices = matrices.reshape(len(x), -1).view(float)

    def expectations(self, factor: np.ndarray) -> np.ndarray:
        """The value of each Pauli in A A†."""
        return self._matrices @ (factor @ factor.conj().T).astype(complex).reshape(-1).view(float)

    def apply(self, coefficients: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The sum of coefficient times Pauli, applied to columns."""
        return (coefficients @ self._matrices).view(complex).reshape(self._size, -1) @ vectors

    def least_squares(
        self, factor: np.ndarray, values: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Half the weighted squared error, and its gradient."""
        residuals = self.expectations(factor) - values
        return float(weights @ residuals**2) / 2, self.apply(2 * weights * residuals, factor)


def pauli_operator(x: np.ndarray, z: np.ndarray, num_qubits: int) -> Sensing:
    """The operator for Paulis that are given as masks."""
    if 1 << num_qubits <= PLAIN_UP_TO:
        return PlainOperator(x, z, num_qubits)
    from .pauli_operator import PauliOperator

    return PauliOperator(x, z, num_qubits)


@dataclass(frozen=True, eq=False)
class PauliValues:
    """Measured expectations of Paulis other than the identity, weighted by 1/variance."""

    operator: Sensing
    x: np.ndarray
    z: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    def loss_and_gradient(self, factor: np.ndarray) -> tuple[float, np.ndarray]:
        """Half the weighted squared error. These Paulis are blind to the background."""
        # The spectral start probes with a vanishing factor, which predicts nothing.
        if np.vdot(factor, factor).real >= _NEGLIGIBLE_WEIGHT:
            return self.operator.least_squares(factor, self.values, self.weights)
        slopes = self.weights * self.values
        return float(slopes @ self.values) / 2, self.operator.apply(-2 * slopes, factor)

    def layered_loss(self, factor: np.ndarray, layer: NoiseLayer) -> tuple[float, np.ndarray]:
        """The same through a layer without damping. The flat gradient ends in that by its rates."""
        scales = layer.pauli_scales(self.x, self.z)
        predicted = scales * self.operator.expectations(factor)
        slopes = self.weights * (predicted - self.values)
        by_subset, by_z = (
            np.bincount(masks, slopes * predicted, len(factor))
            for masks in (self.x | self.z, self.z & ~self.x)
        )
        in_z = by_z @ subset_members(layer.num_qubits)
        by_factor = self.operator.apply(2 * scales * slopes, factor)
        loss = float(slopes @ (predicted - self.values)) / 2
        return loss, np.append(by_factor, layer.gradient(by_subset, in_z, in_z))
