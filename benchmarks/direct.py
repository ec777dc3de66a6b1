"""The direct fidelity of wide stabiliser states, against stim."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qiskit_projfgd import direct_fidelity, fit_counts, sample_bases

from .harness import Run, isolated, peak_gib, timed, unit
from .noisy_lattices import NoisyClifford, clifford_rounds, ghz_tree, graph_state, heavy_hex

CASES: dict[str, Callable[[np.random.Generator], NoisyClifford]] = {
    "GHZ tree, 120 qubits": lambda _: NoisyClifford(ghz_tree(heavy_hex(8), 120), 0.004),
    "Graph state, 156 qubits": lambda _: NoisyClifford(graph_state(heavy_hex(8)), 0.003),
    "The same, a fifth of the shots spoilt": lambda _: NoisyClifford(
        graph_state(heavy_hex(8)), 0.002, spoilt=0.2
    ),
    "12 rounds of Cliffords, 76 qubits": lambda rng: NoisyClifford(
        clifford_rounds(heavy_hex(4), 12, rng), 0.0008
    ),
}


def run(run: Run) -> None:
    repeats = 2 if run.quick else 30
    header = [
        "State",
        "True fidelity",
        "Largest bar",
        "RMS miss, in bars",
        "Units, median",
        "Units, slowest",
    ]
    run.table(
        f"Direct fidelity from 900 bases of 500 shots, {repeats} data sets",
        header,
        _rows(run, repeats),
    )
    header = [
        "State",
        "Model",
        "Published miss, in bars",
        "Units of fit_counts",
        "GiB of direct_fidelity",
    ]
    run.table(
        "The same through fit_counts",
        header,
        ([name, *isolated(_whole_fit, name, run.rng(20))] for name in CASES),
    )


def measured(truth: NoisyClifford, rng: np.random.Generator) -> dict[str, dict[str, int]]:
    bases = sample_bases(
        truth.circuit.num_qubits, 900, target=truth.circuit, seed=int(rng.integers(1 << 30))
    )
    return truth.counts(bases, 500, rng)


def _rows(run: Run, repeats: int) -> Iterator[list]:
    for name, make in CASES.items():
        truth, trials = make(run.rng(20)), []
        for index in range(repeats):
            seconds, found = timed(
                partial(direct_fidelity, measured(truth, run.rng(20, index)), truth.circuit)
            )
            trials.append((found.s, (found.n - truth.fidelity) / found.s, seconds / unit()))
        bars, misses, units = np.transpose(trials)
        yield [
            name,
            f"{truth.fidelity:.3f}",
            f"{bars.max():.4f}",
            *(f"{x:.2f}" for x in (np.sqrt(np.mean(misses**2)), np.median(units), units.max())),
        ]


def _whole_fit(name: str, rng: np.random.Generator) -> list[str]:
    counts = measured(truth := CASES[name](rng), rng)
    direct_fidelity(counts, truth.circuit)
    gib = peak_gib()
    seconds, fit = timed(lambda: fit_counts(counts, target=truth.circuit))
    miss = fit.estimate("fidelity") - truth.fidelity
    return [fit.model, f"{miss.n / miss.s:+.1f}", f"{seconds / unit():.1f}", f"{gib:.2f}"]
