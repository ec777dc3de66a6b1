"""Compiling the kernels of a fit of counts, by calling each as the fit will."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..measurements.given import from_mapping
from . import compiled
from .count_shard import Histograms
from .layout import LANE_QUBITS, LANES


def kernel_calls(single: bool) -> list[Callable[[], object]]:
    """A call for each kernel, in single precision or in double."""
    shard = Histograms(from_mapping({"X" * LANE_QUBITS: {0: 2, 1: 1}}))
    factor = np.full((LANES, 1), LANES**-0.5, np.complex64 if single else complex)
    # Only the types of these matter, so they have no rows.
    rows, masks = np.empty((0, LANES), factor.real.dtype), np.empty(0, int)
    sums, pairs = np.empty((3, 0, 1)), np.empty((2, 0), int)
    gates, bases = np.ones((LANE_QUBITS, 1, 2, 2)), np.empty((0, LANE_QUBITS), np.uint32)
    return [
        partial(compiled.flipped_products, factor[:, 0], masks, rows),
        partial(compiled.score, rows, rows, masks, rows, np.empty(0), sums[0]),
        partial(compiled.add_coverage, rows, rows, masks, 0, sums),
        partial(compiled.add_agreements, pairs, pairs, np.empty(0), rows),
        partial(compiled.add_by_weight, rows, masks, sums[0]),
        partial(compiled.add_to_bins, np.empty(0, np.uint32), np.empty(0)),
        partial(compiled.tensor_power, np.eye(2), rows),
        partial(compiled.apply_by_basis, gates, bases, rows),
        lambda: list(shard.probabilities(factor)),
        partial(shard.loss_and_gradient, factor, False),
    ]
