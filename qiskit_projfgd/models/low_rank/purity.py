"""The purity of a low-rank fit, and the range of states that its data leave open."""

from dataclasses import replace

import numpy as np

from ...measurements.expectations import PauliTable
from ...optimize.descent import Descent
from ...optimize.objective import join, white_level
from ...optimize.starts import principal_columns
from ...stats import thresholds
from ...stats.estimate import Estimate
from .checked_fit import noise_bias
from .eigenvalue import leading_eigenpair
from .pauli_loss import PauliData
from .solver import FactorData, Solver

_MAX_COMPONENTS = 8


def crossed_purity(
    data: FactorData, fit: Descent, solver: Solver, relative_error: float
) -> Estimate:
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
        overlaps = np.array([other.overlap(v, factor) for v in (part / lengths).T])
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
    doubt = noise_bias(data, fit) * abs(value)
    error = max(2 * min(relative_error, 1) * abs(value), independent)
    return Estimate(1 / size + value + minor / 2, float(np.hypot.reduce([error, minor / 2, doubt])))


def unresolved_extremes(factor: np.ndarray, leading: Estimate) -> list[np.ndarray]:
    """The most and the least concentrated states that a measured leading eigenvalue allows.

    Faint components are as uncertain as the background. One end has them all white, and the other
    has the background's weight in them. ``leading`` is the largest eigenvalue.
    """
    columns, vector = principal_columns(factor), leading_eigenpair(factor)[0]
    weights = np.linalg.norm(columns, axis=0) ** 2
    value, error = leading.value - white_level(factor), leading.error
    # A fit is pinned at 1 by noise that points past it, so the range keeps its width there.
    high = min(value + error, 1)
    low = max(high - 2 * error, 0)
    major = columns[:, 1:][:, weights[1:] >= thresholds.PURITY_SHARE * weights[0]]
    spread = np.column_stack([np.sqrt(low) * vector, major])
    others = join(
        vector, 0, columns if weights[1:].sum() > 1e-12 else np.roll(columns, 1, 0) + 1e-9
    )
    return [spread, join(vector, high, others / np.linalg.norm(others))]


def with_residual_errors(data: PauliData, fit: Descent, solver: Solver) -> PauliTable:
    """Values that came without errors, given the scatter of the residuals as their error.

    A fit of high rank would leave too few residuals, so one with at most half as many parameters as
    there are values stands in. What that fit cannot describe counts as noise.
    """
    objective, rank = data.objective, fit.factor.shape[1]
    while rank > 1 and objective.parameters(rank) > data.freedom / 2:
        rank -= 1
    if rank < fit.factor.shape[1]:
        fit = solver.run(
            objective, principal_columns(fit.factor)[:, :rank], "estimating the noise", view=None
        )
    spare = data.freedom - objective.parameters(rank)
    variance = max(2 * fit.loss / spare, 1e-16) if spare >= thresholds.LEAST_RESIDUALS else 1.0
    return replace(data.table, weights=data.table.weights / variance, calibrated=True)
