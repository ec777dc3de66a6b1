"""Ordinary work that is easy to make slow. Each row has its own yardstick from the same run."""

import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from qiskit_aer.noise import NoiseModel

from qiskit_projfgd import (
    StateTomography,
    fit_counts,
    read_measurements,
    sample_bases,
)

from .harness import Run, isolated, peak_gib, timed, unit
from .network import measured
from .noisy_chains import PauliTrain, brickwork
from .noisy_lattices import NoisyClifford, NoisyRound, ghz_tree, heavy_hex
from .problems import su2_circuit


def run(run: Run) -> None:
    header = ["Work", "Seconds", "Units", "Against", "Ratio"]
    rows = (row for case in (_orders, _tree, _dead, _noise_model) for row in case(run))
    run.table("Slow corners", header, (_row(*row) for row in rows))
    header = ["Columns", "Seconds", "Times pandas", "Memory, times the file"]
    run.table("A CSV file with a million shots of 10 qubits", header, _csv_rows(run))


def _row(work: str, seconds: float, against: str, theirs: float) -> list[str]:
    return [work, f"{seconds:.2g}", f"{seconds / unit():.1f}", against, f"{seconds / theirs:.2f}"]


_Timing = tuple[str, float, str, float]


def _orders(run: Run) -> Iterator[_Timing]:
    times = []
    for steps in range(8), (0, 2, 4, 6, 1, 3, 5, 7):
        order = [start + step for start in range(0, 32, 8) for step in steps]
        truth = NoisyRound(list(pairwise(order)), rng := run.rng(60))
        seconds, fit = timed(partial(fit_counts, measured(truth, rng), target=truth.circuit), 2)
        times.append(seconds)
    bar = fit.estimate("fidelity").s
    yield f"A line of 32, out of order, with a bar of {bar:.3f}", times[1], "In order", times[0]


def _tree(run: Run) -> Iterator[_Timing]:
    circuit = ghz_tree(heavy_hex(8), 60)
    bases = sample_bases(60, 900, target=circuit, seed=run.seed)
    counts = NoisyClifford(circuit, 0.004).counts(bases, 1000, run.rng(61))
    yield (
        "A GHZ tree of 60",
        timed(partial(fit_counts, counts, target=circuit), 2)[0],
        "A unit",
        unit(),
    )


def _dead(run: Run) -> Iterator[_Timing]:
    circuit = brickwork(8, 2, rng := run.rng(62))
    bases = sample_bases(8, 900, target=circuit, seed=run.seed)
    sound = PauliTrain(circuit, 0.012, rng).counts(bases, 1000, rng)
    fit = partial(fit_counts, bases=bases, target=circuit, model="chain")
    dead, usual = (timed(partial(fit, own), 3)[0] for own in ([{0: 1000}] * len(bases), sound))
    yield "A chain of 8 whose shots are all zeros", dead, "A sound run", usual


def _noise_model(run: Run) -> Iterator[_Timing]:
    from qiskit_ibm_runtime.fake_provider import FakeFez

    experiment = StateTomography(su2_circuit(4, run.rng(63)), FakeFez())

    def seconds(**options: NoiseModel) -> float:
        return timed(lambda: experiment.run(shots=1000, **options).block_for_results(), 3)[0]

    given = seconds(noise_model=NoiseModel.from_backend(FakeFez()))
    yield "Four qubits of FakeFez with `noise_model=`", given, "Without it", seconds()


def _csv_rows(run: Run) -> Iterator[list]:
    shots = np.arange(10**6)
    outcomes = np.array([f"{outcome:010b}" for outcome in range(1024)])
    table = pd.DataFrame({"shot": shots, "basis": np.array(sample_bases(10, 250))[shots // 4000]})
    table["outcome"] = run.rng(65).choice(outcomes, len(shots))
    with tempfile.TemporaryDirectory() as folder:
        for columns in ["basis", "outcome"], ["shot", "basis", "outcome"]:
            table[columns].to_csv(path := Path(folder, "shots.csv"), index=False)
            yield [", ".join(columns), *isolated(_read_cost, path)]


def _read_cost(path: Path) -> list[str]:
    before = peak_gib()
    ours = timed(partial(read_measurements, path), 2)[0]
    memory = (peak_gib() - before) * 2**30 / path.stat().st_size
    columns = ["basis", "outcome"]
    theirs = timed(lambda: pd.read_csv(path, dtype={"outcome": str}).value_counts(columns), 2)[0]
    return [f"{ours:.2g}", f"{ours / theirs:.1f}", f"{memory:.0f}"]
