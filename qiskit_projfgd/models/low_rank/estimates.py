"""Estimates with error bars, from a low-rank fit and its data."""

import numpy as np

from ...optimize.descent import Descent
from ...optimize.objective import join, white_level
from ...optimize.starts import principal_columns
from ...stats import thresholds
from ...stats.estimate import Estimate
from .checked_fit import effective_shots, noise_bias
from .data import Data
from .eigenvalue import leading_eigenpair
from .solver import Solver

_MAX_COMPONENTS = 8


def fitted_estimate(data: Data, fit: Descent, fidelity: float) -> Estimate:
    """The fit's own fidelity F to a pure target, with its noise bias b added back.

    The variance is 4F(1 - F)/N from the N shots, plus terms for noise beyond the rank, for weight
    too small to see, and for b. The rank's term rules unless the state is nearly pure.
    """
    shots, bias = effective_shots(data, fit), noise_bias(data, fit)
    mixedness = 1 - leading_eigenpair(fit.factor / np.sqrt(data.objective.input_dimension))[1]
    variance = (
        (4 * fidelity * (1 - fidelity) + thresholds.UNSEEN_WEIGHT**2) / shots
        + (thresholds.RANK_DOUBT * mixedness) ** 2
        + (thresholds.BIAS_DOUBT * bias) ** 2
    )
    return Estimate(
        fidelity * (1 + bias - thresholds.UNSEEN_NOISE * mixedness), float(np.sqrt(variance))
    )


def crossed_purity(data: Data, fit: Descent, solver: Solver, relative_error: float) -> Estimate:
    """Tr ρ² from two independent halves of the shots.

    Let X and Y be the traceless parts of the major components that the halves give. Then

        Tr ρ² = 1/d + Tr(ρ X) Tr(ρ Y) / Tr(X Y)

    if both are a multiple of ρ's plus independent noise. Each trace with ρ is measured on the
    other half without a fit, so neither the noise nor a flattered eigenvalue biases the ratio.
    It assumes that the components below a tenth of the largest add little, and takes what they
    add from the fit. ``relative_error`` is that of the leading eigenvalue, measured on all shots.
    """
    columns, size = principal_columns(fit.factor), len(fit.factor)
    weights = np.linalg.norm(columns, axis=0) ** 2
    major = min(int(np.sum(weights >= thresholds.PURITY_SHARE * weights[0])), _MAX_COMPONENTS)
    halves = data.halves(solver.new_seed())
    fits = [
        solver.run(h.objective, fit.factor, "estimating the purity", view=None).factor
        for h in halves
    ]
    parts, traces = [principal_columns(factor)[:, :major] for factor in fits], []
    for part, other, factor in zip(parts, halves[::-1], fits[::-1], strict=True):
        lengths = np.maximum(np.linalg.norm(part, axis=0), 1e-150)
        overlaps = np.array([other.overlap(v, factor, anchored=True) for v in (part / lengths).T])
        traces.append(
            (lengths**2 @ (overlaps[:, 0] - 1 / size), np.hypot.reduce(lengths**2 * overlaps[:, 1]))
        )
    first, second = parts
    product = np.linalg.norm(first) ** 2 * np.linalg.norm(second) ** 2
    shared = np.linalg.norm(first.conj().T @ second) ** 2 - product / size
    (x, x_error), (y, y_error) = traces
    if not shared > x_error * y_error:
        # The halves have nothing in common, so all that the data give is the fit's upper bound.
        ceiling = float(np.sum(weights**2))
        return Estimate(1 / size + ceiling / 4, max(ceiling / 2, 1 / size / 100))
    value, minor = x * y / shared, float(np.sum(weights[major:] ** 2))
    independent = np.hypot(x * y_error, y * x_error) / shared
    doubt = thresholds.CROSSED_DOUBT * noise_bias(data, fit)
    error = max(2 * min(relative_error, 1) * abs(value), independent)
    return Estimate(1 / size + value + minor / 2, float(np.hypot.reduce([error, minor / 2, doubt])))


def unresolved_extremes(factor: np.ndarray, error: float) -> list[np.ndarray]:
    """The most and the least concentrated states that a measured leading eigenvalue allows.

    Faint components are as uncertain as the background. One end has them all white, and the other
    has the background's weight in them. ``error`` is the standard error of the eigenvalue.
    """
    columns, (vector, value) = principal_columns(factor), leading_eigenpair(factor)
    weights = np.linalg.norm(columns, axis=0) ** 2
    value -= white_level(factor)
    low, high = max(value - 2 * error, 0), min(value + 2 * error, 1)
    major = columns[:, 1:][:, weights[1:] >= thresholds.PURITY_SHARE * weights[0]]
    spread = np.column_stack([np.sqrt(low) * vector, major])
    others = join(
        vector, 0, columns if weights[1:].sum() > 1e-12 else np.roll(columns, 1, 0) + 1e-9
    )
    return [spread, join(vector, high, others / np.linalg.norm(others))]
