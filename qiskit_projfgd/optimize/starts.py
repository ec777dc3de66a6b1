"""Starting points for the descent."""

from collections.abc import Callable
from math import ceil, log

import numpy as np

from .constraints import inner, project
from .objective import Objective

# The descent refines a start faster than more Lanczos steps would.
_EXTRA_STEPS = 6
# With few Pauli values the leading eigenvalue stands out less, and a poor start costs more.
_EXTRA_LEAST_SQUARES_STEPS = 10


def random_factor(rows: int, rank: int, rng: np.random.Generator) -> np.ndarray:
    """A complex Gaussian factor of norm 1."""
    factor = rng.standard_normal((rows, 2 * rank)).view(complex)
    return factor / np.linalg.norm(factor)


def lanczos(
    operator: Callable[[np.ndarray], np.ndarray],
    size: int,
    steps: int,
    rng: np.random.Generator,
    excluded: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Approximate eigenpairs of a Hermitian operator on columns, largest first.

    The search stays orthogonal to the orthonormal columns of ``excluded``.
    ARPACK cannot be held to a few products, and a start needs no converged pairs.
    """
    excluded = np.empty((size, 0)) if excluded is None else excluded

    def allowed(vector: np.ndarray) -> np.ndarray:
        return vector - excluded @ (vector.conj() @ excluded).conj() if excluded.size else vector

    steps = min(steps, size - excluded.shape[1])
    krylov = np.empty((steps, size), complex)
    diagonal, couplings = np.zeros(steps), np.zeros(steps)
    vector = allowed(random_factor(size, 1, rng)[:, 0])
    vector /= _length(vector)
    for step in range(steps):
        krylov[step] = vector
        known = krylov[: step + 1]
        image = allowed(operator(vector[:, None])[:, 0])
        diagonal[step] = np.vdot(vector, image).real
        if step == steps - 1:
            break
        vector = image - (known @ image.conj()).conj() @ known
        couplings[step] = _length(vector)
        if couplings[step] <= 1e-6 * _length(image):
            # An invariant subspace: carry on outside it, to find repeated eigenvalues.
            couplings[step], vector = 0, random_factor(size, 1, rng)[:, 0]
        vector = allowed(vector - (known @ vector.conj()).conj() @ known)
        vector /= _length(vector)
    values, mixing = np.linalg.eigh(np.diag(diagonal) + np.diag(couplings[:-1], -1))
    return values[::-1], (mixing.T[::-1] @ krylov).T


def _length(vector: np.ndarray) -> float:
    return inner(vector, vector) ** 0.5


def descending_directions(
    objective: Objective,
    factor: np.ndarray,
    count: int,
    rng: np.random.Generator,
    extra_steps: int = _EXTRA_STEPS,
) -> tuple[np.ndarray, np.ndarray]:
    """The components that the data most want added: leading eigenpairs of -∇f(rho).

    They are orthogonal to the factor's own columns. At a minimum those are eigenvectors too,
    and one that is added again would never part from its twin.
    """
    own = np.linalg.qr(factor)[0] if factor.size else factor
    price = _price_of_weight(objective, factor)

    def gain(column: np.ndarray) -> np.ndarray:
        found = -objective.slope(factor, column)
        if price is not None:
            found += (price @ column.reshape(len(price), -1)).reshape(column.shape)
        return found

    values, vectors = lanczos(gain, objective.rows, count + extra_steps, rng, own)
    return values[:count] / objective.curvature, vectors[:, :count]


def _price_of_weight(objective: Objective, factor: np.ndarray) -> np.ndarray | None:
    """For a channel, how a new column's cost depends on the input whose weight it takes.

    This is the traceless part of the Lagrange multiplier of X X† ≤ I.
    """
    inputs = objective.input_dimension
    if inputs == 1 or factor.size == 0:
        return None
    gradient = objective(factor)[1].reshape(inputs, -1)
    product = gradient @ factor.reshape(inputs, -1).conj().T
    multiplier = (product + product.conj().T) / 4
    return multiplier - np.trace(multiplier) / inputs * np.eye(inputs)


def spectral_start(objective: Objective, rank: int, rng: np.random.Generator) -> np.ndarray:
    """The paper's start, from the largest positive eigenpairs of M†(y), projected."""
    nothing = np.empty((objective.rows, 0), complex)
    extra = rank + _steps_to_stand_out(objective, rank)
    values, vectors = descending_directions(objective, nothing, rank, rng, extra)
    # A column of zeros would never move, so eigenvalues that are not positive get a little.
    weights = np.maximum(values, 1e-2 * max(values[0], 1e-6))
    return project(vectors * np.sqrt(weights), objective.input_dimension)


def _steps_to_stand_out(objective: Objective, rank: int) -> int:
    """With m Paulis, a step raises the odds of the leading components by m/(rd), from 1/d to d."""
    most = _EXTRA_STEPS if objective.steep else _EXTRA_LEAST_SQUARES_STEPS
    growth = objective.redundancy / rank
    return min(most, ceil(2 * log(objective.rows, growth))) if growth > 1 else most


def widened(
    objective: Objective, factor: np.ndarray, rank: int, rng: np.random.Generator
) -> np.ndarray:
    """A warm start of higher rank: the factor and the components that it lacks most."""
    count = rank - factor.shape[1]
    values, vectors = descending_directions(objective, factor, count, rng)
    weights = np.clip(values / 4, 1e-4, 0.05) * objective.input_dimension / count
    return np.hstack([factor * np.sqrt(0.999), vectors * np.sqrt(weights)])


def principal_columns(factor: np.ndarray) -> np.ndarray:
    """The same A A† from orthogonal columns, longest first."""
    if factor.shape[1] == 1:
        return factor
    return factor @ np.linalg.eigh(factor.conj().T @ factor)[1][:, ::-1]
