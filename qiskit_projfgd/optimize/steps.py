"""The accelerated step rule, for any loss and any coordinates."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from .constraints import Coordinates, Map, inner
from .descent import Iterate
from .objective import Differentiable

# How many of the latest steps the estimate of the curvature remembers.
MEMORY = 8
# A step along which the loss bends less than this share of its rough curvature teaches nothing.
LEAST_BEND = 1e-10
# With nothing learnt, a step is this share of what the rough curvature suggests.
FIRST_STEP = 0.2
_MAX_TRIALS = 12
_SUFFICIENT_DECREASE = 1e-4
_MAX_STEP_LENGTH = 0.5


class Search(Protocol):
    """Chooses the direction of each step from the gradients so far."""

    def aim(self, point: np.ndarray, gradient: np.ndarray) -> tuple[float, float]:
        """Choose a direction from this point, and give the loss's slope along it and its length."""

    def move(self, size: float) -> np.ndarray:
        """The feasible point after this multiple of the direction."""

    def forget(self) -> bool:
        """Drop what was learnt of the curvature, and say whether there was anything."""


SearchType = Callable[[Differentiable, Coordinates, np.ndarray], Search]


class PlainSearch:
    """L-BFGS in NumPy, for any coordinates."""

    def __init__(
        self, objective: Differentiable, coordinates: Coordinates, point: np.ndarray
    ) -> None:
        self._coordinates, self._memory = coordinates, _Curvature(objective, point)
        self._point, self._bound = point, False
        self._gradient = self._direction = np.empty(0)

    def aim(self, point: np.ndarray, gradient: np.ndarray) -> tuple[float, float]:
        coordinates = self._coordinates
        gradient, self._bound = coordinates.reduce(point, gradient)
        if point is not self._point:
            self._memory.learn(point - self._point, gradient - self._gradient)
        self._point, self._gradient = point, gradient
        self._direction = self._memory.direction(gradient, coordinates.preconditioner(point))
        return inner(gradient, self._direction), coordinates.length(self._direction)

    def move(self, size: float) -> np.ndarray:
        return self._coordinates.move(self._point, size * self._direction, self._bound)

    def forget(self) -> bool:
        learnt = self._memory.learnt
        self._memory.forget()
        return learnt > 0


def accelerated_steps(
    objective: Differentiable,
    start: np.ndarray,
    coordinates: Coordinates,
    search_type: SearchType = PlainSearch,
) -> Iterator[Iterate]:
    """Projected L-BFGS with backtracking. It ends when no step lowers the loss."""
    point = coordinates.enter(start)
    loss, gradient = objective(coordinates.factor(point))
    search = search_type(objective, coordinates, point)
    yield Iterate(coordinates.factor(point), loss)
    while True:
        found = _backtrack(objective, coordinates, search, loss, *search.aim(point, gradient))
        if found is not None:
            point, loss, gradient = found
            yield Iterate(coordinates.factor(point), loss)
        elif not search.forget():
            return


def _backtrack(
    objective: Differentiable,
    coordinates: Coordinates,
    search: Search,
    loss: float,
    slope: float,
    length: float,
) -> tuple[np.ndarray, float, np.ndarray] | None:
    if not slope < 0:
        return None
    size = min(1.0, _MAX_STEP_LENGTH / length)
    for _ in range(_MAX_TRIALS):
        moved = search.move(size)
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

    def __init__(self, objective: Differentiable, point: np.ndarray) -> None:
        self._curvature, self._shape = objective.curvature, point.shape
        self._real = np.float32 if objective.single else np.float64
        self._complex = np.complex64 if objective.single else np.complex128
        self._steps, self._changes = np.empty((2, MEMORY, 2 * point.size), self._real)
        self._products = np.empty(MEMORY, self._real)
        # The inverse of the triangle that holds the product of each step with each later change.
        self._inverse = np.zeros((MEMORY, MEMORY), self._real)
        self.learnt = 0

    def forget(self) -> None:
        self.learnt, self._inverse[:] = 0, 0

    def learn(self, step: np.ndarray, change: np.ndarray) -> None:
        # Scaled to order one, so that single precision neither overflows nor underflows.
        scale = inner(step, step) ** -0.5
        step, change = self._flat(step * scale), self._flat(change * (scale / self._curvature))
        product = float(step.dot(change))
        if not product > LEAST_BEND:
            return
        place, inverse = self.learnt % MEMORY, self._inverse
        self.learnt += 1
        self._steps[place], self._changes[place], self._products[place] = step, change, product
        kept = slice(self.learnt)
        inverse[place] = inverse[:, place] = 0
        inverse[:, place] = inverse[:, kept].dot(self._steps[kept].dot(change)) / -product
        inverse[place, place] = 1 / product

    def direction(self, gradient: np.ndarray, precondition: Map) -> np.ndarray:
        downhill = gradient * (-1 / self._curvature)
        if not self.learnt:
            return FIRST_STEP * precondition(downhill)
        kept, last = slice(self.learnt), (self.learnt - 1) % MEMORY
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
