"""What all our experiments share: each only runs a plan, and keeps the shots that it spent."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import BaseAnalysis, BaseExperiment, ExperimentData, Options

from ..backends import submission, upstream
from ..backends.costs import RunOptions
from ..backends.providers import PROVENANCE, Job, Sampler, checked_backend, provenance_of
from ..backends.tracking import TrackedJob, cancel_after, metadata_of, submitted
from ..checks import TomographyWarning
from .composites import enclosing_options
from .plan import Plan
from .results import warn_without_raising

# Whether an experiment is being built from stored data, which must open even if it may not run.
RESTORING = ContextVar("restoring", default=False)


class PlannedExperiment(BaseExperiment):
    """An experiment that runs what `_make_plan` says, which is all that a subclass must supply."""

    # A sampler that the framework cannot be given, because it has no backend.
    _sampler: Sampler | None = None
    _announced: frozenset[str] = frozenset()
    # The constructor's plan, and the one that a run follows.
    _first_plan: Plan
    _run_plan: Plan | None = None

    @abstractmethod
    def _make_plan(self, run: RunOptions) -> Plan:
        """The plan for a run under these options. It changes nothing."""

    def _could_be_own(self, metadata: dict[str, Any]) -> bool:
        """Whether a circuit that does not name its experiment may be one of this one's."""
        return False

    @classmethod
    def _default_experiment_options(cls) -> Options:
        options = super()._default_experiment_options()
        options.max_executions = None
        return options

    def run(
        self,
        backend: Backend | None = None,
        sampler: Sampler | None = None,
        analysis: BaseAnalysis | str | None = "default",
        timeout: float | None = None,
        backend_run: bool | None = None,
        **run_options: Any,
    ) -> ExperimentData:
        """Run the circuits and start the analysis, as the built-in experiments do.

        Raises:
            TypeError: For an unknown run option, before anything is submitted.
            ValueError: If the options do not suit the backend or the sampler, likewise.
        """
        checked_backend(backend)
        experiment = self.copy()
        if sampler is not None and upstream.backend_of(sampler) is None:
            experiment._sampler, sampler = sampler, None
            backend = backend or self.backend or AerSimulator()
        noise = {**self.run_options, **run_options}.get("noise_model")
        simulator = backend or self.backend
        if noise is not None and isinstance(simulator, AerSimulator):
            # Circuits must be transpiled to the model's gates, or they would escape its noise.
            backend = copy.deepcopy(simulator)
            backend.set_options(noise_model=noise)
        data = BaseExperiment.run(
            experiment, backend, sampler, analysis, timeout, backend_run, **run_options
        )
        if timeout is not None:
            cancel_after(timeout, upstream.held_jobs(data))
        return data

    def resume(self, jobs: Iterable[Job]) -> ExperimentData:
        """Analyse jobs that were submitted earlier, perhaps by another process.

        This waits for the jobs and submits nothing. They may come in any order, and their own
        bases are used, whichever this experiment drew.

        Args:
            jobs: Such as `[service.job(i) for i in job_ids]`.

        Raises:
            ValueError: If a job is of another circuit, other qubits or another kind of experiment,
                or if the jobs ran on different devices.
        """
        listed: list[Any] = [jobs] if hasattr(jobs, "job_id") else list(jobs)
        if not listed or not all(hasattr(job, "job_id") for job in listed):
            raise TypeError(
                f"jobs must be a list of jobs, as in [service.job(i) for i in ids], got "
                f"{jobs!r:.80}."
            )
        tracked = [TrackedJob(job) for job in {job.job_id(): job for job in listed}.values()]
        devices = {device for job in tracked for device in self._checked_devices(job)}
        if len(devices) > 1:
            raise ValueError(
                f"These jobs ran on different devices, {' and '.join(sorted(devices))}, so they "
                "measured different states. Resume the jobs of each device on their own."
            )
        data = self._initialize_experiment_data()
        data.add_jobs(tracked)
        return data if self.analysis is None else self.analysis.run(data)

    def job_info(
        self, backend: Backend | None = None, *, sampler: Sampler | None = None
    ) -> dict[str, Any]:
        """The plan of a run: its model, circuits, jobs, shots, qubits, cost and warnings.

        The run options are those of `set_run_options`. Give the sampler if it twirls, or has shots
        or a repetition delay of its own. The QPU time follows IBM's published formula.

        Warns:
            TomographyWarning: For each trouble that can be foreseen.
        """
        plan = self._make_plan(self._options_for(upstream.backend_of(sampler) or backend, sampler))
        messages, cost = [*plan.warnings, *plan.shot_warnings], plan.cost
        self._announced = frozenset()
        self._announce(messages)
        return {
            "Total number of circuits in the experiment": cost.circuits,
            "Maximum number of circuits per job": cost.per_job,
            "Total number of jobs": cost.jobs,
            "Total number of shots": cost.circuits * cost.executions.each,
            "Estimated QPU time in seconds": round(cost.seconds, 2),
            "Model": plan.model,
            "Bases": plan.num_bases,
            "Shots per circuit": plan.shots,
            "Qubits that are read": list(plan.read_qubits),
            "Swaps added by routing": plan.swaps,
            "Warnings": messages,
        }

    def _options_for(
        self, backend: Backend | None = None, sampler: Sampler | None = None
    ) -> RunOptions:
        backend, run = checked_backend(backend) or self.backend, dict(self.run_options)
        if "shots" not in self._set_run_options:
            run["shots"] = None
        limits = upstream.circuit_limit(self, backend), self.experiment_options.max_executions
        return RunOptions(backend, sampler, run, dict(self.transpile_options), *limits)

    def _adopt(self, plan: Plan) -> None:
        """Keep the constructor's plan. Too few shots are no trouble yet, as a run may name more."""
        if plan.objection is not None and not RESTORING.get():
            raise ValueError(plan.objection)
        self._first_plan = plan
        if plan.own_shots:
            # This only shows them. Unlike an option that was set, it does not bind a later plan.
            self._run_options.shots = plan.shots
        self._announce(plan.warnings)

    def _finalize(self) -> None:
        upstream.check_private_names()
        enclosing = upstream.enclosing_run()
        sampler = self._sampler
        if enclosing is not None:
            sampler = None if enclosing.backend_run else sampler or enclosing.sampler
        run = enclosing_options(enclosing, self._options_for(sampler=sampler), PlannedExperiment)
        plan = self._make_plan(run)
        if run.rewrites:
            plan = replace(plan, provenance={**plan.provenance, "rewrites": run.rewrites})
        self._run_plan = plan
        if plan.objection is not None:
            raise ValueError(plan.objection)
        if plan.refusal is not None:
            raise plan.refusal
        self._announce([*plan.warnings, *plan.shot_warnings])
        if plan.chosen is not None and self.analysis is not None:
            plan.chosen.model.prepare(len(plan.read_qubits))

    def _planned_circuits(self) -> tuple[list[QuantumCircuit], list[QuantumCircuit]]:
        """The calibration's circuits and the others, each with what a later analysis must know."""
        plan = self._run_plan or self._make_plan(self._options_for())
        provenance = {**plan.provenance, "device": getattr(self.backend, "name", None)}
        if plan.cost.executions.randomizations:
            provenance["randomizations"] = plan.cost.executions.randomizations
        groups = plan.build()
        for circuit in (*groups[0], *groups[1]):
            noted = {**provenance, "clbits": circuit.num_clbits}
            circuit.metadata = {**_with_text_keys(circuit.metadata), PROVENANCE: noted}
        return groups

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        calibration, others = self._planned_circuits()
        return calibration + others

    def _metadata(self) -> dict[str, Any]:
        plan = self._run_plan or self._first_plan
        circuits = plan.provenance["circuits"]
        return {**super()._metadata(), "num_circuits": circuits, **plan.stored.as_metadata()}

    def _announce(self, messages: Iterable[str | None]) -> None:
        """Warn of what the user has not been told yet."""
        for message in filter(None, messages):
            if message not in self._announced:
                self._announced |= {message}
                warnings.warn(message, TomographyWarning, stacklevel=4)

    def _initialize_experiment_data(self) -> ExperimentData:
        data = super()._initialize_experiment_data()
        upstream.wait_in_background(data)
        return data

    def _checked_devices(self, job: TrackedJob) -> set[str]:
        """Where a job ran, once its results show it to be this experiment's."""
        for _ in range(2):
            try:
                result = job.result()
            except Exception:
                continue
            circuits = [metadata_of(part) for part in getattr(result, "results", result)]
            for metadata in circuits:
                self._check_own(job, metadata)
            named = {provenance_of(metadata).get("device") for metadata in circuits} - {None}
            with suppress(Exception):
                named = named or {job.backend().name}
            return set(map(str, named))
        if job.unfetched:
            # It is reported with the results. Were it fetched later, it would go unchecked.
            job.give_up(job.unfetched)
        return set()

    def _check_own(self, job: Job, metadata: dict[str, Any]) -> None:
        if not metadata:
            raise ValueError(
                f"Job {job.job_id()} does not say which bases it measured, so it cannot be "
                "resumed. Only the jobs that run() submits do. Fit the results of any other "
                "job, such as an Executor's, with fit_counts(job.result(), bases=...)."
            )
        named = provenance_of(metadata).get("experiment")
        if named:
            is_ours = named == self._first_plan.provenance["experiment"]
        else:
            is_ours = self._could_be_own(metadata)
        if not is_ours:
            raise ValueError(
                f"Job {job.job_id()} belongs to another experiment. Build the "
                f"{type(self).__name__} with the circuit and the qubits that were submitted, or "
                "leave this job out."
            )

    def _run_jobs(
        self, circuits: list[QuantumCircuit], sampler: Sampler | None = None, **run_options: Any
    ) -> list[Job]:
        return self._submit([circuits], sampler, run_options)

    def _submit(
        self,
        groups: list[list[QuantumCircuit]],
        sampler: Sampler | None,
        run_options: dict[str, Any],
    ) -> list[Job]:
        """Each group of circuits gets jobs of its own."""
        plan = self._run_plan or self._make_plan(self._options_for(sampler=sampler))
        sampler = None if self._backend_run else sampler or self._sampler
        options = {**run_options, "shots": plan.shots}
        submit = submission.submitter(self.backend, sampler, options, self._backend_run)
        size = plan.cost.per_job or plan.cost.circuits
        parts = [group[at : at + size] for group in groups for at in range(0, len(group), size)]
        jobs: list[Job] = []
        for part in parts:
            try:
                jobs.append(submitted(partial(submit, part)))
            except Exception as error:
                if not jobs:
                    raise
                # Raising would orphan the jobs that are already paid for.
                sent = sum(map(len, parts[: len(jobs)]))
                warn_without_raising(
                    f"Only {len(jobs)} job(s) were submitted, with {sent} of the "
                    f"{sum(map(len, parts))} circuits. The next failed: {error}"
                )
                break
        return jobs


def _with_text_keys(value: Any) -> Any:
    """IBM's client refuses metadata with any other keys."""
    if not isinstance(value, dict):
        return value
    return {str(key): _with_text_keys(item) for key, item in value.items()}
