"""Compiles the kernels of a dense fit before the fit needs them.

Numba compiles on one core, and keeps what it has compiled on disk. So a second process can work
through the same list from its other end, and each loads what the other has done.
"""

import threading
from functools import cache

import numpy as np

from ...kernels.sharding import sharded_counts
from ...kernels.spectrum import stratum_masses
from ...kernels.twins import PLAIN_UP_TO
from ...measurements.given import from_mapping
from ...optimize.starts import random_factor
from .count_loss import CountData

_SAMPLE_QUBITS = 8


def compile_in_background(dimension: int) -> None:
    """Start a thread on the kernels for vectors of this size."""
    if dimension > PLAIN_UP_TO:
        _background()


def await_background() -> None:
    """Let the thread finish, if it was started. A fit would take its kernels out of turn."""
    if _background.cache_info().currsize:
        _background().join()


def compile_from_the_end(dimension: int) -> None:
    """The work of the second process."""
    if dimension > PLAIN_UP_TO:
        _use_kernels(backwards=True)


@cache
def _background() -> threading.Thread:
    thread = threading.Thread(target=_use_kernels, name="projfgd-compiler")
    thread.start()
    return thread


def _use_kernels(backwards: bool = False) -> None:
    counts = from_mapping({letter * _SAMPLE_QUBITS: {0: 2, 1: 1} for letter in "XYZ"})
    factor = random_factor(1 << _SAMPLE_QUBITS, 1, np.random.default_rng(0))
    with sharded_counts(counts, 1, None) as shards:
        data = CountData.from_shards(shards)
        rounded = data.objective.rounded(factor)
        # The count kernels share helpers, which are not kept on disk, so they stand at one end.
        uses = [
            lambda: stratum_masses(rounded[:, 0], np.abs(factor[:, 0]) ** 2),
            lambda: data.overlap(factor[:, 0]),
            lambda: data.extrapolation(factor[:, 0]),
            lambda: data.goodness(factor),
            lambda: data.objective(factor),
        ]
        for use in reversed(uses) if backwards else uses:
            use()
