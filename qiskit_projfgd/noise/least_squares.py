"""Gauss-Newton on the measured Pauli values, and the linear problem at its end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..execution.shards import Workers
from ..stats.thresholds import NOISE_DRAWS, RATE_PRIOR
from .blocks import Catalogue
from .device import DeviceFacts
from .observed import Observed, weights_of
from .prediction import Prediction
from .programs import NoisyRun
from .rates import MICROSECOND, RateTable

# Shallow runs are fitted first, so that a deep one cannot lock an angle onto the wrong turn.
# They fix many rates poorly, so a narrow prior keeps those from wandering off meanwhile.
_EARLY_PRIOR = RATE_PRIOR / 10
# A run's depth is its gates in a row, or the microseconds that a qubit waits.
_STAGES, _EARLY_STEPS, _MOST_STEPS = (2, 8, 24), 2, 60
# A descent is at its end if even this share of a step gains nothing, or if a whole one gains less
# than this share of the loss.
_LEAST_SHARE, _LEAST_GAIN = 1 / 32, 1e-4
# No slope holds over a larger change of a rate.
_LONGEST_STEP = 0.5


def factored(matrix: sparse.sparray) -> SuperLU:
    """What solves a sparse system whose matrix is positive definite."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


@dataclass(frozen=True, eq=False)
class Linearised:
    """The fit near some rates.

    Attributes:
        free: Which of the table's rates are fitted. The others are zero.
        slopes: Of each value in each of the table's rates.
        prior: The size that each of the table's rates is expected to have.
    """

    rates: np.ndarray
    free: np.ndarray
    misses: np.ndarray
    weights: np.ndarray
    slopes: sparse.csr_array
    prior: np.ndarray

    @cached_property
    def ridge(self) -> sparse.dia_array:
        """The prior's part of the information."""
        return sparse.diags_array(self.prior[self.free] ** -2)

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
    def solver(self) -> SuperLU:
        """Solves for the information with the prior added."""
        return factored(self.information + self.ridge)

    @cached_property
    def step(self) -> np.ndarray:
        """To the best free rates."""
        step = self.solver.solve(self.pulls @ self.misses - self.ridge @ self.rates[self.free])
        return step / max(np.abs(step).max() / _LONGEST_STEP, 1)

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

    def at_rest(self) -> "Linearised":
        """The same fit, where no step gains: its own rates are the best."""
        resting = replace(self)
        vars(resting)["step"] = np.zeros(self.free.sum())
        return resting

    def response(self, noise: np.ndarray) -> np.ndarray:
        """How far each column of noise moves the free rates."""
        return self.solver.solve((self.pulls.astype(np.float32) @ noise).astype(float))

    def left_open(self, rng: np.random.Generator) -> np.ndarray:
        """Draws of what the prior alone decides."""
        signs = rng.choice([-1, 1], (self.free.sum(), NOISE_DRAWS))
        return self.solver.solve(signs / self.prior[self.free, None])

    def without(self, values: slice | np.ndarray) -> np.ndarray:
        """How far the free rates move if these values are left out."""
        slopes = self.jacobian[values]
        pulls = slopes.T * self.weights[values]
        rest = factored(self.information - pulls @ slopes + self.ridge)
        return -rest.solve(pulls @ self.residuals[values])

    def pulled_by(self, values: slice) -> np.ndarray:
        """The same to first order, as if the other values alone fixed the rates as well."""
        return -self.solver.solve(self.jacobian[values].T @ (self.weights * self.residuals)[values])

    def loss(self, weights: np.ndarray) -> float:
        """The sum of squares under these weights, with the prior."""
        return float(weights @ self.misses**2 + np.sum((self.rates / self.prior) ** 2))


class LeastSquares:
    """All the runs of one fit, with their values laid end to end.

    Attributes:
        gates: Every gate that the runs have.
        usual: Which rates every fit has. A gate's other turns are freed where the data demand it.
        starts: Where each run's values start, and then where the last one's end.
    """

    def __init__(self, runs: Sequence[NoisyRun], device: DeviceFacts, workers: Workers) -> None:
        catalogue, self._workers = Catalogue(), workers
        self.predictions = [Prediction(run.program, catalogue) for run in runs]
        self.gates = [*catalogue.singles, *catalogue.doubles]
        self.table = RateTable.of(self.gates, device)
        self._errors = catalogue.errors(self.table)
        self.usual = np.zeros(len(self.table.names), bool)
        for errors in self._errors:
            self.usual[errors.used] = True
        self.usual &= ~self.table.unusual

        def observed(index: int) -> Observed:
            windows = self.predictions[index].windows
            return Observed.of(runs[index].counts, windows, np.random.default_rng(index))

        parts = list(workers.run(observed, range(len(runs))))
        self.starts = np.cumsum([0, *(len(part.slots) for part in parts)])
        self.observed = Observed(*map(np.concatenate, zip(*parts, strict=True)))

    def solved(self, free: np.ndarray) -> tuple[Linearised, bool]:
        """The fit from rates of zero, and whether it converged."""
        blocks = [prediction.blocks for prediction in self.predictions]
        depths = np.array([max(run.depth, run.longest_wait / MICROSECOND) for run in blocks])
        rates, early = np.zeros(len(free)), np.full(len(free), _EARLY_PRIOR)
        for limit in (stage for stage in _STAGES if depths.min() <= stage < depths.max()):
            rates = self.descend(rates, free, early, depths <= limit, _EARLY_STEPS)[0].best
        return self.descend(rates, free)

    def descend(
        self,
        rates: np.ndarray,
        free: np.ndarray,
        prior: np.ndarray | None = None,
        runs: np.ndarray | None = None,
        steps: int = _MOST_STEPS,
    ) -> tuple[Linearised, bool]:
        """Step until no value moves by its standard error. A step that loses is halved."""
        fit, share = self.linearised(rates, free, prior, runs), 1.0
        for _ in range(steps - 1):
            if np.max(fit.weights * (fit.jacobian @ fit.step) ** 2) < 1:
                return fit, True
            trial = self.linearised(fit.rates + share * (fit.best - fit.rates), free, prior, runs)
            gain = 1 - trial.loss(fit.weights) / fit.loss(fit.weights)
            if gain >= 0 and share == 1 and gain < _LEAST_GAIN:
                return trial, True
            if gain >= 0:
                fit, share = trial, min(2 * share, 1)
            elif share > _LEAST_SHARE:
                share /= 2
            else:
                return fit.at_rest(), True
        return fit, False

    def freed(self, fit: Linearised, free: np.ndarray) -> tuple[Linearised, bool]:
        """The fit with more free rates."""
        return self.descend(replace(fit, free=free).best, free)

    def linearised(
        self,
        rates: np.ndarray,
        free: np.ndarray,
        prior: np.ndarray | None = None,
        runs: np.ndarray | None = None,
    ) -> Linearised:
        """The fit near these rates, of all the runs or of an early stage's."""
        singles, doubles = (errors.at(rates) for errors in self._errors)
        chosen = range(len(self.predictions)) if runs is None else np.flatnonzero(runs).tolist()
        # The threads share out the runs, or else the windows of the only one.
        each = self._workers.run if len(chosen) == 1 else map

        def predicted(index: int) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
            places = np.arange(*self.starts[index : index + 2])
            values, slopes = self.predictions[index](singles, doubles, len(rates), each)
            return places, values[self.observed.slots[places]], slopes[self.observed.slots[places]]

        parts = list(self._workers.run(predicted, chosen))
        places, values = (np.concatenate([part[field] for part in parts]) for field in (0, 1))
        return Linearised(
            rates,
            free,
            self.observed.values[places] - values,
            weights_of(self.observed.shots[places], values),
            sparse.vstack([slopes for *_, slopes in parts], "csr"),
            np.full(len(rates), RATE_PRIOR) if prior is None else prior,
        )
