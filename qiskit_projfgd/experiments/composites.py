"""Refusing what a stock composite experiment would get wrong, before it submits anything."""

import warnings

from qiskit_experiments.framework import BaseExperiment, BatchExperiment, ParallelExperiment

from ..backends import costs, providers, upstream
from ..checks import TomographyWarning


def check_enclosing_run(own_kind: type) -> None:
    """``own_kind`` is the class of the experiments that submit their jobs with care."""
    run = upstream.enclosing_run()
    if run is None:
        return
    # A batch with separate jobs leaves the submitting to its components.
    submitting = next(
        (e for e in run.experiments if isinstance(e, own_kind) or not _separates(e)), None
    )
    if submitting is None or isinstance(submitting, own_kind):
        return
    name, backend, options = (
        type(submitting).__name__,
        submitting.backend,
        dict(submitting.run_options),
    )
    sampled = not (run.backend_run and submitting is run.experiments[0])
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
        each = costs.executions_of(run.sampler, costs.shots_of(backend, run.sampler, options)).each
        limit, count = upstream.circuit_limit(submitting, backend), _circuit_count(submitting)
        if (executions := min(limit or count, count) * each) > costs.IBM_MAX_EXECUTIONS:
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


def _separates(experiment: BaseExperiment) -> bool:
    return bool(experiment.experiment_options.get("separate_jobs", False))


def _circuit_count(experiment: BaseExperiment) -> int:
    if isinstance(experiment, BatchExperiment | ParallelExperiment):
        counts = map(_circuit_count, experiment.component_experiment())
        return sum(counts) if isinstance(experiment, BatchExperiment) else max(counts)
    return experiment._count() if hasattr(experiment, "_count") else len(experiment.circuits())
