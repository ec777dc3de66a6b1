"""What the descent of a chain or a network minimises."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...execution.shards import Term
from .geometry import Geometry, Prediction
from .statistics.windows import Parities, Windows

# Parities fix only a few numbers, and each costs a pass over all the sites. The bias step uses all.
_DESCENT_PARITIES = 64


@dataclass(frozen=True, eq=False)
class WindowLoss:
    """Half the chi-squared of the windows' Paulis and of some whole parities.

    ``push`` is the weight of a penalty log Tr ρ².
    """

    geometry: Geometry
    windows: Windows
    parities: Parities
    push: float = 0.0
    single = False

    @cached_property
    def curvature(self) -> float:
        return self.windows.total_shots

    def predict(self, transfers: np.ndarray) -> Prediction:
        return self.geometry.predict(transfers, self.windows.width, self.parities.axes)

    @property
    def measured(self) -> list[np.ndarray]:
        return [self.windows.values, self.parities.values]

    def weigh(self, residuals: list[np.ndarray]) -> list[np.ndarray]:
        return [self.windows.weigh(residuals[0]), self.parities.weights * residuals[1]]

    def narrowed(self, width: int) -> "WindowLoss":
        """For a descent: with shorter windows, and no more parities than it needs."""
        stride = len(self.parities.rows) // _DESCENT_PARITIES + 1
        some = self.parities.take(slice(None, None, stride))
        return replace(
            self,
            windows=self.windows.narrowed(self.geometry.cover(width)),
            parities=replace(some, weights=stride * some.weights),
        )

    def __call__(self, factor: np.ndarray) -> Term:
        transfers, to_sites = self.geometry.transfers(factor)
        predicted, pullback = self.predict(transfers)
        residuals = differences(predicted, self.measured)
        slopes = self.weigh(residuals)
        loss, gradient = dot(slopes, residuals) / 2, pullback(slopes)
        if self.push:
            penalty, slope = self.geometry.log_purity(transfers)
            loss, gradient = loss + self.push * penalty, gradient + self.push * slope
        return loss, to_sites(gradient)


def differences(left: list[np.ndarray], right: list[np.ndarray]) -> list[np.ndarray]:
    return [a - b for a, b in zip(left, right, strict=True)]


def dot(left: list[np.ndarray], right: list[np.ndarray]) -> float:
    return float(sum(np.vdot(a, b) for a, b in zip(left, right, strict=True)))
