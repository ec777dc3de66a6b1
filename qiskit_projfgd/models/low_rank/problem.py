"""Data in place for dense descents, on this machine or on a cluster."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from ...dense.placement import placed_counts
from ...estimators.dense_values import placed_values
from ...measurements.count_files import Data
from ...measurements.counts import Measurements
from ...measurements.expectations import PauliTable
from ...targets.target import as_target
from ..monitor import monitoring
from .losses.count_data import ChannelData, CountData
from .losses.data import FactorData
from .losses.pauli_data import PauliData
from .settings import LowRankSettings
from .solver import Solver


@contextmanager
def placed_problem(
    data: Data, settings: LowRankSettings, rng: np.random.Generator | None = None
) -> Iterator[tuple[FactorData, Solver]]:
    """The data as shards, and the solver that runs descents on them."""
    with ExitStack() as stack:
        where = settings.threads, settings.client
        placed: FactorData
        if isinstance(data, PauliTable):
            values = stack.enter_context(placed_values(data, *where))
            placed = PauliData(values.shards, values.table)
        else:
            counts = CountData.from_shards(stack.enter_context(placed_counts(data, *where)))
            placed = replace(counts, least_squares=settings.least_squares)
            if isinstance(data, Measurements) and data.preparations is not None:
                placed = ChannelData.of(counts, data, settings.least_squares)
        objective, initial = placed.objective, None
        if not isinstance(settings.init, str):
            start = as_target(settings.init, objective.rows.bit_length() - 1, "init")
            initial = start.factor * np.sqrt(objective.input_dimension)
        monitor = stack.enter_context(monitoring(settings))
        yield (
            placed,
            Solver(settings, monitor, rng or np.random.default_rng(settings.seed or 0), initial),
        )
