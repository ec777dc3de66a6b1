"""Compiling the kernels while a job runs, so that its analysis need not wait for them."""

import threading
from functools import cache

import numpy as np

from ...dense.kernels import PLAIN_UP_TO
from ...dense.placement import placed_counts
from ...execution.numba_options import uncounted
from ...measurements.given import from_mapping
from ...optimize.starts import random_factor
from .losses.count_data import CountData

_SAMPLE_QUBITS = 8


def warm_up(dimension: int) -> None:
    """Raises an ImportError at once if this Numba cannot compile the kernels."""
    if dimension > PLAIN_UP_TO:
        uncounted()
        _start()


@cache
def _start() -> None:
    threading.Thread(target=_use_each_kernel, name="projfgd-compiler").start()


def _use_each_kernel() -> None:
    counts = from_mapping({letter * _SAMPLE_QUBITS: {0: 2, 1: 1} for letter in "XYZ"})
    factor = random_factor(1 << _SAMPLE_QUBITS, 1, np.random.default_rng(0))
    with placed_counts(counts, 1, None) as shards:
        data = CountData.from_shards(shards)
        data.objective(factor)
        data.overlap(factor[:, 0])
