"""The measurements in an experiment's data, for `fit_counts`."""

from dataclasses import replace
from typing import Any

from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis

from ..inference.inputs import read_counts
from ..inference.pipeline import Request
from ..measurements.count_files import Data
from ..measurements.detector import Detector
from ..measurements.given import Bases
from ..measurements.readout import Readout, readout_matrices
from .analysis import StateTomographyAnalysis
from .arguments.targets import Wiring
from .fitter import is_projfgd
from .mitigated_analysis import calibrated, unwrapped
from .reading.components import Group
from .reading.records import Records


@read_counts.register(ExperimentData)
def _read_experiment(
    data: ExperimentData, request: Request, bases: Bases | None, readout: Readout | None
) -> tuple[Data, Request]:
    """The experiment supplies the target, fit options and readout, unless they are given."""
    if bases is not None:
        raise ValueError("An experiment's data name their own bases. Leave bases unset.")
    options, target, _ = request
    results, metadata = data.block_for_results().data(), data.metadata
    analysis, calibrations = getattr(data.experiment, "analysis", None), None
    if results and "composite_metadata" in results[0].get("metadata", {}):
        if "Mitigated" not in str(data.experiment_type):
            raise ValueError("For a composite experiment, give one entry of its child_data().")
        calibrations, results = unwrapped(results)
        metadata = metadata["component_metadata"][1]
        analysis = None if analysis is None else analysis.component_analysis(1)
    if not results:
        raise ValueError("The experiment data hold no results. See their job_errors().")
    records, own = Records.from_data(results), _own_analysis(analysis)
    if records.preparations.size or records.conditional_bits:
        raise ValueError(
            "fit_counts fits one state, and these data are of a process or conditional."
        )
    width, apparatus = records.measurements.shape[1], own.apparatus(metadata, records)
    if apparatus.measurement_basis is None:
        apparatus = replace(apparatus, measurement_basis=PauliMeasurementBasis())
    apparatus.check()
    counts = Group(records, apparatus, [], list(range(width))).measurements(records.histograms)
    matrices, shots = readout_matrices(readout, width), None
    if matrices is None and calibrations is not None:
        if (measured := calibrated(calibrations, width)) is None:
            raise ValueError("The readout calibration is missing from these data. Give readout=.")
        matrices, shots = measured
    if matrices is not None:
        counts = counts.read_by(
            Detector(counts.detector.axes, matrices[:, None] @ counts.detector.ideal.assignments),
            shots,
        )
    if target is None:
        target = own.target(apparatus, Wiring(*metadata.get("logical_qubits", ())))
    if is_projfgd(own.options.fitter):
        options = {**own.fit_options(), **options}
    return counts, Request(options, target, metadata.get("plan"))


def _own_analysis(analysis: Any) -> StateTomographyAnalysis:
    if isinstance(analysis, StateTomographyAnalysis):
        return analysis
    own = StateTomographyAnalysis()
    shared = {"target", "measurement_basis", "measurement_qubits"} & set(
        getattr(analysis, "options", ())
    )
    own.set_options(**{name: analysis.options[name] for name in shared})
    return own
