"""The accelerated step rule, for any loss and any coordinates."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from .constraints import Coordinates, Map, inner
from .descent import Iterate
from .objective import Loss

_MEMORY = 8
_MAX_TRIALS = 12
_SUFFICIENT_DECREASE = 1e-4
_MAX_STEP_LENGTH = 0.5


def accelerated_steps(
    objective: Loss, start: np.ndarray, coordinates: Coordinates
) -> Iterator[Iterate]:
    """Projected L-BFGS with backtracking. It ends when no step lowers the loss."""
    point = coordinates.enter(start)
    loss, gradient = objective(coordinates.factor(point))
    gradient, bound = coordinates.reduce(point, gradient)
    memory = _Curvature(objective)
    yield Iterate(coordinates.factor(point), loss)
    while True:
        direction = memory.direction(gradient, coordinates.preconditioner(point))
        found = _backtrack(objective, coordinates, point, bound, loss, gradient, direction)
        if found is None:
            if not memory.pairs:
                return
            memory.pairs.clear()
            continue
        moved, loss, new_gradient = found
        new_gradient, bound = coordinates.reduce(moved, new_gradient)
        memory.learn(moved - point, new_gradient - gradient)
        point, gradient = moved, new_gradient
        yield Iterate(coordinates.factor(point), loss)


def _backtrack(
    objective: Loss,
    coordinates: Coordinates,
    point: np.ndarray,
    bound: bool,
    loss: float,
    gradient: np.ndarray,
    direction: np.ndarray,
) -> tuple[np.ndarray, float, np.ndarray] | None:
    slope = inner(gradient, direction)
    if not slope < 0:
        return None
    length = coordinates.length(direction)
    size = min(1.0, _MAX_STEP_LENGTH / length)
    for _ in range(_MAX_TRIALS):
        moved = coordinates.move(point, size * direction, bound)
        new_loss, new_gradient = objective(coordinates.factor(moved))
        if new_loss < loss + _SUFFICIENT_DECREASE * size * slope:
            return moved, new_loss, new_gradient
        # The minimum of the parabola through what is known, within safe bounds.
        size *= float(np.clip(-slope * size / (2 * (new_loss - loss - slope * size)), 0.1, 0.5))
    return None


class _Curvature:
    """The L-BFGS estimate of the inverse Hessian, on top of a preconditioner."""

    def __init__(self, objective: Loss) -> None:
        self._objective = objective
        self._dtype = np.complex64 if objective.single else np.complex128
        self.pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)

    def learn(self, step: np.ndarray, change: np.ndarray) -> None:
        # Scaled to order one, so that single precision neither overflows nor underflows.
        length = np.sqrt(inner(step, step))
        step = (step / length).astype(self._dtype)
        change = (change / (length * self._objective.curvature)).astype(self._dtype)
        product = inner(step, change)
        if product > 1e-10:
            self.pairs.append((step, change, product))

    def direction(self, gradient: np.ndarray, precondition: Map) -> np.ndarray:
        direction = (gradient * (-1 / self._objective.curvature)).astype(self._dtype)
        weights = []
        for step, change, product in reversed(self.pairs):
            weights.append(inner(step, direction) / product)
            direction -= weights[-1] * change
        direction = precondition(direction)
        if self.pairs:
            _, change, product = self.pairs[-1]
            direction *= product / inner(change, precondition(change))
        else:
            direction *= 0.2
        for (step, change, product), weight in zip(self.pairs, reversed(weights), strict=True):
            direction += (weight - inner(change, direction) / product) * step
        return direction.astype(complex)


def descent_bytes(rows: int, rank: int, threads: int) -> float:
    """The L-BFGS pairs, the Lanczos vectors, and the scratch of each thread."""
    return 16.0 * rows * (rank * (24 + 5 * threads) + 12)
