"""What a run executes, how it must be split into jobs, and what it costs."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ControlFlowOp, Delay, ForLoopOp
from qiskit.providers import Backend
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix
from qiskit_aer import AerSimulator

from ..checks import check_integer
from .providers import Sampler, is_foreign, is_ibm

DEFAULT_SHOTS = 4096
_AER_DEFAULT_SHOTS = 1024
IBM_MAX_EXECUTIONS, IBM_MAX_SECONDS = 10_000_000, 3 * 3600
# From "Workload usage" in IBM's documentation. The delay serves for a backend that states none.
SECONDS_PER_JOB, _USUAL_REP_DELAY = 2.0, 250e-6
_REWRITES = [
    ("twirling", "enable_gates"),
    ("twirling", "enable_measure"),
    ("dynamical_decoupling", "enable"),
]


@dataclass(frozen=True)
class RunOptions:
    """Where and how circuits will run.

    Attributes:
        run: The run options. Their ``shots`` is None unless the user chose it.
        transpile: The options of `transpile`.
        max_circuits: The most circuits in one job, by the backend or by the user.
        max_executions: The most executions in one job, if the user limits them.
    """

    backend: Backend | None = None
    sampler: Sampler | None = None
    run: Mapping[str, Any] = field(default_factory=dict)
    transpile: Mapping[str, Any] = field(default_factory=dict)
    max_circuits: int | None = None
    max_executions: int | None = None

    @property
    def shots(self) -> int | None:
        """The shots of each circuit, if the run options fix them."""
        if self.run.get("shots") is not None:
            check_integer("shots", self.run["shots"], 1)
            return int(self.run["shots"])
        return None

    @property
    def sampler_shots(self) -> int | None:
        """The sampler's default shots, if the user set them. IBM's has 4,096 in any case."""
        options = getattr(self.sampler, "options", None)
        if "default_shots" not in getattr(options, "model_fields_set", ["default_shots"]):
            return None
        return _positive(
            getattr(self.sampler, "default_shots", getattr(options, "default_shots", None))
        )

    @property
    def default_shots(self) -> int:
        """The shots of a run that names none, and whose model needs no particular number."""
        if self.sampler is not None:
            return self.sampler_shots or DEFAULT_SHOTS
        of_backend = _positive(getattr(getattr(self.backend, "options", None), "shots", None))
        if is_foreign(self.backend):
            return of_backend or DEFAULT_SHOTS
        if isinstance(self.backend, AerSimulator) and of_backend != _AER_DEFAULT_SHOTS:
            return of_backend or DEFAULT_SHOTS
        return DEFAULT_SHOTS

    @property
    def rewrites(self) -> list[str]:
        """The sampler's options that are set to run other gates than those of the circuits."""
        options, enabled = getattr(self.sampler, "options", None), []
        for group, name in _REWRITES:
            if getattr(getattr(options, group, None), name, None) is True:
                enabled.append(f"{group}.{name}")
        return enabled

    def timing(self, name: str) -> float | None:
        """``rep_delay`` or ``init_qubits``, as the run or else its sampler sets it, or None."""
        execution = getattr(getattr(self.sampler, "options", None), "execution", None)
        values = self.run.get(name), getattr(execution, name, None)
        return next((value for value in values if isinstance(value, int | float)), None)

    def seconds_between(self) -> float:
        """The time from one execution's end to the next one's start: the delay, and the reset."""
        delay = self.timing("rep_delay")
        if delay is None:
            delay = getattr(self.backend, "default_rep_delay", None) or _USUAL_REP_DELAY
        if self.timing("init_qubits") is False or not is_ibm(self.backend):
            return delay
        resets = self.backend.target.get("reset", {}).values()  # type: ignore[union-attr]
        return delay + max((getattr(reset, "duration", 0) or 0 for reset in resets), default=0)


class Executions(NamedTuple):
    """How often a device runs each circuit, and in how many randomisations if it twirls."""

    each: int
    randomizations: int | None = None


class Cost(NamedTuple):
    """What a run takes.

    Attributes:
        circuits: The number of circuits.
        executions: How often each is run.
        per_job: The most circuits in one job, or None if there is no limit.
        seconds: The QPU time.
    """

    circuits: int
    executions: Executions
    per_job: int | None
    seconds: float

    @property
    def jobs(self) -> int:
        """The number of jobs."""
        return -(-self.circuits // (self.per_job or self.circuits))


def cost_of(run: RunOptions, durations: Sequence[tuple[int, float]], shots: int) -> Cost:
    """The cost by IBM's formula. ``durations`` pairs a number of circuits with the seconds of each.

    Raises:
        ValueError: If even one circuit is more than a job may hold.
    """
    counts, seconds = np.transpose(durations)
    seconds, executions = seconds + run.seconds_between(), executions_of(run.sampler, shots)
    most = _job_executions(run, float(seconds.max()))
    if executions.each > most:
        raise ValueError(
            f"shots must be at most the {most:,.0f} executions of one job, got "
            f"{executions.each:,}. Each takes {seconds.max():.2g} s with its rep_delay, which is "
            "in seconds. Take fewer, and join several runs with add_data()."
        )
    limits = [run.max_circuits, int(most // executions.each) if np.isfinite(most) else None]
    cost = Cost(int(counts.sum()), executions, min(filter(None, limits), default=None), 0)
    return cost._replace(
        seconds=SECONDS_PER_JOB * cost.jobs + executions.each * float(counts @ seconds)
    )


def affordable_shots(run: RunOptions, durations: Sequence[tuple[int, float]], budget: float) -> int:
    """The most shots of each circuit that this many seconds of QPU time pay for.

    Raises:
        ValueError: If they do not pay for one.
    """

    def seconds_of(shots: int) -> float:
        try:
            return cost_of(run, durations, shots).seconds
        except ValueError:
            # Twirling has rounded the shots up to more than a job holds.
            return np.inf

    longest = max(seconds for _, seconds in durations) + run.seconds_between()
    most = int(min(_job_executions(run, longest), budget / max(run.seconds_between(), 1e-9)))
    shots = bisect_right(range(1, most + 1), budget, key=seconds_of)
    if shots == 0:
        raise ValueError(
            f"qpu_seconds={budget} is too little: one shot of each circuit takes "
            f"{cost_of(run, durations, 1).seconds:.1f} s, with {SECONDS_PER_JOB:g} s for each job."
        )
    return shots


def executions_of(sampler: Sampler | None, shots: int) -> Executions:
    """Twirling rounds the shots up to whole randomisations, by the rule of IBM's client."""
    twirling = getattr(getattr(sampler, "options", None), "twirling", None)
    if not any(
        getattr(twirling, name, None) is True for name in ("enable_gates", "enable_measure")
    ):
        return Executions(shots)
    count = _positive(getattr(twirling, "num_randomizations", None))
    size = _positive(getattr(twirling, "shots_per_randomization", None))
    if size is None:
        size = max(64, ceil(shots / 32)) if count is None else ceil(shots / count)
    if count is None:
        count = ceil(shots / size)
    return Executions(count * size, count)


def duration_of(circuit: QuantumCircuit, target: Target | None, wires: Sequence[int] = ()) -> float:
    """The seconds of a transpiled circuit's longest path. What has no known duration takes none."""
    places = dict(zip(circuit.qubits, wires or range(circuit.num_qubits), strict=True))
    ends = dict.fromkeys(places, 0.0)
    for step in circuit.data:
        seconds = _step_seconds(step, tuple(places[bit] for bit in step.qubits), target)
        end = max((ends[bit] for bit in step.qubits), default=0) + seconds
        ends.update(dict.fromkeys(step.qubits, end))
    return max(ends.values(), default=0.0)


def _step_seconds(
    step: CircuitInstruction, qubits: tuple[int, ...], target: Target | None
) -> float:
    if not step.is_standard_gate():
        operation = step.operation
        if isinstance(operation, Delay) and isinstance(operation.duration, int | float):
            if operation.unit == "dt":
                return operation.duration * (getattr(target, "dt", None) or 0)
            return apply_prefix(operation.duration, operation.unit)
        if isinstance(operation, ControlFlowOp):
            rounds = len(operation.params[0]) if isinstance(operation, ForLoopOp) else 1
            return rounds * max(duration_of(block, target, qubits) for block in operation.blocks)
    if target is None or step.name not in target:
        return 0.0
    return getattr(target[step.name].get(qubits), "duration", None) or 0.0


def _job_executions(run: RunOptions, seconds: float) -> float:
    """The most executions of this duration that one job may have."""
    if run.max_executions is not None:
        check_integer("max_executions", run.max_executions, 1)
    if not is_ibm(run.backend):
        return run.max_executions or np.inf
    in_time = (IBM_MAX_SECONDS - SECONDS_PER_JOB) // max(seconds, 1e-9)
    return min(run.max_executions or IBM_MAX_EXECUTIONS, in_time)


def _positive(value: object) -> int | None:
    return value if isinstance(value, int) and value > 0 else None
