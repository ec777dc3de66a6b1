"""The analyses. With the projfgd fitter they never form a dense histogram or diagonalise a state.

Stored experiments name these classes by their module, so they must stay importable from here.
"""

import inspect
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from qiskit_experiments.exceptions import AnalysisError
from qiskit_experiments.framework import AnalysisResultData, BaseAnalysis, ExperimentData, Options
from qiskit_experiments.library import tomography as stock

from ..backends import upstream
from ..backends.providers import Fitter
from ..backends.tracking import TrackedJob
from ..checks import TomographyWarning, check_choice, check_integer, check_names
from ..fitting.figure import summary_figure
from ..models.options import FitOptions
from ..stats.diagnostics import UNMITIGATED_BITS
from ..targets.channels import as_channel
from . import results
from .components import fit_components
from .fitter import NAME, checked_fitter_options, distinct_warnings, is_projfgd
from .ideal import Wiring
from .records import Apparatus, Records

Outputs: TypeAlias = tuple[list[AnalysisResultData], list[Figure]]


# The options of a fit that are analysis options too, so that new fitter_options leave them alone.
_KEYWORDS = {"model": None, "rank": "auto", "seed": None, "coupling_map": None}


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
    unfetched = unfetched_jobs(experiment_data)
    if not experiment_data.data():
        raise AnalysisError(f"No job returned data. {' '.join(unfetched)} See job_errors().")
    return unfetched


class ProjfgdAnalysis(SurvivesFailedJobs, stock.TomographyAnalysis):
    """What the state and the process analysis share."""

    # The keywords that were last checked, and the options that they gave.
    _checked: tuple[dict[str, Any], FitOptions] = ({}, FitOptions())

    @classmethod
    def _default_options(cls) -> Options:
        options = super()._default_options()
        options.update_options(fitter=NAME, **_KEYWORDS, max_dense_qubits=12, plot=True)
        return options

    def set_options(self, **fields: Any) -> None:
        """Set options, and refuse unknown or invalid ones at once."""
        check_names("analysis option", fields, [*self.options, "broadcast"])
        options = {**self.options, **fields}
        check_fitter(options["fitter"], options["fitter_options"] or {})
        check_integer("target_bootstrap_samples", options["target_bootstrap_samples"] or 0, 0)
        check_integer("max_dense_qubits", options["max_dense_qubits"], 0)
        self._checked = self._fit_options_of(options)
        if "fitter_options" in fields:
            fields["fitter_options"] = dict(fields["fitter_options"] or {})
        super().set_options(**fields)

    def _run_analysis(self, experiment_data: ExperimentData) -> Outputs:
        return self.results_of(experiment_data, unfetched_jobs(experiment_data))

    def results_of(
        self, data: ExperimentData, unfetched: list[str], calibration: np.ndarray | None = None
    ) -> Outputs:
        """The results and the figures of an experiment's data."""
        if not data.data():
            reason = unfetched[0] if unfetched else "See job_errors() of the experiment data."
            raise AnalysisError(f"No job returned data. {reason}")
        records = Records.from_data(data.data())
        apparatus = replace(self.apparatus(data.metadata, records), calibration=calibration)
        messages = _missing_circuits(data.metadata, records, unfetched)
        wiring = Wiring(*data.metadata.get("logical_qubits", ()))
        # A permuted result is right, so these notes spoil no quality.
        notes = [
            wiring.note,
            UNMITIGATED_BITS if calibration is not None and records.conditional_bits else None,
        ]
        ours = is_projfgd(self.options.fitter)
        if ours:
            found, figures, of_fit = self._fit(
                records, apparatus, wiring, data.metadata.get("plan")
            )
        else:
            (found, figures), of_fit = super()._run_analysis(data), []
            messages += _incomplete_for_stock(apparatus, records)
        if messages or ours or notes[1]:
            found.append(
                AnalysisResultData("warnings", messages + of_fit + list(filter(None, notes)))
            )
            for result in found:
                result.quality = (
                    "bad" if messages else _own_quality(result) or ("bad" if of_fit else "good")
                )
                result.extra.update(self.options.extra)
        messages += of_fit
        for message in messages:
            warn_without_raising(message)
        return found, figures

    def target(self, apparatus: Apparatus, wiring: Wiring) -> Any:
        """The target in the order that was measured, and as a `Channel` for a process."""
        target = self.options.target
        inputs, outputs = len(apparatus.preparation_qubits), len(apparatus.measurement_qubits)
        if isinstance(target, QuantumCircuit):
            target = wiring.preparation(target, inputs, outputs)
        if target is None or not inputs:
            return target
        return as_channel(target, 1 << inputs, 1 << outputs)

    def fit_options(self) -> FitOptions:
        """The options of the fit, checked once for as long as they stay the same."""
        self._checked = self._fit_options_of(self.options)
        return self._checked[1]

    def _fit_options_of(self, options: Mapping[str, Any]) -> tuple[dict[str, Any], FitOptions]:
        keywords = {
            name: options[name] for name, usual in _KEYWORDS.items() if options[name] is not usual
        }
        if is_projfgd(options["fitter"]):
            keywords |= options["fitter_options"] or {}
        known = self._checked[0]
        if known.keys() == keywords.keys() and all(known[name] is keywords[name] for name in known):
            return self._checked
        return keywords, checked_fitter_options(keywords)

    def apparatus(self, metadata: dict[str, Any], records: Records | None = None) -> Apparatus:
        """The bases that were used, on their physical qubits."""
        sides: dict[str, Any] = {}
        for side in ("measurement", "preparation"):
            width = 0 if records is None else getattr(records, f"{side}s").shape[1]
            qubits = self.options[f"{side}_qubits"] or metadata.get(f"{side[0]}_qubits")
            qubits = [int(qubit) for qubit in qubits or range(width)]
            chosen = self.options[f"conditional_{side}_indices"]
            sides[f"{side}_basis"], sides[f"{side}_qubits"] = self.options[f"{side}_basis"], qubits
            sides[f"conditional_{side}_indices"] = (
                range(len(qubits)) if chosen is True else chosen or ()
            )
        return Apparatus(**sides)

    def _fit(
        self, records: Records, apparatus: Apparatus, wiring: Wiring, plan: dict[str, Any] | None
    ) -> tuple[list[AnalysisResultData], list[Figure], list[str]]:
        options, fit_options = self.options, self.fit_options()
        process = bool(apparatus.preparation_qubits)
        # A target and a plan are of all the qubits, and a conditional map has no fidelity.
        narrowed = (
            apparatus.conditional_measurement_indices or apparatus.conditional_preparation_indices
        )
        target = (
            None
            if narrowed or (process and records.conditional_bits)
            else self.target(apparatus, wiring)
        )
        started = time.perf_counter()
        components = fit_components(
            records, apparatus, fit_options, target, None if narrowed else plan
        )
        seconds = time.perf_counter() - started
        # A state that never occurred is a matrix of zeros, which only a few qubits can have.
        shown = [
            part
            for part in components
            if process or part.scored is not None or part.outputs <= options.max_dense_qubits
        ]
        found = [results.state_result(part, process, options, seconds) for part in shown]
        found += [
            result for part in components for result in results.fidelity_results(part, options)
        ]
        found += results.physicality_results(components, process)
        found += [result for part in components for result in results.detail_results(part)]
        wanted = options.plot and getattr(self, "_generate_figures", "always") != "never"
        likeliest = max(components, key=lambda part: part.probability).scored
        figures = (
            [summary_figure(likeliest, qubits=not process)]
            if wanted and likeliest is not None
            else []
        )
        return found, figures, distinct_warnings(components)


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


def unfetched_jobs(data: ExperimentData) -> list[str]:
    """A message for each job whose results could not be fetched."""
    return list(filter(None, (getattr(job, "unfetched", "") for job in upstream.held_jobs(data))))


def _missing_circuits(
    metadata: dict[str, Any], records: Records, unfetched: list[str]
) -> list[str]:
    planned, found = records.planned or int(metadata.get("num_circuits", 0)), records.circuits
    if found >= planned:
        return []
    cause = " ".join(unfetched) or (
        "A job failed, was cancelled or was left out. See job_errors(), and add another run with "
        "add_data()."
    )
    return [
        f"{planned - found} of the {planned} circuits are missing, so the fit uses the rest. "
        + cause
    ]


def _incomplete_for_stock(apparatus: Apparatus, records: Records) -> list[str]:
    if apparatus.measurement_basis is None:
        return []
    shape = apparatus.measurement_basis.index_shape(apparatus.measurement_qubits)
    if apparatus.preparation_qubits and apparatus.preparation_basis is not None:
        shape += apparatus.preparation_basis.index_shape(apparatus.preparation_qubits)
    conditional = (
        apparatus.conditional_measurement_indices or apparatus.conditional_preparation_indices
    )
    if conditional or None in shape or records.circuits >= prod(shape):
        return []
    return [
        f"This fitter has {records.circuits} of the {prod(shape)} circuits, and does not "
        "check that they determine its answer. Use fitter='projfgd', or num_bases='all'."
    ]


def warn_without_raising(message: str) -> None:
    """Warn from the analysis, where a warning that is set to raise would lose the results."""
    # Under an "error" filter, a warning raised here would discard the finished results.
    with suppress(TomographyWarning):
        warnings.warn(message, TomographyWarning, stacklevel=2)


def _own_quality(result: AnalysisResultData) -> str | None:
    return result.quality if result.quality in ("good", "bad") else None
