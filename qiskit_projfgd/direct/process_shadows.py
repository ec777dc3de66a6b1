"""The process fidelity to a gate, from the classical shadows of a channel."""

import numpy as np

from ..execution.shards import Shards
from ..kernels.count_shard import Histograms
from ..measurements.counts import Measurements
from ..measurements.labels import PAULIS
from ..measurements.pooling import kronecker_rows
from ..stats.estimate import Estimate, from_residuals
from .pauli_sums import residual_scores
from .process_design import input_paulis
from .readout import with_calibration


def gate_fidelity(
    counts: Measurements, shards: Shards, gate: np.ndarray, factor: np.ndarray, fitted: float
) -> Estimate:
    """``factor`` is a fitted channel and ``fitted`` its fidelity. They only lower the noise."""
    duals = _input_duals(counts), counts.detector.dual(counts.settings).effects
    found = from_residuals(
        fitted, np.concatenate(shards.map(_shadow_sums, gate, *duals, factor), axis=1)
    )
    return with_calibration(found, counts)


def _input_duals(counts: Measurements) -> np.ndarray:
    """Per input and qubit, the operator D with the mean over circuits of Tr(O ρ) D equal to O."""
    duals = []
    for paulis in input_paulis(counts):
        used = paulis[counts.sources]
        duals.append(np.tensordot(paulis @ np.linalg.pinv(used.T @ used / len(used)), PAULIS, 1))
    return np.stack(duals, axis=1)


def _shadow_sums(
    shard: Histograms, gate: np.ndarray, inputs: np.ndarray, effects: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """Per row, the mean score of the process fidelity less the fitted one, and its variance."""
    data, size = shard.data, shard.dimension
    operators = np.tensordot(effects, PAULIS, 1)

    def scores(row: int) -> np.ndarray:
        dual = kronecker_rows(inputs[np.asarray(data.sources)[row], None])[0]
        matrix = gate @ dual @ gate.conj().T / data.input_dimension**2
        for qubit in reversed(range(data.num_qubits)):
            halves = matrix.reshape(-1, 2, 1 << qubit, 2, 1 << qubit)
            matrix = np.einsum(
                "xaibj,oba->xoij", halves, operators[qubit, data.settings[row, qubit]]
            )
        return matrix.reshape(size).real

    blocks = (np.array([scores(r) for r in range(b.start, b.stop)]) for b in shard.blocks())
    return residual_scores(shard, factor, blocks)
