"""The state of a few qubits at full rank, with no model of the others.

The Pauli values c minimise Σ N ‖f - E c‖² over the settings, where f are the frequencies with
readout error undone, E the ideal effects and N the shots. This is unbiased for any design that
determines them, and for Pauli bases it is each Pauli's pooled mean. See Guţă et al., J. Phys. A
53, 204001.
"""

from dataclasses import dataclass

import numpy as np

from ..measurements.counts import Measurements
from ..measurements.expectations import PauliTable
from ..measurements.labels import unpack_bits
from ..measurements.observables import PAULIS, from_bits
from ..measurements.pooling import dense, kronecker_rows
from ..stats import thresholds
from ..stats.estimate import Estimate, bootstrapped
from .quantities import Quantity, nearest_states

MAX_QUBITS = 5
# A design whose worst direction has less than this share of the shots does not determine it.
_LEAST_SHARE = 1e-9
_RESAMPLED_CELLS = 1 << 22


@dataclass(frozen=True, eq=False)
class Inversion:
    """An unbiased matrix, which may not be positive, and others as other runs might give."""

    matrix: np.ndarray
    samples: np.ndarray

    @classmethod
    def of_counts(cls, data: Measurements, rng: np.random.Generator) -> "Inversion | None":
        """None if the settings do not determine the state."""
        width = data.num_qubits
        if len(data.settings) * 2**width < 4**width:
            return None
        chosen = np.arange(width), data.settings
        ideal = data.detector.ideal.effects[chosen]
        # The halves of the qubits keep every array near the size of the data.
        split = width // 2
        low, high = (kronecker_rows(part) for part in np.split(ideal, [split], axis=1))
        grams = [(part.swapaxes(1, 2) @ part).reshape(len(part), -1) for part in (high, low)]
        gram = (grams[0].T * data.shots) @ grams[1]
        gram = gram.reshape(*[4 ** (width - split)] * 2, *[4**split] * 2).swapaxes(1, 2)
        values, vectors = np.linalg.eigh(gram.reshape(4**width, -1))
        if values[0] < _LEAST_SHARE * values[-1]:
            return None
        undone = np.linalg.pinv(data.detector.assignments).swapaxes(-1, -2)[chosen] @ ideal
        low, high = (kronecker_rows(part) for part in np.split(undone, [split], axis=1))

        def invert(tables: np.ndarray) -> np.ndarray:
            halves = tables.reshape(len(tables), len(low), high.shape[1], -1) @ low
            sums = high.reshape(-1, high.shape[2]).T @ halves.reshape(len(tables), -1, low.shape[2])
            found = sums.reshape(len(tables), -1) @ vectors / values @ vectors.T
            return found / found[:, :1]

        counts = dense(data)
        step = max(_RESAMPLED_CELLS // counts.size, 1)
        sizes = np.diff([*range(0, thresholds.RESAMPLES, step), thresholds.RESAMPLES])
        centre = invert(counts[None])[0]
        samples = centre + np.vstack(
            [invert(_redrawn(data, counts, size, rng)) - centre for size in sizes]
        )
        return cls(_matrices(centre[None])[0], _matrices(_recalibrated(samples, data, rng)))

    @classmethod
    def of_values(
        cls, table: PauliTable, qubits: list[int], rng: np.random.Generator
    ) -> "Inversion | None":
        """From independent values with errors, or None if some Pauli of the qubits is missing."""
        inside = (table.x | table.z) & ~sum(1 << qubit for qubit in qubits) == 0
        if not table.calibrated or inside.sum() < 4 ** len(qubits) - 1:
            return None
        x, z = (
            unpack_bits(mask[inside], table.num_qubits)[:, qubits] for mask in (table.x, table.z)
        )
        values, errors = np.eye(1, 4 ** len(qubits))[0], np.zeros(4 ** len(qubits))
        places = from_bits(x, z) @ 4 ** np.arange(len(qubits))
        values[places], errors[places] = table.values[inside], table.weights[inside] ** -0.5
        samples = rng.normal(values, errors, (thresholds.RESAMPLES, len(values)))
        return cls(_matrices(values[None])[0], _matrices(samples))

    def estimate(self, quantity: Quantity) -> Estimate:
        centre, samples = self.matrix[None], self.samples
        if quantity.positive:
            centre = nearest_states(centre)
            samples = nearest_states(samples - self.matrix + centre)
        value, error = bootstrapped(float(quantity.of(centre)[0]), quantity.of(samples))
        # Every resample of a separable state has no entanglement, which is still not certainty.
        return Estimate(value + 0.0, error or float(np.abs(self.samples.std(axis=0)).mean()))

    def purity(self) -> Estimate:
        """‖ρ‖² less the noise's share of it, which is known exactly and so is no doubt."""
        noise = self.samples - self.samples.mean(axis=0)
        squares = np.sum(np.abs(noise) ** 2, axis=(1, 2))
        linear = np.var(2 * np.einsum("sij,ij->s", noise, self.matrix.conj()).real)
        # The linear term is measured at a noisy matrix, which holds the quadratic one twice over.
        variance = max(linear - np.var(squares), np.var(squares))
        return Estimate(float(np.sum(np.abs(self.matrix) ** 2) - squares.mean()), np.sqrt(variance))


def _redrawn(
    data: Measurements, counts: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Tables that scatter about ``counts`` as other runs would."""
    if data.batches is not None:
        return np.array([dense(data.redrawn(rng)) for _ in range(count)])
    shots = data.shots[:, None]
    if shots.max() < 2:
        # Single shots have no scatter of their own, so whole settings are drawn.
        return counts * (1 + rng.standard_normal((count, len(counts), 1)))
    # Half an imagined shot keeps the error of a unanimous outcome above zero.
    chances = counts.clip(0) + 0.5 / counts.shape[1]
    chances /= chances.sum(axis=1, keepdims=True)
    whole = np.maximum(shots.round(), 1).astype(int)
    drawn = rng.multinomial(whole[:, 0], chances, (count, len(counts)))
    return counts + (drawn - whole * chances) * np.sqrt(shots / np.maximum(whole - 1, 0.5))


def _recalibrated(samples: np.ndarray, data: Measurements, rng: np.random.Generator) -> np.ndarray:
    """Each sample's Pauli values under its own draw of the readout calibration, to first order."""
    if data.calibration is None:
        return samples
    for qubit, matrix in enumerate(data.detector.assignments[:, 0]):
        spread = np.sqrt(matrix[0] * matrix[1] / data.calibration[qubit]) / np.linalg.det(matrix)
        up, down = (spread * rng.standard_normal((len(samples), 2))).T[..., None, None, None]
        split = samples.reshape(len(samples), -1, 4, 4**qubit)
        split[:, :, 1:] += (up + down) * split[:, :, 1:] + (up - down) * split[:, :, :1]
    return samples


def _matrices(values: np.ndarray) -> np.ndarray:
    """Σ c_P P / d for each row of Pauli values."""
    matrices = values.reshape(len(values), -1, 1, 1)
    while matrices.shape[1] > 1:
        size = matrices.shape[2]
        split = matrices.reshape(len(values), -1, 4, size, size)
        joined = np.tensordot(split, PAULIS / 2, (2, 0)).transpose(0, 1, 4, 2, 5, 3)
        matrices = joined.reshape(len(values), -1, 2 * size, 2 * size)
    return matrices[:, 0]
