"""Undoing the bias of positivity, by one step that ignores it.

Shot noise can add errors to a site of a positive state and never take them away, and that adds up
over the qubits. So a quantity Q is estimated after one Gauss-Newton step on the real matrices T,
which keeps the trace and not positivity:

    Q(T) + ∇Qᵀ (Jᵀ W J + λ)⁻¹ Jᵀ W (measured - predicted),

with J the Jacobian of the predictions and W their inverse variances. The step is linear in the
data, which gives its error bar. It assumes that the true state is near the span of J. See van der
Vaart, Asymptotic Statistics, section 5.7.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...stats import thresholds
from .candidate import Candidate
from .loss import differences, dot
from .state import LocalState

_MAX_STEPS = 150
# The solution is taken once ten steps add this little to its variance.
_SETTLED = 0.004
_DIFFERENCE = 1e-6
# An overlap this far below its own gradient is near zero, where a logarithm is no use.
_STEEPEST = 4
# Errors are scaled no further, since a site's strongest operator alone may not be an isometry.
_FAINTEST = 0.02


class Overlap(NamedTuple):
    """Tr ρσ: as fitted, after the step, and the latter's slopes in the measured values.

    ``unresolved`` is the share of its gradient that lies in directions which the data hardly see,
    and in which the step therefore does not move: λ ∇Qᵀ (Jᵀ W J + λ)⁻¹ ∇Q / ‖∇Q‖².
    """

    fitted: float
    value: float
    slopes: list[np.ndarray]
    unresolved: float


def debiased(fit: Candidate, other: LocalState) -> Overlap:
    """An overlap is a product over the sites, so the step is taken on its logarithm."""
    fitted, gradient = fit.data.geometry.overlap(fit.transfers, other)
    scale = max(fitted, np.abs(gradient).max() / _STEEPEST, 1e-300)
    linear = _Linearised(fit)
    slopes, unresolved = linear.slopes(gradient / scale)
    change = scale * np.expm1(np.clip(linear.shift(slopes), -1, 1))
    return Overlap(
        fitted, fitted + change, [part * (scale + change) for part in slopes], unresolved
    )


def with_scaled_errors(fit: Candidate, wanted: float) -> LocalState:
    """The fit with all its errors scaled alike, so that its overlap with the fit is as wanted.

    A site's errors are its Kraus operators other than the strongest. The state stays positive.
    """
    geometry, stack = fit.data.geometry, fit.descent.factor
    leading = np.linalg.eigh(geometry.kraus_weights(stack))[1][..., -1:]
    moved = np.moveaxis(stack, geometry.kraus_axis, 1)
    strongest = leading @ leading.conj().swapaxes(1, 2) @ moved.reshape(*moved.shape[:2], -1)
    errors = stack - np.moveaxis(strongest.reshape(moved.shape), 1, geometry.kraus_axis)

    def scaled(factor: float) -> np.ndarray:
        return fit.sites.enter(stack + (factor - 1) * errors)

    @cache
    def excess(factor: float) -> float:
        return (
            geometry.overlap(geometry.transfers(scaled(factor))[0], fit.state)[0]
            / max(wanted, 1e-300)
            - 1
        )

    if excess(1) >= 0:
        return fit.state
    factor = _FAINTEST if excess(_FAINTEST) <= 0 else brentq(excess, _FAINTEST, 1, xtol=1e-3)
    return fit.sites.state(scaled(factor))


class _Linearised:
    """The predictions near a fit's transfers."""

    def __init__(self, fit: Candidate) -> None:
        self._loss, self._transfers = fit.loss, fit.transfers
        self._predicted, self._pullback = fit.loss.predict(fit.transfers)
        self._allowed, self._precondition = fit.sites.step_space(
            fit.transfers, fit.data.windows.width
        )

    def shift(self, slopes: list[np.ndarray]) -> float:
        return dot(slopes, differences(self._loss.measured, self._predicted))

    def slopes(self, gradient: np.ndarray) -> tuple[list[np.ndarray], float]:
        """How the estimate depends on each measured value, by conjugate gradients, and the
        unresolved share.
        """
        precondition, ridge = self._precondition, thresholds.STEP_DAMPING * self._loss.curvature
        residual = self._allowed(gradient)
        direction, whole = precondition(residual), np.vdot(residual, residual)
        size, gains = np.vdot(residual, direction), [0.0]
        slopes = [np.zeros_like(part) for part in self._predicted]
        while size > 0 and len(gains) <= _MAX_STEPS:
            image = self._pushed(direction)
            weighted = self._loss.weigh(image)
            step = size / (dot(image, weighted) + ridge * np.vdot(direction, direction))
            slopes = [total + step * part for total, part in zip(slopes, weighted, strict=True)]
            gains.append(gains[-1] + step * size)
            if len(gains) > 10 and gains[-1] - gains[-11] < _SETTLED * gains[-1]:
                break
            curved = self._allowed(self._pullback(weighted)) + ridge * direction
            residual = residual - step * curved
            scaled, previous = precondition(residual), size
            size = np.vdot(residual, scaled)
            direction = scaled + size / previous * direction
        return slopes, float(ridge * gains[-1] / max(float(whole), 1e-300))

    def _pushed(self, direction: np.ndarray) -> list[np.ndarray]:
        step = _DIFFERENCE / np.abs(direction).max()
        moved = self._loss.predict(self._transfers + step * direction)[0]
        return [part / step for part in differences(moved, self._predicted)]
