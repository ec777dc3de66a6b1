"""What the estimation steps ask of measurements, whatever their kind."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ....estimators.strata import Extrapolation
from ....execution.shards import Shards
from ....optimize.objective import Objective
from ....stats.estimate import Estimate
from ....stats.goodness import GoodnessOfFit
from ...protocol import Comparison


class FactorData(Protocol):
    """Checked measurements, in shards."""

    @property
    def shards(self) -> Shards:
        """The pieces of the data."""

    @property
    def objective(self) -> Objective:
        """The loss on these data."""

    @property
    def freedom(self) -> int:
        """At most how many independent numbers were measured."""

    @property
    def complete(self) -> bool:
        """Whether the measurements would determine a state of any rank."""

    @property
    def featureless(self) -> bool:
        """Whether the data look like a random state's, which no few Paulis dominate."""

    def subsample(self, fraction: float, seed: int, complement: bool = False) -> "FactorData":
        """A random part of the data, or all but that part. The two losses add up to the whole."""

    def halves(self, seed: int) -> "Sequence[FactorData]":
        """Two independent halves, each fit for the direct estimates."""

    def resample(self, seed: int, by_basis: bool, calibration: np.ndarray | None) -> "FactorData":
        """Data as another run might have given them: with other shots, or with other bases."""

    def goodness(self, factor: np.ndarray) -> GoodnessOfFit:
        """How well a fitted factor explains the data."""

    def extrapolation(self, vector: np.ndarray) -> Extrapolation | None:
        """The plan for a direct estimate, if these measurements allow one."""

    def overlap(self, vector: np.ndarray, anchor: np.ndarray | None = None) -> Estimate:
        """⟨vector|ρ|vector⟩ with no fit. See `ShardedCounts.overlap`."""

    def residuals(self, vector: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Per sampling unit and stratum, the rare sum of t_P times (measured - fitted) <P>."""

    def gaps(self, rank: int) -> list[str]:
        """Warnings about measurements that cannot determine a state, whatever their values."""

    def remedy(self, factor: float) -> str:
        """How to get this many times the precision."""

    def compare(self, factor: np.ndarray) -> Comparison:
        """Some of the data beside the factor's predictions."""
