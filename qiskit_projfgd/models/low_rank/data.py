"""What the estimation steps ask of measurements, whatever their kind."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...estimators.strata import Extrapolation
from ...optimize.objective import Objective
from ...stats.estimate import Estimate
from ...stats.goodness import GoodnessOfFit
from ..portraits import Comparison


class Data(Protocol):
    """Checked measurements, in shards."""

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

    def subsample(self, fraction: float, seed: int, complement: bool = False) -> "Data":
        """A random part of the data, or all but that part. The two losses add up to the whole."""

    def halves(self, seed: int) -> Sequence["Data"]:
        """Two independent halves, each fit for the direct estimates."""

    def resample(self, seed: int) -> "Data":
        """Data as another run might have given them."""

    def goodness(self, factor: np.ndarray) -> GoodnessOfFit:
        """How well a fitted factor explains the data."""

    def extrapolation(self, vector: np.ndarray) -> Extrapolation | None:
        """The plan for a direct estimate, if these measurements allow one."""

    def overlap(self, vector: np.ndarray, factor: np.ndarray, anchored: bool = False) -> Estimate:
        """The fit-free estimate of <vector|rho|vector>. A fitted factor can only lower its noise.

        ``anchored`` gives the factor's own value, plus the estimate of what it misses. Bases drawn
        for a target overrate a vector that is the target plus noise, and that then cancels.
        """

    def residuals(self, vector: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Per sampling unit and stratum, the rare sum of t_P times (measured - fitted) <P>."""

    def gaps(self, rank: int) -> list[str]:
        """Warnings about measurements that cannot determine a state, whatever their values."""

    def remedy(self, factor: float) -> str:
        """How to get this many times the precision."""

    def compare(self, factor: np.ndarray) -> Comparison:
        """Some of the data beside the factor's predictions."""
