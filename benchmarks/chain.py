"""The chain model: accuracy, time, scaling, and states that are no short chains."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_projfgd import FitResult, fit_counts, sample_bases

from .autodiff import autodiff_fit
from .harness import Run, isolated, peak_gib, timed, unit
from .noisy_chains import PauliTrain, brickwork, cluster
from .problems import ghz_circuit, random_state, sample_counts, uniform_bases

# The circuit, and the noise of a two-qubit gate.
CASES: dict[str, tuple[Callable[[np.random.Generator], QuantumCircuit], float]] = {
    "Brickwork, depth 2, 100 qubits": (partial(brickwork, 100, 2), 0.008),
    "Cluster, 127 qubits": (lambda _: cluster(127), 0.006),
    "Brickwork, depth 4, 16 qubits": (partial(brickwork, 16, 4), 0.016),
    "GHZ, 40 qubits": (lambda _: ghz_circuit(40), 0.008),
}
HARD_CASES = (
    "GHZ from uniform bases",
    "dephased GHZ from uniform bases",
    "dephased GHZ from chosen bases",
    "a Bell pair at the ends",
    "a random state",
    "a two-dimensional graph state",
    "qubits out of order",
)


def run(run: Run) -> None:
    seeds = 2 if run.quick else 4
    header = ["Circuit", "True fidelity", "Error", "Worst", "Error bar", "Worst of the state's"]
    header += ["Worst purity", "Pairs, RMS", "Warned", "Units", "GiB"]
    run.table(f"1,000 bases of 1,000 shots, {seeds} seeds", header, _accuracy_rows(run, seeds))
    run.table(
        "Length of the chain", ["Qubits", "Units", "GiB beyond the counts"], _scaling_rows(run)
    )
    run.table("Beside automatic differentiation", ["Fit", "Seconds", "Error"], _baseline_rows(run))
    header = ["Case", "True fidelity", "Reported", "First warning"]
    run.table("States that are no short chains", header, _hard_rows(run))


def measured(
    circuit: QuantumCircuit, noise: float, rng: np.random.Generator
) -> tuple[PauliTrain, dict]:
    truth = PauliTrain(circuit, noise, rng)
    bases = sample_bases(circuit.num_qubits, 1000, target=circuit, seed=int(rng.integers(1 << 30)))
    return truth, dict(zip(bases, truth.counts(bases, 1000, rng), strict=True))


def hard_case(
    name: str, count: int, rng: np.random.Generator, shots: int = 1000
) -> tuple[FitResult, float]:
    """The fit, and the true fidelity. ``count`` is a square, and the random state has 12 qubits."""
    target: QuantumCircuit | Statevector
    if name == "a random state":
        vector = random_state(12, rng)
        counts = sample_counts(vector, uniform_bases(12, 900, rng), shots, rng)
        return fit_counts(counts, target=Statevector(vector), model="chain"), 1.0
    target, order, side = ghz_circuit(count), list(range(count)), round(count**0.5)
    if name == "qubits out of order":
        target, order = brickwork(count, 2, rng), rng.permutation(count).tolist()
    elif "GHZ" not in name:
        target = QuantumCircuit(count)
        target.h(range(count))
        edges = [(q, q + 1) for q in order if (q + 1) % side] + [
            (q, q + side) for q in order[:-side]
        ]
        for edge in [(0, count - 1)] if "Bell" in name else edges:
            target.cz(*edge)
    bases = sample_bases(count, 900, target=target, seed=int(rng.integers(1 << 30)))
    if "uniform" in name:
        bases = uniform_bases(count, 900, rng)
    if "GHZ" not in name and "order" not in name:
        counts = sample_counts(Statevector(target).data[:, None], bases, shots, rng)
        return fit_counts(counts, target=target, model="chain"), 1.0
    truth = PauliTrain(target, 0.005, rng)
    if "dephased" in name:
        truth.apply(np.diag([1.0, 0, 0, 1]), 0)
    rows = truth.counts(bases, shots, rng)
    fit = fit_counts(rows, bases=bases, qubits=order, target=target, model="chain")
    return fit, truth.overlap(PauliTrain(target))


def _trial(name: str, rng: np.random.Generator) -> list[float]:
    circuit = CASES[name][0](rng)
    truth, counts = measured(circuit, CASES[name][1], rng)
    seconds, fit = timed(lambda: fit_counts(counts, target=circuit, model="chain"))
    fidelity, found = truth.overlap(PauliTrain(circuit)), fit.estimate("fidelity")
    pairs = [
        [[fit.state.expectation_value(b + a, [q, q + 1]) for b in "XYZ"] for a in "XYZ"]
        for q in range(circuit.num_qubits - 1)
    ]
    errors = (
        found.n - fidelity,
        found.s,
        (fit.fitted_fidelity or 0) - fidelity,
        fit.state.purity() - truth.overlap(truth),
    )
    spread = np.sqrt(np.mean((np.array(pairs) - truth.pairs()[:, 1:, 1:]) ** 2))
    return [fidelity, *errors, spread, len(fit.warnings) > 0, seconds, peak_gib()]


def _accuracy_rows(run: Run, seeds: int) -> Iterator[list]:
    for name in CASES:
        rows = np.array([isolated(_trial, name, run.rng(7, seed)) for seed in range(seeds)])
        mean, worst = rows.mean(axis=0), np.abs(rows).max(axis=0)
        error = f"{mean[1]:+.3f} ± {rows[:, 1].std(ddof=1):.3f}"
        figures = (f"{x:.3f}" for x in (worst[1], mean[2], worst[3], worst[4]))
        cost = (
            f"{np.median(rows[:, 7]) / unit():.1f}, at most {worst[7] / unit():.1f}",
            f"{worst[8]:.1f}",
        )
        yield [
            name,
            f"{mean[0]:.2f}",
            error,
            *figures,
            f"{worst[5]:.4f}",
            int(rows[:, 6].sum()),
            *cost,
        ]


def _cost(qubits: int, rng: np.random.Generator) -> tuple[float, float]:
    circuit = brickwork(qubits, 2, rng)
    counts, before = measured(circuit, 0.004, rng)[1], peak_gib()
    return timed(lambda: fit_counts(counts, target=circuit))[0], peak_gib() - before


def _scaling_rows(run: Run) -> Iterator[list]:
    for qubits in (100, 200 if run.quick else 1000):
        seconds, gib = isolated(_cost, qubits, run.rng(8))
        yield [qubits, f"{seconds / unit():.1f}", f"{gib:.2f}"]


def _baseline_rows(run: Run) -> Iterator[list]:
    circuit = brickwork(20 if run.quick else 100, 2, rng := run.rng(9))
    truth, counts = measured(circuit, 0.008, rng)
    fidelity = truth.overlap(PauliTrain(circuit))
    for name, call in (
        ("Ours, whole call", lambda: fit_counts(counts, model="chain").state),
        ("Autograd and L-BFGS, told the size", lambda: autodiff_fit(counts, rng)),
    ):
        seconds, state = timed(call)
        yield [name, f"{seconds:.1f}", f"{state.fidelity(circuit) - fidelity:+.3f}"]


def _hard_rows(run: Run) -> Iterator[list]:
    for name in HARD_CASES:
        fit, truth = hard_case(name, 36 if "GHZ" in name else 16, run.rng(10))
        warning = fit.warnings[0].split(":")[0].split(",")[0] if fit.warnings else "none"
        yield [name, f"{truth:.3f}", f"{fit.estimate('fidelity'):.3fP}", warning]
