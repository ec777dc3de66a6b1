"""The analyses. With the projfgd fitter they never form a dense histogram or diagonalise a state.

Stored experiments name these classes by their module, so they must stay importable from here.
"""

import inspect
import time
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any, TypeAlias

from matplotlib.figure import Figure
from qiskit_experiments.exceptions import AnalysisError
from qiskit_experiments.framework import AnalysisResultData, BaseAnalysis, ExperimentData, Options
from qiskit_experiments.library import tomography as stock

from ..backends import upstream
from ..backends.providers import Fitter
from ..backends.tracking import TrackedJob
from ..checks import check_choice, check_integer, check_names
from ..fitting.figure import summary_figure
from ..stats.diagnostics import UNMITIGATED_BITS
from .apparatus import Apparatus
from .components import distinct_warnings, fit_components
from .options import FIT_KEYWORDS, NAME, fit_options_of, is_projfgd, overruling
from .records import Records
from .results import announced, tomography_results
from .runs import TomographyData
from .signed_inputs import with_usual_inputs
from .tomogram import Tomogram

Outputs: TypeAlias = tuple[list[AnalysisResultData], list[Figure]]


class SurvivesFailedJobs(BaseAnalysis):
    """Waits for every job, and runs on the data that arrived where the framework would cancel."""

    def run(
        self, experiment_data: ExperimentData, replace_results: bool = False, **options: Any
    ) -> ExperimentData:
        """Analyse the data of the jobs that succeeded."""
        upstream.check_private_names()
        upstream.fetch_listed_jobs(experiment_data, TrackedJob)
        with upstream.failures_hidden(experiment_data):
            return super().run(experiment_data, replace_results, **options)


class StandaloneAnalysis(SurvivesFailedJobs):
    """An analysis with no built-in twin. It has only a few options, such as `plot`."""

    @classmethod
    def _default_options(cls) -> Options:
        options = super()._default_options()
        options.update_options(plot=True)
        return options

    def set_options(self, **fields: Any) -> None:
        """Set options, and refuse unknown ones."""
        check_names("analysis option", fields, [*self.options, "broadcast"])
        super().set_options(**fields)


def require_data(experiment_data: ExperimentData) -> list[str]:
    """Raise if no job returned data, and else give a message for each that was not fetched."""
    messages = (getattr(job, "unfetched", "") for job in upstream.held_jobs(experiment_data))
    unfetched = [message for message in messages if message]
    if not experiment_data.data():
        reason = " ".join(unfetched) or "See job_errors() of the experiment data."
        raise AnalysisError(f"No job returned data. {reason}")
    return unfetched


class ProjfgdAnalysis(SurvivesFailedJobs, stock.TomographyAnalysis):
    """What the state and the process analysis share."""

    @classmethod
    def _default_options(cls) -> Options:
        options = super()._default_options()
        options.update_options(fitter=NAME, **FIT_KEYWORDS, max_dense_qubits=12, plot=True)
        return options

    def set_options(self, **fields: Any) -> None:
        """Set options, and refuse unknown or invalid ones at once."""
        check_names("analysis option", fields, [*self.options, "broadcast"])
        options = {**self.options, **fields}
        check_fitter(options["fitter"], options["fitter_options"] or {})
        check_integer("target_bootstrap_samples", options["target_bootstrap_samples"] or 0, 0)
        check_integer("max_dense_qubits", options["max_dense_qubits"], 0)
        changes = overruling(self.options, fields)
        fit_options_of({**self.options, **changes})
        super().set_options(**changes)

    def _run_analysis(self, experiment_data: ExperimentData) -> Outputs:
        unfetched = require_data(experiment_data)
        tomography = TomographyData(experiment_data.data(), experiment_data.metadata)
        return self.results_of(tomography, unfetched)

    def results_of(
        self, tomography: TomographyData, unfetched: list[str], troubles: Sequence[str] = ()
    ) -> Outputs:
        """The results and the figures. ``troubles`` are those of the run that the caller found."""
        tomography = replace(tomography, analysis=self)
        if is_projfgd(self.options.fitter):
            tomogram = tomography.decoded()
            records = tomogram.records
            results, figures, of_fit = self._fitted(tomogram)
            incomplete = []
        else:
            records = Records.from_data(tomography.results)
            usual = with_usual_inputs(tomography.results, self.options.preparation_basis)
            data = as_experiment_data(replace(tomography, results=usual))
            results, figures = super()._run_analysis(data)
            of_fit = []
            apparatus = Apparatus.of(self.options, tomography.metadata, records)
            incomplete = _incomplete_for_stock(apparatus, records)
        of_run = [*_missing_circuits(tomography, records, unfetched), *incomplete, *troubles]

        notes = []
        if tomography.calibrations and records.conditional_bits:
            notes.append(UNMITIGATED_BITS)
        if not (of_run or notes or is_projfgd(self.options.fitter)):
            return results, figures
        if tomography.wiring.note is not None:
            notes.insert(0, tomography.wiring.note)
        summary = announced(of_run + of_fit, notes)
        results.append(summary)
        for result in results:
            if of_run or result.quality not in ("good", "bad"):
                result.quality = summary.quality
            result.extra.update(self.options.extra)
        return results, figures

    def _fitted(
        self, tomogram: Tomogram
    ) -> tuple[list[AnalysisResultData], list[Figure], list[str]]:
        """The results of our own fitter, its figure, and its warnings."""
        process = tomogram.inputs > 0
        started = time.perf_counter()
        components = fit_components(tomogram)
        seconds = time.perf_counter() - started
        results = tomography_results(components, process, self.options, seconds)

        figures = []
        likeliest = max(components, key=lambda part: part.probability).scored
        wanted = self.options.plot and getattr(self, "_generate_figures", "always") != "never"
        if wanted and likeliest is not None:
            figures.append(summary_figure(likeliest, qubits=not process))
        return results, figures, distinct_warnings(components)


class StateTomographyAnalysis(ProjfgdAnalysis, stock.StateTomographyAnalysis):
    """The built-in state analysis, with `model`, `rank`, `seed`, `max_dense_qubits` and `plot`."""


class ProcessTomographyAnalysis(ProjfgdAnalysis, stock.ProcessTomographyAnalysis):
    """The built-in process analysis, with the options `rank`, `seed` and `plot`."""


def check_fitter(fitter: Fitter, fitter_options: dict[str, Any]) -> None:
    """Refuse a fitter that is unknown, or options that it does not take."""
    if not callable(fitter):
        check_choice("fitter", fitter, upstream.fitter_registry())
    if not isinstance(fitter_options, dict):
        raise TypeError(f"fitter_options must be a dict, got {fitter_options!r}.")
    if is_projfgd(fitter):
        return
    parameters = inspect.signature(
        fitter if callable(fitter) else upstream.fitter_registry()[fitter]
    ).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        check_names(f"option of the fitter {fitter!r}:", fitter_options, parameters)


def as_experiment_data(tomography: TomographyData) -> ExperimentData:
    """A tomography's results as a built-in analysis takes them."""
    data = ExperimentData()
    data.metadata.update(tomography.metadata)
    data.add_data(tomography.results)
    return data


def _missing_circuits(
    tomography: TomographyData, records: Records, unfetched: list[str]
) -> list[str]:
    planned = records.planned or int(tomography.metadata.get("num_circuits", 0))
    if records.circuits >= planned:
        return []
    return [missing_circuits(planned - records.circuits, planned, unfetched)]


def missing_circuits(missing: int, planned: int, unfetched: Sequence[str]) -> str:
    """The warning for a run of which some results did not come."""
    cause = " ".join(unfetched) or (
        "A job failed, was cancelled or was left out. See job_errors(), and add another run with "
        "add_data()."
    )
    return f"{missing} of the {planned} circuits are missing, so the fit uses the rest. {cause}"


def _incomplete_for_stock(apparatus: Apparatus, records: Records) -> list[str]:
    shape = apparatus.measurement_basis.index_shape(apparatus.measurement_qubits)
    if apparatus.preparation_qubits and apparatus.preparation_basis is not None:
        shape += apparatus.preparation_basis.index_shape(apparatus.preparation_qubits)
    if apparatus.has_conditions or None in shape or records.circuits >= prod(shape):
        return []
    return [
        f"This fitter has {records.circuits} of the {prod(shape)} circuits, and does not "
        "check that they determine its answer. Use fitter='projfgd', or num_bases='all'."
    ]
