"""The accelerated step rule, for any loss and any coordinates."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.linalg import get_blas_funcs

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
        size *= float(np.clip(-slope * size / (2 * (new_loss - loss - slope * size)), 0.1, 0.5))
    return None


class _Curvature:
    """The L-BFGS estimate of the inverse Hessian, on top of a preconditioner.

    Its vectors are flat and real, for BLAS calls that make no temporary arrays.
    """

    def __init__(self, objective: Differentiable) -> None:
        self._curvature = objective.curvature
        self._real = np.float32 if objective.single else np.float64
        self._complex = np.complex64 if objective.single else np.complex128
        self._dot, self._add_to = get_blas_funcs(("dot", "axpy"), dtype=self._real)
        self.pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)

    def learn(self, step: np.ndarray, change: np.ndarray) -> None:
        # Scaled to order one, so that single precision neither overflows nor underflows.
        scale = inner(step, step) ** -0.5
        step, change = self._flat(step * scale), self._flat(change * (scale / self._curvature))
        product = self._dot(step, change)
        if product > 1e-10:
            self.pairs.append((step, change, product))

    def direction(self, gradient: np.ndarray, precondition: Map) -> np.ndarray:
        def shaped(vector: np.ndarray) -> np.ndarray:
            return vector.view(self._complex).reshape(gradient.shape)

        direction = self._flat(gradient * (-1 / self._curvature))
        weights = []
        for step, change, product in reversed(self.pairs):
            weights.append(self._dot(step, direction) / product)
            direction = self._add_to(change, direction, len(step), -weights[-1])
        direction = self._flat(precondition(shaped(direction)))
        if self.pairs:
            _, change, product = self.pairs[-1]
            direction *= product / self._dot(change, self._flat(precondition(shaped(change))))
        else:
            direction *= 0.2
        for (step, change, product), weight in zip(self.pairs, reversed(weights), strict=True):
            excess = weight - self._dot(change, direction) / product
            direction = self._add_to(step, direction, len(step), excess)
        return shaped(direction).astype(complex, copy=False)

    def _flat(self, array: np.ndarray) -> np.ndarray:
        return array.astype(self._complex, copy=False).ravel().view(self._real)


def descent_bytes(rows: int, rank: int, threads: int) -> float:
    """The L-BFGS pairs, the Lanczos vectors, and the scratch of each thread."""
    return 16.0 * rows * (rank * (24 + 5 * threads) + 12)
