"""Process tomography, beside the stock fitters."""

from collections.abc import Iterable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, RZZGate
from qiskit.quantum_info import Choi, DensityMatrix, Operator, SuperOp, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error
from qiskit_experiments.library.tomography.basis import PauliPreparationBasis
from qiskit_experiments.library.tomography.fitters import tomography_fitter_data

from qiskit_projfgd import ProcessTomography, fit_process
from qiskit_projfgd.models.low_rank.count_loss import ChannelData

from .harness import CapExceeded, Run, isolated, peak_gib
from .problems import matrix_root, probabilities, su2_circuit
from .stock import stock_fit

_STOCK = ("linear_inversion", "cvxpy_gaussian_lstsq")
FAULTS = ("depolarising", "damping", "over-rotation", "noise on every gate")


def run(run: Run) -> None:
    sizes = [(3, "auto"), (4, 600)] + [(4, "auto"), (5, "auto")] * (not run.quick)
    header = ["Qubits", "Circuits", "Fidelity", "Fit, s", "Peak GiB"]
    run.table("Unitaries", header, (isolated(_unitary, run.rng(n), n, count) for n, count in sizes))
    run.table("Noisy gates", ["Qubits", "Fault", "Exact fidelities", "Worst error"], _noisy(run))
    header = ["Gate", "Circuits", "Process fidelity", "Median bar", "Within three bars"]
    run.table("Good gates", header, _good_gates(run))
    header = ["Qubits", "Fault", "Without the layer", "With it", *_STOCK]
    run.table("The error of the Choi matrix, from all circuits", header, _choi_errors(run))
    header = ["Channel", "Fitter", "Seconds", "Choi error", "Peak GiB"]
    run.table("Complete data", header, _beside_stock(run))


def with_fault(ideal: QuantumCircuit, fault: str, strength: float = 1.0) -> QuantumCircuit:
    noisy = ideal.copy_empty_like()
    for step in ideal.data:
        noisy.append(step)
        if fault == "noise on every gate" and step.name == "ry":
            noisy.append(depolarizing_error(0.024 * strength, 1), step.qubits)
    if fault == "depolarising":
        noisy.append(depolarizing_error(0.15 * strength, 2), [0, 1])
    for qubit in range(ideal.num_qubits):
        if fault == "damping":
            noisy.append(amplitude_damping_error(0.1 * strength), [qubit])
        elif fault == "over-rotation":
            noisy.rx(0.4 * strength, qubit)
    return noisy


def _finished(circuit: QuantumCircuit, rng: np.random.Generator, **options: Any) -> Any:
    seed = int(rng.integers(1 << 30))
    method = "density_matrix" if "quantum_channel" in circuit.count_ops() else "automatic"
    experiment = ProcessTomography(
        circuit,
        AerSimulator(method=method),
        seed=seed,
        fitter_options={"progress": False},
        **options,
    )
    return experiment.run(shots=1000, seed_simulator=seed).block_for_results()


def _result(data: Any, name: str) -> Any:
    return data.analysis_results(name, dataframe=True).iloc[0]


def _unitary(rng: np.random.Generator, qubits: int, count: int | str) -> list:
    data = _finished(su2_circuit(qubits, rng), rng, num_bases=count)
    seconds = _result(data, "state").fitter_metadata["fitter_time"]
    return [qubits, len(data.data()), _result(data, "process_fidelity").value, seconds, peak_gib()]


def _noisy(run: Run) -> Iterator[list]:
    for qubits, fault in product((2, 3), FAULTS):
        truths, errors = [], []
        for strength in (1.0,) if run.quick else (0.1, 0.3, 0.6, 1.0, 1.3):
            ideal = su2_circuit(qubits, rng := run.rng(qubits, int(10 * strength)))
            noisy = with_fault(ideal, fault, strength)
            truths.append(process_fidelity(SuperOp(noisy), Operator(ideal)))
            data = _finished(noisy, rng, target=Operator(ideal))
            errors.append(_result(data, "process_fidelity").value - truths[-1])
        yield [qubits, fault, f"{min(truths):.2f} to {max(truths):.3f}", max(errors, key=abs)]


def _good_gates(run: Run) -> Iterator[list]:
    damping, rng = amplitude_damping_error(0.002), run.rng(10)
    error = SuperOp(depolarizing_error(0.0021, 2).compose(damping.tensor(damping)))
    cases = {"CZ": (CZGate(), error), "A perfect CZ": (CZGate(), SuperOp(np.eye(16)))}
    cases["RZZ(0.7)"] = RZZGate(0.7), error
    for name, (gate, noise) in cases.items():
        channel, circuits = SuperOp(gate).compose(noise), default_circuits(gate)
        truth = process_fidelity(channel, Operator(gate))
        runs = (
            sampled_counts(channel, circuits, 1000, rng) for _ in range(20 if run.quick else 100)
        )
        misses = [fit_process(counts, target=gate).estimate() - truth for counts in runs]
        within = np.mean([abs(miss.n) < 3 * miss.s for miss in misses])
        bar = np.median([miss.s for miss in misses])
        yield [name, len(circuits), f"{truth:.4f}", f"{bar:.5f}", f"{within:.0%}"]


def _choi_errors(run: Run) -> Iterator[list]:
    """The cvxpy fitter takes minutes at 3 qubits, so a quick run leaves it out there."""
    faults = "depolarising", "damping", "noise on every gate"
    for qubits, fault in product((2, 3), faults):
        circuit = with_fault(su2_circuit(qubits, rng := run.rng(11, qubits)), fault, 0.5)
        arrays = tomography_fitter_data(
            _finished(circuit, rng, num_bases="all", analysis=None).data()
        )
        fit = partial(stock_fit, preparation_basis=PauliPreparationBasis())
        with patch.object(ChannelData, "_takes_layer", False):
            chois = [fit("projfgd", *arrays)[1]]
        fitters = ("projfgd", *_STOCK[: 1 if run.quick and qubits > 2 else 2])
        chois += [fit(fitter, *arrays)[1] for fitter in fitters]
        truth = Choi(SuperOp(circuit)).data
        errors = [np.linalg.norm(choi - truth) / np.linalg.norm(truth) for choi in chois]
        yield [qubits, fault, *(f"{error:.3f}" for error in errors)]


def _beside_stock(run: Run) -> Iterator[list]:
    # Never go above 3 qubits: the cvxpy fitter takes 5 GB there.
    ideal = su2_circuit(2 if run.quick else 3, rng := run.rng(9))
    for name, circuit in (("unitary", ideal), ("damped", with_fault(ideal, "damping"))):
        arrays = tomography_fitter_data(
            _finished(circuit, rng, num_bases="all", analysis=None).data()
        )
        truth = Choi(SuperOp(circuit)).data
        for fitter in ("projfgd", "linear_inversion", "cvxpy_gaussian_lstsq"):
            try:
                seconds, choi, peak = isolated(_fit, fitter, arrays, seconds=900)
            except CapExceeded as cap:
                yield [name, fitter, cap, "", ""]
                continue
            yield [
                name,
                fitter,
                seconds,
                np.linalg.norm(choi - truth) / np.linalg.norm(truth),
                peak,
            ]


def _fit(fitter: str, arrays: tuple[np.ndarray, ...]) -> tuple[float, np.ndarray, float]:
    for _ in range(2 if fitter == "projfgd" else 1):
        seconds, choi = stock_fit(fitter, *arrays, preparation_basis=PauliPreparationBasis())
    return seconds, choi, peak_gib()


def sampled_counts(
    channel: SuperOp, circuits: Iterable[tuple[str, str]], shots: int, rng: np.random.Generator
) -> dict[tuple[str, str], np.ndarray]:
    """Exact draws for these preparations and bases, with no code of the package."""
    outputs = cache(lambda state: matrix_root(DensityMatrix.from_label(state).evolve(channel)))
    return {
        (state, basis): rng.multinomial(shots, probabilities(outputs(state), basis))
        for state, basis in circuits
    }


def default_circuits(gate: QuantumCircuit) -> list[tuple[str, str]]:
    """The labels of what `ProcessTomography` runs for this gate."""
    return [
        (
            "".join("01+r-l"[index] for index in circuit.metadata["p_idx"][::-1]),
            "".join("ZXY"[index] for index in circuit.metadata["m_idx"][::-1]),
        )
        for circuit in ProcessTomography(gate, seed=1).circuits()
    ]
