"""The accelerated step rule, for any loss and any coordinates."""

from collections.abc import Iterator

import numpy as np

from .constraints import Coordinates, Map, inner
from .descent import Iterate
from .objective import Differentiable

_MEMORY = 8
_MAX_TRIALS = 12
_SUFFICIENT_DECREASE = 1e-4
_MAX_STEP_LENGTH = 0.5


def accelerated_steps(
    objective: Differentiable, start: np.ndarray, coordinates: Coordinates
) -> Iterator[Iterate]:
    """Projected L-BFGS with backtracking. It ends when no step lowers the loss."""
    point = coordinates.enter(start)
    loss, gradient = objective(coordinates.factor(point))
    gradient, bound = coordinates.reduce(point, gradient)
    memory = _Curvature(objective, gradient)
    yield Iterate(coordinates.factor(point), loss)
    while True:
        direction = memory.direction(gradient, coordinates.preconditioner(point))
        found = _backtrack(objective, coordinates, point, bound, loss, gradient, direction)
        if found is None:
            if not memory.learnt:
                return
            memory.forget()
            continue
        moved, loss, new_gradient = found
        new_gradient, bound = coordinates.reduce(moved, new_gradient)
        memory.learn(moved - point, new_gradient - gradient)
        point, gradient = moved, new_gradient
        yield Iterate(coordinates.factor(point), loss)


def _backtrack(
    objective: Differentiable,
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
        size *= min(max(0.1, -slope * size / (2 * (new_loss - loss - slope * size))), 0.5)
    return None


class _Curvature:
    """The L-BFGS estimate of the inverse Hessian, on top of a preconditioner.

    It has the compact form of Byrd, Nocedal and Schnabel (Math. Program. 63, 129), which takes
    four matrix products in place of two loops. Each new pair overwrites the oldest.

    Attributes:
        learnt: How many pairs of a step and its change of the gradient were taken in.
    """

    def __init__(self, objective: Differentiable, gradient: np.ndarray) -> None:
        self._curvature, self._shape = objective.curvature, gradient.shape
        self._real = np.float32 if objective.single else np.float64
        self._complex = np.complex64 if objective.single else np.complex128
        self._steps, self._changes = np.empty((2, _MEMORY, 2 * gradient.size), self._real)
        self._products = np.empty(_MEMORY, self._real)
        # The inverse of the triangle that holds the product of each step with each later change.
        self._inverse = np.zeros((_MEMORY, _MEMORY), self._real)
        self.learnt = 0

    def forget(self) -> None:
        self.learnt, self._inverse[:] = 0, 0

    def learn(self, step: np.ndarray, change: np.ndarray) -> None:
        # Scaled to order one, so that single precision neither overflows nor underflows.
        scale = inner(step, step) ** -0.5
        step, change = self._flat(step * scale), self._flat(change * (scale / self._curvature))
        product = float(step.dot(change))
        if not product > 1e-10:
            return
        place, inverse = self.learnt % _MEMORY, self._inverse
        self.learnt += 1
        self._steps[place], self._changes[place], self._products[place] = step, change, product
        kept = slice(self.learnt)
        inverse[place] = inverse[:, place] = 0
        inverse[:, place] = inverse[:, kept].dot(self._steps[kept].dot(change)) / -product
        inverse[place, place] = 1 / product

    def direction(self, gradient: np.ndarray, precondition: Map) -> np.ndarray:
        downhill = gradient * (-1 / self._curvature)
        if not self.learnt:
            return 0.2 * precondition(downhill)
        kept, last = slice(self.learnt), (self.learnt - 1) % _MEMORY
        steps, changes, inverse = self._steps[kept], self._changes[kept], self._inverse[kept, kept]
        direction = self._flat(downhill)
        weights = inverse.dot(steps.dot(direction))
        direction -= weights.dot(changes)
        direction = self._flat(precondition(self._shaped(direction)))
        stretched = self._flat(precondition(self._shaped(changes[last])))
        direction *= self._products[last] / changes[last].dot(stretched)
        excess = self._products[kept] * weights - changes.dot(direction)
        direction += excess.dot(inverse).dot(steps)
        return self._shaped(direction).astype(complex, copy=False)

    def _flat(self, array: np.ndarray) -> np.ndarray:
        return array.astype(self._complex, copy=False).ravel().view(self._real)

    def _shaped(self, vector: np.ndarray) -> np.ndarray:
        return vector.view(self._complex).reshape(self._shape)


def descent_bytes(rows: int, rank: int, threads: int) -> float:
    """The L-BFGS pairs, the Lanczos vectors, and the scratch of each thread."""
    return 16.0 * rows * (rank * (24 + 5 * threads) + 12)
