"""The likelihood of histograms in which few of the outcomes occurred.

Only those outcomes' amplitudes are needed, since the others' chances add up to what is left of 1.
So the high qubits are rotated as usual, and each amplitude is then one short sum over the low ones.
"""

import numpy as np

from .count_kernels import clear
from .layout import LANE_QUBITS, LANES, LEAST_EXPECTED, LOW_QUBITS, LaneTables, Tree
from .rotation import add_rotated_back, fill_phases, rotate
from .simd import helper, kernel, load, splat, store, total

_VECTORS = 1 << LOW_QUBITS - LANE_QUBITS


@helper
def _fill_products(
    reflections: np.ndarray, basis: np.ndarray, first: int, last: int, table: np.ndarray
) -> None:
    """The tensor product of the reflections of the qubits from ``first`` up to ``last``, flat."""
    size = 1 << last - first
    table[0] = 1
    for bit in range(last - first):
        gate, half = reflections[first + bit, basis[first + bit]], 1 << bit
        for row in range(half):
            for column in range(half):
                at = row * size + column
                entry = table[at]
                table[at], table[at + half] = entry * gate[0, 0], entry * gate[0, 1]
                table[at + half * size] = entry * gate[1, 0]
                table[at + half * size + half] = entry * gate[1, 1]


@helper
def _compare(
    rotated: np.ndarray,
    slopes: np.ndarray,
    size: int,
    white: float,
    outcomes: np.ndarray,
    counts: np.ndarray,
    shots: float,
    products: np.ndarray,
    amplitudes: np.ndarray,
) -> tuple[float, float]:
    """Return half of one histogram's deviance and the background's slope, and fill ``slopes``."""
    lanes, vectors = products[0], products[1]
    loss = background_slope = 0.0
    clear(slopes)
    for cell in range(len(counts)):
        if counts[cell] == 0:
            continue
        outcome = np.intp(outcomes[cell])
        start = outcome >> LOW_QUBITS << LOW_QUBITS
        row = (outcome - start >> LANE_QUBITS) * _VECTORS
        within = load(lanes, outcome % LANES * LANES)
        chance = white
        for plane in range(len(amplitudes)):
            at, even, odd = plane * size + start, splat(rotated, 0.0), splat(rotated, 0.0)
            for i in range(0, _VECTORS, 2):
                even = even + splat(rotated, vectors[row + i]) * load(rotated, at + i * LANES)
                odd = odd + splat(rotated, vectors[row + i + 1]) * load(
                    rotated, at + (i + 1) * LANES
                )
            amplitudes[plane] = total((even + odd) * within)
            chance += amplitudes[plane] ** 2
        ratio = counts[cell] / (shots * chance + LEAST_EXPECTED)
        loss += counts[cell] * np.log(ratio)
        background_slope -= shots * ratio / size
        for plane in range(len(amplitudes)):
            pull = splat(slopes, -shots * ratio * amplitudes[plane]) * within
            for i in range(_VECTORS):
                at = plane * size + start + i * LANES
                store(slopes, at, load(slopes, at) + splat(slopes, vectors[row + i]) * pull)
    return loss, background_slope


@kernel
def sparse_loss_and_slope(
    inputs: np.ndarray,
    backgrounds: np.ndarray,
    tables: LaneTables,
    tree: Tree,
    high_twigs: np.ndarray,
    offsets: np.ndarray,
    outcomes: np.ndarray,
    counts: np.ndarray,
    shots: np.ndarray,
    factor_scratch: np.ndarray,
    phase_scratch: np.ndarray,
    products: np.ndarray,
    amplitudes: np.ndarray,
    slopes: np.ndarray,
    background_slopes: np.ndarray,
) -> float:
    """As `loss_and_slope`, for the likelihood without readout error.

    ``high_twigs`` are the tree's twigs with their low qubits idle.
    """
    stem = factor_scratch[0]
    stem_slope = factor_scratch[1]
    rotated = factor_scratch[2]
    pulls = factor_scratch[3]
    stem_phases, phases = phase_scratch[0], phase_scratch[1]
    size, loss = 1 << tree.bases.shape[1], 0.0
    zero, lane, low = np.intp(0), np.intp(LANE_QUBITS), np.intp(LOW_QUBITS)
    for group in range(len(tree.sources)):
        source = tree.sources[group]
        fill_phases(stem_phases, tables.phases, tree.stems[group])
        rotate(inputs[source], stem, stem_phases, tables, tree.stems[group])
        clear(stem_slope)
        for row in range(tree.starts[group], tree.starts[group + 1]):
            cells = slice(offsets[row], offsets[row + 1])
            fill_phases(phases, tables.phases, tree.twigs[row])
            rotate(stem, rotated, phases, tables, high_twigs[row])
            _fill_products(tables.reflections, tree.twigs[row], zero, lane, products[0])
            _fill_products(tables.reflections, tree.twigs[row], lane, low, products[1])
            white = backgrounds[source] / size
            own_loss, own_slope = _compare(
                rotated,
                pulls,
                size,
                white,
                outcomes[cells],
                counts[cells],
                shots[row],
                products,
                amplitudes,
            )
            loss += own_loss
            background_slopes[source] += own_slope
            add_rotated_back(pulls, stem_slope, phases, tables, high_twigs[row])
        add_rotated_back(stem_slope, slopes[source], stem_phases, tables, tree.stems[group])
    return loss
