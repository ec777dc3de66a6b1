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
from .candidate import Candidate, differences, dot
from .local_state import LocalState

_MAX_STEPS = 150
# The solution is taken once ten steps add this little to its variance.
_SETTLED = 0.004
_DIFFERENCE = 1e-6
# An overlap this far below its own gradient is near zero, where a logarithm is no use.
_STEEPEST = 4
# Errors are scaled no further, since a site's strongest operator alone may not be an isometry.
_FAINTEST = 0.02


class _Step(NamedTuple):
    """A change x of the transfers, with (Jᵀ W J + λ) x and the weighted predictions W J x."""

    change: np.ndarray
    curved: np.ndarray
    weighted: list[np.ndarray]


class Overlap(NamedTuple):
    """Tr ρσ: as fitted, after the step, and the latter's slopes in the measured values.

    ``unresolved`` is the share of its gradient that lies in directions which the data hardly see,
    and in which the step therefore does not move: λ ∇Qᵀ (Jᵀ W J + λ)⁻¹ ∇Q / ‖∇Q‖².
    """

    fitted: float
    value: float
    slopes: list[np.ndarray]
    unresolved: float
    step: _Step

    @property
    def purity(self) -> float:
        """Tr ρ², if σ is the fit itself. It is close to Tr(ρσ)² / Tr σ²."""
        return self.value**2 / max(self.fitted, 1e-300)


def debiased(fit: Candidate, other: LocalState, like: Overlap | None = None) -> Overlap:
    """An overlap is a product over the sites, so the step is taken on its logarithm.

    ``like`` is the same fit's overlap with a similar state, from whose step the search starts.
    """
    fitted, gradient = fit.data.geometry.overlap(fit.transfers, other)
    scale = max(fitted, np.abs(gradient).max() / _STEEPEST, 1e-300)
    linear = _Linearised(fit)
    step, unresolved = linear.solved(gradient / scale, like and like.step)
    change = scale * np.expm1(np.clip(linear.shift(step.weighted), -1, 1))
    slopes = [part * (scale + change) for part in step.weighted]
    return Overlap(fitted, fitted + change, slopes, unresolved, step)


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


def _added(total: _Step, length: float, step: _Step) -> _Step:
    """Adds a multiple of the step to the total, in place."""
    parts = [step.change, step.curved, *step.weighted]
    for own, part in zip([total.change, total.curved, *total.weighted], parts, strict=True):
        own += length * part
    return total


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

    def solved(self, gradient: np.ndarray, start: _Step | None) -> tuple[_Step, float]:
        """(Jᵀ W J + λ)⁻¹ ∇Q by conjugate gradients, and the unresolved share."""
        precondition, ridge = self._precondition, thresholds.STEP_DAMPING * self._loss.curvature
        wanted = self._allowed(gradient)
        found = _Step(0 * wanted, 0 * wanted, [np.zeros_like(part) for part in self._predicted])
        if start is not None:
            length = np.vdot(wanted, start.change) / (np.vdot(start.curved, start.change) + 1e-300)
            found = _added(found, length, start)
        residual = wanted - found.curved
        direction = precondition(residual)
        size, gains = np.vdot(residual, direction), [np.vdot(wanted, found.change)]
        while size > 0 and len(gains) <= _MAX_STEPS:
            image = self._pushed(direction)
            weighted = self._loss.weigh(image)
            length = size / (dot(image, weighted) + ridge * np.vdot(direction, direction))
            curved = self._allowed(self._pullback(weighted)) + ridge * direction
            found = _added(found, length, _Step(direction, curved, weighted))
            gains.append(gains[-1] + length * size)
            if len(gains) > 10 and gains[-1] - gains[-11] < _SETTLED * gains[-1]:
                break
            residual = wanted - found.curved
            scaled, previous = precondition(residual), size
            size = np.vdot(residual, scaled)
            direction = scaled + size / previous * direction
        return found, float(ridge * gains[-1] / max(float(np.vdot(wanted, wanted)), 1e-300))

    def _pushed(self, direction: np.ndarray) -> list[np.ndarray]:
        step = _DIFFERENCE / np.abs(direction).max()
        moved = self._loss.predict(self._transfers + step * direction)[0]
        return [part / step for part in differences(moved, self._predicted)]
