"""Checking the leading eigenvalue against a direct measurement of it.

Gate noise spreads over more components than the data resolve, and damps Paulis of high weight
most, while Paulis of low weight rule the likelihood. So a fit finds the leading eigenvector well
and its eigenvalue too high.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from ...direct.strata import Extrapolation
from ...optimize.descent import Descent
from ...optimize.objective import join, white_level
from ...optimize.starts import descending_directions, principal_columns, random_factor
from ...stats import thresholds
from ...stats.estimate import Estimate
from .solver import COSTLY_ROWS, FactorData, Solver

_SPREADS = np.geomspace(*thresholds.RESIDUAL_SPREADS, 10)
_SPARE_COLUMNS = 2


@dataclass(frozen=True, eq=False)
class LeadingComponent:
    """The largest eigenvalue as fitted, and as measured with the fitted vector as the target."""

    vector: np.ndarray
    fitted: float
    measured: Estimate
    plausible: bool

    @classmethod
    def measure(cls, data: FactorData, factor: np.ndarray) -> "LeadingComponent | None":
        """None if the data give no direct estimate."""
        vector, fitted = leading_eigenpair(factor)
        plan = data.extrapolation(vector)
        if plan is None:
            return None
        shift, evidence = _pooled_residual(plan, data.residuals(vector, factor))
        # Noise that the fit has partly seen is likely to have more to it. A pure fit needs proof.
        mixed = 1 - fitted > thresholds.MIXED_ERRORS / np.sqrt(data.objective.curvature)
        plausible = evidence > (thresholds.MIXED_EVIDENCE if mixed else thresholds.PURE_EVIDENCE)
        return cls(vector, fitted, Estimate(fitted + shift.value, shift.error), plausible)

    @property
    def surplus(self) -> float:
        """How far the fitted eigenvalue is above the measured one."""
        return self.fitted - self.measured.value

    @property
    def is_too_high(self) -> bool:
        """Whether the data show that surplus clearly."""
        return self.plausible and self.surplus > thresholds.CORRECTION_ERRORS * self.measured.error


def _pooled_residual(plan: Extrapolation, residuals: np.ndarray) -> tuple[Estimate, float]:
    """The measured eigenvalue less the fitted one, and the evidence that they differ.

    Strata of high weight carry most of the overlap and are measured worst. So the residuals are
    taken as a trend with weight plus scatter, averaged over the likely sizes of both. This is
    Gaussian-process regression (Rasmussen and Williams, chapter 2), and assumes normal residuals.
    """
    rare = plan.coverage.rare.sum(axis=0)
    seen = np.flatnonzero(rare > 1e-10)
    damping = residuals.sum(axis=0)[seen] / rare[seen]
    scatter = np.sum((residuals[:, seen] - plan.coverage.rare[:, seen] * damping) ** 2, axis=0)
    noise = np.maximum(plan.coverage.noise.sum(axis=0)[seen], scatter) / rare[seen] ** 2
    weight = np.tile(np.linspace(0, 1, len(rare) // 2), 2)
    trend = 1 + 4 * np.outer(weight, weight) + np.minimum.outer(weight, weight)
    priors = _SPREADS[:, None, None, None] ** 2 * trend
    priors = priors + (_SPREADS[:, None, None] / 2) ** 2 * np.eye(len(rare))
    priors = priors.reshape(-1, len(rare), len(rare))
    covariances = priors[:, seen[:, None], seen] + np.diag(noise)
    linked = priors[:, seen] @ plan.masses
    solved = np.linalg.solve(covariances, np.stack(np.broadcast_arrays(damping, linked), axis=-1))
    means = np.sum(linked * solved[..., 0], axis=1)
    variances = priors @ plan.masses @ plan.masses - np.sum(linked * solved[..., 1], axis=1)
    logs = -(solved[..., 0] @ damping + np.linalg.slogdet(covariances)[1]) / 2
    null = -np.sum(damping**2 / noise + np.log(noise)) / 2
    chances = softmax(logs)
    mean = chances @ means
    error = np.sqrt(max(chances @ (variances + (means - mean) ** 2), 0))
    return Estimate(float(mean), float(error)), float(logsumexp(logs, b=1 / len(logs)) - null)


def leading_eigenpair(factor: np.ndarray) -> tuple[np.ndarray, float]:
    """The largest eigenvector of a factor's state, and its eigenvalue."""
    column = principal_columns(factor)[:, 0]
    length = np.linalg.norm(column)
    if length < 1e-12:
        return np.eye(len(factor), 1, dtype=complex)[:, 0], 1 / len(factor)
    return column / length, float(length**2 + white_level(factor))


def corrected(
    data: FactorData, factor: np.ndarray, leading: LeadingComponent, solver: Solver
) -> Descent:
    """Set the eigenvalue to the measured one, and fit the other components again around it.

    They take up the surplus better than the background would, which keeps local observables true.
    """
    size, vector = len(factor), leading.vector
    wanted = max(leading.measured.value, 1 / size)
    weight = max(wanted - white_level(factor), 0)
    if size >= COSTLY_ROWS and size / data.objective.curvature > thresholds.NOTABLE_LOSS:
        # With so few shots further components would only fit noise, so the surplus turns white.
        columns = principal_columns(factor)
        lowered = np.column_stack([np.sqrt(weight) * vector, columns[:, 1:]])
        return Descent(lowered, (data.objective(lowered)[0],), "precision")
    spare = min(_SPARE_COLUMNS, size - factor.shape[1])
    others = principal_columns(factor)[:, 1:] / np.sqrt(1 - weight)
    beside = data.objective.beside(vector, weight)
    if size < COSTLY_ROWS:
        added = 0.1 * random_factor(size, max(spare, 1), solver.rng)[:, :spare]
    else:
        # Short random columns take dozens of steps to find their way.
        free = max(1 - np.vdot(others, others).real, 0.01)
        added = (
            np.sqrt(0.8 * free / spare)
            * descending_directions(beside, others, spare, solver.rng)[1]
        )
    others = np.hstack([others, added])
    descent = solver.run(
        beside,
        others,
        "correcting the eigenvalue",
        rough=True,
        view=lambda others: join(vector, weight, others),
    )
    others = descent.factor
    # The background adds to every eigenvalue, and its weight has just changed.
    rest = join(vector, 0, others)
    white = white_level(rest)
    weight = float(np.clip((wanted - white) / (1 - white), 0, 1))
    return replace(descent, factor=join(vector, weight, others))
