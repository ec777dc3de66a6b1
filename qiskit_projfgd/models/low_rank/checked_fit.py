"""The fit of a dense factor, with the checks that states and channels share."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...checks import check_rank
from ...execution.memory import require_memory
from ...execution.shards import thread_count
from ...optimize.descent import Descent
from ...optimize.steps import descent_bytes
from ...stats import diagnostics, thresholds
from ...stats.goodness import GoodnessOfFit
from ..options import FitOptions
from .eigenvalue import leading_eigenpair
from .rank import fit_rank
from .restarts import Restarts, compare_restarts, compare_with_layer
from .solver import COSTLY_ROWS, FactorData, Solver

# A remedy aims at a noise bias of this much.
_WANTED_BIAS = 0.01
# From this dimension on, data that cannot determine a state get only this many iterations.
_SKETCHED_FROM_ROWS, _SKETCH_ITERATIONS = 1 << 15, 8


class CheckedFit(NamedTuple):
    """A descent, with how well it explains the data and any reasons for distrust.

    ``plain`` is a fit without a layer of noise. Whether the data determine a state is judged by it,
    since a layer would fill a gap in them with its own assumptions.
    """

    descent: Descent
    plain: Callable[[], Descent]
    goodness: GoodnessOfFit
    messages: list[str | None]
    undetermined: bool


def check_size(options: FitOptions, rows: int, data_bytes: float) -> None:
    """Refuse a rank that is out of range, or a fit that the memory cannot hold."""
    check_rank(options.rank, rows)
    # Choosing a rank tries at least rank 2, on a second copy of the counts.
    rank, copies = (2, 0.5) if options.rank == "auto" else (options.rank, 0)
    threads = thread_count(options.threads) if options.client is None else 1
    require_memory(
        descent_bytes(rows, rank, threads) + copies * data_bytes,
        f"A fit of dimension {rows:,} at rank {rank}",
        "Reduce the rank, the threads or the qubits, use model='chain', or keep the data on a "
        "cluster with client=.",
    )


def checked_fit(data: FactorData, solver: Solver, subject: str) -> CheckedFit:
    """Choose the rank, descend, and restart where the data may allow another answer."""
    if _is_hopeless(data, solver.options):
        return _sketch(data, solver, subject)
    fit, start = fit_rank(data, solver)
    plain: Callable[[], Descent] = cache(partial(_without_layer, data, fit, start, solver))
    goodness, disagreement = data.goodness(fit), 0.0
    rank, automatic = fit.factor.shape[1], solver.options.rank == "auto"
    gaps = data.gaps(rank)
    at_risk = diagnostics.misfit(goodness, rank, automatic, subject) or not (
        data.complete or data.featureless or _is_certified(data, start)
    )
    # The paper's method stays the paper's, and a fit that was cut short is not compared.
    if at_risk and solver.options.method != "paper" and fit.converged:
        restarts = compare_restarts(data, plain(), solver)
        if fit.rates is not None:
            restarts = _confirmed(data, fit, plain(), restarts, solver)
        if restarts.best is not fit:
            fit, goodness = restarts.best, data.goodness(restarts.best)
        disagreement = 0 if data.complete or gaps else restarts.disagreement
    bias = noise_bias(data, fit)
    ambiguity = diagnostics.ambiguous(disagreement, bias, subject)
    messages = [
        diagnostics.unconverged(fit),
        *gaps,
        diagnostics.too_noisy(bias, subject, data.remedy(bias / _WANTED_BIAS)),
        ambiguity,
        diagnostics.misfit(goodness, rank, automatic, subject),
    ]
    undetermined = bool(gaps or ambiguity)
    return CheckedFit(
        fit, (lambda: fit) if fit.rates is None else plain, goodness, messages, undetermined
    )


def _without_layer(data: FactorData, fit: Descent, start: np.ndarray, solver: Solver) -> Descent:
    if fit.rates is None:
        return fit
    return solver.run(data.objective, start, "checking", rough=True, view=None)


def _confirmed(
    data: FactorData, fit: Descent, plain: Descent, restarts: Restarts, solver: Solver
) -> Restarts:
    """Restarts without the layer are quicker. Only those that found something are given one."""
    if restarts.best is plain and restarts.disagreement <= thresholds.NOTABLE_LOSS:
        return replace(restarts, best=fit)
    return compare_with_layer(data.objective, fit, restarts.rivals, solver)


def _is_hopeless(data: FactorData, options: FitOptions) -> bool:
    """Whether there is less than one shot for each dimension, and the user left the fit to us."""
    objective = data.objective
    chosen = (options.rank, options.method, options.tol, options.max_iterations)
    return (
        chosen == ("auto", "accelerated", None, None)
        and objective.calibrated
        and objective.input_dimension == 1
        and objective.rows >= max(_SKETCHED_FROM_ROWS, objective.curvature)
    )


def _sketch(data: FactorData, solver: Solver, subject: str) -> CheckedFit:
    """A few steps at rank 1. More would take minutes, and would only fit the noise."""
    brief = replace(solver.options, rank=1, max_iterations=_SKETCH_ITERATIONS)
    fit = fit_rank(data, replace(solver, options=brief)).descent
    if fit.reason == "max_iterations":
        fit = replace(fit, reason="noise_floor")
    bias = noise_bias(data, fit)
    messages = [
        diagnostics.unconverged(fit),
        *data.gaps(1),
        diagnostics.too_noisy(bias, subject, data.remedy(bias / _WANTED_BIAS)),
    ]
    return CheckedFit(fit, lambda: fit, data.goodness(fit), messages, undetermined=True)


def _is_certified(data: FactorData, factor: np.ndarray) -> bool:
    """Whether the fit has a ruling component, which the data measured well.

    Any other state that explains them has about the same overlap with that component.
    """
    vector, weight = leading_eigenpair(factor)
    if len(vector) < COSTLY_ROWS or weight < thresholds.RULING_WEIGHT:
        return False
    plan = data.extrapolation(vector)
    return plan is not None and plan.blind_error < thresholds.CERTIFIED_BLIND_ERROR


def effective_shots(data: FactorData, fit: Descent) -> float:
    """The total shots, or for values of unknown noise the number that their residuals suggest."""
    objective = data.objective
    shots = objective.curvature * objective.input_dimension**2
    if not objective.calibrated:
        spare = max(data.freedom - objective.parameters(fit.factor.shape[1]), 1)
        shots *= spare / max(2 * fit.loss, 1e-30)
    return shots


def noise_bias(data: FactorData, fit: Descent) -> float:
    """By how much noise alone lowers the fidelity of the leading component: (d - 1)/(N λ).

    This is the Cramér-Rao bound for 2(d - 1) real parameters, at N shots and eigenvalue λ.
    """
    eigenvalue = leading_eigenpair(fit.factor / np.sqrt(data.objective.input_dimension))[1]
    if fit.rates is not None:
        # A rate spoils at most as much of a state as its own size.
        eigenvalue *= np.exp(-fit.rates.sum())
    return (data.objective.rows - 1) / (effective_shots(data, fit) * max(eigenvalue, 0.5))
