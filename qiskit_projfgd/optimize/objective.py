"""What the descent minimises: a loss of the factor A, with rho = A A† + white background."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..execution.shards import Term

# A column this short changes rho by too little to alter the slope that it probes.
_PROBE_LENGTH = 1e-6


class Differentiable(Protocol):
    """What the accelerated steps need of an objective. See `Objective` for the attributes."""

    @property
    def curvature(self) -> float: ...

    @property
    def single(self) -> bool: ...

    def __call__(self, factor: np.ndarray, /) -> Term: ...


class Rates(NamedTuple):
    """Numbers that a loss may depend on besides the factor.

    Attributes:
        evaluate: The loss at a factor and rates. Its gradient is flat, with the rates' part last.
        metric: The rough Hessian of the loss by the rates, as a share of its curvature.
    """

    evaluate: Callable[[np.ndarray, np.ndarray], Term]
    metric: np.ndarray


@dataclass(frozen=True)
class Objective:
    """A loss and the facts about it that starts, steps and stopping rules need.

    Attributes:
        evaluate: The loss and its gradient 2 ∇f(rho) A, at the precision of the factor given.
        rows: The rows of a factor: d for a state, d_in d_out for a channel.
        curvature: Roughly the loss per half squared Frobenius distance from the minimum.
        calibrated: Whether the loss is a negative log-likelihood, so that 1 is the noise level.
        single: Whether single precision resolves everything that the data can.
        input_dimension: d_in, or 1 for a state.
        steep: Whether the loss can rise sharply as the background vanishes.
        redundancy: The measured Paulis per row, or 0 for other data.
        background: Whether a fit may leave some of its weight to the white background.
        rates: The rates of a layer of noise, if these data allow one.
    """

    evaluate: Callable[[np.ndarray], Term]
    rows: int
    curvature: float
    calibrated: bool
    single: bool = False
    input_dimension: int = 1
    steep: bool = False
    redundancy: float = 0.0
    background: bool = True
    rates: Rates | None = None

    def __call__(self, factor: np.ndarray) -> Term:
        return self.evaluate(self.rounded(factor))

    def rounded(self, factor: np.ndarray) -> np.ndarray:
        """The factor at the precision in which the loss is evaluated."""
        return factor.astype(np.complex64 if self.single else complex, copy=False)

    def at(self, rates: np.ndarray | None) -> "Objective":
        """The loss of the factor at fixed rates. With None it is the loss without any."""
        joint = self.rates
        if rates is None or joint is None:
            return self

        def evaluate(factor: np.ndarray) -> Term:
            loss, gradient = joint.evaluate(factor, rates)
            return loss, gradient[: factor.size].reshape(factor.shape)

        return replace(self, evaluate=evaluate)

    def parameters(self, rank: int, rates: np.ndarray | None = None) -> int:
        """The number of real degrees of freedom of a fit of this rank."""
        if rates is not None:
            # A rate that is too small to gain anything is held at zero, and so is not free.
            free = int(np.count_nonzero(rates * self.curvature > 1))
            return min(self.parameters(rank) + free, self.parameters(self.rows))
        constrained = self.input_dimension**2 if rank == self.rows else 0
        return 2 * self.rows * rank - rank * rank - constrained

    def slope(self, factor: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """∇f(rho) times ``vectors``, read off the gradient of short extra columns."""
        gradient = self(np.concatenate([factor, _PROBE_LENGTH * vectors], axis=1))[1]
        return gradient[:, factor.shape[1] :] / (2 * _PROBE_LENGTH)

    def beside(self, vector: np.ndarray, weight: float) -> "Objective":
        """The loss of the other components when the unit ``vector`` keeps a fixed weight."""

        def evaluate(others: np.ndarray) -> Term:
            loss, gradient = self(join(vector, weight, others))
            return loss, np.sqrt(1 - weight) * orthogonal_part(gradient[:, 1:], vector)

        return replace(self, evaluate=evaluate, curvature=self.curvature * (1 - weight))


def join(vector: np.ndarray, weight: float, others: np.ndarray) -> np.ndarray:
    """The factor in which ``vector`` has the weight, and ``others`` share out the remainder."""
    rest = np.sqrt(1 - weight) * orthogonal_part(others, vector)
    return np.column_stack([np.sqrt(weight) * vector, rest])


def orthogonal_part(columns: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The columns less their parts along the unit ``vector``."""
    return columns - np.outer(vector, vector.conj() @ columns)


def white_level(factor: np.ndarray) -> float:
    """The eigenvalue that the background gives to every direction."""
    return max(1 - np.vdot(factor, factor).real, 0) / len(factor)


def weight_of(vector: np.ndarray, factor: np.ndarray) -> float:
    """<vector|rho|vector>."""
    return float(np.linalg.norm(vector.conj() @ factor) ** 2 + white_level(factor))
