"""Other solutions of a noise fit, where errors are so large that a descent can miss the best."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..stats import thresholds
from .device import GateKey, key_of
from .growth import grown_from, noise_and_misfit
from .least_squares import LeastSquares, Linearised
from .plausibility import another_circuit
from .rates import GATE_KINDS

_MOST_SUSPECTS, _TRIAL_STEPS = 6, 8
# A suspect starts from no error, and from random ones of this size, as far as this work allows.
_START_ANGLE, _MOST_STARTS, _MOST_WORK = 0.6, 4, 2e9


def best_and_rivals(
    problem: LeastSquares, groups: sparse.csr_array, fit: Linearised, converged: bool
) -> tuple[Linearised, bool, list[np.ndarray]]:
    """The best fit, whether it converged, and the rates of the others that fit as well.

    Each trial blames one gate: its angles may be large, and all other rates must stay small until
    those have found their place.
    """
    suspects = _suspects(problem, groups, fit)
    if not suspects:
        return fit, converged, []
    work = sum(prediction.work for prediction in problem.predictions) * len(suspects)
    starts = int(np.clip(_MOST_WORK / work, 1, _MOST_STARTS))
    trials = [trial for gate in suspects for trial in _trials(problem, gate, starts)]

    weights = fit.weights
    trials.sort(key=lambda trial: trial.loss(weights))
    solutions = [(fit, converged)]
    for trial in trials[:3]:
        solutions.append(grown_from(problem, groups, *problem.descend(trial.rates, trial.free)))

    believable = [pair for pair in solutions if not another_circuit(problem.table, pair[0].best)]
    solutions = believable or solutions

    def price(solution: Linearised) -> float:
        # Akaike's criterion, so that more free turns do not win by fitting noise.
        return float(weights @ solution.residuals**2 + 2 * solution.free.sum())

    best, converged = min(solutions, key=lambda pair: (not pair[1], price(pair[0])))
    _, misfit = noise_and_misfit(best, problem.observed, groups)
    scale = max(1 + misfit.excess[-1] / misfit.expected[-1], 1)
    as_good = [
        other
        for other, _ in solutions
        if price(other) <= price(best) + scale * thresholds.RIVAL_ALLOWANCE
    ]
    rivals = [other for other in as_good if _differs(best, other)]
    if rivals:
        # A turn that a rival needs must have a row, so that its bar can reach the rival.
        free = np.any([best.free, *(rival.free for rival in rivals)], axis=0)
        best, converged = problem.descend(best.best, free)
    return best, converged, [rival.best for rival in rivals]


def _suspects(problem: LeastSquares, groups: sparse.csr_array, fit: Linearised) -> list[GateKey]:
    """The gates with large angles or under a large miss, and their neighbours, the worst first."""
    table, repeats = problem.table, Counter[GateKey]()
    for prediction in problem.predictions:
        in_run = Counter[GateKey]()
        for step, count, _ in prediction.blocks.blocks:
            in_run[key_of(*step.gate[:2])] += count
        repeats |= in_run
    _, misfit = noise_and_misfit(fit, problem.observed, groups)
    is_significant = misfit.p_values[:-1] < thresholds.SIGNIFICANT_P
    misses = groups[:-1].T @ np.where(is_significant, misfit.sizes[:-1], 0)

    scores = {}
    for gate, start in table.gate_starts.items():
        turn = np.linalg.norm(fit.best[start + 1 : start + len(GATE_KINDS)]) * repeats[gate]
        miss = misses[fit.slopes[:, [start]].nonzero()[0]].max(initial=0)
        scores[gate] = turn / thresholds.LARGE_TURN, miss / thresholds.LARGE_MISS
    large = {qubit for (_, pair), score in scores.items() if max(score) > 1 for qubit in pair}
    near = [gate for gate in scores if large.intersection(gate[1])]
    return sorted(near, key=lambda gate: -sum(scores[gate]))[:_MOST_SUSPECTS]


def _trials(problem: LeastSquares, gate: GateKey, starts: int) -> Iterator[Linearised]:
    start = problem.table.gate_starts[gate]
    turns, rng = slice(start + 1, start + len(GATE_KINDS)), np.random.default_rng(start)
    free, prior = problem.usual.copy(), np.full(len(problem.usual), thresholds.RATE_PRIOR / 10)
    free[turns], prior[turns] = True, thresholds.RATE_PRIOR
    for trial in range(starts):
        rates = np.zeros(len(free))
        if trial:
            direction = rng.normal(size=len(GATE_KINDS) - 1)
            rates[turns] = _START_ANGLE * direction / np.linalg.norm(direction)
        yield problem.descend(rates, free, prior, steps=_TRIAL_STEPS)[0]


def _differs(best: Linearised, other: Linearised) -> bool:
    """Whether another solution lies outside of the best one's own bowl."""
    gap = other.best - best.best
    moved = best.slopes @ gap
    return bool(best.weights @ moved**2 > thresholds.RIVAL_ALLOWANCE * other.free.sum())
