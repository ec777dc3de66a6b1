"""What a run executes, how it must be split into jobs, and what it costs."""

from typing import Any, NamedTuple

from qiskit.providers import Backend
from qiskit_aer import AerSimulator

from ..checks import check_integer
from .providers import Sampler, is_foreign, is_ibm

DEFAULT_SHOTS = 4096
_AER_DEFAULT_SHOTS = 1024
IBM_MAX_EXECUTIONS = 10_000_000
# IBM's quick formula, in "Workload usage" of its documentation.
_SECONDS_PER_JOB, _SECONDS_PER_EXECUTION = 2.0, 0.00035


class Executions(NamedTuple):
    """How often a device runs each circuit, and in how many randomisations if it twirls."""

    each: int
    randomizations: int | None = None


def sampler_shots(sampler: Sampler | None) -> int | None:
    """The sampler's default, if it has one."""
    default = getattr(
        sampler, "default_shots", getattr(getattr(sampler, "options", None), "default_shots", None)
    )
    return default if isinstance(default, int) and default > 0 else None


def shots_of(backend: Backend | None, sampler: Sampler | None, options: dict[str, Any]) -> int:
    """The shots that were asked for, or the sampler's default, or the backend's own."""
    if options.get("shots") is not None:
        check_integer("shots", options["shots"], 1)
        return int(options["shots"])
    default = sampler_shots(sampler)
    if sampler is None and (is_foreign(backend) or isinstance(backend, AerSimulator)):
        default = getattr(getattr(backend, "options", None), "shots", None)
        default = None if default == _AER_DEFAULT_SHOTS and not is_foreign(backend) else default
    return default if isinstance(default, int) and default > 0 else DEFAULT_SHOTS


def executions_of(sampler: Sampler | None, shots: int) -> Executions:
    """Twirling rounds the shots up to whole randomisations, by the rule of IBM's client."""
    twirling = getattr(getattr(sampler, "options", None), "twirling", None)
    if not any(
        getattr(twirling, name, None) is True for name in ("enable_gates", "enable_measure")
    ):
        return Executions(shots)
    given = (getattr(twirling, name) for name in ("num_randomizations", "shots_per_randomization"))
    count, size = (value if isinstance(value, int) else 0 for value in given)
    size = size or (-(-shots // count) if count else max(64, -(-shots // 32)))
    count = count or -(-shots // size)
    return Executions(count * size, count)


def circuits_per_job(
    backend: Backend | None, executions: int, max_circuits: int | None, max_executions: int | None
) -> int | None:
    if max_executions is None and is_ibm(backend):
        max_executions = IBM_MAX_EXECUTIONS
    if max_executions is None:
        return max_circuits or None
    check_integer("max_executions", max_executions, 1)
    if executions > max_executions:
        raise ValueError(
            f"shots must be at most the {max_executions:,} executions of one job, got "
            f"{executions:,}. Run several times and join the runs with add_data()."
        )
    return min(filter(None, [max_circuits, max_executions // executions]))


def qpu_seconds(jobs: int, executions: int) -> float:
    return _SECONDS_PER_JOB * jobs + _SECONDS_PER_EXECUTION * executions
