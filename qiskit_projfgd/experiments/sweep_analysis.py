"""The analysis of a sweep. Stored data name the class by this module."""

from weakref import WeakKeyDictionary

from qiskit_experiments.framework import AnalysisResultData, ExperimentData, Options
from uncertainties import ufloat

from ..fitting.figure import sweep_figure
from ..fitting.sweep import SweepResult, fit_points
from ..models.options import FitOptions
from .analysis import (
    Outputs,
    StandaloneAnalysis,
    require_data,
    warn_without_raising,
)
from .runs import experiment_points

# Each analysis leaves its fits here for `fit_sweep`, with the number of results that it saw.
_FITTED: WeakKeyDictionary[ExperimentData, tuple[int, SweepResult]] = WeakKeyDictionary()


class SweepAnalysis(StandaloneAnalysis):
    """Gives the results `state` and `fidelity` for each point, with its label as `point`."""

    @classmethod
    def _default_options(cls) -> Options:
        options = super()._default_options()
        options.update_options(max_dense_qubits=12)
        return options

    def _run_analysis(self, experiment_data: ExperimentData) -> Outputs:
        unfetched = require_data(experiment_data)
        sweep = fit_points(experiment_points(experiment_data), FitOptions())
        _FITTED[experiment_data] = len(experiment_data.data()), sweep
        results = []
        for label, parameters, fit in zip(sweep.points, sweep.parameters, sweep, strict=True):
            if fit is None:
                continue
            dense = fit.state.num_qubits <= self.options.max_dense_qubits
            values = {"state": fit.density_matrix if dense else fit.state}
            if fit.fidelity_method is not None:
                # JSON can store only a number that is correlated with no other.
                found = fit.estimate("fidelity")
                values["fidelity"] = ufloat(found.n, found.s)
            extra = {"point": label, "parameters": dict(parameters)}
            quality = "bad" if fit.warnings else "good"
            for name, value in values.items():
                results.append(AnalysisResultData(name, value, quality=quality, extra=dict(extra)))
        messages = [*unfetched, *sweep.warnings]
        results.append(
            AnalysisResultData("warnings", messages, quality="bad" if messages else "good")
        )
        for message in messages:
            warn_without_raising(message)
        scored = all(fit is None or fit.fidelity_method for fit in sweep)
        return results, [sweep_figure(sweep.table())] if scored and self.options.plot else []


def fitted_sweep(data: ExperimentData) -> SweepResult | None:
    """What the analysis found for these very data, if it has run in this process."""
    count, sweep = _FITTED.get(data, (0, None))
    return sweep if count == len(data.data()) else None
