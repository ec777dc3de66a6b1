"""The analysis of a sweep. Stored data name the class by this module."""

from weakref import WeakKeyDictionary

from qiskit_experiments.framework import ExperimentData, Options

from ..fitting.figure import sweep_figure
from ..fitting.result import scored_fit_of
from ..fitting.sweep import Point, SweepResult, fit_points
from ..models.options import FitOptions
from .analysis import Outputs, StandaloneAnalysis, require_data
from .results import announced, point_results
from .runs import tomographies_of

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
        points = [
            Point(label, tomography.state_run, tomography.parameters)
            for label, tomography in tomographies_of(experiment_data).items()
        ]
        sweep = fit_points(points, FitOptions())
        _FITTED[experiment_data] = len(experiment_data.data()), sweep
        results = []
        for label, parameters, fit in zip(sweep.points, sweep.parameters, sweep, strict=True):
            if fit is not None:
                widest = self.options.max_dense_qubits
                results += point_results(scored_fit_of(fit), label, parameters, widest)
        results.append(announced([*unfetched, *sweep.warnings]))
        scored = all(fit is None or fit.fidelity_method for fit in sweep)
        if scored and self.options.plot:
            return results, [sweep_figure(sweep.table())]
        return results, []


def fitted_sweep(data: ExperimentData) -> SweepResult | None:
    """What the analysis found for these very data, if it has run in this process."""
    count, sweep = _FITTED.get(data, (0, None))
    return sweep if count == len(data.data()) else None
