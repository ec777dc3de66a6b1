"""What a chain's descent minimises, and the coordinates in which it moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...execution.shards import Term
from ...optimize.constraints import Map
from ..local.windows import Parities, Windows
from .real_form import (
    Pullback,
    left_vectors,
    log_purity,
    parity_values,
    transfers_of,
    window_values,
)

# Weak bond and Kraus directions move faster than the strongest by at most the inverse of these.
_BOND_DAMPING, _KRAUS_DAMPING = 0.01, 0.01


@dataclass(frozen=True, eq=False)
class ChainLoss:
    """Half the chi-squared of the windows' Paulis and of some whole parities.

    ``push`` is the weight of a penalty log Tr ρ².
    """

    windows: Windows
    parities: Parities
    push: float = 0.0
    single = False

    @cached_property
    def curvature(self) -> float:
        return float(self.windows.shots.max())

    @property
    def measured(self) -> list[np.ndarray]:
        return [self.windows.values, self.parities.values]

    def predict(self, transfers: np.ndarray) -> tuple[list[np.ndarray], list[Pullback]]:
        windows, parities = (
            window_values(transfers, self.windows.width),
            (np.zeros(0), lambda _: np.zeros(1)),
        )
        if len(self.parities.rows):
            parities = parity_values(transfers, self.parities.axes)
        return [windows[0], parities[0]], [windows[1], parities[1]]

    def weigh(self, residuals: list[np.ndarray]) -> list[np.ndarray]:
        return [self.windows.weigh(residuals[0]), self.parities.weights * residuals[1]]

    def __call__(self, factor: np.ndarray) -> Term:
        transfers, to_sites = transfers_of(factor)
        predicted, pullbacks = self.predict(transfers)
        residuals = differences(predicted, self.measured)
        slopes = self.weigh(residuals)
        loss, gradient = product(slopes, residuals) / 2, pulled_back(pullbacks, slopes)
        if self.push:
            penalty, slope = log_purity(transfers)
            loss, gradient = loss + self.push * penalty, gradient + self.push * slope
        return loss, to_sites(gradient)


def differences(left: list[np.ndarray], right: list[np.ndarray]) -> list[np.ndarray]:
    return [a - b for a, b in zip(left, right, strict=True)]


def product(left: list[np.ndarray], right: list[np.ndarray]) -> float:
    return float(sum(np.vdot(a, b) for a, b in zip(left, right, strict=True)))


def pulled_back(pullbacks: list[Pullback], slopes: list[np.ndarray]) -> np.ndarray:
    return pullbacks[0](slopes[0]) + pullbacks[1](slopes[1])


class Isometries:
    """Stacked sites with orthonormal rows: the paper's projection, one site at a time.

    Attributes:
        bonds: The size of each bond, the two outer ones included. The rest of a site is zero.
    """

    def __init__(self, count: int, bond: int, kraus: int) -> None:
        reach = np.minimum(np.arange(count + 1), np.arange(count + 1)[::-1]).clip(max=bond)
        self.bonds = np.minimum((2.0 * kraus) ** reach, bond).astype(int)
        used = np.arange(bond) < self.bonds[:, None]
        self._mask = used[:-1, :, None, None, None] & used[1:, None, None, None, :]
        self._unused = np.eye(bond) * ~used[:-1, None]

    def enter(self, factor: np.ndarray) -> np.ndarray:
        rows = _rows(factor * self._mask)
        values, vectors = np.linalg.eigh(rows @ _adjoint(rows) + self._unused)
        return ((vectors / np.sqrt(values)[:, None]) @ _adjoint(vectors) @ rows).reshape(
            factor.shape
        )

    def factor(self, point: np.ndarray) -> np.ndarray:
        return point

    def reduce(self, point: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, bool]:
        rows, slopes = _rows(point), _rows(gradient * self._mask)
        overlap = slopes @ _adjoint(rows)
        return (slopes - (overlap + _adjoint(overlap)) / 2 @ rows).reshape(point.shape), True

    def move(self, point: np.ndarray, step: np.ndarray, bound: bool) -> np.ndarray:
        return self.enter(point + step)

    def length(self, step: np.ndarray) -> float:
        return float(np.linalg.norm(step.reshape(len(step), -1), axis=1).max()) / 2

    def preconditioner(self, point: np.ndarray) -> Map:
        """Divides by how much weight each bond and Kraus direction has."""
        bonds, kraus = weights_of(point)
        left = np.linalg.inv(bonds.conj() + _BOND_DAMPING * np.eye(bonds.shape[1]))
        mixing = np.linalg.inv(kraus + _KRAUS_DAMPING * np.eye(kraus.shape[1]))[:, None]

        def precondition(direction: np.ndarray) -> np.ndarray:
            scaled = (left @ _rows(direction)).reshape(len(point), -1, *point.shape[3:])
            return self.reduce(point, (mixing @ scaled).reshape(point.shape))[0]

        return precondition

    def sites(self, point: np.ndarray) -> list[np.ndarray]:
        return [
            site[:a, ..., :b] for site, a, b in zip(point, self.bonds, self.bonds[1:], strict=False)
        ]


def weights_of(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each site, the density matrices of its left bond and of its Kraus index."""
    count, bond = stack.shape[:2]
    real = left_vectors(transfers_of(stack)[0]).reshape(count, bond, bond)
    bonds = (real * (1 + 1j) + real.swapaxes(1, 2) * (1 - 1j)) / 2
    weighted = (bonds.swapaxes(1, 2) @ _rows(stack)).reshape(stack.shape)
    ours, theirs = (
        np.moveaxis(part, 3, 1).reshape(count, stack.shape[3], -1) for part in (weighted, stack)
    )
    return bonds, ours @ _adjoint(theirs)


def _rows(stack: np.ndarray) -> np.ndarray:
    return stack.reshape(*stack.shape[:2], -1)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
