"""What a run will do, decided in one place before any shot. Start at `make_plan`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..backends.costs import Cost, RunOptions, affordable_shots, cost_of
from ..backends.placement import Placement, readout_errors
from ..checks import check_choice
from ..fitting.bases import check_count, draw_pauli_bases, draw_settings
from ..fitting.budget import Budget
from ..fitting.observables import Observables
from ..fitting.stored_plan import StoredPlan
from ..models.options import FitOptions
from ..models.protocol import FitProblem, ShotNeeds
from ..models.registry import ChosenModel, choose_model
from ..targets.target import Edge, IdealState
from .circuits import Setup, calibration_circuits, calibration_seconds
from .signed_inputs import BasisIndices

MAX_CIRCUITS = 3**12


@dataclass(frozen=True)
class Tomography:
    """What the user asks of one circuit.

    Attributes:
        setup: The circuit, its qubits and its local bases.
        options: The options of the fit, or None if another fitter will run.
        target: The state that will be scored, if there is one.
        own_state: What the circuit gives without noise, if that is known.
        bases: The circuits to run. With None, ``num_bases`` says how many to draw.
        mitigated: Whether the run also measures the readout error.
        calibration_repeats: How often it does, if that is not left to the plan.
        observables: Operators whose terms the bases must hold, and to which ``precision`` applies.
    """

    setup: Setup
    options: FitOptions | None
    target: IdealState | None = None
    own_state: IdealState | None = None
    bases: Sequence[tuple[Any, Any]] | None = None
    num_bases: int | str = "all"
    seed: int | None = None
    precision: float | None = None
    qpu_seconds: float | None = None
    mitigated: bool = False
    calibration_repeats: int | None = None
    observables: Observables | None = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`job_info` shows it, the run follows it, and the analysis reads it back from the metadata.

    Attributes:
        chosen: The model that will be fitted, or None for another fitter.
        edges: The pairs of measured qubits that the circuit's gates join, if they are known.
        bases: The circuits of the tomography, or None for all that exist.
        points: For a sweep, the plan of each point.
        calibration_repeats: How often the two circuits that measure the readout error are run.
        shots: The shots of each circuit.
        own_shots: Whether the plan chose them, and did not take a default or the user's.
        read_qubits: The physical qubits that are read, which routing may have changed.
        swaps: The swaps that routing added.
        warnings: The trouble that can be foreseen.
        shot_warnings: The same, where more shots would mend it.
        refusal: Why the run cannot be submitted to this backend, if it cannot.
        objection: Why no backend could give what was asked for, if none could.
        provenance: What each circuit says of its experiment, so that its job can be resumed.
        build: Makes the circuits of the calibration and those of the tomography, ready to run.
    """

    chosen: ChosenModel | None = None
    edges: Sequence[Edge] | None = None
    bases: BasisIndices | None = None
    points: tuple["Plan", ...] = ()
    calibration_repeats: int = 0
    shots: int
    own_shots: bool
    cost: Cost
    read_qubits: Sequence[int]
    swaps: int = 0
    warnings: tuple[str, ...] = ()
    shot_warnings: tuple[str, ...] = ()
    refusal: Exception | None = None
    objection: str | None = None
    provenance: dict[str, Any]
    build: Callable[[], tuple[list[QuantumCircuit], list[QuantumCircuit]]] = field(repr=False)

    @property
    def model(self) -> str | None:
        """The name of the model, as `model=` takes it."""
        return None if self.chosen is None else self.chosen.model.name

    @property
    def num_bases(self) -> int:
        """The number of circuits besides those of the calibration."""
        return self.cost.circuits - 2 * self.calibration_repeats

    @property
    def stored(self) -> StoredPlan:
        """What the data remember of it."""
        return StoredPlan(
            model=self.model,
            edges=None if self.edges is None else list(self.edges),
            bases=self.num_bases,
            shots=self.shots,
            read_qubits=tuple(self.read_qubits),
            swaps=self.swaps,
            warnings=self.warnings + self.shot_warnings,
            calibration_circuits=2 * self.calibration_repeats,
        )


def make_plan(task: Tomography, run: RunOptions, placement: Placement | None = None) -> Plan:
    """Choose the model, the bases and the shots, and find the layout and the cost.

    Nothing is changed and nothing is announced. A ``placement`` spares transpiling again.

    Raises:
        ValueError: If the bases, the precision or the budget cannot be had.
    """
    setup = task.setup
    if task.observables is not None and not setup.is_pauli:
        raise ValueError("observables needs the Pauli measurement basis, which is the default.")
    if placement is None:
        placement = setup.placed(run)

    # The model depends on the shots, as far as they are known yet.
    bases = None if task.bases is None else _checked_bases(task.bases, setup)
    count = _given_count(task, bases)
    affordable = None
    if task.qpu_seconds is not None:
        affordable = task.qpu_seconds / (placement.seconds + run.seconds_between())
    problem = _problem(task, _known_shots(run, count, affordable))
    chosen = choose_model(problem, task.options or FitOptions())

    # The bases depend on the model.
    budget = _budget(task, run, placement, chosen, problem)
    if count is None:
        count = _within_limit(task, _chosen_count(task, budget, affordable))
    if budget.precision is not None and run.shots is None:
        # Drawing for a wide dense target takes long, so a fit that no bases make affordable is
        # refused first.
        budget.shots(count, ShotNeeds(1.0, least=budget.needs(None).least))
    if bases is None and count < setup.available:
        bases = _drawn_bases(task, chosen, problem, count)

    # The calibration and the shots depend on the bases.
    needs = _forecast(task, budget, bases)
    if task.observables is not None:
        budget = replace(budget, precision=task.precision, of_fidelity=False)
    further = len(setup.further_bases(bases))
    durations, repeats = [(count + further, placement.seconds)], 0
    if task.mitigated:
        best = max(round(count * budget.calibration_ratio(needs) / 2), 1)
        repeats = task.calibration_repeats or best
        durations.append((2 * repeats, calibration_seconds(run, placement.read_qubits)))
    planned = _planned_shots(task, run, budget, needs, count, durations)
    shots = planned or run.shots or run.default_shots

    troubles = _foreseen_troubles(task, budget, count, shots)
    return Plan(
        chosen=None if task.options is None else chosen,
        edges=problem.edges,
        bases=bases,
        calibration_repeats=repeats,
        shots=shots,
        own_shots=planned is not None,
        cost=cost_of(run, durations, shots),
        read_qubits=placement.read_qubits,
        swaps=placement.swaps,
        warnings=(*placement.warnings, *troubles.warnings),
        shot_warnings=tuple(troubles.shot_warnings),
        refusal=placement.refusal,
        objection=troubles.objection or setup.objection,
        provenance={
            "experiment": setup.fingerprint,
            "circuits": (_distinct(bases) or count) + further,
        },
        build=partial(_built, setup, placement, bases, repeats),
    )


def _known_shots(run: RunOptions, count: int | None, affordable: float | None) -> float | None:
    """All the shots of the run, if its budget or its options fix them."""
    each = run.shots or run.sampler_shots
    if affordable is None and count is not None and each is not None:
        return count * each
    return affordable


def _problem(task: Tomography, shots: float | None) -> FitProblem:
    """The circuit's own state says more of the layout than a vector that is given as the target."""
    setup, target = task.setup, task.target
    if setup.prepared:
        return FitProblem(len(setup.prepared) + len(setup.measured), inputs=len(setup.prepared))
    has_stabilizers = target is not None and target.stabilizers is not None
    has_layout = target is not None and target.edges is not None
    edges = None
    if task.own_state is not None:
        edges = task.own_state.edges
        if not has_stabilizers and not has_layout:
            target = task.own_state
    if task.precision is not None and task.observables is None and not has_stabilizers:
        # A precision sets the shots to whatever the model needs.
        shots = np.inf
    return FitProblem(len(setup.measured), shots, target, edges, planning=True)


def _budget(
    task: Tomography,
    run: RunOptions,
    placement: Placement,
    chosen: ChosenModel,
    problem: FitProblem,
) -> Budget:
    """What the fidelity's error bar costs. A precision for observables does not bind it."""
    if task.setup.is_pauli and task.target is not None:
        problem = problem._replace(target=task.target)
    errors = readout_errors(run.backend, placement.read_qubits) if task.mitigated else ()
    precision = task.precision if task.observables is None else None
    return Budget(chosen, problem, task.setup.available, errors, precision)


@dataclass
class _Troubles:
    """The fields of a `Plan` that its fit gives."""

    warnings: list[str] = field(default_factory=list)
    shot_warnings: list[str] = field(default_factory=list)
    objection: str | None = None


def _foreseen_troubles(task: Tomography, budget: Budget, count: int, shots: int) -> _Troubles:
    troubles = _Troubles()
    if task.options is None:
        return troubles
    if task.target is not None and (hopeless := budget.hopeless_target()):
        troubles.warnings.append(hopeless)
        if task.precision is not None and budget.of_fidelity:
            troubles.objection = f"precision={task.precision} is out of reach. {hopeless}"
    if budget.of_fidelity and (dear := budget.needlessly_dear(count * shots)):
        troubles.warnings.append(dear)
    if few := budget.too_few_shots(count, shots):
        troubles.shot_warnings.append(few)
    return troubles


def _given_count(task: Tomography, bases: BasisIndices | None) -> int | None:
    """The number of circuits, unless the plan is to choose it."""
    if bases is not None:
        return len(bases)
    if not isinstance(task.num_bases, str):
        check_count("num_bases", task.num_bases, task.setup.available, len(task.setup.shape))
        return _within_limit(task, task.num_bases)
    check_choice("num_bases", task.num_bases, ("auto", "all"))
    if task.num_bases == "auto" and task.options is not None:
        return None
    return _within_limit(task, task.setup.available)


def _chosen_count(task: Tomography, budget: Budget, affordable: float | None) -> int:
    """The bases that the observables need come on top of those that the fit needs."""
    more = 0 if task.observables is None else task.observables.least_bases() - 1
    return min(budget.count(affordable) + more, task.setup.available)


def _within_limit(task: Tomography, count: int) -> int:
    if count > MAX_CIRCUITS and task.bases is None:
        amount = f"{count:,}" if count < 10**15 else f"about 10^{len(f'{count:b}') * 0.301:.0f}"
        raise ValueError(
            f"num_bases={task.num_bases!r} with this fitter means {amount} circuits, above the "
            f"limit of {MAX_CIRCUITS:,}. Use fitter='projfgd' and num_bases='auto'."
        )
    return count


def _checked_bases(pairs: Sequence[tuple[Any, Any]], setup: Setup) -> BasisIndices:
    # Plain integers, because JSON would turn NumPy's into floats.
    listed = [
        (list(map(int, () if before is None else before)), list(map(int, after)))
        for before, after in pairs
    ]
    for before, after in listed:
        row = before + after
        sized = (len(before), len(row)) == (len(setup.prepared), len(setup.shape))
        if not sized or not all(0 <= i < size for i, size in zip(row, setup.shape, strict=True)):
            raise ValueError(
                f"basis_indices must have one index per qubit, below {setup.shape}, got {row}."
            )
    if not listed:
        raise ValueError("basis_indices is empty: give at least one basis.")
    return listed


def _drawn_bases(
    task: Tomography, chosen: ChosenModel, problem: FitProblem, count: int
) -> BasisIndices:
    rng, inputs = np.random.default_rng(task.seed), len(task.setup.prepared)
    if task.setup.is_pauli:
        targets = [task.target] if task.target else []
        rows = draw_pauli_bases(chosen, problem, count, targets, rng, task.observables)
    else:
        rows = draw_settings(task.setup.shape, count, rng)
    return [(row[:inputs], row[inputs:]) for row in rows.tolist()]


def _distinct(bases: BasisIndices | None) -> int:
    return len({(*before, *after) for before, after in bases or ()})


def _forecast(task: Tomography, budget: Budget, bases: BasisIndices | None) -> ShotNeeds:
    """Only a precision is worth a trial run of these very bases."""
    if task.observables is not None:
        # Bases that the user gave must be checked to hold every term.
        if task.precision is None and not task.mitigated and task.bases is None:
            return ShotNeeds(1.0)
        state = None if task.precision is None else task.own_state
        return task.observables.shot_needs(_settings(task, bases), state, budget.readout_errors)
    if task.precision is None:
        return budget.needs(None) if task.mitigated else ShotNeeds(1.0)
    return budget.needs(_settings(task, bases) if task.setup.is_pauli else None)


def _settings(task: Tomography, bases: BasisIndices | None) -> np.ndarray:
    """A row of measurement indices for each circuit."""
    if bases is None:
        return np.array(list(np.ndindex(*task.setup.shape)))
    return np.array([after for _, after in bases])


def _planned_shots(
    task: Tomography,
    run: RunOptions,
    budget: Budget,
    needs: ShotNeeds,
    count: int,
    durations: list[tuple[int, float]],
) -> int | None:
    """By the budget or the precision, or else the model's default, which yields to a sampler's."""
    total = budget.chosen.model.default_shots
    if run.shots is not None:
        return None
    if task.qpu_seconds is not None:
        return affordable_shots(run, durations, task.qpu_seconds)
    if task.precision is not None:
        return budget.shots(count, needs)
    if total is None or run.sampler_shots is not None:
        return None
    return ceil(total / count)


def _built(
    setup: Setup, placement: Placement, bases: BasisIndices | None, repeats: int
) -> tuple[list[QuantumCircuit], list[QuantumCircuit]]:
    return calibration_circuits(placement, repeats), setup.transpiled(placement, bases)
