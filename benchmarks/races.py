"""Running any solver on one problem, and recording its error against time."""

import time
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from qiskit_projfgd import fit_expectations
from qiskit_projfgd.execution.shards import single_threaded_blas
from qiskit_projfgd.optimize.starts import principal_columns

from .harness import timed
from .problems import random_state, relative_error, sample_paulis
from .rivals import FIRST_ORDER, GRIDS, Problem, convex

OURS = {"ProjFGD": "accelerated", "ProjFGD, paper": "paper"}
_DIVERGED = 10
SOLVERS = [*OURS, *FIRST_ORDER]


@dataclass
class Trace:
    """The clock stops while errors are computed."""

    problem: Problem
    goal: float
    cap: float
    seconds: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    def record(self, factor: np.ndarray) -> bool:
        """Note an iterate, and say whether the race is over."""
        paused = time.perf_counter()
        self.seconds.append(paused - self.started)
        self.errors.append(error(self.problem, factor))
        self.started += time.perf_counter() - paused
        return self.reached or self.seconds[-1] > self.cap

    @property
    def reached(self) -> bool:
        return self.errors[-1] <= self.goal


def make_problem(
    rng: np.random.Generator,
    qubits: int,
    ratio: float,
    rank: int = 1,
    noise: float = 0.0,
    tail: float = 0.0,
) -> Problem:
    """m = ratio · r · d. ``tail`` is the weight of a quickly decaying spectrum beyond the rank."""
    truth = state = random_state(qubits, rng, rank)
    if tail:
        faint = random_state(qubits, rng, 20) * 0.7 ** np.arange(20)
        truth = np.sqrt(1 - tail) * truth
        state = np.hstack([truth, np.sqrt(tail) * faint / np.linalg.norm(faint)])
    count = min(round(ratio * rank * 2**qubits), 4**qubits - 1)
    return Problem(*sample_paulis(state, count, rng, noise), truth, rank, noise)


def error(problem: Problem, factor: np.ndarray) -> float:
    """As in the paper, every estimate is cut to the known rank."""
    return relative_error(principal_columns(factor)[:, : problem.rank], problem.truth)


def race(name: str, problem: Problem, goal: float, cap: float, start: Any = "spectral") -> Trace:
    """Every solver gets the true rank and one thread, and a rival the best of its grid."""
    if name in OURS:
        trace = Trace(problem, goal, cap)
        _ours(
            problem,
            method=OURS[name],
            init=start,
            tol=1e-9,
            callback=lambda _, state, __: trace.record(state.factor),
        )
        return trace
    traces: list[Trace] = []
    for options in GRIDS.get(name, [{}])[::-1]:
        best = min(
            (trace.seconds[-1] for trace in traces if trace.errors and trace.reached), default=cap
        )
        traces.append(trace := Trace(problem, goal, best))
        # A fresh copy, so that the rival pays for reading the labels, as we do.
        problem = replace(problem)
        with single_threaded_blas, np.errstate(all="ignore"):
            first = problem.start(start, np.random.default_rng(0))
            for factor in FIRST_ORDER[name](problem, first, **options):
                if not np.linalg.norm(factor) < _DIVERGED or trace.record(factor):
                    break
    finished = (trace for trace in traces if trace.errors)
    return min(
        finished, key=lambda t: (not t.reached, t.seconds[-1] if t.reached else min(t.errors))
    )


def convex_race(problem: Problem, minimise_trace: bool) -> tuple[float, float]:
    seconds, factor = timed(partial(convex, problem, minimise_trace))
    return seconds, error(problem, factor)


def our_time(problem: Problem, goal: float) -> float:
    """The whole public call, with its checks, at the loosest tolerance that reaches the error."""
    for tol in np.geomspace(0.1, 1e-12, 23):
        if error(problem, _ours(problem, tol=tol).state.factor) <= goal:
            return timed(partial(_ours, problem, tol=tol), 3)[0]
    return np.inf


def _ours(problem: Problem, **options: Any) -> Any:
    return fit_expectations(
        problem.paulis, problem.values, rank=problem.rank, threads=1, progress=False, **options
    )
