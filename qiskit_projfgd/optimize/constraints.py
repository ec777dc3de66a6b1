"""The feasible set, and two sets of coordinates on it.

A state's factor has Frobenius norm at most 1. A channel's stacked Kraus operators have singular
values at most 1. Reshaped to one row per input, both say that X X† ≤ I.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

# A slack of zero has no gradient, so a start keeps at least this much weight in it.
_MIN_SLACK = 1e-4
# Weak columns move faster than the strongest by at most the inverse of this.
_DAMPING = 0.03
# A factor of more weight than this is on the boundary, but for rounding.
ON_BOUNDARY = 1 - 1e-12

Map = Callable[[np.ndarray], np.ndarray]


def inner(left: np.ndarray, right: np.ndarray) -> float:
    """The real inner product of two complex arrays."""
    return float(np.vdot(left, right).real)


def _gram(matrix: np.ndarray) -> np.ndarray:
    return np.array([[inner(matrix, matrix)]]) if len(matrix) == 1 else matrix @ matrix.conj().T


def _function_of(hermitian: np.ndarray, function: Map) -> np.ndarray:
    if len(hermitian) == 1:
        return function(hermitian.real)
    values, vectors = np.linalg.eigh(hermitian)
    return (vectors * function(values)) @ vectors.conj().T


def _times(small: np.ndarray, wide: np.ndarray) -> np.ndarray:
    return small[0, 0] * wide if len(small) == 1 else small @ wide


def project(factor: np.ndarray, input_dimension: int = 1, bound: float = 1.0) -> np.ndarray:
    """The nearest factor with X X† ≤ bound: singular values above it are clipped."""
    wide = factor.reshape(input_dimension, -1)
    shrink = _function_of(_gram(wide), lambda values: np.sqrt(bound / np.maximum(values, bound)))
    return _times(shrink, wide).reshape(factor.shape)


def without_background(factor: np.ndarray, input_dimension: int = 1) -> np.ndarray:
    """The nearest factor with X X† = I."""
    wide = factor.reshape(input_dimension, -1)
    stretch = _function_of(_gram(wide), lambda values: np.maximum(values, 1e-12) ** -0.5)
    return _times(stretch, wide).reshape(factor.shape)


def slack(factor: np.ndarray, input_dimension: int) -> np.ndarray:
    """I - X X†, the part of each input that goes to white noise."""
    return np.eye(input_dimension) - _gram(factor.reshape(input_dimension, -1))


class Coordinates(Protocol):
    """A way to move within the feasible set."""

    def enter(self, factor: np.ndarray) -> np.ndarray:
        """The point for a factor."""

    def factor(self, point: np.ndarray) -> np.ndarray:
        """The factor at a point."""

    def reduce(self, point: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, bool]:
        """The gradient here less the part that the constraint stops, and whether it stops any."""

    def move(self, point: np.ndarray, step: np.ndarray, bound: bool) -> np.ndarray:
        """The feasible point after a step. A ``bound`` one stays on the boundary."""

    def length(self, step: np.ndarray) -> float:
        """The size of a step, where 1 goes about as far as the set is wide."""

    def preconditioner(self, point: np.ndarray) -> Map:
        """A rough inverse Hessian, up to a constant."""


class Ball:
    """The paper's own coordinates, for states. They reach exact data to the last digit."""

    def enter(self, factor: np.ndarray) -> np.ndarray:
        return project(factor)

    def factor(self, point: np.ndarray) -> np.ndarray:
        return point

    def reduce(self, point: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, bool]:
        inward = inner(point, gradient)
        if inward < 0 and inner(point, point) > ON_BOUNDARY:
            return gradient - inward * point, True
        return gradient, False

    def move(self, point: np.ndarray, step: np.ndarray, bound: bool) -> np.ndarray:
        moved = point + step
        weight = inner(moved, moved)
        return moved * weight**-0.5 if bound or weight > 1 else moved

    def length(self, step: np.ndarray) -> float:
        return np.sqrt(inner(step, step))

    def preconditioner(self, point: np.ndarray) -> Map:
        return _column_mixer(point)


class Sphere:
    """The factor beside a square root S of its slack, with X X† + S S† = I.

    The likelihood is very steep in the background's weight near zero, and tame in its square
    root. The boundary of the feasible set is also smooth here, for channels as for states.
    Without ``background``, S starts at zero and so stays there.
    """

    def __init__(
        self, input_dimension: int, shape: tuple[int, ...], background: bool = True
    ) -> None:
        self._inputs, self._shape, self._background = input_dimension, shape, background

    def enter(self, factor: np.ndarray) -> np.ndarray:
        if not self._background:
            wide = without_background(factor, self._inputs).reshape(self._inputs, -1)
            return np.hstack([wide, np.zeros((self._inputs, self._inputs))])
        inside = project(factor, self._inputs, 1 - _MIN_SLACK)
        root = _function_of(slack(inside, self._inputs), np.sqrt)
        return np.hstack([inside.reshape(self._inputs, -1), root])

    def factor(self, point: np.ndarray) -> np.ndarray:
        return point[:, : -self._inputs].reshape(self._shape)

    def reduce(self, point: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, bool]:
        wide = gradient.reshape(self._inputs, -1)
        if self._inputs == 1:
            reduced = -inner(point[0, :-1], wide) * point
        else:
            overlap = wide @ point[:, : -self._inputs].conj().T
            reduced = -(overlap + overlap.conj().T) / 2 @ point
        reduced[:, : -self._inputs] += wide
        return reduced, True

    def move(self, point: np.ndarray, step: np.ndarray, bound: bool) -> np.ndarray:
        moved = point + step
        return _times(_function_of(_gram(moved), lambda values: values**-0.5), moved)

    def length(self, step: np.ndarray) -> float:
        return np.sqrt(inner(step, step) / self._inputs)

    def preconditioner(self, point: np.ndarray) -> Map:
        mix = _column_mixer(self.factor(point))

        def precondition(direction: np.ndarray) -> np.ndarray:
            mixed = mix(self.factor(direction)).reshape(self._inputs, -1)
            return np.hstack([mixed, direction[:, -self._inputs :]])

        return precondition if self._shape[1] > 1 else np.asarray


def _column_mixer(factor: np.ndarray) -> Map:
    """Multiplication by a damped (A†A)^-1, which evens out columns of unequal weight."""
    if factor.shape[1] == 1:
        return np.asarray
    gram = factor.conj().T @ factor
    gram /= max(gram.trace().real, 1e-300)
    # The 8-norm of the eigenvalues is near the largest, and far quicker to find.
    square = gram @ gram
    largest = max(np.linalg.norm(square @ square) ** 0.25, 1e-300)
    metric = np.linalg.inv(gram / largest + _DAMPING * np.eye(len(gram)))
    return lambda direction: direction @ metric.astype(direction.dtype, copy=False)
