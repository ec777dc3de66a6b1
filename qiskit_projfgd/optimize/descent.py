"""The one descent loop: it follows a step rule until a stopping rule is met."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import sqrt
from typing import Literal, NamedTuple

import numpy as np

StopReason = Literal["tolerance", "noise_floor", "precision", "max_iterations", "callback"]


class Iterate(NamedTuple):
    """One step of a descent. It has ``rates`` only if they are fitted beside the factor."""

    factor: np.ndarray
    loss: float
    rates: np.ndarray | None = None


@dataclass(frozen=True)
class Stopping:
    """When to stop. Both thresholds apply to the sum over the last ``window`` iterations.

    Attributes:
        max_iterations: The most steps to take.
        tol: Stop when ‖rho' - rho‖_F / ‖rho'‖_F ≤ tol.
        min_gain: Stop when the loss falls by at most this much.
        min_relative_gain: The same, as a fraction of the loss.
        window: See above.
    """

    max_iterations: int
    tol: float | None = None
    min_gain: float = 0.0
    min_relative_gain: float = 0.0
    window: int = 1


@dataclass(frozen=True)
class Descent:
    """Where a descent ended, its loss at the start and after each step, and why it stopped."""

    factor: np.ndarray
    losses: tuple[float, ...]
    reason: StopReason
    rates: np.ndarray | None = None

    @property
    def loss(self) -> float:
        """The loss at the end."""
        return self.losses[-1]

    @property
    def converged(self) -> bool:
        """Whether it ended of its own accord."""
        return self.reason not in ("max_iterations", "callback")


def descend(
    iterates: Iterator[Iterate], stopping: Stopping, observe: Callable[[Iterate], bool]
) -> Descent:
    """Run a descent. ``observe`` sees each step, and stops the descent by returning true."""
    latest = next(iterates)
    losses, changes = [latest.loss], []
    reason: StopReason | None = None
    for iterate in iterates:
        if stopping.tol is not None:
            changes.append(_change(latest, iterate))
        latest = iterate
        losses.append(iterate.loss)
        reason = "callback" if observe(iterate) else _reason_to_stop(stopping, losses, changes)
        if reason is not None:
            break
    return Descent(latest.factor, tuple(losses), reason or "precision", latest.rates)


def _change(old: Iterate, new: Iterate) -> float:
    change = relative_change(old.factor, new.factor)
    if old.rates is not None and new.rates is not None:
        change += float(np.linalg.norm(new.rates - old.rates))
    return change


def _reason_to_stop(
    stopping: Stopping, losses: list[float], changes: list[float]
) -> StopReason | None:
    if len(losses) > stopping.window:
        if stopping.tol is not None and sum(changes[-stopping.window :]) <= stopping.tol:
            return "tolerance"
        floor = max(stopping.min_gain, stopping.min_relative_gain * losses[-1])
        if floor > 0 and losses[-1 - stopping.window] - losses[-1] <= floor:
            return "noise_floor"
    return "max_iterations" if len(losses) > stopping.max_iterations else None


def relative_change(old: np.ndarray, new: np.ndarray) -> float:
    """‖BB† - AA†‖_F / ‖BB†‖_F, from the factors' difference so that small changes keep digits.

    A factor with almost no weight is measured against the background instead.
    """
    # BB† - AA† = (D S† + S D†)/2, for the difference D and the sum S.
    difference, total = new - old, new + old
    if new.shape[1] == 1:
        own, gram = np.vdot(difference, difference).real, np.vdot(total, total).real
        cross = np.vdot(total, difference)
        squares, size = own * gram + (cross * cross).real, (own + gram + 2 * cross.real) / 4
    else:
        adjoint = total.conj().T
        own, gram = difference.conj().T.dot(difference), adjoint.dot(total)
        cross = adjoint.dot(difference)
        squares = np.vdot(own, gram).real + cross.ravel().dot(cross.T.ravel()).real
        size = np.linalg.norm(new.conj().T.dot(new))
    return sqrt(max(squares / 2, 0) / max(size**2, 1 / len(new)))
