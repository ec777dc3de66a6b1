"""The one way from an experiment's data to its runs. The analyses and the functions all take it.

`tomographies_of` splits the data into tomographies. `TomographyData.decoded` makes a `Tomogram` of
each, and that gives a `Run` for each state or channel.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from qiskit.circuit import Clbit
from qiskit_experiments.framework import BaseAnalysis, BaseExperiment, ExperimentData

from ..backends.upstream import component_results
from ..fitting.pipeline import Run
from ..fitting.stored_plan import StoredPlan
from ..measurements.postselection import checked_flags
from ..measurements.readout import Readout, calibration_shots, readout_matrices
from ..models.options import Target
from ..targets.target import as_target
from .apparatus import Apparatus
from .ideal import Wiring
from .options import fit_options_of
from .records import Calibration, Datum, Records, unwrapped
from .tomogram import Tomogram

# The key under which a circuit of a sweep has the position of its point.
POINT = "sweep_point"


@dataclass(frozen=True)
class TomographyData:
    """The results of one tomography, which may be a part of a larger experiment.

    Attributes:
        experiment: The tomography, if the data still know it.
        analysis: Its analysis, whose options say how to read and to fit the results.
        calibrations: The results of the readout calibration, if the run had one.
        calibrated_by: The same for all the tomographies that share that calibration.
        parameters: For a point of a sweep, the values of the circuit's parameters.
    """

    results: list[Datum]
    metadata: Mapping[str, Any]
    experiment: BaseExperiment | None = None
    analysis: BaseAnalysis | None = None
    calibrations: list[Datum] | None = None
    calibrated_by: Hashable = None
    parameters: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, data: ExperimentData) -> Self:
        """From the data of one plain or mitigated tomography."""
        if "points" in data.metadata:
            raise ValueError("These are the data of a sweep. Give them to fit_sweep.")
        return cls.of_kind(str(data.experiment_type), data.data(), data.metadata, data.experiment)

    @classmethod
    def of_kind(
        cls,
        kind: str,
        results: list[Datum],
        metadata: Mapping[str, Any],
        experiment: BaseExperiment | None,
    ) -> Self:
        """From the results of an experiment whose type is ``kind``."""
        analysis = getattr(experiment, "analysis", None)
        if not results or "composite_metadata" not in results[0].get("metadata", {}):
            return cls(results, metadata, experiment, analysis)
        if "Mitigated" not in kind:
            raise ValueError(
                "For a composite experiment, use fit_sweep, or give one entry of its child_data()."
            )
        tomography = None if experiment is None else experiment.component_experiment(1)
        inner = getattr(tomography, "analysis", None)
        if analysis is not None:
            inner = analysis.component_analysis(1)
        return replace(cls.mitigated(results, metadata, inner), experiment=tomography)

    @classmethod
    def mitigated(
        cls, results: list[Datum], metadata: Mapping[str, Any], analysis: BaseAnalysis | None
    ) -> Self:
        """From the results of a calibration and a tomography, and the analysis of the latter."""
        calibrations, results = unwrapped(results)
        return cls(results, metadata["component_metadata"][1], None, analysis, calibrations)

    @property
    def plan(self) -> StoredPlan:
        """What the run was planned for."""
        return StoredPlan.of(self.metadata)

    @property
    def wiring(self) -> Wiring:
        """Where the logical qubits of a transpiled circuit are."""
        return Wiring(*self.metadata.get("logical_qubits", ()))

    def decoded(
        self,
        target: Target | None = None,
        readout: Readout | None = None,
        flags: list[int] | None = None,
    ) -> Tomogram:
        """The tomogram. A ``target`` or a ``readout`` replaces the experiment's own.

        ``flags`` replace the classical bits that the experiment is conditioned on.
        """
        if not self.results:
            raise ValueError("The experiment data hold no results. See their job_errors().")
        options = dict(getattr(self.experiment, "bases_as_options", {}))
        if self.analysis is not None:
            options |= {name: x for name, x in self.analysis.options.items() if x is not None}
        if self.is_of_process and options.get("preparation_basis") is None:
            raise ValueError(
                "These data do not hold their experiment, which knows the states that it prepared. "
                "Build it again, and call its analysis.run(data)."
            )
        records = Records.from_data(self.results, flags)
        apparatus = Apparatus.of(options, self.metadata, records)
        apparatus.check()
        plan = self.plan
        if not plan.read_qubits:
            plan = replace(plan, read_qubits=tuple(apparatus.measurement_qubits))

        width = len(plan.read_qubits)
        calibration = calibrated_by = None
        matrices = readout_matrices(readout, width, plan.read_qubits)
        if matrices is not None:
            calibration = Calibration(matrices, calibration_shots(readout, plan.read_qubits))
        elif self.calibrations is not None:
            calibration, calibrated_by = self.calibration(width), self.calibrated_by
            if calibration is None:
                raise ValueError("The readout calibration is missing from the data. Give readout=.")

        ideal = (
            self.wiring.target_for(options.get("target"), apparatus) if target is None else target
        )
        fit_options = fit_options_of(options)
        return Tomogram(records, apparatus, fit_options, ideal, plan, calibration, calibrated_by)

    def calibration(self, width: int) -> Calibration | None:
        """The measured readout error of the ``width`` qubits that were read, unless it is lost."""
        if not self.calibrations:
            return None
        calibrated = list(map(int, self.calibrations[0]["metadata"].get("read_qubits", ())))
        read = self.plan.read_qubits
        if not calibrated or not read:
            return Calibration.from_data(self.calibrations, width)
        # The calibration of a sweep is of the qubits that any point reads.
        whole = Calibration.from_data(self.calibrations, len(calibrated))
        return None if whole is None else whole.on([calibrated.index(qubit) for qubit in read])

    def state_run(
        self,
        target: Target | None = None,
        readout: Readout | None = None,
        postselect: object = None,
    ) -> Run:
        """The run of the one state of these data, or of the one that ``postselect`` chooses."""
        if self.results and "probe" in self.results[0].get("metadata", {}):
            raise ValueError(
                "These are the data of a NoiseTomography, whose circuits prepare many states. Give "
                "them to fit_noise. To see what changed between two runs, use NoiseFit.changes."
            )
        if self.is_of_process:
            raise ValueError("These are the data of a process, and no state. Use fit_process.")
        flags = {} if postselect is None else self._checked_flags(postselect)
        tomogram = self.decoded(target, readout, list(flags) or None)
        if tomogram.records.conditional_bits and not flags:
            raise ValueError(
                "These data are conditional, and so hold several states. To choose the one that "
                "goes with some values of the circuit's bits, give postselect= to fit_counts."
            )
        run = tomogram.state_run(list(flags.values()))
        if not flags or target is not None or run.target is None or self._is_conditional:
            return run
        # A mixture of all the outcomes is not what any one of them leaves.
        is_pure = as_target(run.target, tomogram.outputs).is_pure
        return run if is_pure else replace(run, target=None)

    def channel_run(self, readout: Readout | None = None) -> Run:
        """The run of the one channel of these data."""
        if self.results and not self.is_of_process:
            raise ValueError("These are the data of a state, and no process. Use fit_counts.")
        tomogram = self.decoded(None, readout)
        if tomogram.records.conditional_bits:
            raise ValueError(
                "These data are conditional, and so hold several maps. They are among the results "
                "of the experiment's analysis."
            )
        return tomogram.channel_run()

    @property
    def is_of_process(self) -> bool:
        """Whether the circuits prepare inputs."""
        return bool(self.results and self.results[0].get("metadata", {}).get("p_idx"))

    @property
    def _is_conditional(self) -> bool:
        return bool(self.results[0]["metadata"].get("cond_clbits"))

    def _checked_flags(self, postselect: object) -> dict[int, int]:
        """The value of each classical bit by its index, in increasing order."""
        circuit = getattr(self.experiment, "written_circuit", None)
        if isinstance(postselect, Mapping) and circuit is not None:
            places = {bit: index for index, bit in enumerate(circuit.clbits)}
            postselect = {
                places.get(bit, bit) if isinstance(bit, Clbit) else bit: value
                for bit, value in postselect.items()
            }
        flags = checked_flags(postselect)
        if self.results:
            available = int(min(self.results[0]["metadata"]["clbits"]))
            if max(flags) >= available:
                raise ValueError(
                    f"postselect names the classical bit {max(flags)}, and the circuit has "
                    f"{available}."
                )
        return dict(sorted(flags.items()))


def tomographies_of(data: ExperimentData) -> dict[Hashable, TomographyData]:
    """Each tomography of a sweep, a composite or a single experiment, by its label."""
    if "points" in data.metadata:
        return _of_sweep(data)
    if "component_types" in data.metadata and "Mitigated" not in str(data.experiment_type):
        return _of_composite(data)
    return {0: TomographyData.of(data)}


def hashable(label: object) -> Hashable:
    """A label as it was before JSON turned its tuples into lists."""
    return tuple(map(hashable, label)) if isinstance(label, list) else label


def _of_sweep(data: ExperimentData) -> dict[Hashable, TomographyData]:
    by_point = defaultdict(list)
    for datum in data.data():
        by_point[datum["metadata"].get(POINT)].append(datum)
    calibrations = by_point[None] if StoredPlan.of(data.metadata).calibration_circuits else None
    tomographies = {}
    for index, point in enumerate(data.metadata["points"]):
        experiment = _component(data, index)
        tomographies[hashable(point["label"])] = TomographyData(
            by_point[index],
            point,
            experiment,
            getattr(experiment, "analysis", None),
            calibrations,
            calibrated_by=data.experiment_id,
            parameters=point["parameters"],
        )
    return tomographies


def _of_composite(data: ExperimentData) -> dict[Hashable, TomographyData]:
    tomographies: dict[Hashable, TomographyData] = {}
    for index, kind in enumerate(data.metadata["component_types"]):
        holding = [datum for datum in data.data() if index in datum["metadata"]["composite_index"]]
        tomographies[index] = TomographyData.of_kind(
            kind,
            component_results(holding, index),
            data.metadata["component_metadata"][index],
            _component(data, index),
        )
    return tomographies


def _component(data: ExperimentData, index: int) -> BaseExperiment | None:
    return None if data.experiment is None else data.experiment.component_experiment(index)
