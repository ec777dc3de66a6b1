"""From counts to Pauli values, and back."""

import numpy as np

from .counts import Measurements
from .detector import Detector
from .expectations import PauliTable
from .histograms import SparseHistogram
from .labels import pack_bits, unpack_bits

_FROM_PARITIES = np.array([[0.5, 0.5], [0.5, -0.5]])
# A qubit left out is measured by 3 times the shots. Independent values give 1.
_POOLING_RATIO = 1.7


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
    keys, merged = np.unique(_subset_keys(data.settings), return_inverse=True)
    shots = np.bincount(merged, np.repeat(data.shots, (1 << width) - 1))
    values = np.bincount(merged, sums) / shots
    # One imagined shot of each sign keeps the error of a unanimous outcome above zero.
    variances = np.bincount(merged, squares) / shots - (values * shots / (shots + 2)) ** 2
    return keys >> width, keys % (1 << width), values, np.sqrt(variances / shots)


def shared_shots(table: PauliTable) -> Measurements | None:
    """The counts behind values that were pooled from whole bases, or None for other values.

    Such a table holds every Pauli of each basis, and those on fewer qubits are more precise. The
    counts reproduce every value and so may be negative: they serve linear estimates alone.
    """
    width = table.num_qubits
    weight = np.bitwise_count(table.x | table.z)
    whole = np.flatnonzero(weight == width)
    if (
        not table.calibrated
        or np.ptp(table.weights) == 0
        or width > 30
        or len(whole) * ((1 << width) - 1) < len(weight)
    ):
        return None
    if len(weight) == 4**width - 1 and not (
        np.median(table.weights[weight == 1]) > _POOLING_RATIO * np.median(table.weights[whole])
    ):
        return None
    x, z = unpack_bits(table.x[whole], width), unpack_bits(table.z[whole], width)
    settings, keys = x * (1 + z), table.x << width | table.z
    if not np.isin(_subset_keys(settings[:1]), keys).all():
        return None
    wanted, order = _subset_keys(settings), np.argsort(keys)
    rows = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    if (keys[rows] != wanted).any():
        return None
    values = np.column_stack([np.ones(len(whole)), table.values[rows].reshape(len(whole), -1)])
    chances = by_qubit(np.broadcast_to(_FROM_PARITIES, (len(whole), width, 2, 2)), values)
    # The variance (1 - v²)/N, with the floor that `pooled_paulis` gives it, solved for N.
    spread, weights = np.maximum(1 - table.values[whole] ** 2, 0), table.weights[whole]
    shots = (weights * spread + np.sqrt((weights * spread) ** 2 + 16 * weights * (1 - spread))) / 2
    outcomes = np.arange(1 << width, dtype=np.uint32)[:, None]
    histograms = [SparseHistogram(outcomes, row) for row in chances * shots[:, None]]
    return Measurements.gather(Detector.pauli(width), settings, histograms)


def _subset_keys(settings: np.ndarray) -> np.ndarray:
    width = settings.shape[1]
    subsets = np.arange(1, 1 << width)
    x, z = (pack_bits(settings != other)[:, None] & subsets for other in (0, 1))
    return (x << width | z).reshape(-1)
