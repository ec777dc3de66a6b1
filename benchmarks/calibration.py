"""How often two error bars cover the truth, how wide they are, and how often warnings are right."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Pauli,
    concurrence,
    entropy,
    negativity,
    process_fidelity,
    random_unitary,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError
from uncertainties import UFloat

from qiskit_projfgd import (
    FitResult,
    ModelName,
    ProcessTomography,
    StateTomography,
    fit_counts,
    sample_bases,
)

from .harness import Run
from .noisy_chains import PauliTrain, brickwork, cluster, gate_noise
from .problems import ghz_circuit, uniform_bases

Misses = dict[str, UFloat]


class Design(NamedTuple):
    qubits: int
    depth: int
    bases: int
    model: ModelName
    most_noise: float


DESIGNS = {
    "6 qubits, 150 bases": Design(6, 4, 150, "low_rank", 0.03),
    "12 qubits, 300 bases": Design(12, 4, 300, "low_rank", 0.016),
    "Chain of 40, 500 bases": Design(40, 2, 500, "chain", 0.016),
}


def run(run: Run) -> None:
    repeats = 8 if run.quick else 40
    header = ["Data", "Quantity", "Within two bars", "Median bar", "Mean error", "RMS error"]
    run.table(f"Error bars, {repeats} runs each", header, _coverage_rows(run, repeats))
    header = ["Qubits", "Model", "Asked for", "Error bar", "Shots in all"]
    run.table("Planning with precision=", header, _precision_rows(run))


def state_trial(design: Design, index: int, rng: np.random.Generator, pairs: bool = True) -> Misses:
    """Estimates less their truths. The index steps through noise, circuits, bases and readout.

    With ``pairs``, the quantities of one pair of qubits are estimated too.
    """
    count, noise = design.qubits, design.most_noise * (0, 0.1, 0.3, 0.6, 1)[index % 5]
    circuit = brickwork(count, design.depth, rng)
    if index % 4 == 3:
        circuit = ghz_circuit(count) if index % 8 == 3 and count < 10 else cluster(count)
    truth = PauliTrain(circuit, noise, rng, angle=rng.choice([0, 0.02, 0.06]))
    rates = rng.uniform(0.005, 0.03, (count, 2))
    readout = np.array([[[1 - a, b], [a, 1 - b]] for a, b in rates]) if index % 3 == 0 else None
    bases = sample_bases(count, design.bases, target=circuit, seed=int(rng.integers(1 << 30)))
    if index % 4 == 0:
        bases = uniform_bases(count, design.bases, rng)
    counts = truth.counts(bases, 1000, rng, readout)
    fit = fit_counts(counts, bases=bases, target=circuit, readout=readout, model=design.model)
    whole = {
        "Fidelity": fit.estimate("fidelity") - truth.overlap(PauliTrain(circuit)),
        "Purity": fit.estimate("purity") - truth.overlap(truth),
    }
    return whole | _pair_misses(fit, truth, rng) if pairs else whole


def _pair_misses(fit: FitResult, truth: PauliTrain, rng: np.random.Generator) -> Misses:
    first = int(rng.integers(len(truth.sites) - 1))
    values, pair = truth.pairs()[first], [first, first + 1]
    paulis = product(enumerate("IXYZ"), repeat=2)
    matrix = DensityMatrix(
        sum(values[a, b] * Pauli(q + p).to_matrix() for (a, p), (b, q) in paulis) / 4
    )
    label = "".join(rng.choice(list("XYZ"), 2))
    return {
        "Two-qubit Pauli": fit.estimate(label, qubits=pair)
        - matrix.expectation_value(Pauli(label)).real,
        "Negativity of a pair": fit.estimate("negativity", qubits=pair) - negativity(matrix, [0]),
        "Concurrence of a pair": fit.estimate("concurrence", qubits=pair) - concurrence(matrix),
        "Entropy of a pair": fit.estimate("entropy", qubits=pair) - entropy(matrix),
    }


def gate_trial(index: int, rng: np.random.Generator) -> Misses:
    circuit, noise = QuantumCircuit(2), NoiseModel()
    circuit.unitary(random_unitary(2, seed=rng), 0)
    circuit.cz(0, 1)
    error = gate_noise((0, 0.003, 0.01, 0.03, 0.1)[index % 5], rng.choice([0, 0.05, 0.2]))
    noise.add_all_qubit_quantum_error(QuantumError(error), "cz")
    experiment = ProcessTomography(circuit, AerSimulator(noise_model=noise))
    experiment.analysis.set_options(plot=False)
    data = experiment.run(shots=1000, seed_simulator=int(rng.integers(1 << 30))).block_for_results()
    found = data.analysis_results("fidelity", dataframe=True).value.iloc[0]
    return {"Fidelity": found - process_fidelity(error, Operator(np.eye(4)))}


def _coverage_rows(run: Run, repeats: int) -> Iterator[list]:
    trials: dict[str, Callable[[int, np.random.Generator], Misses]] = {
        name: lambda index, rng, design=design: state_trial(design, index, rng)  # type: ignore[misc]
        for name, design in DESIGNS.items()
    }
    for name, trial in (trials | {"2-qubit gate, all pairs": gate_trial}).items():
        misses = defaultdict(list)
        for index in range(repeats):
            for quantity, miss in trial(index, run.rng(5, index)).items():
                misses[quantity].append((miss.n, miss.s))
        for quantity, rows in misses.items():
            errors, bars = np.transpose(rows)
            covered = np.mean(np.abs(errors) <= 2 * bars + 1e-9)
            figures = np.median(bars), errors.mean(), np.sqrt(np.mean(errors**2))
            yield [name, quantity, f"{covered:.0%}", *(f"{figure:.4f}" for figure in figures)]


def planned_error(
    circuit: QuantumCircuit,
    model: ModelName,
    precision: float,
    noise: float,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """The error bar from the bases and shots that an experiment chooses, and their product."""
    experiment = StateTomography(
        circuit, AerSimulator(), precision=precision, model=model, seed=int(rng.integers(1 << 30))
    )
    bases = ["".join("ZXY"[i] for i in c.metadata["m_idx"][::-1]) for c in experiment.circuits()]
    shots = experiment.job_info()["Total number of shots"]
    counts = PauliTrain(circuit, noise, rng).counts(bases, shots // len(bases), rng)
    return fit_counts(counts, bases=bases, target=circuit, model=model).estimate(
        "fidelity"
    ).s, shots


def _precision_rows(run: Run) -> Iterator[list]:
    cases: list[tuple[int, ModelName]] = [
        (2, "low_rank"),
        (6, "low_rank"),
        (10, "low_rank"),
        (40, "chain"),
    ]
    for (qubits, model), precision in product(cases[: 2 if run.quick else 4], (0.02, 0.01)):
        circuit = brickwork(qubits, 2 if model == "chain" else 4, rng := run.rng(6, qubits))
        bar, shots = planned_error(circuit, model, precision, 0.012, rng)
        yield [qubits, model, precision, f"{bar:.4f}", f"{shots:,}"]
