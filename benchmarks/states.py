"""How close the returned density matrix is to the true state, beside other fitters."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, Statevector, entropy
from qiskit_aer.noise import depolarizing_error

from qiskit_projfgd import fit_counts, sample_bases

from .hard_cases import damped
from .harness import Run, timed
from .noisy_chains import PauliTrain, brickwork
from .noisy_devices import TrueNoise, line_brickwork, state_under
from .problems import ghz_circuit, matrix_root, random_state, sample_counts, uniform_bases
from .stock import stock_state_fit

SHOTS = 1024
_READOUT_ERROR = 0.015
# The built-in fitters need all 3^n bases, and beyond these widths they take too long.
_STOCK_UP_TO = {"linear_inversion": 6, "cvxpy_gaussian_lstsq": 4}

# The factor of the true state, and the state that was meant.
Truth = tuple[np.ndarray, np.ndarray]


def on_device(
    circuit: QuantumCircuit, rng: np.random.Generator, readout: bool, worse: float = 1
) -> Truth:
    """Readout error that nobody mitigates is depolarising noise of the state."""
    noise = TrueNoise.drawn(list(pairwise(range(circuit.num_qubits))), rng)
    noise.depolarizing = {edge: worse * rate for edge, rate in noise.depolarizing.items()}
    state = state_under(noise.model(), circuit)
    misread = depolarizing_error(2 * _READOUT_ERROR, 1).to_quantumchannel()
    for qubit in range(circuit.num_qubits) if readout else ():
        state = state.evolve(misread, [qubit])
    return matrix_root(state), Statevector(circuit).data


def misread_brickwork(qubits: int, rng: np.random.Generator) -> Truth:
    return on_device(line_brickwork(qubits, int(rng.integers(2, 4)), rng), rng, readout=True)


def _deep_brickwork(qubits: int, rng: np.random.Generator) -> Truth:
    return on_device(line_brickwork(qubits, int(rng.integers(3, 5)), rng), rng, False, worse=3)


def _ghz(qubits: int, rng: np.random.Generator) -> Truth:
    return on_device(transpile(ghz_circuit(qubits), basis_gates=["rz", "sx", "cz"]), rng, True)


def _damped(qubits: int, rng: np.random.Generator) -> Truth:
    vector = random_state(qubits, rng)[:, 0]
    return damped(vector, 0.05), vector


def _random(qubits: int, rank: int, rng: np.random.Generator) -> Truth:
    factor = random_state(qubits, rng, rank)
    return factor, factor[:, 0] / np.linalg.norm(factor[:, 0])


STATES: dict[str, Callable[[np.random.Generator], Truth]] = {
    "Brickwork of 4 with readout error": partial(misread_brickwork, 4),
    "Brickwork of 6 with readout error": partial(misread_brickwork, 6),
    "Brickwork of 8 with readout error": partial(misread_brickwork, 8),
    "GHZ-6 with readout error": partial(_ghz, 6),
    "A random state of 6 with 5% damping": partial(_damped, 6),
    "Deeper brickwork of 6, gate noise alone": partial(_deep_brickwork, 6),
    "Deeper brickwork of 8, gate noise alone": partial(_deep_brickwork, 8),
    "A pure state of 6": partial(_random, 6, 1),
    "A random state of rank 3 on 6": partial(_random, 6, 3),
    "A random state of full rank on 4": partial(_random, 4, 16),
}


def run(run: Run) -> None:
    header = ["State", "Ours", "Worst entropy miss", "Maximum likelihood", *_STOCK_UP_TO]
    run.table("Infidelity to the true state", header, _accuracy_rows(run))
    header = ["Qubits", "Pure, seconds", "Times rank=1", "Noisy, seconds", "Times rank=1"]
    run.table("The default fit's time", header, _time_rows(run))


def default_counts(truth: Truth, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """From the bases and the shots of a default experiment."""
    factor, target = truth
    width = len(factor).bit_length() - 1
    count = 3**width if width <= 4 else 25 * width
    bases = sample_bases(width, count, target=target, seed=int(rng.integers(1 << 30)))
    return sample_counts(factor, bases, SHOTS, rng)


def infidelity(matrix: np.ndarray, factor: np.ndarray) -> float:
    values = np.linalg.eigvalsh(factor.conj().T @ matrix @ factor)
    return float(1 - np.sqrt(values.clip(0)).sum() ** 2)


def _accuracy_rows(run: Run) -> Iterator[list]:
    for name, draw in STATES.items():
        trials = [_trial(draw, run.rng(31, index), index == 0) for index in range(5)]
        ours, misses = np.array([trial[:2] for trial in trials]).T
        rivals = ("" if np.isnan(value) else f"{value:.2g}" for value in trials[0][2:])
        yield [name, f"{ours.mean():.2g}", f"{misses.max():.2f}", *rivals]


def _trial(
    draw: Callable[[np.random.Generator], Truth], rng: np.random.Generator, rivals: bool
) -> list[float]:
    factor, _ = truth = draw(rng)
    counts, width = default_counts(truth, rng), len(factor).bit_length() - 1
    state = fit_counts(counts).state.to_density_matrix()
    true_entropy = entropy(DensityMatrix(factor @ factor.conj().T))
    row = [infidelity(state.data, factor), abs(entropy(state) - true_entropy)]
    if not rivals:
        return row
    row.append(infidelity(fit_counts(counts, rank=len(factor)).density_matrix.data, factor))
    for name, widest in _STOCK_UP_TO.items():
        if width > widest:
            row.append(np.nan)
            continue
        shots = SHOTS * len(counts) // 3**width
        complete = sample_counts(factor, uniform_bases(width, 3**width, rng), shots, rng)
        row.append(infidelity(stock_state_fit(name, complete)[1], factor))
    return row


def _time_rows(run: Run) -> Iterator[list]:
    for qubits in (6, 8, 10, 12):
        circuit, row = brickwork(qubits, 4, rng := run.rng(32, qubits)), []
        bases = sample_bases(qubits, 25 * qubits, target=circuit, seed=0)
        for noise in (0, 0.012):
            drawn = PauliTrain(circuit, noise, rng).counts(bases, SHOTS, rng)
            fit = partial(fit_counts, dict(zip(bases, drawn, strict=True)), target=circuit)
            seconds = timed(fit, 4)[0]
            row += [f"{seconds:.3f}", f"{seconds / timed(partial(fit, rank=1), 3)[0]:.1f}"]
        yield [qubits, *row]
