"""From the fitted rates to those that predict other circuits best."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..stats.thresholds import RATE_PRIOR
from .least_squares import factored

_SHRINKING_ROUNDS, _TRACE_PROBES = 8, 32
# The size of a kind's rates until the data say otherwise. Most errors of today's devices are
# within a factor of ten of it, and 0.003 gave the same predictions.
_FIRST_SIZE = 0.01
# For so many rounds a rate that was held at zero may be let go again. Then the search must end.
_RELEASING_ROUNDS = 20


class BoundedRates(NamedTuple):
    """Finds the rates that predict best, from the free ones and the data's pull at them."""

    information: sparse.csr_array
    free: np.ndarray
    pull: np.ndarray

    def solved(self, kinds: np.ndarray, signed: np.ndarray) -> np.ndarray:
        """The best fit with no negative chance. Clipping them one by one would add noise.

        Rates that the data fix poorly are drawn to the mean that their kind has on this device.
        A rate of the kind -1 is left to the data alone.
        """
        count, means = len(kinds), kinds.max() + 1
        # The unknowns are the rates and then the means. Each rate deviates from its kind's mean.
        alike = np.flatnonzero((kinds >= 0) & ~signed)
        shape = (count + means, count + means)
        deviations = sparse.eye_array(count + means) - sparse.csr_array(
            (np.ones(len(alike)), (alike, count + kinds[alike])), shape
        )
        groups = np.append(kinds + 1, 1 + means + np.arange(means))
        information = sparse.block_diag([self.information, sparse.csr_array((means, means))])
        pull = np.pad(self.information @ self.free + self.pull, (0, means))
        matrix = _with_learnt_prior(information, pull, deviations, groups)
        return _non_negative(matrix, pull, np.pad(~signed, (0, means)))[:count]


def _with_learnt_prior(
    information: sparse.sparray, pull: np.ndarray, deviations: sparse.sparray, groups: np.ndarray
) -> sparse.csr_array:
    """The information, plus a prior that gives each group of deviations the size that it shows.

    The method is MacKay's (Neural Comput. 4, 415). Group 0 keeps the wide prior of the fit.
    """

    def with_prior(variances: np.ndarray) -> sparse.csr_array:
        prior = deviations.T @ sparse.diags_array(1 / variances) @ deviations
        return sparse.csr_array(information + prior)

    variances = np.where(groups == 0, RATE_PRIOR, _FIRST_SIZE) ** 2
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(pull), _TRACE_PROBES))
    for _ in range(_SHRINKING_ROUNDS):
        solver, roots = factored(with_prior(variances)), np.sqrt(variances)[:, None]
        unfixed = deviations @ solver.solve(deviations.T @ (probes / roots)) / roots
        fixed = 1 - np.mean(probes * unfixed, axis=1)
        # One imagined deviation of the present size keeps a group from collapsing to zero.
        sizes = np.bincount(groups, (deviations @ solver.solve(pull)) ** 2)[groups] + variances
        counts = np.bincount(groups, fixed).clip(0)[groups] + 1
        variances = np.where(groups == 0, RATE_PRIOR**2, sizes / counts)
    return with_prior(variances)


def _non_negative(matrix: sparse.csr_array, pull: np.ndarray, bounded: np.ndarray) -> np.ndarray:
    """The best solution in which no ``bounded`` unknown is negative."""
    held = np.zeros(len(pull), bool)
    for turn in range(len(pull) + _RELEASING_ROUNDS):
        solution = np.zeros(len(pull))
        if not held.all():
            solution[~held] = factored(matrix[~held][:, ~held]).solve(pull[~held])
        stays = held & ((pull <= matrix @ solution) | (turn >= _RELEASING_ROUNDS))
        before, held = held, stays | (bounded & (solution < 0))
        if (before == held).all():
            break
    return solution
