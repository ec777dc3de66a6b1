"""The paper's comparisons, as a table and a figure."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .harness import CapExceeded, Run, isolated
from .races import SOLVERS, Trace, convex_race, make_problem, our_time, race
from .rivals import Problem

_GOAL = 1e-5
_SWEEP_GOAL = 1e-2
_FIXED_RANK = ("ProjFGD, paper", "MiFGD", "RSVP")
_COLOURS = {name: f"C{index}" for index, name in enumerate(SOLVERS)}


def run(run: Run) -> None:
    qubits, cap = (8, 2.0) if run.quick else (10, 30.0)
    # This compiles the kernels in both precisions before any clock starts.
    our_time(make_problem(run.rng(0), 10, 4), 1e-7)
    # The solvers of the convex problem cannot recover a complex state from m = 3d.
    sparse, exact = (make_problem(run.rng(1), qubits, ratio) for ratio in (3, 6))
    traces = {name: race(name, exact, _GOAL, cap) for name in SOLVERS}
    sparse_traces = [(name, race(name, sparse, _GOAL, cap)) for name in _FIXED_RANK]
    header = ["Solver", "Qubits", "m/d", "Error", "Seconds", "Ours to that error, s", "Ratio"]
    rows = _rows(run, qubits, sparse_traces + list(traces.items())[1:])
    run.table("Time to equal error", header, rows)

    header = ["Qubits", "m = 6d", "m = 10d"]
    run.table(
        "The time of our own tuned port of MiFGD over ours, to an error of 1e-5",
        header,
        small_rows(run),
    )

    figure = Figure(figsize=(14, 11), layout="constrained")
    panels = iter(figure.subplots(3, 3).flat)
    _curves(next(panels), f"Exact data, n = {qubits}, m = 6d", traces, by_time=False)
    _curves(next(panels), "The same, against time", traces)
    small = qubits - 2
    for title, problem, start in (
        (f"Random start, n = {qubits}, m = 6d", exact, "random"),
        (
            f"5% noise, n = {qubits}, m = 6d",
            make_problem(run.rng(2), qubits, 6, noise=0.05),
            "spectral",
        ),
        (
            f"Nearly rank 5, n = {small}, m = 3rd",
            make_problem(run.rng(3), small, 3, 5, 1e-3, 0.01),
            "spectral",
        ),
    ):
        # With noise the goal is out of reach, so each option of a rival's grid runs to the cap.
        limit = cap / 10 if problem.noise else cap / 3
        traces = {name: race(name, problem, _GOAL, limit, start) for name in SOLVERS}
        _curves(next(panels), title, traces)
    make = partial(make_problem, run.rng(4))
    _sweep(
        next(panels), "qubits, at m = 6d", {n: make(n, 6) for n in range(6, qubits + 2)}, cap / 3
    )
    _sweep(
        next(panels), f"m/d, at n = {small}", {c: make(small, c) for c in (3, 6, 10, 16)}, cap / 3
    )
    _sweep(
        next(panels), f"rank, at n = {small}", {r: make(small, 6, r) for r in (1, 2, 4, 8)}, cap / 3
    )
    _success(next(panels), run, small)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(run.report.with_suffix(".png"), dpi=80)


def small_rows(run: Run) -> Iterator[list]:
    """The median of five problems."""

    def lead(qubits: int, ratio: int, index: int) -> float:
        problem = make_problem(run.rng(7, index), qubits, ratio)
        return race("MiFGD", problem, _GOAL, 2).seconds[-1] / our_time(problem, _GOAL)

    for qubits in (3, 4, 5, 6, 7, 8, 10):
        leads = (np.median([lead(qubits, ratio, i) for i in range(5)]) for ratio in (6, 10))
        yield [qubits, *(f"{lead:.2f}" for lead in leads)]


def _rows(run: Run, qubits: int, traces: list[tuple[str, Trace]]) -> Iterator[list]:
    def row(name: str, problem: Problem, seconds: float, error: float) -> list:
        ours = our_time(problem, error)
        ratio = len(problem.values) / problem.size
        return [name, len(problem.paulis[0]), ratio, error, seconds, ours, seconds / ours]

    for name, trace in traces:
        best = int(np.argmin(trace.errors))
        label = name if trace.reached else f"{name} (at its cap of {trace.cap:g} s)"
        label = label.replace("MiFGD", "MiFGD, our own tuned port")
        yield row(label, trace.problem, trace.seconds[best], trace.errors[best])
    for name, minimise_trace in (("CVX 1", True), ("CVX 2", False)):
        for size in (5,) if run.quick else range(7, qubits + 1):
            # The convex programs need more data, so they get the paper's m = (7/3) d ln d.
            problem = make_problem(run.rng(5), size, 7 / 3 * np.log(2**size))
            try:
                yield row(
                    name,
                    problem,
                    *isolated(convex_race, problem, minimise_trace, seconds=60, gib=10),
                )
            except CapExceeded as cap:
                yield [name, size, "", "", cap, "", ""]
                break


def _curves(axes: Axes, title: str, traces: dict[str, Trace], by_time: bool = True) -> None:
    for name, trace in traces.items():
        steps = trace.seconds if by_time else range(1, len(trace.errors) + 1)
        axes.loglog(steps, trace.errors, color=_COLOURS[name], label=name)
    axes.set(title=title, xlabel="seconds" if by_time else "iterations", ylabel="relative error")


def _sweep(axes: Axes, label: str, problems: dict[int, Problem], cap: float) -> None:
    for name, colour in _COLOURS.items():
        traces = {key: race(name, problem, _SWEEP_GOAL, cap) for key, problem in problems.items()}
        reached = {key: trace.seconds[-1] for key, trace in traces.items() if trace.reached}
        missed = [key for key in traces if key not in reached]
        axes.semilogy(list(reached), list(reached.values()), "o-", color=colour)
        axes.semilogy(missed, [cap] * len(missed), "x", color=colour)
    axes.set(title=f"Time to an error of {_SWEEP_GOAL} (×: not within the cap)")
    axes.set(xlabel=label, ylabel="seconds", xticks=list(problems))


def _success(axes: Axes, run: Run, qubits: int) -> None:
    ratios, trials = np.arange(1.75, 3.6, 0.25), 5 if run.quick else 20
    for rank, style in ((1, "o-"), (3, "s--")):
        rates = [
            np.mean(
                [
                    race(
                        SOLVERS[0], make_problem(run.rng(6, i), qubits, ratio, rank), 1e-3, 5
                    ).reached
                    for i in range(trials)
                ]
            )
            for ratio in ratios
        ]
        axes.plot(ratios, rates, style, color=_COLOURS[SOLVERS[0]], label=f"rank {rank}")
        run.table(f"Success rate, rank {rank}", [f"{ratio:g}" for ratio in ratios], [rates])
    axes.legend()
    axes.set(title=f"Recovery by ProjFGD, n = {qubits}", xlabel="m/(rd)", ylabel="success rate")
