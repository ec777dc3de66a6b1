"""From counts to Pauli values."""

import numpy as np

from .counts import Measurements
from .labels import pack_bits


def by_qubit(gates: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each row with its own ``(qubits, 2, 2)`` gates applied, qubit 0 on the lowest bit."""
    for qubit in range(gates.shape[1]):
        rows = gates[:, None, qubit] @ rows.reshape(len(rows), -1, 2, 1 << qubit)
    return rows.reshape(len(rows), -1)


def kronecker_rows(gates: np.ndarray) -> np.ndarray:
    """For each row of ``(rows, qubits, a, b)`` matrices, their product with qubit 0 lowest."""
    product = np.ones((len(gates), 1, 1))
    for gate in gates.swapaxes(0, 1):
        product = gate[:, :, None, :, None] * product[:, None, :, None, :]
        product = product.reshape(len(gates), gate.shape[1] * product.shape[2], -1)
    return product


def dense(data: Measurements, dtype: type | np.dtype = float) -> np.ndarray:
    """The counts as a table with a row for each basis and a column for each outcome."""
    size = 1 << data.num_qubits
    table = np.zeros((len(data.settings), size), dtype)
    starts = np.repeat(np.arange(0, table.size, size), np.diff(data.offsets))
    table.reshape(-1)[starts + data.outcomes[:, 0]] = data.counts
    return table


def pooled_paulis(data: Measurements) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The masks x and z of every measured Pauli, its value and its standard error."""
    width, histograms = data.num_qubits, dense(data)
    duals = data.detector.parity_duals[np.arange(width), data.settings]
    sums, squares = (by_qubit(gates, histograms)[:, 1:].reshape(-1) for gates in (duals, duals**2))
    keys, merged = np.unique(subset_keys(data.settings), return_inverse=True)
    shots = np.bincount(merged, np.repeat(data.shots, (1 << width) - 1))
    values = np.bincount(merged, sums) / shots
    # One imagined shot of each sign keeps the error of a unanimous outcome above zero.
    variances = np.bincount(merged, squares) / shots - (values * shots / (shots + 2)) ** 2
    return keys >> width, keys % (1 << width), values, np.sqrt(variances / shots)


def subset_keys(settings: np.ndarray) -> np.ndarray:
    """For each basis and subset of the qubits, one integer that names their Pauli."""
    width = settings.shape[1]
    subsets = np.arange(1, 1 << width)
    x, z = (pack_bits(settings != other)[:, None] & subsets for other in (0, 1))
    return (x << width | z).reshape(-1)
