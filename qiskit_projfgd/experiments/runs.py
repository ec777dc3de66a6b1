"""The measurements in an experiment's data, for the functions that fit them."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import Clbit
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis

from ..backends.upstream import component_results
from ..fitting.pipeline import Run
from ..fitting.sweep import Point
from ..measurements.counts import Measurements
from ..measurements.detector import Detector
from ..measurements.postselection import checked_flags, postselected, with_flags
from ..measurements.readout import Readout, calibration_shots, readout_matrices
from ..models.options import FitOptions
from ..stats.estimate import Estimate
from ..targets.target import as_target
from .analysis import StateTomographyAnalysis
from .components import Group
from .fitter import is_projfgd
from .ideal import Wiring
from .mitigated_analysis import Datum, calibrated, unwrapped
from .records import Apparatus, Records

# The key under which a circuit of a sweep has the position of its point.
POINT = "sweep_point"


@dataclass(frozen=True)
class StateData:
    """The results of one state experiment, which may be a part of a larger one.

    Attributes:
        experiment: The experiment, if the data still know it.
        calibrations: The results of the readout calibration, if the run had one.
        calibrated_by: The same for all the states that share that calibration.
    """

    results: list[Datum]
    metadata: Mapping[str, Any]
    experiment: Any = None
    calibrations: list[Datum] | None = None
    calibrated_by: Hashable = None

    @classmethod
    def of(cls, data: ExperimentData) -> "StateData":
        """From the data of a plain or a mitigated state experiment."""
        results = data.block_for_results().data()
        if "points" in data.metadata:
            raise ValueError("These are the data of a sweep. Give them to fit_sweep.")
        return cls.unwrapping(results, data.metadata, data.experiment, str(data.experiment_type))

    @classmethod
    def unwrapping(
        cls, results: list[Datum], metadata: Mapping[str, Any], experiment: Any, kind: str
    ) -> "StateData":
        """A mitigated experiment holds a calibration and a tomography. ``kind`` is its type."""
        if not results or "composite_metadata" not in results[0].get("metadata", {}):
            return cls(results, metadata, experiment)
        if "Mitigated" not in kind:
            raise ValueError(
                "For a composite experiment, use fit_sweep, or give one entry of its child_data()."
            )
        calibrations, results = unwrapped(results)
        part = None if experiment is None else experiment.component_experiment(1)
        if part is not None and experiment.analysis is not None:
            part = part.copy()
            part.analysis = experiment.analysis.component_analysis(1)
        return cls(results, metadata["component_metadata"][1], part, calibrations)

    def read(
        self, target: Any = None, readout: Readout | None = None, postselect: Any = None
    ) -> Run:
        """The experiment supplies the options, and the target and readout unless they are given."""
        own = _own_analysis(getattr(self.experiment, "analysis", None))
        counts, apparatus, acceptance = self.counts(postselect)
        plan = dict(self.metadata.get("plan") or {})
        # Routing may have moved the measurements to other qubits than those listed.
        read = list(map(int, plan.get("read_qubits") or apparatus.measurement_qubits))
        matrices = readout_matrices(readout, len(read), read)
        shots = calibration_shots(readout, len(read))
        if matrices is None and self.calibrations is not None:
            matrices, shots = self._calibration(read)
        if matrices is not None:
            assignments = matrices[:, None] @ counts.detector.ideal.assignments
            counts = counts.read_by(Detector(counts.detector.axes, assignments), shots)
        if target is None:
            target = own.target(apparatus, Wiring(*self.metadata.get("logical_qubits", ())))
            # A mixture of all the outcomes is not what any one of them leaves.
            if postselect and target is not None and not as_target(target, len(read)).is_pure:
                target = None
        options = own.fit_options() if is_projfgd(own.options.fitter) else FitOptions()
        shared = None if shots is None or readout is not None else self.calibrated_by
        return Run(counts, options, target, plan | {"read_qubits": read}, acceptance, shared)

    def counts(self, postselect: Any = None) -> tuple[Measurements, Apparatus, Estimate | None]:
        """The counts as they were read, their bases, and the share that ``postselect`` kept."""
        if not self.results:
            raise ValueError("The experiment data hold no results. See their job_errors().")
        flags = {} if postselect is None else self._flags(postselect)
        records = Records.from_data(self.results, list(flags) or None)
        if records.preparations.size or (records.conditional_bits and not flags):
            raise ValueError(
                "fit_counts fits one state, and these data are of a process or conditional. For "
                "the state that goes with some values of the circuit's bits, give postselect=."
            )
        own = _own_analysis(getattr(self.experiment, "analysis", None))
        apparatus = own.apparatus(dict(self.metadata), records)
        if apparatus.measurement_basis is None:
            apparatus = replace(apparatus, measurement_basis=PauliMeasurementBasis())
        apparatus.check()
        qubits = list(range(records.measurements.shape[1]))
        counts = Group(records, apparatus, [], qubits).measurements(records.histograms)
        if not flags:
            return counts, apparatus, None
        flagged = with_flags(records.measurements, records.histograms, len(flags), records.batched)
        counts, share = postselected(flagged, counts.detector, list(flags.values()))
        return counts, apparatus, Estimate(*share)

    def _flags(self, postselect: Any) -> dict[int, int]:
        circuit = getattr(self.experiment, "written_circuit", None)
        if isinstance(postselect, Mapping) and circuit is not None:
            places = {bit: index for index, bit in enumerate(circuit.clbits)}
            postselect = {
                places.get(bit, bit) if isinstance(bit, Clbit) else bit: value
                for bit, value in postselect.items()
            }
        flags, own = checked_flags(postselect), min(self.results[0]["metadata"]["clbits"])
        if max(flags) >= own:
            raise ValueError(
                f"postselect names the classical bit {max(flags)}, and the circuit has {own:.0f}."
            )
        return dict(sorted(flags.items()))

    def _calibration(self, read: list[int]) -> tuple[np.ndarray, np.ndarray]:
        calibrations = self.calibrations or []
        listed = calibrations[0]["metadata"].get("read_qubits") if calibrations else None
        labels = list(map(int, listed or read))
        measured = calibrated(calibrations, len(labels))
        if measured is None:
            raise ValueError("The readout calibration is missing from these data. Give readout=.")
        places = [labels.index(qubit) for qubit in read] if set(read) <= set(labels) else ...
        return measured[0][places], measured[1][places]


def states_of(data: ExperimentData) -> dict[Hashable, tuple[StateData, Mapping[str, float]]]:
    """Each state of a sweep, a composite or a single experiment, with its parameters."""
    results, metadata, experiment = data.data(), data.metadata, data.experiment

    def part(index: int) -> Any:
        return None if experiment is None else experiment.component_experiment(index)

    if "points" in metadata:
        own = defaultdict(list)
        for datum in results:
            own[datum["metadata"].get(POINT)].append(datum)
        calibrations = own[None] if metadata["plan"]["calibration_circuits"] else None
        return {
            hashable(point["label"]): (
                StateData(own[index], point, part(index), calibrations, data.experiment_id),
                point["parameters"],
            )
            for index, point in enumerate(metadata["points"])
        }
    if "component_types" not in metadata or "Mitigated" in str(data.experiment_type):
        return {0: (StateData.of(data), {})}
    states: dict[Any, Any] = {}
    for index, kind in enumerate(metadata["component_types"]):
        listed = [datum for datum in results if index in datum["metadata"]["composite_index"]]
        found = component_results(listed, index)
        own_metadata = metadata["component_metadata"][index]
        states[index] = StateData.unwrapping(found, own_metadata, part(index), kind), {}
    return states


def experiment_points(data: ExperimentData) -> list[Point]:
    """The points of a sweep's or a composite's data, each with the experiment's own target."""
    return [Point(label, state.read, values) for label, (state, values) in states_of(data).items()]


def hashable(label: Any) -> Hashable:
    """A label as it was before JSON turned its tuples into lists."""
    return tuple(map(hashable, label)) if isinstance(label, list) else label


def _own_analysis(analysis: Any) -> StateTomographyAnalysis:
    if isinstance(analysis, StateTomographyAnalysis):
        return analysis
    own = StateTomographyAnalysis()
    shared = {"target", "measurement_basis", "measurement_qubits"} & set(
        getattr(analysis, "options", ())
    )
    own.set_options(**{name: analysis.options[name] for name in shared})
    return own
