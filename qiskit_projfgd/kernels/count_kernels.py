"""Kernels for histograms: outcome probabilities, and the losses with their gradients."""

import numpy as np

from .butterflies import transform
from .layer_kernels import add_layer_slopes, depolarise, keep_positive
from .layout import LANES, LEAST_EXPECTED, LaneTables, LayerTables, Tree
from .rotation import add_rotated_back, fill_phases, rotate
from .simd import helper, kernel, load, log, splat, store, total

# Lanes add up this many entries before their sum moves to double precision.
_RUN = 1024


@helper
def clear(data: np.ndarray) -> None:
    """Set every entry to zero."""
    zero = splat(data, 0.0)
    for i in range(0, data.size, LANES):
        store(data, i, zero)


@helper
def _square(
    rotated: np.ndarray,
    background: float,
    white: np.ndarray,
    tables: LaneTables,
    layer: LayerTables,
    basis: np.ndarray,
    out: np.ndarray,
) -> None:
    """Outcome probabilities from a rotated factor. ``white`` is 1/d, and 0 in padded lanes."""
    offset = splat(out, background) * load(white, 0)
    for i in range(0, out.size, LANES):
        probability = offset
        for at in range(i, rotated.size, out.size):
            x = load(rotated, at)
            probability = probability + x * x
        store(out, i, probability)
    if layer.decay.size:
        depolarise(out, layer, basis)
    if tables.noisy:
        transform(out, tables.assignments, basis)
    if layer.decay.size:
        keep_positive(out)


@helper
def _compare(
    probabilities: np.ndarray, counts: np.ndarray, shots: float, squares_weight: float
) -> float:
    """Return one histogram's loss, leave its slopes in ``probabilities`` and clear ``counts``.

    The loss is least squares if ``squares_weight`` is positive, and else half the deviance.
    """
    zero, one = splat(counts, 0.0), splat(counts, 1.0)
    scale, floor = splat(counts, shots), splat(counts, LEAST_EXPECTED)
    weight = splat(counts, squares_weight)
    loss = 0.0
    for start in range(0, counts.size, _RUN):
        run = zero
        for i in range(start, min(start + _RUN, counts.size), LANES):
            seen = load(counts, i)
            store(counts, i, zero)
            expected = scale * load(probabilities, i) + floor
            if squares_weight > 0:
                run = run + (expected - seen) * (expected - seen)
                store(probabilities, i, weight * (expected - seen))
            else:
                ratio = seen / expected
                run = run + expected * (ratio * log(ratio) + (one - ratio))
                store(probabilities, i, scale * (one - ratio))
        loss += total(run)
    return loss * squares_weight / (2 * shots) if squares_weight > 0 else loss


@helper
def _weigh(rotated: np.ndarray, slopes: np.ndarray, white: np.ndarray) -> float:
    """Multiply each row by its slope, and return the slope of the background."""
    run = splat(slopes, 0.0)
    for i in range(0, slopes.size, LANES):
        slope = load(slopes, i)
        run = run + slope
        for at in range(i, rotated.size, slopes.size):
            store(rotated, at, slope * load(rotated, at))
    return total(run * load(white, 0))


@kernel
def loss_and_slope(
    inputs: np.ndarray,
    backgrounds: np.ndarray,
    white: np.ndarray,
    tables: LaneTables,
    layer: LayerTables,
    tree: Tree,
    offsets: np.ndarray,
    outcomes: np.ndarray,
    counts: np.ndarray,
    shots: np.ndarray,
    squares_weight: float,
    factor_scratch: np.ndarray,
    cell_scratch: np.ndarray,
    phase_scratch: np.ndarray,
    slopes: np.ndarray,
    background_slopes: np.ndarray,
) -> float:
    """Return the loss. For each input A, add ∇f(rho) A to ``slopes``, at a fixed background."""
    stem, stem_slope, rotated = factor_scratch[0], factor_scratch[1], factor_scratch[2]
    probabilities, histogram = cell_scratch[0], cell_scratch[1]
    stem_phases, phases = phase_scratch[0], phase_scratch[1]
    loss = 0.0
    for group in range(len(tree.sources)):
        source = tree.sources[group]
        # A row that is alone in its group has nothing to share.
        shared = tree.starts[group + 1] - tree.starts[group] > 1
        if shared:
            fill_phases(stem_phases, tables.phases, tree.stems[group])
            rotate(inputs[source], stem, stem_phases, tables, tree.stems[group])
            clear(stem_slope)
        for row in range(tree.starts[group], tree.starts[group + 1]):
            if shots[row] == 0:
                continue
            twig = tree.twigs[row] if shared else tree.bases[row]
            fill_phases(phases, tables.phases, twig)
            rotate(stem if shared else inputs[source], rotated, phases, tables, twig)
            basis = tree.bases[row]
            _square(rotated, backgrounds[source], white, tables, layer, basis, probabilities)
            for cell in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                histogram[outcomes[cell]] = counts[cell]
            loss += _compare(probabilities, histogram, shots[row], squares_weight)
            if tables.noisy:
                transform(probabilities, tables.assignments_transposed, basis)
            if layer.decay.size:
                add_layer_slopes(probabilities, layer, basis)
            background_slopes[source] += _weigh(rotated, probabilities, white)
            add_rotated_back(
                rotated, stem_slope if shared else slopes[source], phases, tables, twig
            )
        if shared:
            add_rotated_back(stem_slope, slopes[source], stem_phases, tables, tree.stems[group])
    return loss


@kernel
def fill_probabilities(
    inputs: np.ndarray,
    backgrounds: np.ndarray,
    white: np.ndarray,
    tables: LaneTables,
    layer: LayerTables,
    sources: np.ndarray,
    bases: np.ndarray,
    rotated: np.ndarray,
    phases: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write each basis's outcome probabilities to its row of ``out``."""
    for row in range(len(bases)):
        fill_phases(phases, tables.phases, bases[row])
        rotate(inputs[sources[row]], rotated, phases, tables, bases[row])
        _square(rotated, backgrounds[sources[row]], white, tables, layer, bases[row], out[row])
