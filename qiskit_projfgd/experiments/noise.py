"""Tomography of a device's noise. Stored data name the classes by this module."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import chain, pairwise
from math import ceil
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
from ..backends.providers import STALE_ERROR, fingerprint, is_ibm, is_ibm_device
from ..backends.upstream import noisy_pairs
from ..checks import check_integer, checked_pairs
from ..fitting.budget import LEAST_SHOTS_PER_BASIS, MAX_SHOTS, check_effort
from ..measurements.counts import Measurements
from ..measurements.detector import Detector
from ..noise.device import DeviceFacts
from ..noise.figure import noise_figure
from ..noise.fit import Probing, fit_rates
from ..noise.probes import BASES, USUAL_SHOTS, Pair, Probe, best_kinds, layers_of
from ..noise.programs import NoisyRun
from ..noise.result import NoiseFit
from ..stats import thresholds
from .analysis import Outputs, StandaloneAnalysis, require_data
from .arguments import listed
from .plan import Plan
from .records import Records
from .results import announced, quality_of
from .storing import StoredExperiment

_GATES = ("cz", "ecr", "cx")
# The infidelity of a good device's gate, for a backend that reports none.
_USUAL_INFIDELITY = 0.003


class NoiseTomography(StoredExperiment):
    """Learn the errors of every gate of a device, coherent ones included, in one experiment.

    The couplers are split into a few layers that share no qubit, and each layer is repeated to
    amplify its errors. So the cost does not grow with the device. The analysis result `"noise"` is
    a `NoiseFit`, whose `noise_model()` is an Aer model of the device.

    Args:
        backend: A device, or a simulator, with the gates `rz`, `sx`, and `cz`, `ecr` or `cx`.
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
        288000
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
            gates=[[name, *pair] for pair, name in gates.items()],
            probe_seed=int(np.random.default_rng(seed).integers(1 << 31)),
        )
        self._adopt(self._make_plan(self._options_for()))

    @classmethod
    def _default_experiment_options(cls) -> Options:
        options = super()._default_experiment_options()
        options.update_options(gates=None, probe_seed=None)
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
        experiment._adopt(experiment._make_plan(experiment._options_for()))
        return experiment

    def _make_plan(self, run: RunOptions) -> Plan:
        twirling = getattr(getattr(run.sampler, "options", None), "twirling", None)
        if getattr(twirling, "enable_gates", None) is True:
            raise ValueError(
                "Gate twirling would erase the coherent errors that NoiseTomography measures. Set "
                "the sampler's options.twirling.enable_gates to False."
            )
        gates = {(int(a), int(b)): name for name, a, b in self.experiment_options.gates}
        qubits = list(self.physical_qubits)
        device = DeviceFacts.of(run.backend, self.physical_qubits)
        reported = [device.errors.get((name, pair)) for pair, name in gates.items()]
        usual = np.median(
            [error for error in reported if error and error < STALE_ERROR] or [_USUAL_INFIDELITY]
        )
        readout = np.median(readout_errors(run.backend, qubits))
        kinds, variance = best_kinds(next(iter(gates.values())), float(usual), float(readout))
        layers, colours = layers_of(list(gates))
        seed = int(self.experiment_options.probe_seed)
        probes = [
            Probe(qubits, layer, [gates[pair] for pair in layer], *kind, f"{seed}_{i}_{j}")
            for i, layer in enumerate(layers)
            for j, kind in enumerate(kinds)
        ]
        durations = [(BASES, _seconds(probe, device)) for probe in probes]
        shots = run.shots or self._planned_shots(run, durations, variance)
        width = max(getattr(run.backend, "num_qubits", 0) * is_device(run.backend), max(qubits) + 1)
        missing = missing_qubits(run.backend, qubits)
        rejection = None
        if is_ibm(run.backend) and not missing:
            firsts = probes[:: len(kinds)]
            rejection = rejection_of(run, [next(p.circuits(width, colours)) for p in firsts])
        refusal = ValueError(rejection) if rejection and is_ibm_device(run.backend) else None
        return Plan(
            shots=shots,
            own_shots=True,
            cost=cost_of(run, durations, shots),
            read_qubits=qubits,
            warnings=tuple(filter(None, [self._left_out, rejection])),
            refusal=TranspilerError(missing) if missing else refusal,
            provenance={"experiment": self._own_name, "circuits": BASES * len(probes)},
            build=partial(_built, probes, width, colours),
        )

    def _planned_shots(
        self, run: RunOptions, durations: list[tuple[int, float]], variance: float
    ) -> int:
        if self._qpu_seconds is not None:
            return affordable_shots(run, durations, self._qpu_seconds)
        if self._precision is None:
            return run.sampler_shots or USUAL_SHOTS
        shots = ceil(variance * (thresholds.BAR_PER_FORECAST / self._precision) ** 2)
        if shots * BASES * len(durations) > MAX_SHOTS:
            raise ValueError(
                f"precision={self._precision} is out of reach: it would take about {shots:,} shots "
                "of each circuit. Ask for a wider bar."
            )
        return max(shots, LEAST_SHOTS_PER_BASIS)

    def _metadata(self) -> dict[str, Any]:
        device = DeviceFacts.of(self.backend, self.physical_qubits)
        return {**super()._metadata(), "device": device.as_lists()}


class NoiseAnalysis(StandaloneAnalysis):
    """Gives the results `noise`, a `NoiseFit`, and `warnings`, and the figure of the device."""

    def _run_analysis(self, experiment_data: ExperimentData) -> Outputs:
        unfetched = require_data(experiment_data)
        fit = fit_probes([experiment_data])
        messages = [*unfetched, *fit.warnings]
        results = [AnalysisResultData("noise", fit, quality=quality_of(messages))]
        results.append(announced(messages))
        return results, [noise_figure(fit)] if self.options.plot else []


def has_probes(data: object) -> bool:
    """Whether these are the data of a `NoiseTomography`."""
    return isinstance(data, ExperimentData) and "device" in data.metadata


def fit_probes(datasets: Sequence[ExperimentData], others: Sequence[NoisyRun] = ()) -> NoiseFit:
    """Fit the data of noise tomography, together with any other runs on that device."""
    results, planned = defaultdict(list), 0
    for data in datasets:
        planned += int(data.metadata["num_circuits"])
        for datum in data.data():
            results[datum["metadata"]["probe"]["seed"]].append(datum)
    probes, runs, found = [], [], 0
    for _, own in sorted(results.items()):
        probes.append(Probe.from_metadata(own[0]["metadata"]["probe"]))
        records = Records.from_data(own)
        detector = Detector.pauli(len(probes[-1].qubits))
        counts = Measurements.gather(
            detector, records.measurements, records.histograms, batched=records.batched
        )
        runs.append(NoisyRun(probes[-1].program(), counts))
        found += len(own)
    couplers = checked_pairs("pairs", [pair for probe in probes for pair in probe.pairs])
    probing = Probing(len(probes), [i for i, probe in enumerate(probes) if probe.is_long], couplers)
    fit = fit_rates(
        [*runs, *others], DeviceFacts.from_lists(datasets[0].metadata["device"]), probing
    )
    if found < planned:
        missing = (
            f"{planned - found} of the {planned} circuits are missing, so the fit uses the rest."
        )
        fit.warnings = (f"{missing} See job_errors().", *fit.warnings)
    return fit


def _working_parts(
    backend: Backend | None, wanted: list[int] | None, pairs: list[Pair] | None
) -> tuple[list[int], dict[Pair, str], str | None]:
    """The qubits, each coupler's gate in a direction that exists, and a warning of dead parts."""
    if not isinstance(backend, BackendV2) and not (backend is None and pairs):
        raise TypeError(f"backend must be a device or a simulator, got {backend!r:.80}.")
    message = missing_qubits(backend, [*(wanted or []), *chain.from_iterable(pairs or ())])
    if message:
        raise ValueError(message)
    dead = dead_qubits(backend) if is_device(backend) else set()
    offered = _offered_gates(backend, wanted, pairs)
    inside = {
        pair: name for pair, name in offered.items() if wanted is None or {*pair} <= {*wanted}
    }
    gates: dict[Pair, str] = {}
    for pair, name in inside.items():
        works = dead.isdisjoint(pair)
        if works and pair[::-1] not in gates and (pairs is None or tuple(sorted(pair)) in pairs):
            gates[pair] = name
    absent = [pair for pair in pairs or () if not {pair, pair[::-1]} & offered.keys()]
    if absent:
        raise ValueError(f"coupling_map has the pair {absent[0]}, which the backend does not join.")
    if not gates:
        raise ValueError(
            f"No working coupler with one of the gates {', '.join(_GATES)} joins two of the qubits "
            f"{wanted or 'of this backend'}. Give physical_qubits that are neighbours."
        )
    candidates = wanted or sorted({qubit for pair in (pairs or inside) for qubit in pair})
    left_out = sorted(dead.intersection(wanted or ()))
    warning = (
        f"The backend reports {left_out} as broken, so they are left out." if left_out else None
    )
    return [qubit for qubit in candidates if qubit not in dead], gates, warning


def _offered_gates(
    backend: Backend | None, wanted: list[int] | None, pairs: list[Pair] | None
) -> dict[Pair, str]:
    """For each directed pair that the backend joins, its gate."""
    if backend is None:
        return dict.fromkeys(pairs or (), _GATES[0])
    target = cast(BackendV2, backend).target
    lacking = sorted({"rz", "sx"} - set(target.operation_names))
    if lacking:
        raise ValueError(
            f"NoiseTomography needs the gates rz and sx, and the backend has no {lacking[0]}. Use "
            "fit_noise on a few runs of StateTomography instead."
        )
    names = [name for name in _GATES if name in target]
    if is_device(backend):
        return {pair: name for name in names[::-1] for pair in sorted(target[name].keys() - {None})}
    model = getattr(backend.options, "noise_model", None)
    names.sort(key=lambda name: name not in getattr(model, "noise_instructions", ()))
    noisy = noisy_pairs(model, names[0]) if model and names else []
    if not (pairs or noisy or wanted):
        raise ValueError("A plain simulator has no couplers. Give physical_qubits or coupling_map.")
    chosen = [
        pair if pair in noisy or pair[::-1] not in noisy else pair[::-1] for pair in pairs or ()
    ]
    return dict.fromkeys(chosen or noisy or pairwise(wanted or ()), names[0]) if names else {}


def _seconds(probe: Probe, device: DeviceFacts) -> float:
    """The duration of a probe's circuits, in which each layer waits for its slowest gate."""

    def longest(keys: Any) -> float:
        return max(device.durations.get(key, 0.0) for key in keys)

    pulse, readout = (longest((name, (q,)) for q in probe.qubits) for name in ("sx", "measure"))
    pulses = 1 + 2 * (probe.depth if probe.mixed else 1)
    return (
        probe.depth * longest(zip(probe.gates, probe.pairs, strict=True)) + pulses * pulse + readout
    )


def _built(
    probes: list[Probe], width: int, colours: dict[int, int]
) -> tuple[list[QuantumCircuit], list[QuantumCircuit]]:
    """The probes take turns, so that a job that is lost takes no probe away whole."""
    rounds = zip(*(probe.circuits(width, colours) for probe in probes), strict=True)
    return [], [circuit for circuits in rounds for circuit in circuits]
