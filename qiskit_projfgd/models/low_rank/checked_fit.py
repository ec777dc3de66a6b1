"""The fit of a dense factor, with the checks that states and channels share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...checks import check_rank
from ...execution.memory import require_memory
from ...execution.shards import thread_count
from ...optimize.descent import Descent
from ...optimize.steps import descent_bytes
from ...stats import diagnostics, thresholds
from ...stats.goodness import GoodnessOfFit
from ..options import Settings
from .data import Data
from .eigenvalue import leading_eigenpair
from .rank import fit_rank
from .restarts import second_opinion
from .solver import COSTLY_ROWS, Solver

# A remedy aims at a noise bias of this much.
_WANTED_BIAS = 0.01


class CheckedFit(NamedTuple):
    descent: Descent
    goodness: GoodnessOfFit
    messages: list[str | None]


def check_size(settings: Settings, rows: int, data_bytes: float) -> None:
    """Refuse a rank that is out of range, or a fit that the memory cannot hold."""
    if settings.chain_options:
        raise ValueError(f"{settings.chain_options[0]}= needs model='chain', and a state's counts.")
    check_rank(settings.rank, rows)
    # Choosing a rank tries at least rank 2, on a second copy of the counts.
    rank, copies = (2, 0.5) if settings.rank == "auto" else (settings.rank, 0)
    threads = thread_count(settings.threads) if settings.client is None else 1
    require_memory(
        descent_bytes(rows, rank, threads) + copies * data_bytes,
        f"A fit of dimension {rows:,} at rank {rank}",
        "Reduce the rank, the threads or the qubits, use model='chain', or keep the data on a "
        "cluster with client=.",
    )


def checked_fit(data: Data, solver: Solver, subject: str) -> CheckedFit:
    fit = fit_rank(data, solver)
    goodness, disagreement = data.goodness(fit.factor), 0.0
    rank, automatic = fit.factor.shape[1], solver.settings.rank == "auto"
    gaps = data.gaps(rank)
    at_risk = diagnostics.misfit(goodness, rank, automatic, subject) or not (
        data.complete or data.featureless or _is_certified(data, fit)
    )
    # The paper's method stays the paper's, and a fit that was cut short is not compared.
    if at_risk and solver.settings.method != "paper" and fit.converged:
        opinion = second_opinion(data, fit, solver)
        if opinion.best is not fit:
            fit, goodness = opinion.best, data.goodness(opinion.best.factor)
        disagreement = 0 if data.complete or gaps else opinion.disagreement
    bias = noise_bias(data, fit)
    messages = [
        diagnostics.unconverged(fit),
        *gaps,
        diagnostics.too_noisy(bias, subject, data.remedy(bias / _WANTED_BIAS)),
        diagnostics.ambiguous(disagreement, bias, subject),
        diagnostics.misfit(goodness, rank, automatic, subject),
    ]
    return CheckedFit(fit, goodness, messages)


def _is_certified(data: Data, fit: Descent) -> bool:
    """Whether the fit has a ruling component, which the data measured well.

    Any other state that explains them has about the same overlap with that component.
    """
    vector, weight = leading_eigenpair(fit.factor)
    if len(vector) < COSTLY_ROWS or weight < thresholds.RULING_WEIGHT:
        return False
    plan = data.extrapolation(vector)
    return plan is not None and plan.blind_error < thresholds.CERTIFIED_BLIND_ERROR


def effective_shots(data: Data, fit: Descent) -> float:
    """The total shots, or for values of unknown noise the number that their residuals suggest."""
    objective = data.objective
    shots = objective.curvature * objective.input_dimension**2
    if not objective.calibrated:
        spare = max(data.freedom - objective.parameters(fit.factor.shape[1]), 1)
        shots *= spare / max(2 * fit.loss, 1e-30)
    return shots


def noise_bias(data: Data, fit: Descent) -> float:
    """By how much noise alone lowers the fidelity of the leading component: (d - 1)/(N λ).

    This is the Cramér-Rao bound for 2(d - 1) real parameters, at N shots and eigenvalue λ.
    """
    eigenvalue = leading_eigenpair(fit.factor / np.sqrt(data.objective.input_dimension))[1]
    return (data.objective.rows - 1) / (effective_shots(data, fit) * max(eigenvalue, 0.5))


def refits(data: Data, factor: np.ndarray, solver: Solver, count: int) -> Iterator[np.ndarray]:
    """Fits of resampled data, each started from the factor. A stopped fit has none."""
    for index in range(0 if solver.monitor.stopped else count):
        objective = data.resample(solver.new_seed()).objective
        yield solver.run(objective, factor, f"bootstrap sample {index + 1}", view=None).factor
