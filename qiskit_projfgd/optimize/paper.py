"""Projected Factored Gradient Descent, as in Kyrillidis et al., arXiv:1711.02524.

The state is rho = A A†, and the loss f is convex in rho. One step is

    A <- Π(A - η ∇f(rho) A),

where Π scales A back into the ball ‖A‖_F ≤ 1.
"""

from collections.abc import Iterator

import numpy as np

from .constraints import inner, project
from .descent import Iterate
from .objective import Objective
from .starts import lanczos


def constant_steps(
    objective: Objective, start: np.ndarray, proved: bool, rng: np.random.Generator
) -> Iterator[Iterate]:
    """The paper's iterates, the start first."""
    factor = project(start, objective.input_dimension)
    loss, gradient = objective(factor)
    step = _step_size(objective, factor, gradient, proved, rng)
    while True:
        yield Iterate(factor, loss)
        # The gradient with respect to A is 2 ∇f(rho) A.
        factor = project(factor - step * gradient / 2, objective.input_dimension)
        loss, gradient = objective(factor)


def _step_size(
    objective: Objective,
    factor: np.ndarray,
    gradient: np.ndarray,
    proved: bool,
    rng: np.random.Generator,
) -> float:
    """The η of the paper's theorem, or the larger one of its experiments."""
    gram = factor.conj().T @ factor
    # Structured states can be steeper than the isometry promises, so measure L along the start.
    rise = inner(factor, gradient / 2 - objective.slope(factor[:, :0], factor))
    lipschitz = max(objective.curvature, rise / inner(gram, gram))
    spectrum = lanczos(lambda column: objective.slope(factor, column), objective.rows, 12, rng)[0]
    steepest, largest = np.abs(spectrum).max(), np.linalg.norm(gram, 2)
    if proved:
        return 1 / (128 * (lipschitz * largest + steepest))
    return 1 / (10 * lipschitz * largest + steepest)
