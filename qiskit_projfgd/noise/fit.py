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
from .device import DeviceFacts, Pair
from .fitted_rates import FittedRates
from .growth import grown_fit, noise_and_misfit
from .learnt import gates_that_ran
from .least_squares import LeastSquares, Linearised
from .misfit import Misfit, grouping
from .plausibility import check_explained, check_rates, check_signal
from .programs import NoisyRun
from .rates import MICROSECOND, RateName
from .result import NoiseFit
from .rivals import best_and_rivals
from .shrinkage import BoundedRates

_EXPORT_STEPS = 2
_NAMED = 5


class Probing(NamedTuple):
    """Says that the runs begin with probes, which repeat gates.

    Attributes:
        seconds: For each probe, for how long static ZZ can act in it.
        long: The runs that repeat a gate many times with nothing between.
        couplers: All the device's couplers, on which crosstalk may show.
    """

    seconds: Sequence[float]
    long: Sequence[int]
    couplers: Sequence[Pair]


def fit_rates(
    runs: Sequence[NoisyRun], device: DeviceFacts, probing: Probing | None = None
) -> NoiseFit:
    """Fit the rates of all the gates that these runs have.

    Raises:
        ValueError: If the fit does not converge, or no device could have given these data.
    """
    with local_workers(None) as workers:
        problem = LeastSquares(runs, device, workers)
        observed = problem.observed
        windows, groups = _windows_of(problem, runs)
        fit, converged = grown_fit(problem, groups, every_turn=probing is not None)
        rivals: list[np.ndarray] = []
        if probing is None:
            fit, converged, rivals = best_and_rivals(problem, groups, fit, converged)
            check_signal(problem, fit)

        noise, misfit = noise_and_misfit(fit, observed, groups)
        missing = misfit.p_values[:-1] < NOISE_FALSE_ALARM / 2 / len(windows)
        unfit = bool(missing.any() or misfit.p_values[-1] < NOISE_FALSE_ALARM / 2)
        spreads = [noise, fit.response(observed.scatter)]
        if unfit:
            spreads.append(noise * _widening(fit, groups, misfit)[:, None])
        spreads = [spread / np.sqrt(NOISE_DRAWS) for spread in spreads]
        if probing is not None:
            spreads += _probe_spreads(problem, fit, probing.long if unfit else (), workers)
        # Two error bars reach each rival.
        spreads += [(rival - fit.best)[fit.free, None] / 2 for rival in rivals]
        left_open = fit.left_open(np.random.default_rng(0)) / np.sqrt(NOISE_DRAWS)
        rates = FittedRates(problem.table, fit.free, fit.best, spreads, left_open)
        check_explained(problem, fit, misfit, converged)
        if probing is None:
            # Probes are known to be what ran, so there such a rate is a fault of the device.
            check_rates(rates, unfit)

        doubts = groups[:-1].T @ _doubt(misfit) if unfit else 1.0
        exported = _for_export(fit, doubts)
        grown = probing is None and bool((fit.free & ~problem.usual).any())
        if grown:
            # Added turns that the data fix poorly can lie too far out for one linear step to undo.
            for _ in range(_EXPORT_STEPS):
                exported = _for_export(
                    problem.linearised(rates.bounded(exported), fit.free), doubts
                )

    crosstalk = [] if probing is None else _crosstalk(runs, probing, rates)
    worst = np.argsort(-misfit.sizes[:-1])
    misses = {windows[at]: float(misfit.sizes[at]) for at in worst if missing[at]}
    goodness = GoodnessOfFit(
        deviance=float(misfit.expected[-1] + misfit.excess[-1]),
        expected=float(misfit.expected[-1]),
        p_value=float(misfit.p_values[-1]),
        misfit=float(misfit.sizes[-1]),
    )
    messages = [
        _misfit_warning(misses, goodness.misfit, grown) if unfit else None,
        _crosstalk_warning(crosstalk),
        _open_warning(rates, bool(rivals)) if probing is None else None,
    ]
    return NoiseFit(
        _rates=rates,
        _ran=gates_that_ran(problem.gates),
        _exported=exported,
        goodness_of_fit=goodness,
        misfits=misses,
        crosstalk=tuple(crosstalk),
        warnings=tuple(filter(None, messages)),
    )


def _crosstalk(runs: Sequence[NoisyRun], probing: Probing, rates: FittedRates) -> list[Pair]:
    places = rates.table.places
    static_zz = dict.fromkeys(probing.couplers, 0.0)
    for pair in rates.table.couplers:
        static_zz[pair] = rates.values[places[RateName("idle_zz", pair)]] / MICROSECOND
    probes = zip(runs, probing.seconds, strict=False)
    return correlated_pairs([probe for probe in probes if probe[0].program.joined], static_zz)


def _for_export(fit: Linearised, doubts: np.ndarray | float) -> BoundedRates:
    """Each value counts for less by its doubt, so that a misfit does not bend the rates."""
    trusted = replace(fit, weights=fit.weights / doubts)
    return BoundedRates(trusted.information, fit.rates[fit.free], trusted.pulls @ fit.misses)


def _probe_spreads(
    problem: LeastSquares, fit: Linearised, suspect: Sequence[int], workers: Workers
) -> list[np.ndarray]:
    """How the rates move when each run is left out in turn, and when all ``suspect`` runs are.

    Without suspects the model fits, and the first order of each move is enough. The whole moves
    overstate a variance that few probes decide (MacKinnon and White, J. Econometrics 29, 305).
    """
    runs = [slice(start, end) for start, end in pairwise(problem.starts)]
    if not suspect:
        return [np.column_stack(list(map(fit.pulled_by, runs)))]
    # Two error bars reach the fit without the suspects.
    without_suspects = fit.without(np.r_[tuple(runs[run] for run in suspect)])[:, None] / 2
    return [np.column_stack(list(workers.run(fit.without, runs))), without_suspects]


def _windows_of(
    problem: LeastSquares, runs: Sequence[NoisyRun]
) -> tuple[list[tuple[int, ...]], sparse.csr_array]:
    """The physical qubits of each window, and its values in all the runs."""
    numbers: dict[tuple[int, ...], int] = {}
    labels = []
    for index, (run, prediction) in enumerate(zip(runs, problem.predictions, strict=True)):
        windows, read = prediction.windows, run.program.read
        names = [tuple(sorted(read[place] for place in window)) for window in windows.qubits]
        of_run = [numbers.setdefault(name, len(numbers)) for name in names]
        slots = problem.observed.slots[problem.starts[index] : problem.starts[index + 1]]
        labels.append(np.repeat(of_run, np.diff(windows.starts))[slots])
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


def _listed(groups: Sequence[Sequence[int]]) -> str:
    names = ["-".join(map(str, qubits)) for qubits in groups[:_NAMED]]
    if len(groups) > _NAMED:
        return f"{', '.join(names)} and {len(groups) - _NAMED} more"
    return ", ".join(names)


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
        "bars there are widened. Crosstalk, leakage, drift and waits of unknown length are not in "
        "the model, and can pass for a fault of a gate nearby."
    )


def _crosstalk_warning(pairs: Sequence[tuple[int, int]]) -> str | None:
    if not pairs:
        return None
    return (
        f"There is crosstalk on the couplers {_listed(pairs)}: their qubits are correlated while "
        "no gate joins them. The errors of the gates beside them include a part of it."
    )


def _open_warning(rates: FittedRates, has_rivals: bool) -> str | None:
    kinds = rates.open_kinds()
    if has_rivals:
        kinds.append("large angles that fit equally well")
    if not kinds:
        return None
    return (
        f"These data cannot separate some rates of the kinds {', '.join(kinds)}, so those have "
        "wide error bars. Add runs of other circuits, or use NoiseTomography."
    )
