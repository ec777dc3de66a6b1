"""The steps of a noise fit: solve, grow the model where the data demand it, and find the bars."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..execution.shards import Workers, local_workers
from ..stats import thresholds
from ..stats.goodness import GoodnessOfFit
from ..stats.thresholds import NOISE_DRAWS, NOISE_FALSE_ALARM, NOTABLE_MISS
from .crosstalk import correlated_pairs
from .device import DeviceFacts
from .export import BoundedRates
from .growth import grown_fit, noise_and_misfit
from .least_squares import LeastSquares, Linearised
from .misfit import Misfit, grouping
from .programs import NoisyRun
from .result import NoiseFit, Rates

_EXPORT_STEPS = 2
_NAMED = 5


class Probing(NamedTuple):
    """Says that the runs begin with probes, which repeat gates.

    Attributes:
        probes: How many of the runs are probes.
        long: The runs that repeat a gate many times with nothing between.
        couplers: All the device's couplers, on which crosstalk may show.
    """

    probes: int
    long: Sequence[int]
    couplers: Sequence[tuple[int, int]]


def fit_rates(
    runs: Sequence[NoisyRun], device: DeviceFacts, probing: Probing | None = None
) -> NoiseFit:
    """Fit the rates of all the gates that these runs have."""
    with local_workers(None) as workers:
        problem = LeastSquares(runs, device.durations, workers)
        table, observed = problem.table, problem.observed
        windows, groups = _windows_of(problem, runs)
        fit, converged = grown_fit(problem, groups, every_turn=probing is not None)
        noise, misfit = noise_and_misfit(fit, observed, groups)
        missing = misfit.p_values[:-1] < NOISE_FALSE_ALARM / 2 / len(windows)
        unfit = bool(missing.any() or misfit.p_values[-1] < NOISE_FALSE_ALARM / 2)

        spreads = [
            noise / np.sqrt(NOISE_DRAWS),
            fit.response(observed.scatter) / np.sqrt(NOISE_DRAWS),
        ]
        if unfit:
            spreads.append(spreads[0] * _widening(fit, groups, misfit)[:, None])
        if probing is not None:
            spreads += _probe_spreads(problem, fit, probing.long if unfit else (), workers)
        left_open = fit.left_open(np.random.default_rng(0)) / np.sqrt(NOISE_DRAWS)
        rates = Rates(table, fit.free, fit.best, spreads, left_open)

        doubts = groups[:-1].T @ _doubt(misfit) if unfit else 1.0
        exported = _for_export(fit, doubts)
        grown = probing is None and bool((fit.free & ~table.usual).any())
        # Added turns that the data fix poorly can lie too far out for one linear step to undo.
        for _ in range(_EXPORT_STEPS * grown):
            exported = _for_export(problem.linearised(rates.bounded(exported), fit.free), doubts)

    crosstalk = []
    if probing is not None:
        crosstalk = correlated_pairs(runs[: probing.probes], probing.couplers, NOISE_FALSE_ALARM)
    worst = np.argsort(-misfit.sizes[:-1])
    misses = {windows[at]: float(misfit.sizes[at]) for at in worst if missing[at]}
    goodness = GoodnessOfFit(
        deviance=float(misfit.expected[-1] + misfit.excess[-1]),
        expected=float(misfit.expected[-1]),
        p_value=float(misfit.p_values[-1]),
        misfit=float(misfit.sizes[-1]),
    )
    fitted_gates = {gate[:2] for gate in table.doubles}
    reported = {key: error for key, error in device.errors.items() if key in fitted_gates}
    messages = [
        None if converged else _UNCONVERGED,
        _misfit_warning(misses, goodness.misfit, grown) if unfit else None,
        _crosstalk_warning(crosstalk),
        None if probing else _open_warning(rates),
    ]
    return NoiseFit(
        _rates=rates,
        _exported=exported,
        _device=device._replace(durations=table.durations, errors=reported),
        goodness_of_fit=goodness,
        misfits=misses,
        crosstalk=tuple(crosstalk),
        warnings=tuple(filter(None, messages)),
    )


def _for_export(fit: Linearised, doubts: np.ndarray | float) -> BoundedRates:
    """Each value counts for less by its doubt, so that a misfit does not bend the rates."""
    trusted = replace(fit, weights=fit.weights / doubts)
    return BoundedRates(trusted.information, fit.rates[fit.free], trusted.pulls @ fit.misses)


def _probe_spreads(
    problem: LeastSquares, fit: Linearised, suspect: Sequence[int], workers: Workers
) -> list[np.ndarray]:
    """How the rates move when each run is left out in turn, and when all ``suspect`` runs are."""
    runs = [slice(start, end) for start, end in pairwise(problem.starts)]
    spreads = [np.column_stack(list(workers.run(fit.without, runs)))]
    if suspect:
        # Two error bars reach the fit without them.
        spreads.append(fit.without(np.r_[tuple(runs[run] for run in suspect)])[:, None] / 2)
    return spreads


def _windows_of(
    problem: LeastSquares, runs: Sequence[NoisyRun]
) -> tuple[list[tuple[int, ...]], sparse.csr_array]:
    """The physical qubits of each window, and its values in all the runs."""
    numbers: dict[tuple[int, ...], int] = {}
    labels = []
    for index, (run, prediction) in enumerate(zip(runs, problem.predictions, strict=True)):
        windows, read = prediction.windows, run.program.read
        names = [tuple(sorted(read[place] for place in window)) for window in windows.qubits]
        own = [numbers.setdefault(name, len(numbers)) for name in names]
        slots = problem.observed.slots[problem.starts[index] : problem.starts[index + 1]]
        labels.append(np.repeat(own, np.diff(windows.starts))[slots])
    return list(numbers), grouping(np.concatenate(labels), len(numbers))


def _doubt(misfit: Misfit) -> np.ndarray:
    """For each window, the factor on the variance of what rests on it.

    An error that the model lacks has a part that shows as misfit, and a part that passes for
    other rates. If that part is no larger, it moves no rate by more than √excess of its bars.
    """
    return 1 + misfit.excess[:-1].clip(0) / thresholds.DISAGREEING_ERRORS**2


def _widening(fit: Linearised, groups: sparse.csr_array, misfit: Misfit) -> np.ndarray:
    """For each free rate, the factor on its bar by the worst window that depends on it."""
    touched = (groups[:-1] @ abs(fit.jacobian)) > 0
    return np.sqrt((touched * _doubt(misfit)[:, None]).max(axis=0).toarray().ravel().clip(1))


_UNCONVERGED = (
    "The noise fit did not converge, so its rates and bars may be wrong. Check that the circuit is "
    "the one that ran, and add a run of a shallower circuit."
)


def _listed(groups: Sequence[Sequence[int]]) -> str:
    names = ["-".join(map(str, qubits)) for qubits in groups[:_NAMED]]
    return ", ".join(names) + f" and {len(groups) - _NAMED} more" * (len(groups) > _NAMED)


def _misfit_warning(
    misses: Mapping[tuple[int, ...], float], overall: float, grown: bool
) -> str | None:
    """A model that has grown and still misses may have taken other noise for a gate's own."""
    worst = max([overall, *misses.values()])
    if worst < NOTABLE_MISS and not grown:
        return None
    where = f", most on the qubits {_listed(list(misses))}" if misses else ""
    return (
        f"The noise model misses the data by up to {worst:.3f} in a Pauli value{where}. The error "
        "bars there are widened. Idle time, crosstalk, leakage and drift are not in the model, "
        "and can pass for a fault of a gate nearby."
    )


def _crosstalk_warning(pairs: Sequence[tuple[int, int]]) -> str | None:
    if not pairs:
        return None
    return (
        f"There is crosstalk on the couplers {_listed(pairs)}: their qubits are correlated while "
        "no gate joins them. The errors of the gates beside them include a part of it."
    )


def _open_warning(rates: Rates) -> str | None:
    kinds = rates.open_kinds()
    if not kinds:
        return None
    return (
        f"These data cannot separate some rates of the kinds {', '.join(kinds)}, so those have "
        "wide error bars. Add runs of other circuits, or use NoiseTomography."
    )
