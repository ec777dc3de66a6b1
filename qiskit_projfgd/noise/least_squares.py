"""Gauss-Newton on the measured Pauli values, and the linear problem at its end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..execution.shards import Workers
from ..stats.thresholds import NOISE_DRAWS, RATE_PRIOR
from .blocks import Catalogue
from .observed import Observed, weights_of
from .prediction import Prediction
from .programs import NoisyRun
from .rates import RateTable

# Shallow runs are fitted first, so that a deep one cannot lock an angle onto the wrong turn.
# They fix many rates poorly, so a narrow prior keeps those from wandering off meanwhile.
_EARLY_PRIOR = RATE_PRIOR / 10
_STAGES, _EARLY_STEPS, _MOST_STEPS = (2, 8, 24), 2, 25


def factored(matrix: Any) -> Any:
    """What solves a sparse system whose matrix is positive definite."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


@dataclass(frozen=True, eq=False)
class Linearised:
    """The fit near some rates.

    Attributes:
        free: Which of the table's rates are fitted. The others are zero.
        slopes: Of each value in each of the table's rates.
        prior: The size that a rate is expected to have.
    """

    rates: np.ndarray
    free: np.ndarray
    misses: np.ndarray
    weights: np.ndarray
    slopes: sparse.csr_array
    prior: float = RATE_PRIOR

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        """The slopes in the free rates."""
        return self.slopes[:, self.free]

    @cached_property
    def pulls(self) -> sparse.csr_array:
        """Turns misses of the values into their pull on the free rates."""
        return sparse.csr_array(self.jacobian.T * self.weights)

    @cached_property
    def information(self) -> sparse.csr_array:
        """What the data alone say of the free rates."""
        return self.pulls @ self.jacobian

    @cached_property
    def solver(self) -> Any:
        """Solves for the information with the prior added."""
        return factored(self.information + ridge(self.free.sum(), self.prior))

    @cached_property
    def step(self) -> np.ndarray:
        """To the best free rates."""
        return self.solver.solve(self.pulls @ self.misses - self.rates[self.free] / self.prior**2)

    @cached_property
    def best(self) -> np.ndarray:
        """All the rates after that step."""
        rates = self.rates.copy()
        rates[self.free] += self.step
        return rates

    @cached_property
    def residuals(self) -> np.ndarray:
        """The misses after that step."""
        return self.misses - self.jacobian @ self.step

    def response(self, noise: np.ndarray) -> np.ndarray:
        """How far each column of noise moves the free rates."""
        return self.solver.solve((self.pulls.astype(np.float32) @ noise).astype(float))

    def left_open(self, rng: np.random.Generator) -> np.ndarray:
        """Draws of what the prior alone decides."""
        return self.solver.solve(rng.choice([-1, 1], (self.free.sum(), NOISE_DRAWS)) / self.prior)

    def without(self, values: slice | np.ndarray) -> np.ndarray:
        """How far the free rates move if these values are left out."""
        slopes = self.jacobian[values]
        pulls = slopes.T * self.weights[values]
        rest = factored(self.information - pulls @ slopes + ridge(self.free.sum(), self.prior))
        return -rest.solve(pulls @ self.residuals[values])

    def loss(self, weights: np.ndarray) -> float:
        """The sum of squares under these weights, with the prior."""
        return float(weights @ self.misses**2 + self.rates @ self.rates / self.prior**2)


def ridge(size: int, prior: float = RATE_PRIOR) -> sparse.dia_array:
    """The prior's part of the information."""
    return sparse.eye_array(size) / prior**2


class LeastSquares:
    """All the runs of one fit, with their values laid end to end.

    Attributes:
        starts: Where each run's values start, and then where the last one's end.
    """

    def __init__(
        self, runs: Sequence[NoisyRun], durations: Mapping[Any, float], workers: Workers
    ) -> None:
        catalogue, self._workers = Catalogue(), workers
        self.predictions = [Prediction(run.program, catalogue) for run in runs]
        self.table = timed_table(catalogue, durations)
        parts = [
            Observed.of(run.counts, prediction.windows, np.random.default_rng(index))
            for index, (run, prediction) in enumerate(zip(runs, self.predictions, strict=True))
        ]
        self.starts = np.cumsum([0, *(len(part.slots) for part in parts)])
        self.observed = Observed(*map(np.concatenate, zip(*parts, strict=True)))

    def solved(self, free: np.ndarray) -> tuple[Linearised, bool]:
        """The fit from rates of zero, and whether it converged."""
        depths = np.array([prediction.blocks.depth for prediction in self.predictions])
        rates = np.zeros(len(free))
        for limit in (stage for stage in _STAGES if depths.min() <= stage < depths.max()):
            rates = self.descend(rates, free, depths <= limit, _EARLY_STEPS)[0].best
        return self.descend(rates, free)

    def descend(
        self,
        rates: np.ndarray,
        free: np.ndarray,
        runs: np.ndarray | None = None,
        steps: int = _MOST_STEPS,
    ) -> tuple[Linearised, bool]:
        """GateStep until no value moves by its standard error. A step that loses is halved."""
        fit, share = self.linearised(rates, free, runs), 1.0
        for _ in range(steps - 1):
            if np.max(fit.weights * (fit.jacobian @ fit.step) ** 2) < 1:
                return fit, True
            trial = self.linearised(fit.rates + share * (fit.best - fit.rates), free, runs)
            if trial.loss(fit.weights) <= fit.loss(fit.weights):
                fit, share = trial, min(2 * share, 1)
            else:
                share /= 2
        return fit, False

    def freed(self, fit: Linearised, free: np.ndarray) -> tuple[Linearised, bool]:
        """The fit with more free rates."""
        return self.descend(replace(fit, free=free).best, free)

    def linearised(
        self, rates: np.ndarray, free: np.ndarray, runs: np.ndarray | None = None
    ) -> Linearised:
        """The fit near these rates, of all the runs or of an early stage's."""
        channels = self.table.channels(rates, 1), self.table.channels(rates, 2)
        chosen = range(len(self.predictions)) if runs is None else np.flatnonzero(runs).tolist()
        # The threads share out the runs, or else the windows of the only one.
        each = self._workers.run if len(chosen) == 1 else map

        def predicted(index: int) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
            own = np.arange(*self.starts[index : index + 2])
            values, slopes = self.predictions[index](*channels, len(rates), each)
            return own, values[self.observed.slots[own]], slopes[self.observed.slots[own]]

        places, values, slopes = zip(*self._workers.run(predicted, chosen), strict=True)
        own, found = np.concatenate(places), np.concatenate(values)
        weights = weights_of(self.observed.shots[own], found)
        misses = self.observed.values[own] - found
        prior = RATE_PRIOR if runs is None else _EARLY_PRIOR
        return Linearised(rates, free, misses, weights, sparse.vstack(slopes, "csr"), prior)


def timed_table(catalogue: Catalogue, durations: Mapping[Any, float]) -> RateTable:
    """The table of a catalogue's gates. Their durations count only if each gate's is known."""
    singles, doubles = list(catalogue.singles), list(catalogue.doubles)
    used = {gate[:2] for gate in (*singles, *doubles)}
    known = {key: seconds for key, seconds in durations.items() if key in used}
    timed = all(known.get(gate[:2]) for gate in doubles)
    return RateTable(singles, doubles, known if timed else {})
