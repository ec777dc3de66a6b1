"""Data in place for dense descents, on this machine or on a cluster."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import cast

import numpy as np

from ...direct.dense_values import sharded_values
from ...kernels.sharding import sharded_counts
from ...measurements.counts import Measurements
from ...measurements.data import Data
from ...measurements.expectations import PauliTable
from ...targets.target import as_target
from ..monitor import monitoring
from ..options import FitOptions
from .compiling import await_background
from .count_loss import ChannelData, CountData
from .pauli_loss import PauliData
from .solver import FactorData, Solver


@contextmanager
def sharded_problem(
    data: Data, options: FitOptions, rng: np.random.Generator | None = None
) -> Iterator[tuple[FactorData, Solver]]:
    """The data as shards, and the solver that runs descents on them."""
    await_background()
    with ExitStack() as stack:
        where = options.threads, options.client
        sharded: FactorData
        if isinstance(data, PauliTable):
            values = stack.enter_context(sharded_values(data, *where))
            sharded = PauliData(values.shards, values.table)
        else:
            counts = CountData.from_shards(stack.enter_context(sharded_counts(data, *where)))
            sharded = replace(counts, least_squares=options.least_squares)
            if data.input_dimension > 1:
                sharded = ChannelData.of(counts, cast(Measurements, data), options.least_squares)
        objective, initial = sharded.objective, None
        if not isinstance(options.init, str):
            start = as_target(options.init, objective.rows.bit_length() - 1, "init")
            initial = start.factor * np.sqrt(objective.input_dimension)
        monitor = stack.enter_context(monitoring(options))
        yield (
            sharded,
            Solver(options, monitor, rng or np.random.default_rng(options.seed or 0), initial),
        )
