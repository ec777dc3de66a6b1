"""Refusing what a stock composite experiment would get wrong, before it submits anything."""

import warnings
from dataclasses import replace
from typing import Any, cast

from qiskit_experiments.framework import BaseExperiment, BatchExperiment, ParallelExperiment

from ..backends import costs, providers, upstream
from ..backends.costs import RunOptions
from ..checks import TomographyWarning


def enclosing_options(
    run: upstream.EnclosingRun | None, alone: RunOptions, own_kind: type
) -> RunOptions:
    """The options under which an experiment really runs, which a composite around it may set.

    ``own_kind`` is the class of the experiments that submit their jobs with care.

    Raises:
        ValueError: If the composite would get the run wrong.
    """
    # A batch with separate jobs leaves the submitting to its components.
    around = [] if run is None else run.experiments
    submitting = next((e for e in around if isinstance(e, own_kind) or not _separates(e)), None)
    if run is None or submitting is None or isinstance(submitting, own_kind):
        return alone
    name, backend, options = type(submitting).__name__, submitting.backend, submitting.run_options
    sampled = not (run.backend_run and submitting is run.experiments[0])
    shots = alone.shots or alone.default_shots
    if (
        sampled
        and providers.is_foreign(backend)
        and (run.sampler is None or providers.is_ibm_sampler(run.sampler))
    ):
        raise ValueError(
            f"A {name} would simulate {backend.name!r} on Aer and never call it. Pass "
            "backend_run=True to run(), or run the tomography on its own."
        )
    if providers.is_ibm(backend):
        each = costs.executions_of(run.sampler, shots).each
        limit = upstream.circuit_limit(submitting, backend)
        count = _circuit_count(submitting, own_kind)
        executions = min(limit or count, count) * each
        if executions > costs.IBM_MAX_EXECUTIONS:
            raise ValueError(
                f"A {name} would submit {executions:,} executions in one job, above IBM's limit "
                f"of {costs.IBM_MAX_EXECUTIONS:,}. Take fewer shots, or split it with its "
                f"set_experiment_options(max_circuits={max(costs.IBM_MAX_EXECUTIONS // each, 1)})."
            )
    if sampled and "seed_simulator" in options:
        warnings.warn(
            "Inside a composite experiment, the sampler gives every circuit the same "
            "seed_simulator, so shot noise repeats and error bars are wrong. Leave the seed "
            "out, or also pass backend_run=True.",
            TomographyWarning,
            stacklevel=2,
        )
    if any(isinstance(experiment, ParallelExperiment) for experiment in around):
        _check_no_conditions(around[-1])
    return replace(alone, run={**alone.run, "shots": shots})


def _check_no_conditions(experiment: BaseExperiment) -> None:
    """A ParallelExperiment renumbers the classical bits, but not those that a condition reads."""
    for step in experiment.circuits()[-1].data:
        if step.is_control_flow() and step.name not in ("for_loop", "box"):
            raise ValueError(
                f"A ParallelExperiment cannot run a circuit with {step.name}, because it does not "
                "renumber the classical bits of a condition. Use a BatchExperiment."
            )


def _separates(experiment: BaseExperiment) -> bool:
    return bool(experiment.experiment_options.get("separate_jobs", False))


def _circuit_count(experiment: Any, own_kind: type) -> int:
    if isinstance(experiment, own_kind):
        return cast(Any, experiment)._first_plan.cost.circuits
    if isinstance(experiment, BatchExperiment | ParallelExperiment):
        counts = (_circuit_count(part, own_kind) for part in experiment.component_experiment())
        return sum(counts) if isinstance(experiment, BatchExperiment) else max(counts)
    return len(experiment.circuits())
