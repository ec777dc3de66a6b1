"""The rival solvers for y = M(rho). The first-order ones run on our Pauli operator.

Each takes a problem and a start, and yields factors of its iterates.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Pauli
from scipy.sparse.linalg import LinearOperator, eigsh

from qiskit_projfgd.kernels.pauli_operator import PauliOperator
from qiskit_projfgd.measurements.labels import pack_bits, parse_paulis
from qiskit_projfgd.optimize.constraints import project
from qiskit_projfgd.optimize.starts import lanczos, principal_columns, random_factor


@dataclass(frozen=True, eq=False)
class Problem:
    """Pauli values of ``truth``, with an error of norm ``noise``. M is scaled to an isometry."""

    paulis: list[str]
    values: np.ndarray
    truth: np.ndarray
    rank: int
    noise: float = 0.0

    @property
    def size(self) -> int:
        return len(self.truth)

    @cached_property
    def scale(self) -> float:
        return float(np.sqrt(self.size / len(self.values)))

    @cached_property
    def y(self) -> np.ndarray:
        return self.scale * self.values

    @cached_property
    def _operator(self) -> PauliOperator:
        x, z = map(pack_bits, parse_paulis(self.paulis, "paulis"))
        return PauliOperator(x, z, len(self.paulis[0]))

    def measure(self, factor: np.ndarray) -> np.ndarray:
        return self.scale * self._operator.expectations(factor)

    def adjoint(self, coefficients: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """M†(coefficients) times the vectors."""
        return self._operator.apply(self.scale * coefficients, vectors)

    def start(self, kind: str, rng: np.random.Generator) -> np.ndarray:
        if kind == "random":
            return random_factor(self.size, self.rank, rng)
        values, vectors = lanczos(partial(self.adjoint, self.y), self.size, 6 + 2 * self.rank, rng)
        return project(vectors[:, : self.rank] * np.sqrt(values[: self.rank].clip(1e-6)))


Solver = Callable[..., Iterator[np.ndarray]]


def mifgd(
    problem: Problem, start: np.ndarray, momentum: float = 0.75, stretch: float = 1.0
) -> Iterator[np.ndarray]:
    """Factored gradient descent with momentum (Kim et al., arXiv:2104.07006).

    The step is the paper's 1/(4((1 + δ)‖Z₀Z₀†‖ + ‖∇f‖)) at δ = 0, its longest, times ``stretch``.
    """
    slope = partial(problem.adjoint, problem.measure(start) - problem.y)
    steepest = np.abs(lanczos(slope, problem.size, 10, np.random.default_rng(0))[0]).max()
    step = stretch / (4 * (np.linalg.norm(start, 2) ** 2 + steepest))
    factor = ahead = start
    while True:
        moved = ahead - step * problem.adjoint(problem.measure(ahead) - problem.y, ahead)
        factor, ahead = moved, moved + momentum * (moved - factor)
        yield factor


def rsvp(
    problem: Problem,
    start: np.ndarray,
    oversampling: int = 2,
    step: float = 0.5,
    growth: float = 1.1,
) -> Iterator[np.ndarray]:
    """Gradient steps on rho, cut back to the rank by a randomised eigendecomposition.

    The sketch holds the last iterate, which spares power iterations, and the step adapts.
    """
    rng, factor = np.random.default_rng(0), start
    residual = problem.measure(factor) - problem.y
    while True:
        sketch = np.hstack([factor, random_factor(problem.size, oversampling, rng)])
        span = np.linalg.qr(np.hstack([factor, problem.adjoint(residual, sketch)]))[0]
        inside, slope = span.conj().T @ factor, span.conj().T @ problem.adjoint(residual, span)
        for _ in range(30):
            values, vectors = np.linalg.eigh(inside @ inside.conj().T - step * slope)
            roots = np.sqrt(values[-problem.rank :].clip(1e-12))
            moved = project(span @ vectors[:, -problem.rank :] * roots)
            new_residual = problem.measure(moved) - problem.y
            if new_residual @ new_residual <= residual @ residual:
                break
            step /= 2
        factor, residual, step = moved, new_residual, growth * step
        yield factor


def sparse_approx_sdp(problem: Problem, start: np.ndarray) -> Iterator[np.ndarray]:
    """Hazan's Frank-Wolfe method on states of trace 1, with an exact line search."""
    factor = start / np.linalg.norm(start)
    measured, atom = problem.measure(factor), factor[:, :1]
    while True:
        residual = measured - problem.y
        atom = _top_eigenpair(problem, -residual, atom, 1e-2)[1]
        direction = problem.measure(atom) - measured
        share = float(np.clip(-(residual @ direction) / (direction @ direction), 0, 1))
        measured = measured + share * direction
        yield (factor := _mix(factor, atom, share, problem.rank))


def acc_uni_pd_grad(
    problem: Problem, start: np.ndarray, slack: float = 1e-3
) -> Iterator[np.ndarray]:
    """The accelerated universal primal-dual method (Yurtsever et al.) on states of trace 1."""

    def dual(point: np.ndarray, guess: np.ndarray) -> tuple[float, np.ndarray]:
        top, atom = _top_eigenpair(problem, -point, guess, 1e-4)
        return float(point @ point / 2 + point @ problem.y + top), atom

    factor, atom = start, start[:, :1]
    point = ahead = problem.measure(start) - problem.y
    pace, smoothness, total = 1.0, 1.0, 0.0
    while True:
        value, atom = dual(ahead, atom)
        gradient = ahead + problem.y - problem.measure(atom)
        # Inexact eigenvalues can fail the test at any step size, so the search is bounded.
        for _ in range(8):
            moved = ahead - gradient / smoothness
            bound = value - gradient @ gradient / (2 * smoothness) + slack / (2 * pace)
            if dual(moved, atom)[0] <= bound:
                break
            smoothness *= 2
        total += pace / smoothness
        yield (factor := _mix(factor, atom, pace / smoothness / total, problem.rank))
        # Letting the step grow again speeds the published method up.
        smoothness *= 0.9
        next_pace = (1 + np.sqrt(1 + 4 * pace**2)) / 2
        point, ahead, pace = moved, moved + (pace - 1) / next_pace * (moved - point), next_pace


def convex(problem: Problem, minimise_trace: bool) -> np.ndarray:
    """The paper's CVX 1 (least trace within the noise) or CVX 2 (least squares), by SCS."""
    import cvxpy

    rows = [Pauli(label).to_matrix(sparse=True).reshape(1, -1) for label in problem.paulis]
    rho = cvxpy.Variable((problem.size,) * 2, hermitian=True)
    sensing = problem.scale * scipy.sparse.vstack(rows)
    misfit = cvxpy.norm(cvxpy.real(sensing @ cvxpy.vec(rho, order="F")) - problem.y)
    trace = cvxpy.real(cvxpy.trace(rho))
    goal, limit = (trace, misfit <= problem.noise) if minimise_trace else (misfit, trace <= 1)
    cvxpy.Problem(cvxpy.Minimize(goal), [rho >> 0, limit]).solve(solver=cvxpy.SCS)
    values, vectors = np.linalg.eigh(rho.value)
    return vectors * np.sqrt(values.clip(0))


def _top_eigenpair(
    problem: Problem, coefficients: np.ndarray, guess: np.ndarray, tol: float
) -> tuple[float, np.ndarray]:
    def product(vector: np.ndarray) -> np.ndarray:
        return problem.adjoint(coefficients, vector.reshape(-1, 1))

    operator = LinearOperator((problem.size,) * 2, product, dtype=complex)
    values, vectors = eigsh(operator, 1, which="LA", v0=guess[:, 0], ncv=12, tol=tol)
    return float(values[0]), vectors


def _mix(factor: np.ndarray, atom: np.ndarray, share: float, rank: int) -> np.ndarray:
    """A convex combination, whose faintest columns are dropped to bound the cost."""
    mixed = np.hstack([np.sqrt(1 - share) * factor, np.sqrt(share) * atom])
    return mixed if mixed.shape[1] < rank + 40 else principal_columns(mixed)[:, : rank + 20]


FIRST_ORDER: dict[str, Solver] = {
    "MiFGD": mifgd,
    "RSVP": rsvp,
    "SparseApproxSDP": sparse_approx_sdp,
    "AccUniPDGrad": acc_uni_pd_grad,
}

# These two race with each of their options, and their best time counts.
GRIDS: dict[str, list[dict[str, float]]] = {
    "MiFGD": [
        {"momentum": m, "stretch": s} for m in (1 / 8, 1 / 3, 1 / 2, 3 / 4) for s in (1, 2, 3, 4)
    ],
    "RSVP": [
        {"oversampling": o, "step": s, "growth": g}
        for o in (1, 2, 5)
        for s, g in ((0.5, 1.1), (0.7, 1.0), (1.0, 1.3))
    ],
}
