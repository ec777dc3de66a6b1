"""State tomography of several circuits in one run. Stored data name the classes by this module."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..backends.costs import SECONDS_PER_JOB, RunOptions, affordable_shots, cost_of
from ..backends.placement import Placement
from ..backends.providers import fingerprint
from ..checks import check_integer
from ..fitting.budget import check_effort
from .arguments import checked_circuit, is_default
from .circuits import calibration_circuits, calibration_seconds
from .mitigated import MitigatedPart
from .plan import Plan
from .runs import POINT, hashable
from .state import StateTomography
from .storing import StoredExperiment
from .sweep_analysis import SweepAnalysis
from .sweep_points import check_sweep_size, sweep_points


class StateTomographySweep(StoredExperiment):
    """State tomography of several circuits, which share their jobs and one readout calibration.

    Each circuit is a point of the sweep. The points' circuits run in a shuffled order, so that a
    drift of the device does not look like a trend. `fit_sweep` turns the data into a `SweepResult`.

    Args:
        circuits: A list or a dict of circuits, or one circuit with parameters.
        backend: As for `StateTomography`.
        physical_qubits: As for `StateTomography`.
        values: For a circuit with parameters, a row for each point, in the order of
            `circuit.parameters`. A row may be a dict. The whole may be a dict or a `DataFrame`,
            with a column for each parameter.
        mitigate: Whether to measure the readout error and put it in the model.
        **options: Those of `StateTomography`. `target` is one for all points, or a list or a dict
            with one for each. `precision` holds for each point, and `qpu_seconds` for all together.

    Raises:
        TypeError: If a circuit or an option is of the wrong kind.
        ValueError: If an argument breaks a rule, which the message names.

    Examples:
        >>> from qiskit.circuit import Parameter, QuantumCircuit
        >>> from qiskit_aer import AerSimulator
        >>> from qiskit_projfgd import fit_sweep
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.rx(Parameter("angle"), 0)
        >>> data = StateTomographySweep(circuit, AerSimulator(), values=[0, 3.1416]).run()
        >>> fit_sweep(data).table(["Z"]).value.round(2).tolist()
        [1.0, -1.0]
    """

    def __init__(
        self,
        circuits: QuantumCircuit | Sequence[QuantumCircuit] | Mapping[Any, QuantumCircuit],
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        *,
        values: ArrayLike | Mapping[Any, ArrayLike] | Sequence[Mapping[Any, float]] | None = None,
        mitigate: bool = False,
        **options: Any,
    ) -> None:
        if mitigate not in (True, False):
            raise TypeError(f"mitigate must be True or False, got {mitigate!r}.")
        labelled, self._values = sweep_points(circuits, values)
        self._labels, self._mitigate = list(labelled), bool(mitigate)
        self._qpu_seconds, seed = options.get("qpu_seconds"), options.get("seed")
        check_effort(None, self._qpu_seconds)
        if seed is not None:
            check_integer("seed", seed, 0)
        analysis = options.pop("analysis", "default")
        if analysis is not None and not is_default(analysis):
            raise ValueError("A sweep takes no analysis but its own. Give 'default' or None.")
        if options.get("fitter", "projfgd") != "projfgd":
            raise ValueError(f"A sweep needs fitter='projfgd', got {options['fitter']!r}.")
        targets = one_for_each(options.pop("target", "default"), self._labels)
        self._shuffle = np.random.default_rng(seed).integers(1 << 31)
        # One circuit with parameters is transpiled once, so that every point runs the same gates.
        self._unbound = None
        if isinstance(circuits, QuantumCircuit):
            self._unbound = checked_circuit(circuits, bound=False)
        self._parts: list[StateTomography] = []
        for index, (label, circuit) in enumerate(labelled.items()):
            of_point = {
                **options,
                "target": targets[index],
                "seed": None if seed is None else seed + index,
            }
            if self._qpu_seconds and self._qpu_seconds > SECONDS_PER_JOB:
                share = (self._qpu_seconds - SECONDS_PER_JOB) / len(labelled)
                of_point["qpu_seconds"] = SECONDS_PER_JOB + share
            try:
                kind = _MitigatedPoint if mitigate else _Point
                self._parts.append(kind(circuit, backend, physical_qubits, **of_point))
            except (TypeError, ValueError) as error:
                error.add_note(f"This is about point {label!r} of the sweep.")
                raise
            check_sweep_size(len(labelled), self._parts[0]._first_plan.num_bases)
        qubits = dict.fromkeys(qubit for part in self._parts for qubit in part.physical_qubits)
        super().__init__(list(qubits), None if analysis is None else SweepAnalysis(), backend)
        self.set_experiment_options(
            point_bases=[part.experiment_options.basis_indices for part in self._parts]
        )
        self._adopt(self._make_plan(self._options_for()))

    @classmethod
    def _default_experiment_options(cls) -> Options:
        options = super()._default_experiment_options()
        options.update_options(point_bases=None, calibration_repeats=None)
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """The circuits of every point in turn, before they are transpiled."""
        circuits = []
        for index, bases in enumerate(self.experiment_options.point_bases):
            part = self._parts[index].copy()
            part.set_experiment_options(basis_indices=bases)
            circuits += _of_point(part.circuits(), index)
        return circuits

    def component_experiment(self, index: int) -> StateTomography:
        """The tomography of one point."""
        return self._parts[index]

    def placements(self, backend: Backend | None = None) -> list[Placement]:
        """Where each point is prepared, on the sweep's own backend or on this one."""
        return self._placements(self._options_for(backend))

    def __json_encode__(self) -> dict[str, Any]:
        """JSON keeps only text as keys, so the labels and the values are stored as lists."""
        stored = super().__json_encode__()
        config = stored["config"]
        # The points hold the options of the fit, so they are stored as keywords.
        given = self.config().kwargs
        config.kwargs.update(
            {name: given[name] for name in ("rank", "fitter_options") if name in given}
        )
        arguments = {**config.kwargs, **dict(zip(["circuits"], config.args, strict=False))}
        target = arguments.get("target")
        if isinstance(target, Mapping):
            arguments["target"] = one_for_each(target, self._labels)
        if self._unbound is not None:
            arguments["values"] = [list(row.values()) for row in self._values]
        elif isinstance(arguments["circuits"], Mapping):
            arguments["circuits"] = list(arguments["circuits"].values())
        config = replace(config, args=(arguments.pop("circuits"),), kwargs=arguments)
        return {**stored, "config": config, "labels": self._labels}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        experiment = super().__json_decode__(value)
        experiment._labels = [hashable(label) for label in value["labels"]]
        return experiment

    def _make_plan(self, run: RunOptions) -> Plan:
        """Each point is planned on its own. They then get one number of shots, and one cost."""
        placements, chosen = self._placements(run), self.experiment_options
        plans = [
            part.plan_for(run, placement, bases=bases)
            for part, placement, bases in zip(
                self._parts, placements, chosen.point_bases, strict=True
            )
        ]
        read = list(dict.fromkeys(qubit for plan in plans for qubit in plan.read_qubits))
        # One calibration serves all the points, so its best size grows only as their root.
        repeats = round(max(plan.calibration_repeats for plan in plans) * np.sqrt(len(plans)))
        if self._mitigate and chosen.calibration_repeats is not None:
            repeats = chosen.calibration_repeats
            check_integer("calibration_repeats", repeats, 1)
        durations = [(p.num_bases, each.seconds) for p, each in zip(plans, placements, strict=True)]
        durations.append((2 * repeats, calibration_seconds(run, read)))
        shots = max(plan.shots for plan in plans)
        if self._qpu_seconds and not run.shots:
            shots = affordable_shots(run, durations, self._qpu_seconds)
        name = fingerprint(QuantumCircuit(), [plan.provenance["experiment"] for plan in plans])
        return replace(
            plans[0],
            bases=None,
            points=tuple(plans),
            calibration_repeats=repeats,
            shots=shots,
            cost=cost_of(run, durations, shots),
            read_qubits=read,
            swaps=max(plan.swaps for plan in plans),
            warnings=tuple(dict.fromkeys(m for plan in plans for m in plan.warnings)),
            shot_warnings=tuple(dict.fromkeys(m for plan in plans for m in plan.shot_warnings)),
            objection=next(filter(None, (plan.objection for plan in plans)), None),
            refusal=next((plan.refusal for plan in plans if plan.refusal is not None), None),
            provenance={"experiment": name, "circuits": sum(plan.num_bases for plan in plans)},
            build=partial(_built, plans, placements[0], repeats, read, int(self._shuffle)),
        )

    def _placements(self, run: RunOptions) -> list[Placement]:
        placements = [part.placed(run) for part in self._parts]
        if self._unbound is None or run.transpile.get("scheduling_method"):
            return placements
        shared = replace(placements[0], circuit=self._unbound)
        if not shared.takes_any_values:
            return placements
        return [
            replace(placement, source=(shared, values))
            for placement, values in zip(placements, self._values, strict=True)
        ]

    def _metadata(self) -> dict[str, Any]:
        plans = (self._run_plan or self._first_plan).points
        points = [
            {"label": label, "parameters": values, **part.metadata_under(plan)}
            for label, values, part, plan in zip(
                self._labels, self._values, self._parts, plans, strict=True
            )
        ]
        return {**super()._metadata(), "points": points}


class _Point(StateTomography):
    """The sweep announces the troubles of the plan, once for all its points."""

    _is_point = True


class _MitigatedPoint(_Point, MitigatedPart):
    pass


def one_for_each(target: Any, labels: Sequence[Hashable]) -> list[Any]:
    """A target for each point, from one for all, a list, or a dict by label."""
    if isinstance(target, Mapping):
        missing = [label for label in labels if label not in target]
        if missing:
            raise ValueError(f"target has no entry for the point {missing[0]!r}.")
        return [target[label] for label in labels]
    if not isinstance(target, list | tuple) or all(
        np.isscalar(x) and not is_default(x) for x in target
    ):
        return [target] * len(labels)
    if len(target) != len(labels):
        raise ValueError(
            f"target must be one for all points, or one for each of the {len(labels)}, got "
            f"{len(target)}."
        )
    return list(target)


def _of_point(circuits: list[QuantumCircuit], index: int) -> list[QuantumCircuit]:
    for circuit in circuits:
        circuit.metadata = {**circuit.metadata, POINT: index}
    return circuits


def _built(
    plans: list[Plan], placement: Placement, repeats: int, read: list[int], seed: int
) -> tuple[list[QuantumCircuit], list[QuantumCircuit]]:
    """The calibration is shuffled in too, so that it sees the same drift as the points."""
    circuits = calibration_circuits(placement, repeats, read)
    for index, plan in enumerate(plans):
        circuits += _of_point(plan.build()[1], index)
    return [], [circuits[at] for at in np.random.default_rng(seed).permutation(len(circuits))]
