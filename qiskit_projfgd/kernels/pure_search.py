"""The twin of `PlainSearch` for one column in the `Ball`, with one compiled call for each aim.

A small factor's step is a few thousand multiplications, which take less time than the calls to
NumPy that would do them. The two loops are Algorithm 7.4 of Nocedal and Wright's "Numerical
Optimization". Arrays are read as real vectors, whose length must be a multiple of `LANES`.
"""

import numpy as np

from ..optimize.constraints import ON_BOUNDARY, Coordinates
from ..optimize.objective import Differentiable
from ..optimize.steps import FIRST_STEP, LEAST_BEND, MEMORY
from .layout import LANES
from .simd import helper, kernel, load, splat, store, total

# The rows of the work array. The remembered steps and changes of the gradient follow them.
_POINT, _GRADIENT, _DIRECTION, _STEP, _CHANGE, _STEPS = range(6)
_CHANGES = _STEPS + MEMORY


class PureSearch:
    """L-BFGS for a pure state and its white background."""

    def __init__(
        self, objective: Differentiable, coordinates: Coordinates, point: np.ndarray
    ) -> None:
        self._curvature, self._shape = objective.curvature, point.shape
        self._work = np.zeros((_CHANGES + MEMORY, 2 * point.size))
        self._work[_POINT] = _real(point)
        self._numbers = np.empty((2, MEMORY))
        self._learnt, self._bound = 0, False

    def aim(self, point: np.ndarray, gradient: np.ndarray) -> tuple[float, float]:
        self._learnt, self._bound, slope, length = _aim(
            _real(point), _real(gradient), self._work, self._numbers, self._learnt, self._curvature
        )
        return slope, length

    def move(self, size: float) -> np.ndarray:
        moved = np.empty(self._shape, complex)
        _move(self._work, size, self._bound, _real(moved))
        return moved

    def forget(self) -> bool:
        learnt, self._learnt = self._learnt, 0
        return learnt > 0


def _real(array: np.ndarray) -> np.ndarray:
    return array.astype(complex, copy=False).ravel().view(float)


@helper
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    lanes = splat(left, 0.0)
    for i in range(0, len(left), LANES):
        lanes = lanes + load(left, i) * load(right, i)
    return total(lanes)


@helper
def _combine(out: np.ndarray, a: float, left: np.ndarray, b: float, right: np.ndarray) -> None:
    """``out = a * left + b * right``."""
    for i in range(0, len(out), LANES):
        store(out, i, splat(out, a) * load(left, i) + splat(out, b) * load(right, i))


@helper
def _copy(out: np.ndarray, source: np.ndarray) -> None:
    for i in range(0, len(out), LANES):
        store(out, i, load(source, i))


@kernel
def _aim(
    point: np.ndarray,
    whole_gradient: np.ndarray,
    work: np.ndarray,
    numbers: np.ndarray,
    learnt: int,
    curvature: float,
) -> tuple[int, bool, float, float]:
    """Learn from the step to this point, and leave the next direction in ``work``.

    It returns the count of pairs learnt, whether the point is bound, the slope and the length.
    """
    gradient, direction, step, change = (
        work[_GRADIENT],
        work[_DIRECTION],
        work[_STEP],
        work[_CHANGE],
    )
    products, weights = numbers[0], numbers[1]
    inward = _dot(point, whole_gradient)
    bound = inward < 0 and _dot(point, point) > ON_BOUNDARY
    _copy(change, gradient)
    _combine(gradient, 1.0, whole_gradient, -inward if bound else 0.0, point)
    _combine(change, 1.0, gradient, -1.0, change)
    _combine(step, 1.0, point, -1.0, work[_POINT])
    _copy(work[_POINT], point)
    product = _dot(step, change)
    if product > LEAST_BEND * curvature * _dot(step, step):
        place = learnt % MEMORY
        _copy(work[_STEPS + place], step)
        _copy(work[_CHANGES + place], change)
        products[place] = product
        learnt += 1

    _combine(direction, -1.0, gradient, 0.0, gradient)
    oldest, scale = max(learnt - MEMORY, 0), FIRST_STEP / curvature
    for pair in range(learnt - 1, oldest - 1, -1):
        place = pair % MEMORY
        step, change = work[_STEPS + place], work[_CHANGES + place]
        weights[place] = _dot(step, direction) / products[place]
        _combine(direction, 1.0, direction, -weights[place], change)
        if pair == learnt - 1:
            scale = products[place] / _dot(change, change)
    _combine(direction, scale, direction, 0.0, direction)
    for pair in range(oldest, learnt):
        place = pair % MEMORY
        excess = weights[place] - _dot(work[_CHANGES + place], direction) / products[place]
        _combine(direction, 1.0, direction, excess, work[_STEPS + place])
    return learnt, bound, _dot(gradient, direction), _dot(direction, direction) ** 0.5


@kernel
def _move(work: np.ndarray, size: float, bound: bool, moved: np.ndarray) -> None:
    _combine(moved, 1.0, work[_POINT], size, work[_DIRECTION])
    weight = _dot(moved, moved)
    if bound or weight > 1:
        _combine(moved, weight**-0.5, moved, 0.0, moved)
