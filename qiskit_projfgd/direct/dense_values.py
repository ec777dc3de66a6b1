"""The overlap of Pauli expectation values with a state vector."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..execution.cluster import sharded
from ..execution.shards import Shards, shard_count
from ..kernels.layout import LANES
from ..kernels.pauli_shard import PauliValues, pauli_operator
from ..kernels.spectrum import stratum_masses
from ..measurements.expectations import PauliTable
from ..optimize.objective import weight_of
from ..stats import thresholds
from ..stats.estimate import Estimate
from .probes import Misses, ProbeReadings, error_masks
from .strata import Coverage, Extrapolation, Readings, stratum_count

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False)
class ShardedValues:
    """``shards`` hold the rows of ``table``, in order. The methods are those of `ShardedCounts`."""

    shards: Shards
    table: PauliTable

    @property
    def dimension(self) -> int:
        """The size of the state vector."""
        return 1 << self.table.num_qubits

    @property
    def freedom(self) -> int:
        """The number of measured Paulis."""
        return len(self.table.values)

    @property
    def complete(self) -> bool:
        """Whether every Pauli was measured."""
        return self.freedom == self.dimension**2 - 1

    def extrapolation(self, vector: np.ndarray) -> Extrapolation:
        """How the measured Paulis stand for the vector's others."""
        squares = self._predict(vector[:, None]) ** 2
        measured = self._by_unit(squares)
        # Values of unknown noise count as nearly exact. Their scatter still enters the error.
        noise = 1 / self.table.weights if self.table.calibrated else 1e-6
        coverage = Coverage(measured, measured, self._by_unit(squares * noise))
        masses = stratum_masses(vector, np.abs(vector) ** 2)
        return Extrapolation.plan(coverage, masses, self.dimension)

    def residuals(self, vector: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """For each unit and stratum, how far the data are from the factor along the vector."""
        excess = self.table.values - self._predict(factor)
        return self._by_unit(self._predict(vector[:, None]) * excess)

    def _predict(self, factor: np.ndarray) -> np.ndarray:
        return np.concatenate(self.shards.map(_expectations, factor))

    @cached_property
    def _strata(self) -> np.ndarray:
        x, z = self.table.x, self.table.z
        return np.bitwise_count(x | z) + (self.table.num_qubits + 1) * (x != 0)

    def _by_unit(self, terms: np.ndarray) -> np.ndarray:
        strata = stratum_count(self.table.num_qubits)
        cells = np.arange(self.freedom) % thresholds.SAMPLING_UNITS * strata + self._strata
        return np.bincount(cells, terms, thresholds.SAMPLING_UNITS * strata).reshape(-1, strata)

    def overlap(self, vector: np.ndarray, anchor: np.ndarray | None = None) -> Estimate:
        """⟨vector|ρ|vector⟩, with no fit."""
        table, plan = self.table, self.extrapolation(vector)
        values, ideal = table.values, self._predict(vector[:, None])
        factors = ideal * (1 / self.dimension + plan.gains[self._strata])
        excess = values if anchor is None else values - self._predict(anchor)
        terms = self._by_unit(factors * excess).sum(axis=1)
        readings = Readings(terms, factors**2 / table.weights, self._by_unit(ideal * values))
        if anchor is not None:
            return plan.estimate(readings, self.dimension, weight_of(vector, anchor))
        found = plan.estimate(readings, self.dimension)
        if self.complete:
            return found
        variances = self._by_unit(readings.variance).sum(axis=1)
        return self._misses(vector, factors * ideal).covered(found, terms, variances)

    def blind_error(self, vector: np.ndarray) -> float:
        """How much of that overlap rests on Paulis that were hardly measured."""
        return self.extrapolation(vector).blind_error

    def _misses(self, vector: np.ndarray, parts: np.ndarray) -> Misses:
        """``parts`` are what each value would add to the estimate, if the state were the vector."""
        table, units = self.table, np.arange(self.freedom) % thresholds.SAMPLING_UNITS
        errors = error_masks(table.num_qubits, pairs=False)
        signs = (
            1 - 2.0 * (np.bitwise_count((table.x & z) ^ (table.z & x)) & 1)
            for x, z in zip(*errors, strict=True)
        )
        probed = [np.bincount(units, parts * sign, thresholds.SAMPLING_UNITS) for sign in signs]
        truths = pauli_operator(*errors, table.num_qubits).expectations(vector[:, None]) ** 2
        ideal = np.bincount(units, parts, thresholds.SAMPLING_UNITS)
        readings = ProbeReadings(ideal, np.transpose(probed), truths - 1 / self.dimension)
        return Misses(readings, table.num_qubits)


@contextmanager
def sharded_values(
    table: PauliTable, threads: int | None, client: "Client | None"
) -> Iterator[ShardedValues]:
    """The values in shards, on threads or on a cluster."""
    # Sorting by the lane bits first lets each shard permute the factor as seldom as it can.
    table = table.take(np.argsort(table.x % LANES, kind="stable"))
    count = len(table.values)
    shards = shard_count(count // 200, count * 2.0 ** (table.num_qubits - 4))

    def build(rows: np.ndarray) -> PauliValues:
        x, z = table.x[rows], table.z[rows]
        return PauliValues(
            pauli_operator(x, z, table.num_qubits), x, z, table.values[rows], table.weights[rows]
        )

    parts = np.array_split(np.arange(count), shards)
    with sharded(build, parts, threads, client) as pieces:
        yield ShardedValues(pieces, table)


def _expectations(shard: PauliValues, factor: np.ndarray) -> np.ndarray:
    return shard.operator.expectations(factor)
