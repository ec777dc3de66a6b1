"""Undoing the bias of positivity, by one step that ignores it.

Shot noise can add errors to a site of a positive state and never take them away, and that adds up
along the chain. So a quantity Q is estimated after one Gauss-Newton step on the real matrices T,
which keeps the trace and not positivity:

    Q(T) + ∇Qᵀ (Jᵀ W J + λ)⁻¹ Jᵀ W (measured - predicted),

with J the Jacobian of the predictions and W their inverse variances. The step is linear in the
data, which gives its error bar. It assumes that the true state is near the span of J. See van der
Vaart, Asymptotic Statistics, section 5.7.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...optimize.constraints import Map
from ...stats import thresholds
from ..chain.loss import ChainLoss, differences, product, pulled_back, weights_of
from ..chain.real_form import overlap, transfers_of, window_halves
from ..chain.state import ChainState
from .growth import Stage

_MAX_STEPS = 150
# The solution is taken once ten steps add this little to its variance.
_SETTLED = 0.004
_DIFFERENCE = 1e-6
# An overlap this far below its own gradient is near zero, where a logarithm is no use.
_STEEPEST = 4
# Errors are scaled no further, since a site's strongest operator alone may not be an isometry.
_FAINTEST = 0.02


class Overlap(NamedTuple):
    """Tr ρσ: as fitted, after the step, and its slopes in the measured values."""

    fitted: float
    value: float
    slopes: list[np.ndarray]


def debiased(stage: Stage, other: ChainState) -> Overlap:
    """An overlap is a product along the chain, so the step is taken on its logarithm."""
    fitted, gradient = overlap(stage.transfers, other.tensors)
    scale = max(fitted, np.abs(gradient).max() / _STEEPEST, 1e-300)
    linear = Linearised(stage.loss, stage.transfers, stage.coordinates.bonds)
    slopes = linear.slopes(gradient / scale)
    change = scale * np.expm1(np.clip(linear.shift(slopes), -1, 1))
    return Overlap(fitted, fitted + change, [part * (scale + change) for part in slopes])


def corrected(stage: Stage, wanted: float) -> ChainState:
    """The fit with all its errors scaled alike, so that its overlap with the fit is as wanted.

    A site's errors are its Kraus operators other than the strongest. The state stays positive.
    """
    stack = stage.descent.factor
    leading = np.linalg.eigh(weights_of(stack)[1])[1][..., -1:]
    errors = stack - (leading @ leading.conj().swapaxes(1, 2))[:, None, None] @ stack

    def scaled(factor: float) -> np.ndarray:
        return stage.coordinates.enter(stack + (factor - 1) * errors)

    def excess(factor: float) -> float:
        return overlap(transfers_of(scaled(factor))[0], stage.state.tensors)[0] / wanted - 1

    if excess(1) >= 0:
        return stage.state
    factor = _FAINTEST if excess(_FAINTEST) <= 0 else brentq(excess, _FAINTEST, 1, xtol=1e-3)
    return ChainState(stage.coordinates.sites(scaled(factor)))


class Linearised:
    """The predictions near a fit's transfers. ``bonds`` are the sizes of its bonds."""

    def __init__(self, loss: ChainLoss, transfers: np.ndarray, bonds: np.ndarray) -> None:
        self._loss, self._transfers = loss, transfers
        self._predicted, self._pullbacks = loss.predict(transfers)
        used = np.arange(bonds.max()) < bonds[:, None]
        pairs = (used[:, :, None] & used[:, None]).reshape(len(used), -1)
        self._mask = pairs[:-1, :, None, None] & pairs[1:, None, None]
        self._traces = (np.eye(bonds.max()).reshape(-1) * pairs / np.sqrt(bonds[:, None]))[1:, None]

    def shift(self, slopes: list[np.ndarray]) -> float:
        return product(slopes, differences(self._loss.measured, self._predicted))

    def slopes(self, gradient: np.ndarray) -> list[np.ndarray]:
        """How the estimate depends on each measured value, by conjugate gradients."""
        precondition, ridge = self._preconditioner(), thresholds.STEP_DAMPING * self._loss.curvature
        residual = self._allowed(gradient)
        direction = precondition(residual)
        size, gains = np.vdot(residual, direction), [0.0]
        slopes = [np.zeros_like(part) for part in self._predicted]
        while size > 0 and len(gains) <= _MAX_STEPS:
            image = self._pushed(direction)
            weighted = self._loss.weigh(image)
            step = size / (product(image, weighted) + ridge * np.vdot(direction, direction))
            slopes = [total + step * part for total, part in zip(slopes, weighted, strict=True)]
            gains.append(gains[-1] + step * size)
            if len(gains) > 10 and gains[-1] - gains[-11] < _SETTLED * gains[-1]:
                break
            curved = self._allowed(pulled_back(self._pullbacks, weighted)) + ridge * direction
            residual = residual - step * curved
            scaled, previous = precondition(residual), size
            size = np.vdot(residual, scaled)
            direction = scaled + size / previous * direction
        return slopes

    def _pushed(self, direction: np.ndarray) -> list[np.ndarray]:
        step = _DIFFERENCE / np.abs(direction).max()
        moved = self._loss.predict(self._transfers + step * direction)[0]
        return [part / step for part in differences(moved, self._predicted)]

    def _allowed(self, change: np.ndarray) -> np.ndarray:
        """The part that stays within the bonds and keeps the trace."""
        change = change * self._mask
        change[:, :, 0] -= (
            np.sum(change[:, :, 0] * self._traces, axis=2, keepdims=True) * self._traces
        )
        return change

    def _preconditioner(self) -> Map:
        """Each site's block of Jᵀ W J is near a product of what lies to its left and its right."""
        count, size = self._transfers.shape[:2]
        reach = max(self._loss.windows.width // 2, 1)
        shares = np.array([1, 1 / 3, 1 / 3, 1 / 3])
        lefts = window_halves(self._transfers, reach, 0)[1]
        rights = window_halves(self._transfers, 0, reach)[2][-1]
        weights = [np.ones(1)]
        for _ in range(reach):
            weights.append(np.kron(weights[-1], shares))
        before = [(part.swapaxes(1, 2) * w) @ part for part, w in zip(lefts, weights, strict=True)]
        left = np.concatenate([[gram[0] for gram in before[:-1]], before[-1]])[:count]
        right = np.roll((rights * weights[-1]) @ rights.swapaxes(1, 2), -1, axis=0)
        right[-1] = np.eye(size)
        floor = np.sqrt(thresholds.STEP_DAMPING) * np.eye(size)
        left, right = np.linalg.inv(left + floor), np.linalg.inv(right + floor)

        def precondition(change: np.ndarray) -> np.ndarray:
            scaled = (left @ change.reshape(count, size, -1)).reshape(count, -1, size) @ right
            return self._allowed(scaled.reshape(change.shape) / shares[:, None])

        return precondition
