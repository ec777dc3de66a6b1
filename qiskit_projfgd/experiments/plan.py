"""What a run will do, decided in one place before any shot. Start at `make_plan`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit

from ..backends.costs import Cost, RunOptions, affordable_shots, cost_of
from ..backends.placement import Placement, readout_errors
from ..checks import check_choice
from ..fitting.bases import check_count, draw_pauli_bases, draw_settings
from ..fitting.budget import Budget
from ..fitting.observables import Observables
from ..models.options import FitOptions
from ..models.protocol import FitProblem, ShotNeeds
from ..models.registry import ChosenModel, choose_model
from ..targets.target import Edge, IdealState
from .circuits import Setup, calibration_circuits, calibration_seconds

# The preparation indices and the measurement indices of each circuit.
BasisIndices: TypeAlias = list[tuple[list[int], list[int]]]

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

    def as_metadata(self) -> dict[str, Any]:
        """The plan in types that JSON keeps."""
        return {
            "model": self.model,
            "edges": self.edges and [list(map(int, edge)) for edge in self.edges],
            "bases": self.num_bases,
            "shots": self.shots,
            "read_qubits": list(self.read_qubits),
            "swaps": self.swaps,
            "warnings": [*self.warnings, *self.shot_warnings],
            "calibration_circuits": 2 * self.calibration_repeats,
        }


def make_plan(task: Tomography, run: RunOptions, placement: Placement | None = None) -> Plan:
    """Choose the model, the bases and the shots, and find the layout and the cost.

    Nothing is changed and nothing is announced. A ``placement`` spares transpiling again.

    Raises:
        ValueError: If the bases, the precision or the budget cannot be had.
    """
    setup = task.setup
    if task.observables and not setup.is_pauli:
        raise ValueError("observables needs the Pauli measurement basis, which is the default.")
    placement = placement or setup.placed(run)
    bases = None if task.bases is None else _checked_bases(task.bases, setup)
    count = _given_count(task, bases)
    affordable = task.qpu_seconds and task.qpu_seconds / (placement.seconds + run.seconds_between())
    problem = _problem(
        task, affordable or (count and (run.shots or run.sampler_shots or 0) * count)
    )
    chosen = choose_model(problem, task.options or FitOptions())
    errors = readout_errors(run.backend, placement.read_qubits) if task.mitigated else ()
    drawn_for = task.target if setup.is_pauli else None
    budget = Budget(
        chosen,
        problem._replace(target=drawn_for or problem.target),
        setup.available,
        errors,
        None if task.observables else task.precision,
    )
    count = _within_limit(task, count or _chosen_count(task, budget, affordable))
    if bases is None and count < setup.available:
        bases = _drawn_bases(task, chosen, problem, count)

    needs = _forecast(task, budget, bases)
    if task.observables:
        budget = replace(budget, precision=task.precision, of_fidelity=False)
    hopeless = None if task.target is None or task.options is None else budget.hopeless_target()
    objection = setup.objection
    if hopeless is not None and task.precision is not None and budget.of_fidelity:
        objection = f"precision={task.precision} is out of reach. {hopeless}"
    repeats = task.calibration_repeats or max(round(count * budget.calibration_ratio(needs) / 2), 1)
    durations = [(count, placement.seconds)]
    if task.mitigated:
        durations.append((2 * repeats, calibration_seconds(run, placement.read_qubits)))
    planned = None if run.shots else _planned_shots(task, run, budget, needs, durations)
    shots = run.shots or planned or run.default_shots
    cost = cost_of(run, durations, shots)

    fitted = task.options is not None
    troubles = [
        hopeless,
        budget.of_fidelity and budget.needlessly_dear(count * shots),
    ]
    return Plan(
        chosen=chosen if fitted else None,
        edges=problem.edges,
        bases=bases,
        calibration_repeats=repeats * task.mitigated,
        shots=shots,
        own_shots=planned is not None,
        cost=cost,
        read_qubits=placement.read_qubits,
        swaps=placement.swaps,
        warnings=(*placement.warnings, *(trouble for trouble in troubles if trouble and fitted)),
        shot_warnings=tuple(filter(None, [budget.too_few_shots(count, shots)] * fitted)),
        refusal=placement.refusal,
        objection=objection,
        provenance={"experiment": setup.fingerprint, "circuits": _distinct(bases) or count},
        build=partial(_built, setup, placement, bases, repeats * task.mitigated),
    )


def _problem(task: Tomography, shots: float | None) -> FitProblem:
    """The circuit's own state says more of the layout than a vector that is given as the target."""
    setup, own, target = task.setup, task.own_state, task.target
    if setup.prepared:
        return FitProblem(len(setup.prepared) + len(setup.measured), inputs=len(setup.prepared))
    stabilizers = target is not None and target.stabilizers is not None
    if own is not None and (target is None or (target.edges is None and not stabilizers)):
        target = own
    # A precision sets the shots to whatever the model needs.
    shots = np.inf if task.precision and not (stabilizers or task.observables) else shots
    edges = None if own is None else own.edges
    return FitProblem(len(setup.measured), shots or None, target, edges, planning=True)


def _given_count(task: Tomography, bases: BasisIndices | None) -> int | None:
    """The number of circuits, unless the plan is to choose it."""
    if bases is not None:
        return len(bases)
    if not isinstance(task.num_bases, str):
        check_count("num_bases", task.num_bases, task.setup.available, len(task.setup.shape))
        return task.num_bases
    check_choice("num_bases", task.num_bases, ("auto", "all"))
    sampled = task.num_bases == "auto" and task.options is not None
    return None if sampled else _within_limit(task, task.setup.available)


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
    if task.precision is None and not task.mitigated and not (task.observables and task.bases):
        return ShotNeeds(1.0)
    if not task.observables and (task.precision is None or not task.setup.is_pauli):
        return budget.needs(None)
    rows = np.array([after for _, after in bases] if bases else list(np.ndindex(*task.setup.shape)))
    if task.observables:
        state = task.own_state if task.precision else None
        return task.observables.shot_needs(rows, state, budget.readout_errors)
    return budget.needs(rows)


def _planned_shots(
    task: Tomography,
    run: RunOptions,
    budget: Budget,
    needs: ShotNeeds,
    durations: list[tuple[int, float]],
) -> int | None:
    """By the budget or the precision, or else the model's default, which yields to a sampler's."""
    count, total = durations[0][0], budget.chosen.model.default_shots
    if task.qpu_seconds is not None:
        return affordable_shots(run, durations, task.qpu_seconds)
    if task.precision is not None:
        return budget.shots(count, needs)
    return -(-total // count) if total and not run.sampler_shots else None


def _built(
    setup: Setup, placement: Placement, bases: BasisIndices | None, repeats: int
) -> tuple[list[QuantumCircuit], list[QuantumCircuit]]:
    return calibration_circuits(placement, repeats), setup.transpiled(placement, bases)
