"""The analysis of mitigated tomography. Stored data name the classes by this module."""

from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from qiskit_experiments.data_processing import LocalReadoutMitigator
from qiskit_experiments.exceptions import AnalysisError
from qiskit_experiments.framework import AnalysisResultData, ExperimentData
from qiskit_experiments.library import tomography as stock
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis
from uncertainties import UFloat, ufloat

from ..checks import check_names
from ..direct.readout import error_from_slopes
from ..stats import thresholds
from ..storage.saved_states import check_version
from .analysis import Outputs, ProjfgdAnalysis, SurvivesFailedJobs, as_experiment_data, require_data
from .options import is_projfgd
from .records import Calibration
from .results import announced
from .runs import TomographyData

_MITIGATOR_VERSION = 1
_NO_CALIBRATION = (
    "The readout calibration is missing, because its job failed or was cancelled, so this fit is "
    "not mitigated and reads low. Add another run with add_data()."
)


class StorableMitigator(LocalReadoutMitigator):
    """A mitigator that survives `ExperimentEncoder`."""

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, StorableMitigator)
            and other.__json_encode__() == self.__json_encode__()
        )

    def __hash__(self) -> int:
        return hash(tuple(self.qubits))

    def __json_encode__(self) -> dict[str, Any]:
        matrices = [self.assignment_matrix([qubit]).tolist() for qubit in self.qubits]
        return {"version": _MITIGATOR_VERSION, "matrices": matrices, "qubits": list(self.qubits)}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        check_version(value.get("version"), _MITIGATOR_VERSION, "The stored mitigator")
        return cls(value["matrices"], value["qubits"])


class MitigatedTomographyAnalysis(SurvivesFailedJobs, stock.MitigatedTomographyAnalysis):
    """Pools every calibration in the data, and fits with the readout error in the model."""

    def set_options(self, **fields: Any) -> None:
        """Set options, and pass those of the fit on to its analysis."""
        known = [*self.options, *self._analyses[1].options, "broadcast"]
        check_names("analysis option", fields, known)
        super().set_options(**fields)

    def _run_analysis(self, experiment_data: ExperimentData) -> Outputs:
        unfetched, metadata = require_data(experiment_data), experiment_data.metadata
        tomography = TomographyData.mitigated(experiment_data.data(), metadata, self._analyses[1])
        if not tomography.results:
            reason = " ".join(unfetched) or "See job_errors() of the experiment data."
            raise AnalysisError(f"No job returned data of the tomography. {reason}")
        listed = list(map(int, metadata["component_metadata"][0]["physical_qubits"]))
        calibration = tomography.calibration(len(listed))
        unmitigated = replace(tomography, calibrations=None)
        if calibration is None:
            return self._fit(unmitigated, unfetched, [" ".join([_NO_CALIBRATION, *unfetched])])

        matrices = list(calibration.matrices)
        results, figures = self._fit(tomography, unfetched, [], StorableMitigator(matrices, listed))
        if not self._is_ours:
            _add_calibration_error(results, calibration)
        # Routing may have moved the measurements to other qubits than those listed.
        mitigator = StorableMitigator(matrices, list(tomography.plan.read_qubits or listed))
        results.append(AnalysisResultData("Local Readout Mitigator", mitigator))
        if self.options.unmitigated_fit:
            results += self._fit(unmitigated, unfetched, [])[0]
        return results, figures

    @property
    def _is_ours(self) -> bool:
        """Whether our own analysis fits, and so knows of the calibration and its noise."""
        analysis = self._analyses[1]
        return isinstance(analysis, ProjfgdAnalysis) and is_projfgd(analysis.options.fitter)

    def _fit(
        self,
        tomography: TomographyData,
        unfetched: list[str],
        troubles: list[str],
        mitigator: StorableMitigator | None = None,
    ) -> Outputs:
        analysis = self._analyses[1].copy()
        # Any other fitter takes the readout error as a part of the basis.
        basis = PauliMeasurementBasis(None if self._is_ours else mitigator)
        extra = {**analysis.options.extra, "mitigated": mitigator is not None}
        analysis.set_options(measurement_basis=basis, extra=extra)
        if isinstance(analysis, ProjfgdAnalysis):
            return analysis.results_of(tomography, unfetched, troubles)
        results, figures = analysis._run_analysis(as_experiment_data(tomography))
        if troubles:
            results.append(announced(troubles))
            for result in results:
                result.quality = "bad"
        return results, figures


def _add_calibration_error(results: list[AnalysisResultData], calibration: Calibration) -> None:
    """Widen the built-in bootstrap's error bars, which know only of the tomography's own shots."""
    shots = cast(np.ndarray, calibration.shots)
    relative = error_from_slopes(calibration.matrices, shots, thresholds.SHARE_OF_PAULIS, 0)
    for result in results:
        is_fidelity = result.name in ("state_fidelity", "process_fidelity")
        if is_fidelity and isinstance(result.value, UFloat):
            value, error = result.value.nominal_value, result.value.std_dev
            result.value = ufloat(value, float(np.hypot(error, relative * value)))
