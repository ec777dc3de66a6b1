"""Pauli expectation values as data for a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from ...direct.dense_values import ShardedValues
from ...kernels.noise_layer import NoiseLayer, rate_metric
from ...kernels.pauli_shard import PauliValues
from ...optimize.descent import Descent
from ...optimize.objective import Objective, Rates
from ...stats import diagnostics, thresholds
from ...stats.goodness import GoodnessOfFit, values_goodness
from ...targets.factors import MAX_DENSE_QUBITS
from ..protocol import Comparison

_SINGLE_FROM_DIMENSION = 1024
_COMPARED_VALUES = 2000


@dataclass(frozen=True, eq=False)
class PauliData(ShardedValues):
    """Values with their loss. ``share`` is the part of all the data that they hold."""

    share: float = 1.0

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
            rates=self._rates if 1 < self.table.num_qubits <= MAX_DENSE_QUBITS else None,
        )

    @property
    def _rates(self) -> Rates:
        """Damping would mix each value with others, which may not have been measured."""
        width, loss = self.table.num_qubits, PauliValues.layered_loss
        return Rates(
            lambda factor, rates: self.shards.add(loss, factor, NoiseLayer(width, rates)),
            rate_metric(width, "dephasing"),
        )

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

    def halves(self, seed: int) -> "list[PauliData]":
        halves = []
        for part in (self.subsample(0.5, seed, complement) for complement in (False, True)):
            values, weights = np.concatenate(part.shards.map(_columns), axis=1)
            halves.append(
                PauliData(part.shards, replace(self.table, values=values, weights=weights))
            )
        return halves

    def resample(self, seed: int, by_basis: bool, calibration: np.ndarray | None) -> "PauliData":
        return replace(
            self, shards=self.shards.derive(_redraw, seed, self.table.calibrated and not by_basis)
        )

    def goodness(self, fit: Descent) -> GoodnessOfFit:
        table = self.table
        chi_squared = float(
            table.weights @ (self._fitted_values(fit.factor, fit.rates) - table.values) ** 2
        )
        freedom = self.freedom - self.objective.parameters(fit.factor.shape[1], fit.rates)
        signal = float(table.weights @ table.values**2)
        return values_goodness(chi_squared, freedom if table.calibrated else None, signal)

    def gaps(self, rank: int) -> list[str]:
        needed = min(
            diagnostics.numbers_needed(self.objective.parameters(rank)), self.dimension**2 - 1
        )
        if self.freedom < needed:
            return [diagnostics.too_few("Paulis", self.freedom, needed, "state", rank)]
        # A pure state has Σ<P>² = d - 1, so a fair sample of Paulis shows some of that sum.
        purity = np.mean(self.table.values**2) * self.dimension
        if not self.complete and purity < thresholds.VANISHING_SIGNAL:
            return [diagnostics.vanishing_signal()]
        x, z = self.table.x, self.table.z
        everywhere = np.bitwise_and.reduce(np.bitwise_or.reduce([x & ~z, x & z, ~x & z], axis=1))
        blind = [qubit for qubit in range(self.table.num_qubits) if not everywhere >> qubit & 1]
        return list(filter(None, [diagnostics.blind(blind)]))

    def remedy(self, factor: float) -> str:
        return f"Take about {factor:.2g} times the shots, or measure more Paulis."

    def compare(self, fit: Descent) -> Comparison:
        step = ceil(self.freedom / _COMPARED_VALUES)
        observed = self.table.values
        predicted = self._fitted_values(self.objective.rounded(fit.factor), fit.rates)
        return Comparison("expectation", observed[::step].copy(), predicted[::step].copy())

    def _fitted_values(self, factor: np.ndarray, rates: np.ndarray | None) -> np.ndarray:
        table, values = self.table, self._predict(factor)
        if rates is None:
            return values
        return values * NoiseLayer(table.num_qubits, rates).pauli_scales(table.x, table.z)


def _columns(shard: PauliValues) -> np.ndarray:
    return np.array([shard.values, shard.weights])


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


def _redraw(shard: PauliValues, rng: np.random.Generator, by_noise: bool) -> PauliValues:
    if by_noise:
        noise = rng.standard_normal(len(shard.values)) / np.sqrt(shard.weights)
        return replace(shard, values=shard.values + noise)
    return replace(shard, weights=shard.weights * rng.exponential(size=len(shard.values)))
