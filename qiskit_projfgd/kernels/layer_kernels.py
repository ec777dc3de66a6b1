"""Kernels that apply a layer of noise to the chances of one basis, and find its slopes."""

import numpy as np

from .butterflies import transform
from .layout import LANE_QUBITS, LANES, LayerTables
from .simd import blend, helper, load, maximum, splat, store, swap

# Rounding in the transforms could take a chance of nearly zero below it.
_LEAST_CHANCE = 1e-12


@helper
def depolarise(chances: np.ndarray, layer: LayerTables, basis: np.ndarray) -> None:
    """Turn chances into the scaled values of their Paulis, and keep a copy of those."""
    transform(chances, layer.walsh, basis)
    for i in range(0, chances.size, LANES):
        value = load(chances, i) * load(layer.decay, i)
        store(chances, i, value)
        store(layer.values, i, value)


@helper
def keep_positive(chances: np.ndarray) -> None:
    """Raise the chances that rounding took to zero or below."""
    least = splat(chances, _LEAST_CHANCE)
    for i in range(0, chances.size, LANES):
        store(chances, i, maximum(load(chances, i), least))


@helper
def add_layer_slopes(slopes: np.ndarray, layer: LayerTables, basis: np.ndarray) -> None:
    """Add to the layer's sums, and turn slopes by the values into slopes by the first chances."""
    for qubit in range(len(layer.in_z)):
        if basis[qubit] == 0:
            _add_damping_sums(slopes, layer.values, qubit, layer.in_z[qubit])
    for i in range(0, slopes.size, LANES):
        slope = load(slopes, i)
        store(layer.by_subset, i, load(layer.by_subset, i) + slope * load(layer.values, i))
        store(slopes, i, slope * load(layer.decay, i))
    transform(slopes, layer.walsh, basis)


@helper
def _add_damping_sums(slopes: np.ndarray, values: np.ndarray, qubit: int, sums: np.ndarray) -> None:
    """Over the Paulis on a qubit: each slope times its own value, and times that without it."""
    zero, own, drawn = splat(sums, 0.0), load(sums, 0), load(sums, LANES)
    if qubit >= LANE_QUBITS:
        bit = i = 1 << qubit
        while i < slopes.size:
            slope = load(slopes, i)
            own = own + slope * load(values, i)
            drawn = drawn + slope * load(values, i - bit)
            i = (i + LANES) | bit
    else:
        for i in range(0, slopes.size, LANES):
            slope, value = load(slopes, i), load(values, i)
            # Lanes are chosen by constants.
            if qubit == 0:
                slope, without = blend(zero, slope, 1), swap(value, 1)
            elif qubit == 1:
                slope, without = blend(zero, slope, 2), swap(value, 2)
            else:
                slope, without = blend(zero, slope, 4), swap(value, 4)
            own = own + slope * value
            drawn = drawn + slope * without
    store(sums, 0, own)
    store(sums, LANES, drawn)
