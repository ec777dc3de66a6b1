"""Pauli expectation values as data for a fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from ...dense.kernels.planes import LANES
from ...dense.paulis import PauliValues, pauli_operator
from ...dense.spectrum import stratum_masses
from ...estimators.strata import Coverage, Extrapolation, Readings, stratum_count
from ...execution.placement import placed
from ...execution.shards import Shards, shard_count
from ...measurements.expectations import PauliTable
from ...optimize.objective import Objective, weight_of
from ...stats import diagnostics, thresholds
from ...stats.estimate import Estimate
from ...stats.goodness import GoodnessOfFit, values_goodness
from ..options import Settings
from ..portraits import Comparison

_SINGLE_FROM_DIMENSION = 1024
_SAMPLING_UNITS = 512
_COMPARED_VALUES = 2000


@dataclass(frozen=True, eq=False)
class PauliData:
    """``shards`` hold the rows of ``table``, in order."""

    shards: Shards
    table: PauliTable
    share: float = 1.0

    @property
    def dimension(self) -> int:
        return 1 << self.table.num_qubits

    @cached_property
    def objective(self) -> Objective:
        weights = self.table.weights
        # Values of unequal weight count as fewer of equal weight.
        effective = 1 / np.sum((weights / weights.sum()) ** 2)
        return Objective(
            lambda factor: self.shards.add(PauliValues.loss_and_gradient, factor),
            rows=self.dimension,
            curvature=self.share * weights.sum() / self.dimension,
            calibrated=self.table.calibrated,
            single=self.dimension >= _SINGLE_FROM_DIMENSION,
            redundancy=self.share * effective / self.dimension,
        )

    @property
    def freedom(self) -> int:
        return len(self.table.values)

    @property
    def complete(self) -> bool:
        return self.freedom == self.dimension**2 - 1

    @property
    def featureless(self) -> bool:
        squares = self.table.values**2
        gaussian = np.mean(squares**2) < thresholds.FEATURELESS_KURTOSIS * np.mean(squares) ** 2
        return bool(gaussian) and (
            self.dimension >= 64 or self.freedom >= thresholds.GENERIC_VALUES * self.dimension
        )

    def subsample(self, fraction: float, seed: int, complement: bool = False) -> "PauliData":
        split = _split_noise if self.table.calibrated else _split_paulis
        shards = self.shards.derive(split, seed, fraction, complement)
        return replace(self, shards=shards, share=1 - fraction if complement else fraction)

    def halves(self, seed: int) -> list["PauliData"]:
        halves = []
        for part in (self.subsample(0.5, seed, complement) for complement in (False, True)):
            values, weights = np.concatenate(part.shards.map(_columns), axis=1)
            halves.append(
                PauliData(part.shards, replace(self.table, values=values, weights=weights))
            )
        return halves

    def resample(self, seed: int) -> "PauliData":
        return replace(self, shards=self.shards.derive(_redraw, seed, self.table.calibrated))

    def goodness(self, factor: np.ndarray) -> GoodnessOfFit:
        table = self.table
        chi_squared = float(table.weights @ (self._predict(factor) - table.values) ** 2)
        freedom = self.freedom - self.objective.parameters(factor.shape[1])
        signal = float(table.weights @ table.values**2)
        return values_goodness(chi_squared, freedom if table.calibrated else None, signal)

    def extrapolation(self, vector: np.ndarray) -> Extrapolation:
        squares = self._predict(vector[:, None]) ** 2
        measured = self._by_unit(squares)
        # Values of unknown noise count as nearly exact. Their scatter still enters the error.
        noise = 1 / self.table.weights if self.table.calibrated else 1e-6
        coverage = Coverage(measured, measured, self._by_unit(squares * noise))
        rounded = self.objective.rounded(vector)
        masses = stratum_masses(rounded, np.abs(rounded) ** 2)
        return Extrapolation.plan(coverage, masses, self.dimension)

    def overlap(self, vector: np.ndarray, factor: np.ndarray, anchored: bool = False) -> Estimate:
        table, plan = self.table, self.extrapolation(vector)
        values, ideal = table.values, self._predict(vector[:, None])
        factors = ideal * (1 / self.dimension + plan.gains[self._strata])
        variance = factors**2 / table.weights if table.calibrated else np.zeros(1)
        excess = values - self._predict(factor) if anchored else values
        readings = Readings(factors * excess, variance, self._by_unit(ideal * values))
        return plan.estimate(
            readings, self.dimension, weight_of(vector, factor) if anchored else None
        )

    def residuals(self, vector: np.ndarray, factor: np.ndarray) -> np.ndarray:
        excess = self.table.values - self._predict(factor)
        return self._by_unit(self._predict(vector[:, None]) * excess)

    def gaps(self, rank: int) -> list[str]:
        needed = min(
            diagnostics.numbers_needed(self.objective.parameters(rank)), self.dimension**2 - 1
        )
        if self.freedom < needed:
            return [
                f"Too few Paulis: {self.freedom} cannot determine a state of rank {rank}. "
                f"Measure at least {needed}, or lower the rank."
            ]
        # A pure state has Σ<P>² = d - 1, so a fair sample of Paulis shows some of that sum.
        purity = np.mean(self.table.values**2) * self.dimension
        if not self.complete and purity < thresholds.VANISHING_SIGNAL:
            return [
                "The measured Paulis are almost all zero, so they cannot tell a mixed state from "
                "a pure one that they miss. Measure Paulis that are large for the expected state."
            ]
        return []

    def remedy(self, factor: float) -> str:
        return f"Take about {factor:.2g} times the shots, or measure more Paulis."

    def compare(self, factor: np.ndarray) -> Comparison:
        step = ceil(self.freedom / _COMPARED_VALUES)
        observed, predicted = self.table.values, self._predict(self.objective.rounded(factor))
        return Comparison("expectation", observed[::step].copy(), predicted[::step].copy())

    def _predict(self, factor: np.ndarray) -> np.ndarray:
        return np.concatenate(self.shards.map(_expectations, factor))

    @cached_property
    def _strata(self) -> np.ndarray:
        x, z = self.table.x, self.table.z
        return np.bitwise_count(x | z) + (self.table.num_qubits + 1) * (x != 0)

    def _by_unit(self, terms: np.ndarray) -> np.ndarray:
        strata = stratum_count(self.table.num_qubits)
        cells = np.arange(self.freedom) % _SAMPLING_UNITS * strata + self._strata
        return np.bincount(cells, terms, _SAMPLING_UNITS * strata).reshape(-1, strata)


@contextmanager
def placed_values(table: PauliTable, settings: Settings) -> Iterator[PauliData]:
    # Sorting by the lane bits first lets each shard permute the factor as seldom as it can.
    table = table.take(np.argsort(table.x % LANES, kind="stable"))
    count = len(table.values)
    shards = shard_count(count // 200, count * 2.0 ** (table.num_qubits - 4))

    def build(rows: np.ndarray) -> PauliValues:
        operator = pauli_operator(table.x[rows], table.z[rows], table.num_qubits)
        return PauliValues(operator, table.values[rows], table.weights[rows])

    parts = np.array_split(np.arange(count), shards)
    with placed(build, parts, settings.threads, settings.client) as pieces:
        yield PauliData(pieces, table)


def _columns(shard: PauliValues) -> np.ndarray:
    return np.array([shard.values, shard.weights])


def _expectations(shard: PauliValues, factor: np.ndarray) -> np.ndarray:
    return shard.operator.expectations(factor)


def _split_paulis(
    shard: PauliValues, rng: np.random.Generator, fraction: float, complement: bool
) -> PauliValues:
    kept = rng.permutation(len(shard.values)) < fraction * len(shard.values)
    return replace(shard, weights=shard.weights * (kept != complement))


def _split_noise(
    shard: PauliValues, rng: np.random.Generator, fraction: float, complement: bool
) -> PauliValues:
    """Split values as shots would: into independent ones whose weighted mean is the original."""
    noise = rng.standard_normal(len(shard.values)) * np.sqrt(
        fraction * (1 - fraction) / shard.weights
    )
    share = 1 - fraction if complement else fraction
    values = shard.values + (-noise if complement else noise) / share
    return replace(shard, values=values, weights=shard.weights * share)


def _redraw(shard: PauliValues, rng: np.random.Generator, calibrated: bool) -> PauliValues:
    if calibrated:
        noise = rng.standard_normal(len(shard.values)) / np.sqrt(shard.weights)
        return replace(shard, values=shard.values + noise)
    return replace(shard, weights=shard.weights * rng.exponential(size=len(shard.values)))
