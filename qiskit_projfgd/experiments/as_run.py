"""The circuits of an experiment's data as the device ran them, for the noise fit."""

from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.providers import Backend
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis

from ..backends.placement import Placement
from ..backends.providers import checked_backend
from ..backends.transpiling import setting_layers
from ..measurements.counts import Measurements
from ..measurements.detector import SETTING_OF_LETTER, Detector
from ..noise.device import DeviceFacts
from ..noise.programs import NoisyRun, Program, program_of, step_of, steps_of
from .records import Datum, calibration_groups
from .runs import TomographyData, tomographies_of


def device_of(data: object, backend: Backend | None) -> DeviceFacts:
    """What is known of the gates that gave these data. A ``backend`` that is given comes first."""
    return DeviceFacts.of(
        checked_backend(backend) or getattr(getattr(data, "experiment", None), "backend", None)
    )


def experiment_runs(
    data: ExperimentData, circuit: QuantumCircuit | None, backend: Backend | None
) -> tuple[list[NoisyRun], list[NoisyRun]]:
    """Each state of the data, and apart from those the circuits of the readout calibration."""
    states = list(tomographies_of(data.block_for_results()).values())
    if any(state.is_of_process for state in states):
        raise ValueError(
            "The noise fit and compare take the data of states, and these are of a process. To "
            "learn the errors of gates, use NoiseTomography."
        )
    if circuit is not None and len(states) > 1:
        raise ValueError("The data of a sweep know their circuits. Leave circuit unset.")
    dt, runs = device_of(data, backend).dt, []
    placements = [None] if circuit is not None else _placements(data.experiment, backend)
    for state, placement in zip(states, placements, strict=True):
        if state.results or len(states) == 1:
            counts = pauli_counts(replace(state, calibrations=None).state_run().data)
            if placement is None:
                runs.append(NoisyRun(program_of(circuit, counts.num_qubits, dt), counts))
            else:
                runs.append(NoisyRun(_program(placement, state, dt), counts))
    calibrations = {
        id(state.calibrations): state.calibrations for state in states if state.calibrations
    }
    usable = calibrations.values() if circuit is None else []
    return runs, [run for results in usable for run in _calibration_runs(results, runs[0].program)]


def pauli_counts(data: Any) -> Measurements:
    """The counts, if they are of Pauli bases."""
    counts = data.read_counts()
    if counts is None or not counts.detector.is_pauli:
        raise ValueError("The noise fit and compare need counts in Pauli bases, such as 'XZY'.")
    return counts


def _placements(experiment: Any, backend: Backend | None) -> list[Placement]:
    if not hasattr(experiment, "placements") and hasattr(experiment, "component_experiment"):
        parts = experiment.component_experiment()
        return [
            placement
            for part in parts
            for placement in _placements(part, backend or experiment.backend)
        ]
    if not hasattr(experiment, "placements"):
        raise ValueError(
            "These data do not hold an experiment of this package, which would know its circuit. "
            "Give the circuit as it ran, with circuit=."
        )
    if (backend or experiment.backend) is None:
        raise ValueError(
            "These data do not say how their circuit was transpiled. Give the backend that ran "
            "them as backend=, or the circuit as it ran as circuit=."
        )
    return experiment.placements(backend)


def _program(placement: Placement, state: TomographyData, dt: float | None) -> Program:
    """Transpiling is seeded, so it gives again what was submitted."""
    transpiler, template = placement.transpiled
    body, read = template.body, template.readout_qubits
    planned = list(state.plan.read_qubits or read)
    if planned != read:
        raise ValueError(
            f"The run read the qubits {planned}, and its circuit now transpiles to {read}. Give "
            "the circuit as it ran, with circuit=."
        )
    table = template.rotations(setting_layers(PauliMeasurementBasis(), read), read, transpiler)
    rotations = [
        [list(steps_of(body, table[setting][place], dt)) for setting in SETTING_OF_LETTER[1:]]
        for place in range(len(read))
    ]
    return Program(list(steps_of(body, body.data, dt)), read, rotations)


def _calibration_runs(results: list[Datum], program: Program) -> list[NoisyRun]:
    """Each of the two circuits is a run with the one basis Z."""
    read = list(map(int, results[0]["metadata"].get("read_qubits", program.read)))
    runs = []
    for prepared in (0, 1):
        groups, twirled = calibration_groups(results, prepared, len(read))
        if groups:
            settings = np.zeros((len(groups), len(read)))
            counts = Measurements.gather(
                Detector.pauli(len(read)), settings, groups, batched=twirled
            )
            steps = [step_of(XGate(), qubit) for qubit in read if prepared]
            runs.append(NoisyRun(Program(steps, read, [[[], [], []]] * len(read)), counts))
    return runs
