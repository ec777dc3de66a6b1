"""A descent on a factor together with some rates, none of which may be negative.

The rates are held as their square roots. A likelihood can be very steep in a rate near zero, and
is tame in its root.
"""

from collections.abc import Iterator

import numpy as np

from ..execution.shards import Term
from .constraints import Map, Sphere, inner
from .descent import Iterate
from .objective import Objective, Rates
from .steps import accelerated_steps

# A root of zero has no gradient, so a start gives each rate at least this much.
_LEAST_START = 1e-5
# The curvature of a root near zero, as a share of the factor's.
_ROOT_CURVATURE = 0.01


def steps_with_rates(
    objective: Objective, start: np.ndarray, rates: np.ndarray
) -> Iterator[Iterate]:
    """The accelerated steps of a factor that leaves no weight to the background."""
    joint = _Joint(objective, start.shape)
    for point, loss, _ in accelerated_steps(joint, np.append(start, rates), joint):
        factor, current = joint.unpacked(point)
        yield Iterate(factor, loss, current)


class _Joint:
    """The loss and the coordinates of one flat array: the factor's entries, and then the rates."""

    def __init__(self, objective: Objective, shape: tuple[int, ...]) -> None:
        if objective.rates is None:
            raise ValueError("This objective has no rates.")
        self.curvature, self.single = objective.curvature, objective.single
        self._rates: Rates = objective.rates
        self._objective, self._shape, self._count = objective, shape, len(objective.rates.metric)
        self._sphere = Sphere(objective.input_dimension, shape, background=False)

    def unpacked(self, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return packed[: -self._count].reshape(self._shape), packed[-self._count :].real

    def __call__(self, packed: np.ndarray) -> Term:
        factor, rates = self.unpacked(packed)
        return self._rates.evaluate(self._objective.rounded(factor), rates)

    def enter(self, packed: np.ndarray) -> np.ndarray:
        factor, rates = self.unpacked(packed)
        return np.append(self._sphere.enter(factor), np.sqrt(np.maximum(rates, _LEAST_START)))

    def factor(self, point: np.ndarray) -> np.ndarray:
        on_sphere, roots = self._split(point)
        return np.append(self._sphere.factor(on_sphere), roots**2)

    def reduce(self, point: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, bool]:
        (on_sphere, roots), (by_factor, by_rates) = self._split(point), self.unpacked(gradient)
        return np.append(self._sphere.reduce(on_sphere, by_factor)[0], 2 * roots * by_rates), True

    def move(self, point: np.ndarray, step: np.ndarray, bound: bool) -> np.ndarray:
        (on_sphere, roots), (along_sphere, change) = self._split(point), self._split(step)
        return np.append(self._sphere.move(on_sphere, along_sphere, bound), roots + change)

    def length(self, step: np.ndarray) -> float:
        return np.sqrt(inner(step, step) / self._objective.input_dimension)

    def preconditioner(self, point: np.ndarray) -> Map:
        on_sphere, roots = self._split(point)
        mix = self._sphere.preconditioner(on_sphere)
        hessian = self._rates.metric * np.outer(roots, roots)
        hessian.flat[:: self._count + 1] += _ROOT_CURVATURE
        inverse = np.linalg.inv(hessian)

        def precondition(direction: np.ndarray) -> np.ndarray:
            along_sphere, change = self._split(direction)
            return np.append(mix(along_sphere), inverse @ change)

        return precondition

    def _split(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        on_sphere = point[: -self._count].reshape(self._objective.input_dimension, -1)
        return on_sphere, point[-self._count :].real
