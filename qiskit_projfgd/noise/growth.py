"""Which rates a noise fit has: the usual ones, and the other turns that the data demand."""

import numpy as np
from scipy import sparse
from scipy.special import fdtrc

from ..stats.thresholds import NOISE_DRAWS, NOISE_FALSE_ALARM
from .least_squares import LeastSquares, Linearised
from .misfit import Misfit
from .observed import Observed
from .rates import GATE_KINDS, RateTable

_MOST_GROWTHS = 4


def grown_fit(
    problem: LeastSquares, groups: sparse.csr_array, every_turn: bool
) -> tuple[Linearised, bool]:
    """The fit, and whether it converged. ``groups`` has the values of each window."""
    table = problem.table
    if every_turn:
        # Repeats amplify every small turn, so none may be left out.
        return problem.solved(problem.usual | table.of_gates)
    return grown_from(problem, groups, *problem.solved(problem.usual))


def grown_from(
    problem: LeastSquares, groups: sparse.csr_array, fit: Linearised, converged: bool
) -> tuple[Linearised, bool]:
    """The same from this fit on."""
    table = problem.table
    for _ in range(_MOST_GROWTHS):
        _, remaining = _split_noise(fit, problem.observed.noise)
        demanded = _demanded_rates(fit, remaining, table)
        if not demanded.any():
            break
        fit, converged = problem.freed(fit, fit.free | demanded)
    if (fit.free == problem.usual).all():
        return fit, converged
    _, misfit = noise_and_misfit(fit, problem.observed, groups)
    doubtful = _doubtful_turns(fit, table, groups, misfit)
    if not doubtful.any():
        return fit, converged
    return problem.solved(fit.free & ~doubtful)


def noise_and_misfit(
    fit: Linearised, observed: Observed, groups: sparse.csr_array
) -> tuple[np.ndarray, Misfit]:
    """What draws of the noise do to the rates, and how far the fit misses each group of values."""
    noise, remaining = _split_noise(fit, observed.noise)
    # The fit takes up a part of each value's noise.
    variances = observed.variances - np.mean(observed.noise**2 - remaining**2, axis=1)
    return noise, Misfit.of(groups, fit.weights, fit.residuals, variances, remaining)


def _split_noise(fit: Linearised, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What draws of the noise do to the rates, and what is then left of them in the values."""
    moved = fit.response(noise)
    return moved, noise - fit.jacobian.astype(np.float32) @ moved.astype(np.float32)


def _demanded_rates(fit: Linearised, noise: np.ndarray, table: RateTable) -> np.ndarray:
    """The turns of the couplers that a score test finds wanting.

    One coupler's error shows in its neighbours' scores too. So of the couplers that the same
    values depend on, only the one that gains most is freed in one round.
    """
    demanded = np.zeros(len(fit.free), bool)
    if fit.free[table.of_gates].all():
        return demanded
    fixed = np.flatnonzero(~fit.free)
    pulls = sparse.csr_array(fit.slopes[:, fixed].T * fit.weights)
    scores, draws = pulls @ fit.residuals, (pulls.astype(np.float32) @ noise).astype(float)
    gains = []
    for start in table.gate_starts.values():
        turns = slice(*np.searchsorted(fixed, [start, start + len(GATE_KINDS)]))
        count = turns.stop - turns.start
        if count == 0:
            continue
        # The turns that the data cannot see have no score, and count as if they had the prior's.
        covariance = draws[turns] @ draws[turns].T / NOISE_DRAWS + np.eye(count)
        gain = scores[turns] @ np.linalg.solve(covariance, scores[turns])
        # Hotelling's test, since the covariance comes from draws.
        chance = fdtrc(
            count, NOISE_DRAWS - count + 1, gain * (NOISE_DRAWS - count + 1) / (count * NOISE_DRAWS)
        )
        if chance < NOISE_FALSE_ALARM / len(table.gates):
            gains.append((gain, turns))
    claimed = np.zeros(len(fit.misses), bool)
    for _, turns in sorted(gains, key=lambda item: -item[0]):
        values = pulls[turns].indices
        demanded[fixed[turns]] = not claimed[values].any()
        claimed[values] = True
    return demanded


def _doubtful_turns(
    fit: Linearised, table: RateTable, groups: sparse.csr_array, misfit: Misfit
) -> np.ndarray:
    """The added turns of each coupler that explain less misfit than remains around it.

    Noise that the model lacks can pass for so much. A model that keeps such turns predicts other
    circuits worse than one without them.
    """
    added, places = fit.free & table.unusual, np.cumsum(fit.free) - 1
    doubtful = np.zeros(len(added), bool)
    for start in table.gate_starts.values():
        turns = start + np.flatnonzero(added[start : start + len(GATE_KINDS)])
        if len(turns):
            unit = (np.arange(fit.free.sum())[:, None] == places[turns]).astype(float)
            covariance = fit.solver.solve(unit)[places[turns]]
            gain = fit.best[turns] @ np.linalg.solve(covariance, fit.best[turns])
            around = groups[:-1] @ abs(fit.slopes[:, turns]).sum(axis=1) > 0
            doubtful[turns] = gain < misfit.excess[:-1][around].sum()
    return doubtful
