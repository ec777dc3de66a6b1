"""The network model: accuracy, time, scaling and depth."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import cast

import numpy as np
from qiskit.quantum_info import DensityMatrix

from qiskit_projfgd import NetworkState, State, fit_counts, sample_bases
from qiskit_projfgd.fitting.result import scored_fit_of
from qiskit_projfgd.targets.target import as_target

from .harness import Run, isolated, peak_gib, timed, unit
from .noisy_lattices import (
    NoisyClifford,
    NoisyRound,
    Pair,
    clifford_rounds,
    ghz_tree,
    graph_state,
    heavy_hex,
    ring,
)


def _shuffled_line(rng: np.random.Generator) -> list[Pair]:
    return list(pairwise(rng.permutation(32).tolist()))


GRAPHS: dict[str, Callable[[np.random.Generator], list[Pair]]] = {
    "Ring of 24": lambda _: ring(24),
    "Line of 32, out of order": _shuffled_line,
    "Heavy-hex, 56": lambda _: heavy_hex(3),
    "Heavy-hex, 156": lambda _: heavy_hex(8),
}


def run(run: Run) -> None:
    seeds = 1 if run.quick else 3
    header = [
        "Graph",
        "True fidelity",
        "Worst miss",
        "Largest bar",
        "Pairs, RMS",
        "Warned",
        "Units, median",
        "Units, slowest",
        "GiB",
    ]
    run.table(
        f"One generic round, 1,000 bases of 1,000 shots, {seeds} data sets",
        header,
        _accuracy_rows(run, seeds),
    )
    sizes = (8, 16) if run.quick else (8, 50)
    run.table(
        "Size of the device",
        ["Qubits", "Units", "GiB"],
        (isolated(_cost, rows, run.rng(25)) for rows in sizes),
    )
    header = [
        "State",
        "True fidelity",
        "The model's fidelity",
        "The fitted state's",
        "Bond",
        "Warnings",
        "Units",
    ]
    run.table("Stabiliser states, fitted without their target", header, _clifford_rows(run))


def measured(
    truth: NoisyRound, rng: np.random.Generator, shots: int = 1000
) -> dict[str, dict[str, int]]:
    return truth.counts(
        sample_bases(truth.count, 1000, target=truth.circuit, seed=int(rng.integers(1 << 30))),
        shots,
        rng,
    )


def pair_error(state: State, truth: NoisyRound) -> float:
    """The RMS error of the Paulis on coupled pairs."""
    gaps = [
        DensityMatrix(state.partial_trace(sorted(set(range(truth.count)) - set(edge)))).data
        - truth.pair(*sorted(edge))
        for edge in truth.edges
    ]
    return float(np.sqrt(np.mean(np.sum(np.abs(gaps) ** 2, axis=(1, 2))) * 4 / 15))


def _trial(name: str, rng: np.random.Generator) -> list[float]:
    counts = measured(truth := NoisyRound(GRAPHS[name](rng), rng), rng)
    seconds, fit = timed(lambda: fit_counts(counts, target=truth.circuit))
    gib, fidelity = peak_gib(), truth.fidelity
    miss = fit.estimate("fidelity") - fidelity
    return [
        fidelity,
        abs(miss.n),
        miss.s,
        pair_error(fit.state, truth),
        bool(fit.warnings),
        seconds,
        gib,
    ]


def _accuracy_rows(run: Run, seeds: int) -> Iterator[list]:
    for name in GRAPHS:
        trials = np.array([isolated(_trial, name, run.rng(24, seed)) for seed in range(seeds)])
        worst, units = trials.max(axis=0), trials[:, 5] / unit()
        costs = (f"{x:.1f}" for x in (np.median(units), units.max(), worst[6]))
        yield [
            name,
            f"{trials[:, 0].mean():.2f}",
            f"{worst[1]:.3f}",
            f"{worst[2]:.3f}",
            f"{worst[3]:.4f}",
            int(trials[:, 4].sum()),
            *costs,
        ]


def _cost(rows: int, rng: np.random.Generator) -> list:
    counts = measured(truth := NoisyRound(heavy_hex(rows), rng), rng)
    seconds = timed(lambda: fit_counts(counts, coupling_map=truth.edges))[0]
    return [truth.count, f"{seconds / unit():.1f}", f"{peak_gib():.1f}"]


def _clifford_rows(run: Run) -> Iterator[list]:
    rng = run.rng(26)
    circuits = {
        "GHZ tree of 60": ghz_tree(heavy_hex(8), 60),
        "Graph state of 56": graph_state(heavy_hex(3)),
    }
    circuits |= (
        {} if run.quick else {"Two rounds of Cliffords, 56": clifford_rounds(heavy_hex(3), 2, rng)}
    )
    for name, circuit in circuits.items():
        truth, edges = NoisyClifford(circuit, 0.004), as_target(circuit).edges
        bases = sample_bases(circuit.num_qubits, 1000, coupling_map=edges, seed=run.seed)
        seconds, fit = timed(
            partial(fit_counts, truth.counts(bases, 1000, rng), coupling_map=edges)
        )
        own = scored_fit_of(fit).fit.fidelity(as_target(circuit))[0].within(0, 1)
        yield [
            name,
            f"{truth.fidelity:.3f}",
            own,
            f"{fit.state.fidelity(circuit):.3f}",
            cast(NetworkState, fit.state).bond,
            len(fit.warnings),
            f"{seconds / unit():.1f}",
        ]
