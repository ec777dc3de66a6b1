"""A factor under a layer of noise. It has full rank, so its matrix is formed only on demand."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import eigsh

from ...kernels.noise_layer import NoiseLayer, flip_diagonals
from ...kernels.twins import HADAMARD, kernels_for
from ...targets.factors import MAX_MIXED_QUBITS, keep_qubits, narrowest
from ...targets.target import IdealState


class LayeredState(IdealState):
    """The state that ``layer`` makes of C C†, where the ``core`` C has norm 1."""

    def __init__(self, core: np.ndarray, layer: NoiseLayer) -> None:
        super().__init__(layer.num_qubits)
        self.core, self.layer = core, layer

    @cached_property
    def factor(self) -> np.ndarray:
        values, vectors = np.linalg.eigh(self.matrix())
        return np.ascontiguousarray((vectors * np.sqrt(values.clip(0)))[:, ::-1])

    @cached_property
    def is_pure(self) -> bool:
        return self.purity > 1 - 1e-8

    @cached_property
    def purity(self) -> float:
        """Tr ρ²."""
        return float(sum(_dot(rows, rows) for _, rows in self.layer.diagonals(self.core)))

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """All of them, largest first."""
        return np.linalg.eigvalsh(self.matrix())[::-1].clip(0)

    def leading_eigenvalues(self, count: int) -> np.ndarray:
        """The largest few, which for many qubits are far quicker to find than all."""
        if self.num_qubits <= MAX_MIXED_QUBITS:
            return self.eigenvalues[:count]
        start = np.random.default_rng(0).normal(size=len(self.core))
        matrix = self.matrix().astype(np.complex64)
        values = eigsh(matrix, count, v0=start, tol=1e-3, return_eigenvectors=False)
        return np.sort(values)[::-1].astype(float)

    def matrix(self) -> np.ndarray:
        return self.layer.density_matrix(self.core)

    def diagonal(self) -> np.ndarray:
        return next(self.layer.diagonals(self.core, np.zeros(1, int)))[1][0].clip(0)

    def block(self, states: np.ndarray) -> np.ndarray:
        flips, places = np.unique(states[:, None] ^ states, return_inverse=True)
        rows = np.vstack([rows for _, rows in self.layer.diagonals(self.core, flips)])
        folded = rows[places.reshape(len(states), -1), states[:, None]]
        return (folded + folded.T) / 2 + 1j * (folded - folded.T) / 2

    def restricted(self, qubits: Sequence[int]) -> "LayeredState":
        return LayeredState(
            narrowest(keep_qubits(self.core, qubits)), self.layer.restricted(qubits)
        )

    def overlap(self, factor: np.ndarray) -> float:
        """Tr(ρ B B†), for the factor B."""
        blocks = self.layer.diagonals(self.core)
        return float(sum(_dot(rows, flip_diagonals(factor, flips)) for flips, rows in blocks))

    def pauli_values(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Of the Paulis that have these masks."""
        values, kernels = np.empty(len(x)), kernels_for(len(self.core))
        for flips, rows in self.layer.diagonals(self.core, np.unique(x)):
            held = np.isin(x, flips)
            spectra = kernels.tensor_power(HADAMARD, rows)
            values[held] = spectra[np.searchsorted(flips, x[held]), z[held]]
        # Each Y brings a factor i.
        return values * np.array([1, -1, -1, 1])[np.bitwise_count(x & z) % 4]


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """Not by BLAS, whose threads take longer to wake than one block takes to add."""
    return float(np.einsum("ij,ij->", first, second))
