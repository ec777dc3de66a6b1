"""What all four experiments share: splitting into jobs, submitting them, and being stored."""

import copy
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit.quantum_info import Clifford, StabilizerState
from qiskit_aer import AerSimulator
from qiskit_experiments.framework import (
    BaseAnalysis,
    BaseExperiment,
    ExperimentConfig,
    ExperimentData,
    Options,
)

from ..backends import costs, submission, upstream
from ..backends.provenance import PROVENANCE, provenance_of
from ..backends.providers import Job, Sampler
from ..backends.tracking import TrackedJob, metadata_of
from ..checks import TomographyWarning, checked_pairs
from ..planning.plan import Plan
from ..storage.saved_states import check_version
from .analysis import warn_without_raising
from .arguments.stored_fitters import fitter_name, fitter_named
from .arguments.targets import in_measured_order

FORMAT_VERSION = 3
# These belong to one process, and cannot be stored.
_LIVE_OPTIONS = ("client", "callback")


class CheckedExperiment(BaseExperiment):
    """An experiment that checks its options before it spends shots, and keeps those it spent."""

    _sampler: Sampler | None = None
    _announced: frozenset[str] = frozenset()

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
        experiment = self.copy()
        if (
            sampler is not None
            and run_options.get("shots") is None
            and not (backend_run or self._backend_run)
        ):
            run_options["shots"] = self._shots(backend or self.backend, sampler)
        if sampler is not None and upstream.backend_of(sampler) is None:
            # The framework asks a sampler for its backend, which a reference sampler lacks.
            experiment._sampler, sampler = sampler, None
            backend = backend or self.backend or AerSimulator()
        noise = {**self.run_options, **run_options}.get("noise_model")
        if noise is not None and isinstance(simulator := backend or self.backend, AerSimulator):
            # Circuits must be transpiled to the model's gates, or they would escape its noise.
            backend = copy.deepcopy(simulator)
            backend.set_options(noise_model=noise)
        return BaseExperiment.run(
            experiment, backend, sampler, analysis, timeout, backend_run, **run_options
        )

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

        The shots are those of `set_run_options`. Give the sampler if it twirls, or has its own.
        The QPU time follows IBM's published estimate.

        Warns:
            TomographyWarning: For each trouble that can be foreseen.
        """
        backend = upstream.backend_of(sampler) or backend or self.backend
        plan = self._plan(backend, self._shots(backend, sampler))
        each, circuits = (
            costs.executions_of(sampler, plan.shots).each,
            plan.bases + plan.calibration_circuits,
        )
        most = self._circuits_per_job(backend, each)
        count = -(-circuits // (most or circuits))
        self._announced = frozenset()
        self._announce(plan.warnings)
        return {
            "Total number of circuits in the experiment": circuits,
            "Maximum number of circuits per job": most,
            "Total number of jobs": count,
            "Total number of shots": circuits * each,
            "Estimated QPU time in seconds": round(costs.qpu_seconds(count, circuits * each), 2),
            "Model": plan.model,
            "Bases": plan.bases,
            "Shots per circuit": plan.shots,
            "Qubits that are read": list(plan.read_qubits),
            "Swaps added by routing": plan.swaps,
            "Warnings": list(plan.warnings),
        }

    def config(self) -> ExperimentConfig:
        """The arguments that build this experiment again, with the bases that it drew."""
        config = super().config()
        return _with_keywords(
            config,
            fitter_options=_storable(config.kwargs.get("fitter_options")),
            # An iterator is used up by now. The experiment options hold the indices.
            basis_indices=None,
            analysis=None if config.kwargs.get("analysis") is None else "default",
        )

    @classmethod
    def from_config(cls, config: ExperimentConfig | dict[str, Any]) -> Self:
        """The experiment with the bases of the config, and with all of them if it lists none."""
        config = ExperimentConfig(**config) if isinstance(config, dict) else config
        options = dict(config.experiment_options)
        pairs = options.pop("basis_indices", None)
        experiment = super().from_config(replace(config, experiment_options=options))
        experiment._set_circuits(pairs)
        if "basis_indices" not in config.experiment_options:
            experiment._set_experiment_options.discard("basis_indices")
        return experiment

    def _set_circuits(self, pairs: Iterable[tuple[Any, Any]] | None) -> None:
        raise NotImplementedError

    def __json_encode__(self) -> dict[str, Any]:
        analysis = self._tomography_analysis()
        options = {} if analysis is None else analysis.config().options
        # The constructor sets the bases again, and the built-in encoder cannot store all of them.
        options = {name: value for name, value in options.items() if not name.endswith("_basis")}
        if "fitter_options" in options:
            options["fitter_options"] = _storable(options["fitter_options"])
        if callable(options.get("fitter")):
            options["fitter"] = fitter_name(options["fitter"])
        if not isinstance(options.get("target_bootstrap_seed", 0), int):
            del options["target_bootstrap_seed"]
        if self.analysis is not None and "unmitigated_fit" in self.analysis.options:
            options["unmitigated_fit"] = self.analysis.options.unmitigated_fit
        config = _with_keywords(self.config(), fitter="projfgd", fitter_options=None, rank="auto")
        config = _with_keywords(
            config, **{name: _storable_value(name, value) for name, value in config.kwargs.items()}
        )
        options = {name: _storable_value(name, value) for name, value in options.items()}
        # A noise model belongs to the simulator, which the built-in encoder leaves out as well.
        config.run_options.pop("noise_model", None)
        return {"version": FORMAT_VERSION, "config": config, "analysis_options": options}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        check_version(value.get("version"), FORMAT_VERSION, "The stored experiment")
        config, options = value["config"], dict(value["analysis_options"])
        if "fitter" in options:
            options["fitter"] = fitter_named(options["fitter"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TomographyWarning)
            experiment = cls.from_config(config)
        if experiment.analysis is not None:
            experiment.analysis.set_options(**options)
        return experiment

    def _count(self) -> int:
        """The number of circuits."""
        raise NotImplementedError

    def _plan(self, backend: Backend | None, shots: int) -> Plan:
        raise NotImplementedError

    def _shots(self, backend: Backend | None, sampler: Sampler | None) -> int:
        """The user's own choice, or else the sampler's default, the model's, or the backend's."""
        chosen = "shots" in self._set_run_options and self.run_options.shots is not None
        return (not chosen and costs.sampler_shots(sampler)) or costs.shots_of(
            backend, sampler, dict(self.run_options)
        )

    def _announce(self, messages: Iterable[str | None]) -> None:
        """Warn of what the user has not been told yet."""
        for message in filter(None, messages):
            if message not in self._announced:
                self._announced |= {message}
                warnings.warn(message, TomographyWarning, stacklevel=3)

    def _initialize_experiment_data(self) -> ExperimentData:
        upstream.wait_in_background(data := super()._initialize_experiment_data())
        return data

    def _checked_devices(self, job: TrackedJob) -> set[str]:
        """Where a job ran, once its results show it to be this experiment's."""
        for _ in range(2):
            try:
                result = job.result()
            except Exception:
                continue
            found = [metadata_of(part) for part in getattr(result, "results", result)]
            for metadata in found:
                self._check_own(job, metadata)
            named = {provenance_of(metadata).get("device") for metadata in found} - {None}
            with suppress(Exception):
                named = named or {job.backend().name}
            return set(map(str, named))
        if job.unfetched:
            # It is reported with the results. Were it fetched later, it would go unchecked.
            job.give_up(job.unfetched)
        return set()

    def _tomography_analysis(self) -> BaseAnalysis | None:
        raise NotImplementedError

    def _provenance(self) -> dict[str, Any]:
        """What every circuit says of the experiment."""
        raise NotImplementedError

    def _could_be_own(self, metadata: dict[str, Any]) -> bool:
        """Whether a circuit without provenance has the metadata of one of this experiment's."""
        raise NotImplementedError

    def _check_own(self, job: Job, metadata: dict[str, Any]) -> None:
        if not metadata:
            raise ValueError(
                f"Job {job.job_id()} does not say which bases it measured, so it cannot be "
                "resumed. If it is this experiment's, fit its counts with fit_counts(..., bases=)."
            )
        own = self._provenance()["experiment"]
        if provenance_of(metadata).get("experiment", own) != own or not self._could_be_own(
            metadata
        ):
            raise ValueError(
                f"Job {job.job_id()} belongs to another experiment. Build the "
                f"{type(self).__name__} with the circuit and the qubits that were submitted, or "
                "leave this job out."
            )

    def _circuits_per_job(self, backend: Backend | None, executions: int) -> int | None:
        limits = upstream.circuit_limit(self, backend), self.experiment_options.max_executions
        return costs.circuits_per_job(backend, executions, *limits)

    def _run_jobs(
        self, circuits: list[QuantumCircuit], sampler: Sampler | None = None, **run_options: Any
    ) -> list[Job]:
        upstream.check_private_names()
        sampler = None if self._backend_run else sampler or self._sampler
        options = {**run_options, "shots": costs.shots_of(self.backend, sampler, run_options)}
        submit = submission.submitter(self.backend, sampler, options, self._backend_run)
        each, randomizations = costs.executions_of(sampler, options["shots"])
        size = self._circuits_per_job(self.backend, each) or len(circuits)
        provenance = (
            self._provenance()
            | {"device": getattr(self.backend, "name", None)}
            | ({"randomizations": randomizations} if randomizations else {})
        )
        for circuit in circuits:
            circuit.metadata = {
                **circuit.metadata,
                PROVENANCE: {**provenance, "clbits": circuit.num_clbits},
            }
        submitted: list[Job] = []
        for start in range(0, len(circuits), size):
            try:
                submitted.append(submit(circuits[start : start + size]))
            except Exception as error:
                if not submitted:
                    raise
                # Raising would orphan the jobs that are already paid for.
                warn_without_raising(
                    f"Only {len(submitted)} job(s) were submitted, with {start} of the "
                    f"{len(circuits)} circuits. The next failed: {error}"
                )
                break
        return submitted


def _with_keywords(config: ExperimentConfig, **keywords: Any) -> ExperimentConfig:
    """Replace only the keywords that the config has, since a subclass may not take the others."""
    kwargs = {name: keywords.get(name, value) for name, value in config.kwargs.items()}
    return replace(config, kwargs=kwargs)


def _storable(fitter_options: dict[str, Any] | None) -> dict[str, Any] | None:
    if fitter_options is None:
        return None
    return {
        name: _storable_value(name, value)
        for name, value in fitter_options.items()
        if name not in _LIVE_OPTIONS
    }


def _storable_value(name: str, value: Any) -> Any:
    """Forms that the built-in encoder cannot store, in equivalent ones that it can."""
    if name == "coupling_map" and value is not None:
        return checked_pairs(name, value)
    if name == "target" and isinstance(value, Clifford | StabilizerState):
        return in_measured_order(getattr(value, "clifford", value).to_circuit())
    return value
