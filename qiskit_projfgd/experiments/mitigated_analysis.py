"""The analysis of mitigated tomography. Stored data name the classes by this module."""

from typing import Any, Self, TypeAlias

import numpy as np
from qiskit_experiments.data_processing import LocalReadoutMitigator
from qiskit_experiments.framework import AnalysisResultData, ExperimentData
from qiskit_experiments.library import tomography as stock
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis
from uncertainties import ufloat

from ..backends.providers import PROVENANCE, provenance_of
from ..checks import check_names
from ..direct.readout import error_from_slopes
from ..measurements.labels import unpack_words
from ..stats import thresholds
from ..storage.saved_states import check_version
from .analysis import (
    Outputs,
    ProjfgdAnalysis,
    SurvivesFailedJobs,
    unfetched_jobs,
    warn_without_raising,
)
from .records import shot_groups

Datum: TypeAlias = dict[str, Any]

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
        calibrations, circuits = unwrapped(experiment_data.data())
        calibration_data, data = self._initialize_component_experiment_data(experiment_data)
        data.add_data(circuits)
        qubits = [int(qubit) for qubit in calibration_data.metadata["physical_qubits"]]
        unfetched, measured = unfetched_jobs(experiment_data), calibrated(calibrations, len(qubits))
        if measured is None:
            results, figures = self._fit(data, unfetched)
            _mark_bad(results, " ".join([_NO_CALIBRATION, *unfetched]))
            return results, figures
        matrices, shots = measured
        mitigator = StorableMitigator(list(matrices), qubits)
        results, figures = self._fit(data, unfetched, mitigator, shots)
        _add_calibration_error(results, matrices, shots)
        # Routing may have moved the measurements to other qubits than those listed.
        read = calibrations[0]["metadata"].get("read_qubits", qubits)
        results.append(
            AnalysisResultData(
                "Local Readout Mitigator", StorableMitigator(list(matrices), list(map(int, read)))
            )
        )
        if self.options.unmitigated_fit:
            results += self._fit(data, unfetched)[0]
        return results, figures

    def _fit(
        self,
        data: ExperimentData,
        unfetched: list[str],
        mitigator: StorableMitigator | None = None,
        shots: np.ndarray | None = None,
    ) -> Outputs:
        analysis = self._analyses[1].copy()
        extra = {**analysis.options.extra, "mitigated": mitigator is not None}
        analysis.set_options(measurement_basis=PauliMeasurementBasis(mitigator), extra=extra)
        if isinstance(analysis, ProjfgdAnalysis):
            return analysis.results_of(data, unfetched, shots)
        return analysis._run_analysis(data)


def unwrapped(data: list[Datum]) -> tuple[list[Datum], list[Datum]]:
    """The calibration's results and the tomography's, each with its own circuit's metadata."""
    parts: tuple[list[Datum], list[Datum]] = [], []
    for datum in data:
        outer = datum["metadata"]
        # Runs of earlier releases have their provenance only on the outside.
        metadata = {PROVENANCE: provenance_of(outer), **outer["composite_metadata"][0]}
        parts[int(outer["composite_index"][0])].append({**datum, "metadata": metadata})
    return parts


def calibrated(calibrations: list[Datum], width: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Each qubit's assignment matrix, and the independent shots that each column is worth."""
    matrices, shots = np.zeros((width, 2, 2)), np.zeros((width, 2))
    for prepared in (0, 1):
        own = [d for d in calibrations if int(d["metadata"]["state_label"][0]) == prepared]
        groups = [group for datum in own for group in shot_groups(datum, list(range(width)))]
        if not groups:
            return None
        sizes = np.array([counts.sum() for _, counts in groups])
        ones = np.array([counts @ unpack_words(outcomes, width) for outcomes, counts in groups])
        chance = ones.sum(axis=0) / sizes.sum()
        matrices[:, :, prepared] = np.column_stack([1 - chance, chance])
        shots[:, prepared] = sizes.sum()
        if len(groups) > len(own):
            # Twirled shots are worth fewer, by as much as their randomisations scatter.
            scatter = np.var(ones / sizes[:, None], axis=0, ddof=1) / len(groups)
            worth = (chance * (1 - chance) + 1e-12) / (scatter + 1e-300)
            shots[:, prepared] = np.minimum(worth, sizes.sum())
    return matrices, shots


def _add_calibration_error(
    results: list[AnalysisResultData], matrices: np.ndarray, shots: np.ndarray
) -> None:
    """Widen the bootstrap's error bars, which know only of the tomography's own shots."""
    relative = error_from_slopes(matrices, shots, thresholds.SHARE_OF_PAULIS, 0)
    for result in results:
        if result.name in ("state_fidelity", "process_fidelity") and hasattr(
            result.value, "std_dev"
        ):
            value, error = result.value.nominal_value, result.value.std_dev
            result.value = ufloat(value, float(np.hypot(error, relative * value)))


def _mark_bad(results: list[AnalysisResultData], message: str) -> None:
    warn_without_raising(message)
    for result in results:
        result.quality = "bad"
        if result.name == "warnings":
            result.value.append(message)
