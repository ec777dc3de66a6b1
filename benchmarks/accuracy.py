"""Reported fidelities against the exact ones."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Pauli, Statevector, state_fidelity
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, phase_damping_error
from scipy.linalg import expm

from qiskit_projfgd import (
    FitResult,
    LowRankState,
    fit_counts,
    fit_expectations,
    sample_bases,
)

from . import alarms
from .harness import Run
from .problems import (
    cx_noise,
    exact_state,
    ghz_circuit,
    matrix_root,
    random_state,
    sample_counts,
    sample_paulis,
    state_error,
    su2_circuit,
    uniform_bases,
)

# Qubits, rank, Paulis, noise, options.
PAPER_CASES: dict[str, tuple[int, int, int, float, dict[str, Any]]] = {
    "n = 7, m = (7/3) d ln d, exact": (7, 1, 1449, 0.0, {"tol": 1e-9}),
    "the same, 5% noise": (7, 1, 1449, 0.05, {"tol": 1e-9}),
    "n = 10, m = 3d": (10, 1, 3072, 0.0, {"tol": 1e-7}),
    "n = 8, rank 5, m = 3rd": (8, 5, 3840, 0.0, {"tol": 1e-7}),
    "paper's method, n = 6, m = 10d": (6, 1, 640, 0.0, {"tol": 1e-8, "method": "paper"}),
    "the same, random start": (6, 1, 640, 0.0, {"tol": 1e-8, "method": "paper", "init": "random"}),
}


class Trial(NamedTuple):
    fit: FitResult
    exact: DensityMatrix
    truth: float

    @property
    def fitted_error(self) -> float:
        return float(self.fit.fitted_fidelity or 0) - self.truth

    @property
    def direct(self) -> Any:
        return self.fit.direct_fidelity - self.truth  # type: ignore[operator]


def run(run: Run) -> None:
    repeats = 2 if run.quick else 20
    errors = (
        [name, np.median([paper_error(name, run.rng(i)) for i in range(10)])]
        for name in PAPER_CASES
    )
    run.table("The paper's problem", ["Case", "Median relative error"], errors)
    trials = [trial for repeat in range(repeats) for trial in grid(run.rng(1, repeat))]
    run.table(f"The noise grid, {len(trials)} runs", ["Quantity", "Value"], _grid_rows(trials))
    header = ["Case", "Exact", "Fitted", "Direct", "Warnings"]
    run.table("Off the grid, 6 qubits", header, _off_grid_rows(run))
    header = ["Warning", "False alarms", "Misses"]
    run.table(
        f"Warnings, in {5 * repeats} runs of each kind", header, alarms.rows(run, 5 * repeats)
    )
    run.table("Choice of bases and false alarms", ["Case", "Value"], _other_rows(run, 5 * repeats))


def paper_error(name: str, rng: np.random.Generator) -> float:
    qubits, rank, count, noise, options = PAPER_CASES[name]
    truth = random_state(qubits, rng, rank)
    paulis, values = sample_paulis(truth, count, rng, noise)
    return state_error(fit_expectations(paulis, values, rank=rank, **options), truth)


def measure(
    exact: DensityMatrix, target: Statevector, rng: np.random.Generator, readout: Any = None
) -> Trial:
    bases = uniform_bases(target.num_qubits, 50 * target.num_qubits - 200, rng)
    counts = sample_counts(matrix_root(exact), bases, 1000, rng, readout)
    fit = fit_counts(counts, target=target, readout=readout, progress=False)
    return Trial(fit, exact, state_fidelity(exact, target, validate=False))


def grid(rng: np.random.Generator) -> Iterator[Trial]:
    for qubits, ghz, strength in product((6, 8), (True, False), (0, 0.004, 0.012, 0.03)):
        circuit = ghz_circuit(qubits) if ghz else su2_circuit(qubits, rng)
        yield measure(exact_state(circuit, cx_noise(strength)), Statevector(circuit), rng)


def off_grid(rng: np.random.Generator) -> Iterator[tuple[str, Trial]]:
    circuit = su2_circuit(6, rng)
    target, dephasing = Statevector(circuit), phase_damping_error(0.04)
    for name, error in (
        ("over-rotation", coherent_unitary_error(expm(-0.08j * Pauli("XZ").to_matrix()))),
        ("dephasing", dephasing.tensor(dephasing)),
    ):
        model = NoiseModel()
        model.add_all_qubit_quantum_error(error, "cx")
        yield name, measure(exact_state(circuit, model), target, rng)
    readout = np.array([[[1 - a, b], [a, 1 - b]] for a, b in rng.uniform(0.01, 0.05, (6, 2))])
    exact = exact_state(circuit, cx_noise(0.012))
    yield "gate noise and readout error", measure(exact, target, rng, readout)
    mixture = np.column_stack([np.sqrt(0.5) * target.data, np.sqrt(0.5) * random_state(6, rng, 2)])
    yield "rank-3 mixture", measure(LowRankState(mixture).to_density_matrix(), target, rng)
    yield "maximally mixed", measure(DensityMatrix(np.eye(64) / 64), target, rng)


def rotated_ghz(qubits: int) -> QuantumCircuit:
    circuit = ghz_circuit(qubits)
    circuit.t(0)
    circuit.h(range(1, qubits, 3))
    return circuit


def _rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _grid_rows(trials: list[Trial]) -> Iterator[list]:
    fitted = np.abs([trial.fitted_error for trial in trials])
    direct, bars = np.array([(trial.direct.n, trial.direct.s) for trial in trials]).T
    warned = np.array([bool(trial.fit.warnings) for trial in trials])
    # Uniform bases now and then hold no Pauli that sees the coherence of a GHZ state.
    blind = bars > 0.22
    yield [
        "Runs whose bases miss the target's coherence",
        f"{blind.sum()}, of which {warned[blind].sum()} warn",
    ]
    yield ["Fitted fidelity in those, worst error", fitted[blind].max(initial=0)]
    yield ["Fitted fidelity in the others, RMS error", _rms(fitted[~blind])]
    yield ["Fitted fidelity in the others, worst error", fitted[~blind].max()]
    yield ["Runs off by more than 0.03 with no warning", np.sum(fitted[~warned] > 0.03)]
    yield ["Direct fidelity, RMS error", _rms(direct)]
    yield ["Truth within two error bars", f"{np.mean(np.abs(direct) <= 2 * bars):.1%}"]
    yield ["Runs that warn", f"{warned.mean():.1%}"]


def _off_grid_rows(run: Run) -> Iterator[list]:
    for name, (fit, _, truth) in off_grid(run.rng(3)):
        yield [name, truth, fit.fitted_fidelity, f"{fit.direct_fidelity:.3fP}", len(fit.warnings)]


def _other_rows(run: Run, repeats: int) -> Iterator[list]:
    target, fidelities, warned = Statevector(rotated_ghz(12)), [], []
    for repeat in range(repeats):
        bases = sample_bases(
            12, 80, target=target, seed=int((rng := run.rng(4, repeat)).integers(1 << 30))
        )
        counts = sample_counts(target.data[:, None], bases, 4000, rng)
        fidelities.append(fit_counts(counts, rank=1, progress=False).state.fidelity(target))
        counts = sample_counts(random_state(6, rng), uniform_bases(6, 100, rng), 1000, rng)
        warned.append(bool(fit_counts(counts).warnings))
    yield [f"Rotated 12-qubit GHZ state, lowest fidelity of {repeats}", min(fidelities)]
    yield [f"Random pure 6-qubit states that warn, of {repeats}", sum(warned)]
