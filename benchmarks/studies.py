"""Whole noisy experiments on Aer, fit and figure included, beside bare Aer on the same circuits."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error
from qiskit_experiments.framework import BaseExperiment, ExperimentData

from qiskit_projfgd import (
    MitigatedStateTomography,
    ProcessTomography,
    StateTomography,
    StateTomographySweep,
)

from .harness import Run, timed
from .noisy_chains import brickwork

_DEPTH = 4
# Aer takes the same time for each circuit, so of a longer run only an even sample is timed.
_LONGEST_BARE_SECONDS = 8


def run(run: Run) -> None:
    header = ["Noisy brickwork", "Circuits", "Timed on Aer", "Bare Aer, s", "Ours, s", "Speed-up"]
    run.table("A whole experiment", [*header, "Target"], _rows(run))


def device_noise(strength: float = 0.01, misread: bool = True) -> NoiseModel:
    """Errors on IBM's basis gates, and on the readout."""
    model, damping = NoiseModel(["rz", "sx", "x", "cz"]), amplitude_damping_error(strength / 2)
    if strength:
        model.add_all_qubit_quantum_error(depolarizing_error(strength / 20, 1), ["sx", "x"])
        error = depolarizing_error(strength, 2).compose(damping.tensor(damping))
        model.add_all_qubit_quantum_error(error, "cz")
    if misread:
        model.add_all_qubit_readout_error([[0.99, 0.01], [0.02, 0.98]])
    return model


def sweep(circuit: QuantumCircuit, backend: AerSimulator, points: int = 20) -> BaseExperiment:
    turned = circuit.copy_empty_like()
    turned.ry(Parameter("angle"), turned.qubits)
    return StateTomographySweep(turned.compose(circuit), backend, values=np.linspace(0, 1, points))


def finished(
    kind: Callable[..., BaseExperiment],
    circuit: QuantumCircuit,
    backend: AerSimulator,
    **options: int,
) -> ExperimentData:
    data = kind(circuit, backend).run(**options).block_for_results()
    if data.errors():
        raise RuntimeError(data.errors())
    return data


CASES: list[tuple[str, Callable[..., BaseExperiment], int, int | str]] = [
    ("6 qubits", StateTomography, 6, 4),
    ("8 qubits", StateTomography, 8, 10),
    ("10 qubits", StateTomography, 10, 50),
    ("12 qubits", StateTomography, 12, 100),
    ("8 qubits, mitigated", MitigatedStateTomography, 8, ""),
    ("A sweep of 20 points of 6", sweep, 6, 8),
    ("A process of 3", ProcessTomography, 3, 5),
]


def _rows(run: Run) -> Iterator[list]:
    backend = AerSimulator(noise_model=device_noise())
    for name, kind, width, target in CASES:
        if run.quick and width > 10:
            continue
        circuit = brickwork(width, _DEPTH, run.rng(70, width))
        ours, data = timed(partial(finished, kind, circuit, backend), 2 if width > 10 else 3)
        circuits = data.experiment._transpiled_circuits()
        bare = partial(_bare_seconds, backend, data.data(0)["shots"])
        count = np.clip(int(_LONGEST_BARE_SECONDS / bare(circuits[-1:])), 3, len(circuits))
        sample = [circuits[i] for i in np.linspace(0, len(circuits) - 1, count).astype(int)]
        theirs = bare(sample) * len(circuits) / count
        yield [name, len(circuits), count, theirs, ours, theirs / ours, target]


def _bare_seconds(backend: AerSimulator, shots: int, circuits: list[QuantumCircuit]) -> float:
    return timed(lambda: backend.run(circuits, shots=shots).result())[0]
