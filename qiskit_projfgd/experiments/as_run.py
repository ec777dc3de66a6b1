"""The circuits of some data as the device ran them, for the noise fit and for `compare`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.providers import Backend
from qiskit_experiments.framework import BaseExperiment, ExperimentData
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis

from ..backends.placement import Placement
from ..backends.providers import checked_backend, names_a_simulator, provenance_of
from ..backends.transpiling import setting_layers
from ..measurements.counts import Measurements
from ..measurements.data import Data
from ..measurements.detector import SETTING_OF_LETTER, Detector
from ..noise.device import DeviceFacts
from ..noise.programs import (
    BASIS_PULSE,
    GateStep,
    NoisyRun,
    Program,
    basis_rotations,
    step_of,
    steps_and_order,
    steps_of,
)
from ..noise.schedule import scheduled, without_barriers
from .records import Datum, calibration_groups
from .runs import TomographyData, tomographies_of

Schedule: TypeAlias = Callable[[Sequence[GateStep]], list[GateStep]]


@dataclass(frozen=True)
class Source:
    """The runs of one set of data, with their circuits as they were written.

    Attributes:
        states: The runs of its states.
        calibrations: Those of its readout calibration.
        names: The devices that the data name.
    """

    states: list[NoisyRun]
    device: DeviceFacts
    names: set[str] = field(default_factory=set)
    calibrations: list[NoisyRun] = field(default_factory=list)

    def runs(self, schedule: Schedule | None = None) -> list[NoisyRun]:
        """The states with their waits, by default as the device's durations give them."""

        def timed(steps: Sequence[GateStep]) -> list[GateStep]:
            if any(map(names_a_simulator, self.names)):
                return without_barriers(steps)
            return scheduled(steps, self.device) if schedule is None else schedule(steps)

        return [
            NoisyRun(replace(program, steps=timed(program.steps)), counts)
            for program, counts in self.states
        ]


def device_of(data: object, backend: Backend | None) -> DeviceFacts:
    """What is known of the gates that gave these data. A ``backend`` that is given comes first."""
    experiment = getattr(data, "experiment", None)
    return DeviceFacts.of(checked_backend(backend) or getattr(experiment, "backend", None))


def source_of_counts(data: Data, circuit: object, device: DeviceFacts) -> Source:
    """From counts of the user's own."""
    counts = pauli_counts(data)
    if counts.batches is not None:
        raise _rewritten("twirling")
    return Source([NoisyRun(_given_program(circuit, counts.num_qubits, device.dt), counts)], device)


def source_of_experiment(
    data: ExperimentData,
    circuit: QuantumCircuit | None,
    backend: Backend | None,
    device: DeviceFacts,
) -> Source:
    """From the data of state experiments. A ``circuit`` replaces the experiment's own."""
    states = list(tomographies_of(data.block_for_results()).values())
    if any(state.is_of_process for state in states):
        raise ValueError(
            "The noise fit and compare take the data of states, and these are of a process. To "
            "learn the errors of gates, use NoiseTomography."
        )
    if circuit is not None and len(states) > 1:
        raise ValueError("The data of a sweep know their circuits. Leave circuit unset.")
    names = checked_devices(datum for state in states for datum in state.results)
    counted = {
        index: pauli_counts(replace(state, calibrations=None).state_run().data)
        for index, state in enumerate(states)
        if state.results or len(states) == 1
    }
    if circuit is not None:
        program = _given_program(circuit, counted[0].num_qubits, device.dt)
        return Source([NoisyRun(program, counted[0])], device, names)

    placements = _placements(data.experiment, backend)
    runs = [
        NoisyRun(_program(placements[index], states[index], device.dt), counts)
        for index, counts in counted.items()
    ]
    shared = {id(state.calibrations): state.calibrations for state in states if state.calibrations}
    calibrations = [
        run for results in shared.values() for run in _calibration_runs(results, runs[0].program)
    ]
    return Source(runs, device, names, calibrations)


def checked_devices(results: Iterable[Datum]) -> set[str]:
    """The devices that some results name.

    Raises:
        ValueError: If a sampler ran other gates than those of the circuits.
    """
    names, rewrites = set[str](), set[str]()
    for datum in results:
        provenance = provenance_of(datum.get("metadata"))
        if provenance.get("device") is not None:
            names.add(provenance["device"])
        if provenance.get("rewrites") or provenance.get("randomizations"):
            rewrites.update(provenance.get("rewrites") or ["twirling"])
    if rewrites:
        raise _rewritten(" and ".join(sorted(rewrites)))
    return names


def check_one_device(names: set[str]) -> None:
    """Refuse to pool the runs of several devices."""
    if len(names) > 1:
        raise ValueError(
            f"These data are of different devices, {' and '.join(sorted(names))}, whose gates have "
            "different errors. Fit the data of each device on their own."
        )


def pauli_counts(data: Data) -> Measurements:
    """The counts, if they are of Pauli bases."""
    counts = data.read_counts()
    if counts is None or not counts.detector.is_pauli:
        raise ValueError("The noise fit and compare need counts in Pauli bases, such as 'XZY'.")
    return counts


def _rewritten(option: str) -> ValueError:
    return ValueError(
        f"These data were taken with the sampler's {option}, so other gates ran than those of the "
        "circuit, and a noise model would describe the wrong ones. Run again without twirling and "
        "dynamical decoupling."
    )


def _given_program(circuit: object, width: int, dt: float | None) -> Program:
    """A circuit that the user ran. Its basis pulses are unknown."""
    steps, read = steps_and_order(circuit, width, dt)
    return Program(steps, read, [basis_rotations(qubit, BASIS_PULSE) for qubit in read])


def _placements(experiment: BaseExperiment, backend: Backend | None) -> list[Placement]:
    if not hasattr(experiment, "placements") and hasattr(experiment, "component_experiment"):
        parts, backend = experiment.component_experiment(), backend or experiment.backend
        return [placement for part in parts for placement in _placements(part, backend)]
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
        [steps_of(body, table[setting][place], dt) for setting in SETTING_OF_LETTER[1:]]
        for place in range(len(read))
    ]
    return Program(steps_of(body, body.data, dt), read, rotations)


def _calibration_runs(results: list[Datum], program: Program) -> list[NoisyRun]:
    """Each of the two circuits is a run with the one basis Z."""
    read = list(map(int, results[0]["metadata"].get("read_qubits", program.read)))
    runs = []
    for prepared in (0, 1):
        groups, _ = calibration_groups(results, prepared, len(read))
        if groups:
            settings = np.zeros((len(groups), len(read)))
            counts = Measurements.gather(Detector.pauli(len(read)), settings, groups)
            steps = [step_of(XGate(), qubit) for qubit in read if prepared]
            runs.append(NoisyRun(Program(steps, read, [[[], [], []]] * len(read)), counts))
    return runs
