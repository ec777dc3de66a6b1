"""Tomography of a device's noise. Stored data name the classes by this module."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import chain, pairwise
from math import ceil
from operator import itemgetter
from typing import Any, cast

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import Backend, BackendV2
from qiskit.transpiler import CouplingMap, TranspilerError
from qiskit_experiments.framework import AnalysisResultData, ExperimentData, Options

from ..backends.costs import RunOptions, affordable_shots, cost_of
from ..backends.placement import (
    dead_qubits,
    is_device,
    missing_qubits,
    readout_errors,
    rejection_of,
)
from ..backends.providers import (
    fingerprint,
    is_ibm,
    is_ibm_device,
    names_a_simulator,
    provenance_of,
)
from ..backends.upstream import noisy_pairs
from ..checks import check_integer, checked_pairs
from ..fitting.budget import LEAST_SHOTS_PER_BASIS, MAX_SHOTS, check_effort
from ..measurements.counts import Measurements
from ..measurements.detector import Detector
from ..noise.design import USUAL_SHOTS, best_kinds, colours_of, gate_probes, wait_probes
from ..noise.device import DeviceFacts, GateKey, Pair
from ..noise.figure import noise_figure
from ..noise.fit import Probing, fit_rates
from ..noise.probes import GateProbe, Probe, Stage, probe_from
from ..noise.programs import NoisyRun
from ..noise.result import NoiseFit
from ..stats import thresholds
from ..windows.graph import Graph
from .analysis import Outputs, StandaloneAnalysis, missing_circuits, require_data
from .arguments import listed
from .as_run import Source, check_one_device, checked_devices
from .plan import Plan
from .records import Datum, Records
from .results import announced, quality_of
from .storing import StoredExperiment

_GATES = ("cz", "ecr", "cx", "rzz")


class NoiseTomography(StoredExperiment):
    """Learn the errors of a device's gates and waits, coherent ones included, in one experiment.

    The couplers are split into a few layers that share no qubit, and each layer is repeated to
    amplify its errors. So the cost does not grow with the device. A few more circuits only wait,
    and give each T1, T2, detuning and static ZZ. The analysis result `"noise"` is a `NoiseFit`.

    Args:
        backend: A device, or a simulator, with the gates `rz`, `sx`, and `cz`, `ecr`, `cx` or
            `rzz`. Each of those is learnt on each coupler, in one direction.
        physical_qubits: The qubits to study. By default they are all that work.
        seed: Seeds the random one-qubit gates, and not the simulator.
        precision: The error bar wanted for a typical gate's infidelity. It sets the shots, which
            are otherwise 1,000 for each circuit.
        qpu_seconds: A budget of QPU time, in place of `precision`.
        coupling_map: The pairs of physical qubits to study. By default they are the backend's, or
            for a plain simulator those of its noise model, or else a line of `physical_qubits`.

    Raises:
        ValueError: If no working coupler joins two of the qubits, or the backend lacks a gate.

    Examples:
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> NoiseTomography(FakeManilaV2()).job_info()["Total number of shots"]
        338000
    """

    def __init__(
        self,
        backend: Backend,
        physical_qubits: Sequence[int] | None = None,
        *,
        seed: int | None = None,
        precision: float | None = None,
        qpu_seconds: float | None = None,
        coupling_map: CouplingMap | Sequence[Sequence[int]] | None = None,
    ) -> None:
        check_effort(precision, qpu_seconds)
        if seed is not None:
            check_integer("seed", seed, 0)
        self._precision, self._qpu_seconds = precision, qpu_seconds
        wanted = listed("physical_qubits", physical_qubits)
        pairs = None if coupling_map is None else checked_pairs("coupling_map", coupling_map)
        qubits, gates, self._left_out = _working_parts(backend, wanted, pairs)
        super().__init__(qubits, NoiseAnalysis(), backend)
        self._own_name = fingerprint(QuantumCircuit(), "noise", wanted, pairs)
        self.set_experiment_options(
            gates=[[name, *pair] for name, pair in gates],
            probe_seed=int(np.random.default_rng(seed).integers(1 << 31)),
        )
        self._adopt(self._make_plan(self._options_for()))

    @classmethod
    def _default_experiment_options(cls) -> Options:
        options = super()._default_experiment_options()
        options.update_options(gates=None, probe_seed=None, waits=True)
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """The circuits of all the probes. They have the device's own gates, and are run as such."""
        return self._make_plan(self._options_for()).build()[1]

    def __json_encode__(self) -> dict[str, Any]:
        """The couplers and the qubits are kept too, since JSON does not keep a backend."""
        stored = super().__json_encode__()
        config, options = stored["config"], self.experiment_options
        config.kwargs.update(
            physical_qubits=list(self.physical_qubits),
            coupling_map=[pair for _, *pair in options.gates],
        )
        return {**stored, "name": self._own_name}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> "NoiseTomography":
        experiment = super().__json_decode__(value)
        experiment._own_name = value["name"]
        if value["version"] < 5:
            # Such an experiment had only probes of gates.
            experiment.set_experiment_options(waits=False)
        experiment._adopt(experiment._make_plan(experiment._options_for()))
        return experiment

    def _make_plan(self, run: RunOptions) -> Plan:
        if run.rewrites:
            raise ValueError(
                "Twirling and dynamical decoupling would erase or hide the errors that "
                f"NoiseTomography measures. Set the sampler's options.{run.rewrites[0]} to False."
            )
        gates = [(name, (int(a), int(b))) for name, a, b in self.experiment_options.gates]
        qubits, seed = list(self.physical_qubits), int(self.experiment_options.probe_seed)
        stage = Stage.of(run.backend, qubits, colours_of([pair for _, pair in gates]))
        reported = [stage.device.errors[key] for key in gates if stage.device.errors.get(key)]
        usual = np.median(reported or [thresholds.USUAL_GATE_ERROR])
        readout = np.median(readout_errors(run.backend, qubits))
        kinds, variance = best_kinds(gates[0][0], float(usual), float(readout))
        of_gates = gate_probes(qubits, gates, kinds, seed)
        probes: list[Probe] = list(of_gates)
        if self.experiment_options.waits:
            probes += wait_probes(of_gates, stage, run.seconds_between(), seed)

        durations = [(probe.circuit_count, probe.seconds(stage.device)) for probe in probes]
        shots = run.shots or self._planned_shots(run, durations, variance)
        missing = missing_qubits(run.backend, qubits)
        rejection = None
        if is_ibm(run.backend) and not missing:
            firsts = of_gates[:: len(kinds)]
            rejection = rejection_of(run, [next(probe.circuits(stage)) for probe in firsts])
        refusal: Exception | None = None
        if missing:
            refusal = TranspilerError(missing)
        elif rejection and is_ibm_device(run.backend):
            refusal = ValueError(rejection)
        cost = cost_of(run, durations, shots)
        return Plan(
            shots=shots,
            own_shots=True,
            cost=cost,
            read_qubits=qubits,
            warnings=tuple(filter(None, [self._left_out, rejection])),
            refusal=refusal,
            provenance={"experiment": self._own_name, "circuits": cost.circuits},
            build=partial(_built, probes, stage),
        )

    def _planned_shots(
        self, run: RunOptions, durations: list[tuple[int, float]], variance: float
    ) -> int:
        if self._qpu_seconds is not None:
            return affordable_shots(run, durations, self._qpu_seconds)
        if self._precision is None:
            return run.sampler_shots or USUAL_SHOTS
        shots = ceil(variance * (thresholds.BAR_PER_FORECAST / self._precision) ** 2)
        if shots * sum(count for count, _ in durations) > MAX_SHOTS:
            raise ValueError(
                f"precision={self._precision} is out of reach: it would take about {shots:,} shots "
                "of each circuit. Ask for a wider bar."
            )
        return max(shots, LEAST_SHOTS_PER_BASIS)

    def _metadata(self) -> dict[str, Any]:
        device = DeviceFacts.of(self.backend).on(self.physical_qubits)
        return {**super()._metadata(), "device": device.as_lists()}


class NoiseAnalysis(StandaloneAnalysis):
    """Gives the results `noise`, a `NoiseFit`, and `warnings`, and the figure of the device."""

    def _run_analysis(self, experiment_data: ExperimentData) -> Outputs:
        unfetched = require_data(experiment_data)
        fit = fit_probes([experiment_data], unfetched=unfetched)
        messages = list(fit.warnings)
        results = [AnalysisResultData("noise", fit, quality=quality_of(messages))]
        results.append(announced(messages))
        return results, [noise_figure(fit)] if self.options.plot else []


def has_probes(data: object) -> bool:
    """Whether these are the data of a `NoiseTomography`."""
    return isinstance(data, ExperimentData) and "device" in data.metadata


def fit_probes(
    datasets: Sequence[ExperimentData], others: Sequence[Source] = (), unfetched: Sequence[str] = ()
) -> NoiseFit:
    """Fit the data of noise tomography, together with any other runs on that device."""
    names = {name for source in others for name in source.names}
    devices = [source.device for source in others]
    by_probe: dict[Probe, list[Datum]] = defaultdict(list)
    planned = 0
    for data in datasets:
        results = data.data()
        names |= checked_devices(results)
        devices.append(DeviceFacts.from_lists(data.metadata["device"]))
        # Jobs that were resumed may be of an earlier plan than the experiment's.
        noted = [provenance_of(datum["metadata"]).get("circuits") for datum in results]
        planned += int(max(filter(None, noted), default=data.metadata["num_circuits"]))
        for datum in results:
            by_probe[probe_from(datum["metadata"]["probe"])].append(datum)
    check_one_device(names)
    if not any(probe.pairs for probe in by_probe):
        raise ValueError("The experiment data hold no results of gates. See their job_errors().")

    device = DeviceFacts.merged(devices)
    probes = sorted(by_probe, key=lambda probe: (probe.seed, probe.qubits))
    couplers = checked_pairs("pairs", [pair for probe in probes for pair in probe.pairs])
    neighbours = dict(enumerate(Graph.of(1 + max(map(max, couplers)), couplers).neighbours))
    runs, on_aer = [], any(map(names_a_simulator, names))
    for probe in probes:
        records, detector = Records.from_data(by_probe[probe]), Detector.pauli(len(probe.qubits))
        counts = Measurements.gather(detector, records.measurements, records.histograms)
        # A probe that is not packed states none of its waits, so on Aer it had none.
        waited = not on_aer or not isinstance(probe, GateProbe) or probe.packed
        runs.append(
            NoisyRun(probe.program(device if waited else DeviceFacts(), neighbours), counts)
        )
    runs += [run for source in others for run in (*source.runs(), *source.calibrations)]

    seconds = [probe.seconds(device) for probe in probes]
    long = [index for index, probe in enumerate(probes) if probe.is_long]
    fit = fit_rates(runs, device, Probing(seconds, long, couplers))
    missing = planned - sum(map(len, by_probe.values()))
    if missing > 0:
        fit.warnings = (missing_circuits(missing, planned, unfetched), *fit.warnings)
    return fit


def _working_parts(
    backend: Backend | None, wanted: list[int] | None, pairs: list[Pair] | None
) -> tuple[list[int], list[GateKey], str | None]:
    """The qubits, each coupler's gates in a direction that exists, and a warning of dead parts."""
    if not isinstance(backend, BackendV2) and not (backend is None and pairs):
        raise TypeError(f"backend must be a device or a simulator, got {backend!r:.80}.")
    message = missing_qubits(backend, [*(wanted or []), *chain.from_iterable(pairs or ())])
    if message:
        raise ValueError(message)
    dead = dead_qubits(backend) if is_device(backend) else set()
    offered = _offered_gates(backend, wanted, pairs)
    inside = [(name, pair) for name, pair in offered if wanted is None or {*pair} <= {*wanted}]
    gates: dict[GateKey, None] = {}
    for name, pair in inside:
        is_chosen = pairs is None or tuple(sorted(pair)) in pairs
        if is_chosen and dead.isdisjoint(pair) and (name, pair[::-1]) not in gates:
            gates[name, pair] = None
    joined = {frozenset(pair) for _, pair in offered}
    absent = [pair for pair in pairs or () if frozenset(pair) not in joined]
    if absent:
        raise ValueError(f"coupling_map has the pair {absent[0]}, which the backend does not join.")
    if not gates:
        raise ValueError(
            f"No working coupler with one of the gates {', '.join(_GATES)} joins two of the qubits "
            f"{wanted or 'of this backend'}. Give physical_qubits that are neighbours."
        )
    listed_pairs: Sequence[Sequence[int]] = pairs or [pair for _, pair in inside]
    candidates = wanted or sorted({qubit for pair in listed_pairs for qubit in pair})
    left_out = sorted(dead.intersection(wanted or ()))
    warning = (
        f"The backend reports {left_out} as broken, so they are left out." if left_out else None
    )
    return [qubit for qubit in candidates if qubit not in dead], list(gates), warning


def _offered_gates(
    backend: Backend | None, wanted: list[int] | None, pairs: list[Pair] | None
) -> list[GateKey]:
    """The two-qubit gates of a device, or the one that a plain simulator has noise for."""
    if backend is None:
        return [(_GATES[0], pair) for pair in pairs or ()]
    target = cast(BackendV2, backend).target
    lacking = sorted({"rz", "sx"} - set(target.operation_names))
    if lacking:
        raise ValueError(
            f"NoiseTomography needs the gates rz and sx, and the backend has no {lacking[0]}. Use "
            "fit_noise on a few runs of StateTomography instead."
        )
    names = [name for name in _GATES if name in target]
    if is_device(backend):
        return [(name, pair) for name in names for pair in sorted(target[name].keys() - {None})]
    model = getattr(backend.options, "noise_model", None)
    if not names:
        return []
    # The gate that the model has noise for, on its own pairs if it names any.
    with_noise = [name for name in names if name in getattr(model, "noise_instructions", ())]
    gates: list[GateKey] = [
        (name, pair) for name in with_noise for pair in noisy_pairs(model, name)
    ]
    if pairs is None and (gates or wanted is None):
        if not gates:
            raise ValueError(
                "A plain simulator has no couplers. Give physical_qubits or coupling_map."
            )
        return gates
    joined = {frozenset(pair) for _, pair in gates}
    others = [pair for pair in pairs or pairwise(wanted or ()) if frozenset(pair) not in joined]
    return gates + [(name, pair) for name in with_noise or names[:1] for pair in others]


def _built(
    probes: Sequence[Probe], stage: Stage
) -> tuple[list[QuantumCircuit], list[QuantumCircuit]]:
    """The probes take turns, so that a job that is lost takes no probe away whole."""
    placed = [
        ((index + 0.5) / probe.circuit_count, circuit)
        for probe in probes
        for index, circuit in enumerate(probe.circuits(stage))
    ]
    return [], [circuit for _, circuit in sorted(placed, key=itemgetter(0))]
