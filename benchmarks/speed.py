"""Time and memory of the public calls."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from qiskit_aer import AerSimulator

from qiskit_projfgd import StateTomography, fit_counts, fit_expectations
from qiskit_projfgd.execution.memory import aligned_zeros
from qiskit_projfgd.execution.shards import single_threaded_blas
from qiskit_projfgd.kernels.butterflies import transform
from qiskit_projfgd.kernels.twins import HADAMARD

from . import defaults
from .harness import CapExceeded, Run, isolated, peak_gib, timed, unit
from .problems import (
    random_state,
    sample_counts,
    sample_paulis,
    state_error,
    su2_circuit,
    uniform_bases,
)
from .stock import stock_state_fit


def run(run: Run) -> None:
    run.table(
        "Beside the stock fitters",
        ["Qubits", "Fitter", "Seconds", "Times ours", "Fidelity"],
        _stock(run),
    )
    run.table("Large fits", ["Case", "Seconds", "Units", "Accuracy", "Peak GiB"], _large(run))
    run.table("A whole experiment", ["Bare Aer, s", "Whole run, s", "Ratio"], _experiment(run))
    run.table("Scaling", ["Change", "Time ratio", "Memory ratio"], _scaling(run))
    header = [
        "Qubits",
        "Bases",
        "Units, median",
        "Units, slowest",
        "Mean error",
        "Error bar",
        "Warned",
    ]
    run.table("Noisy data at default options", header, defaults.noisy_rows(run))
    run.table(
        "A large fake device",
        ["Bare Aer, s", "Whole run, s", "Ratio, slowest"],
        defaults.fake_device_rows(),
    )
    run.table("Start-up", ["Command", "Seconds", "Against", "Ratio"], defaults.start_rows(run))
    run.table("The main kernel", ["Qubits", "GFLOP/s", "Share of a matrix product's"], _kernel())


def _counts(
    rng: np.random.Generator, qubits: int, bases: int, shots: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    state = random_state(qubits, rng)
    return state[:, 0], sample_counts(state, uniform_bases(qubits, bases, rng), shots, rng)


def _stock(run: Run) -> Iterator[list]:
    # The cvxpy fitters need 23 GB at 6 qubits.
    for qubits, name in ((6, "linear_inversion"), (4 if run.quick else 5, "cvxpy_gaussian_lstsq")):
        state, counts = _counts(run.rng(qubits), qubits, 3**qubits, 1000)
        try:
            theirs, matrix = isolated(stock_state_fit, name, counts, seconds=600)
        except CapExceeded as cap:
            yield [qubits, name, cap, "", ""]
            continue
        yield [qubits, name, theirs, "", float(np.vdot(state, matrix @ state).real)]
        for rank in (1, "auto"):
            ours, fit = timed(partial(fit_counts, counts, rank=rank), 7)
            yield [qubits, f"rank={rank}", ours, theirs / ours, fit.state.fidelity(state)]


def _large(run: Run) -> Iterator[list]:
    state = random_state(qubits := 12 if run.quick else 13, rng := run.rng(1))
    paulis, values = sample_paulis(state, 3 * 2**qubits, rng)
    seconds, fit = timed(
        lambda: fit_expectations(paulis, values, rank=1, tol=1e-6, progress=False), 2
    )
    error = state_error(fit, state)
    yield [f"{qubits} qubits, m = 3d", seconds, seconds / unit(), f"error {error:.1e}", ""]
    for size in [(14, 200, 8000), (16, 100, 50_000)] + [(20, 100, 10**6)] * (not run.quick):
        seconds, fidelity, peak = isolated(_fit_and_peak, run.rng(2), size)
        case = "{} qubits, {} bases, {:,} shots".format(*size)
        yield [case, seconds, seconds / unit(), f"fidelity {fidelity:.4f}", peak]


def _fit_and_peak(rng: np.random.Generator, size: tuple[int, int, int]) -> tuple[float, ...]:
    fit_counts(_counts(rng, 10, 100, 1000)[1], rank=1)
    state, counts = _counts(rng, *size)
    seconds, fit = timed(lambda: fit_counts(counts, rank=1, progress=False))
    return seconds, fit.state.fidelity(state), peak_gib()


def _experiment(run: Run) -> Iterator[list]:
    circuit, simulator = su2_circuit(10, run.rng(3)), AerSimulator()
    circuits = StateTomography(circuit, simulator)._transpiled_circuits()
    calls = (
        lambda: simulator.run(circuits, shots=1000).result(),
        lambda: StateTomography(circuit, simulator).run(shots=1000).block_for_results(),
    )
    # Taking turns keeps a drift in the machine's speed out of the ratio.
    bare, whole = np.median([[timed(call)[0] for call in calls] for _ in range(9)], axis=0)
    yield [bare, whole, whole / bare]


def _scaling(run: Run) -> Iterator[list]:
    def cost(bases: int, shots: int) -> np.ndarray:
        call = partial(fit_counts, _counts(run.rng(4), 12, bases, shots)[1], rank=1)
        seconds = timed(call, 3)[0]
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    base = cost(100, 4000)
    yield ["12 qubits, 100 to 1,000 bases", *(cost(1000, 4000) / base)]
    yield ["12 qubits, 4,000 to 40,000 shots", *(cost(100, 40_000) / base)]


def _kernel() -> Iterator[list]:
    """One thread of single-precision butterflies, against one thread of a BLAS product."""
    matrix = np.ones((2048, 2048), np.float32)
    with single_threaded_blas:
        limit = 2 * 2048**3 / timed(lambda: matrix @ matrix, 5)[0]
    for qubits in (10, 14, 20):
        data = aligned_zeros(max(2 << qubits, 1 << 16), np.float32)
        gates = np.tile((HADAMARD / np.sqrt(2)).astype(np.float32), (qubits, 1, 1, 1))
        seconds = timed(partial(transform, data, gates, np.zeros(qubits, np.uint32)), 30)[0]
        # Each qubit costs an entry two multiplications and an addition.
        rate = 3 * qubits * data.size / seconds
        yield [qubits, rate / 1e9, f"{rate / limit:.0%}"]
