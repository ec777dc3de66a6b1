"""Tomography with measured readout error. Stored experiments name the classes by this module."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.providers import Backend
from qiskit.transpiler import CouplingMap
from qiskit_experiments.framework import (
    BaseAnalysis,
    BatchExperiment,
    ExperimentConfig,
    ExperimentData,
)
from qiskit_experiments.library import LocalReadoutError
from qiskit_experiments.library import tomography as stock

from ..backends import upstream
from ..backends.placement import readout_errors
from ..backends.providers import ChannelTarget, Circuit, Fitter
from ..backends.transpiling import Transpiler
from ..models.registry import ModelName
from ..models.settings import Rank
from ..models.states import Target
from ..planning.budget import calibration_repeats
from ..planning.plan import Plan
from .base import CheckedExperiment
from .mitigated_analysis import MitigatedTomographyAnalysis
from .process import ProcessTomography
from .sampled import SampledTomography
from .state import StateTomography


class _Calibration(LocalReadoutError, CheckedExperiment):
    """Calibrates the qubits that are really read, which routing may have changed."""

    readout_qubits: Sequence[int] = ()
    repeats = 1
    provenance: Callable[[], dict[str, Any]]

    def circuits(self) -> list[QuantumCircuit]:
        pair = super().circuits()
        return [circuit.copy() for _ in range(self.repeats) for circuit in pair]

    def _provenance(self) -> dict[str, Any]:
        return self.provenance()

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        qubits = self.readout_qubits or self.physical_qubits
        transpiler = Transpiler(self.backend, dict(self.transpile_options), max(qubits) + 1)
        pair = transpiler(super().circuits(), qubits)
        for circuit in pair:
            circuit.metadata = {**circuit.metadata, "read_qubits": [int(qubit) for qubit in qubits]}
        return [circuit.copy() for _ in range(self.repeats) for circuit in pair]


class _Mitigated(BatchExperiment, CheckedExperiment):
    """Two calibration circuits, which may be repeated, and then a tomography experiment."""

    def _combine(self, tomography: SampledTomography) -> None:
        calibration = _Calibration(tomography._meas_physical_qubits, tomography.backend)
        analysis = MitigatedTomographyAnalysis(calibration.analysis, tomography.analysis)
        BatchExperiment.__init__(
            self, [calibration, tomography], tomography.backend, True, analysis
        )
        self._physical_qubits = tomography.physical_qubits
        self._qubit_map = {qubit: index for index, qubit in enumerate(self._physical_qubits)}
        self._announced = tomography._announced
        if tomography.analysis is None:
            self.analysis = None

    def config(self) -> ExperimentConfig:
        config = super().config()
        pairs = self._experiments[1].experiment_options.basis_indices
        config.experiment_options["basis_indices"] = pairs
        return config

    def _set_circuits(self, pairs: Iterable[tuple[Any, Any]] | None) -> None:
        self._experiments[1]._set_circuits(pairs)

    def _count(self) -> int:
        return 2 * self._experiments[0].repeats + self._experiments[1]._count()

    def _repeats(self, shots: int) -> int:
        """How often the pair of calibration circuits runs."""
        return 1

    def _plan(self, backend: Backend | None, shots: int) -> Plan:
        tomography = self._experiments[1].copy()
        tomography.set_transpile_options(**self.transpile_options)
        return replace(
            tomography._plan(backend, shots), calibration_circuits=2 * self._repeats(shots)
        )

    def _initialize_experiment_data(self) -> ExperimentData:
        upstream.wait_in_background(data := super()._initialize_experiment_data())
        return data

    def _tomography_analysis(self) -> BaseAnalysis | None:
        return None if self.analysis is None else self.analysis.component_analysis(1)

    def _provenance(self) -> dict[str, Any]:
        return self._experiments[1]._provenance()

    def _could_be_own(self, metadata: dict[str, Any]) -> bool:
        inner = (metadata.get("composite_metadata") or [{}])[0]
        return "state_label" in inner or self._experiments[1]._could_be_own(inner)

    def _finalize(self) -> None:
        calibration, tomography = self._experiments
        for part in self._experiments:
            # With separate_jobs, each part submits its own.
            part._sampler, part._backend_run = self._sampler, self._backend_run
            part.set_experiment_options(max_executions=self.experiment_options.max_executions)
            part.set_run_options(**self.run_options)
        calibration.repeats = self._repeats(self._shots(self.backend, None))
        tomography._announced |= self._announced
        super()._finalize()
        calibration.provenance = tomography._provenance
        calibration.readout_qubits = tomography._template(tomography._transpiler()).readout_qubits


class MitigatedStateTomography(stock.MitigatedStateTomography, _Mitigated):
    """State tomography that measures each qubit's readout error and puts it in the model.

    The positional arguments are those of the built-in class, and the keywords are those of
    `StateTomography`.
    """

    def __init__(
        self,
        circuit: Circuit,
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        measurement_indices: Sequence[int] | None = None,
        basis_indices: Sequence[list[int]] | None = None,
        conditional_circuit_clbits: bool | Sequence[int] | Sequence[Clbit] = False,
        analysis: BaseAnalysis | str | None = "default",
        *,
        target: Target | str | None = "default",
        fitter: Fitter = "projfgd",
        fitter_options: dict[str, Any] | None = None,
        num_bases: int | str = "auto",
        rank: Rank = "auto",
        seed: int | None = None,
        model: ModelName | None = None,
        precision: float | None = None,
        coupling_map: CouplingMap | Sequence[Sequence[int]] | None = None,
    ) -> None:
        self._combine(tomography := StateTomography(**_arguments(locals())))
        if precision is not None:
            tomography._choose_shots(readout_errors(backend, tomography._meas_physical_qubits))
            self.set_run_options(shots=tomography.run_options.shots)
        self._follow_default_shots()

    def _follow_default_shots(self) -> None:
        if "shots" not in self._set_run_options and (
            shots := self._experiments[1].run_options.get("shots")
        ):
            self._run_options.shots = shots
        self._experiments[0].repeats = self._repeats(self._shots(self.backend, None))

    def _set_circuits(self, pairs: Iterable[tuple[Any, Any]] | None) -> None:
        super()._set_circuits(pairs)
        self._follow_default_shots()

    def _repeats(self, shots: int) -> int:
        tomography = self._experiments[1]
        return calibration_repeats(
            tomography._precision, tomography._choice().model, len(tomography._meas_indices), shots
        )


class MitigatedProcessTomography(stock.MitigatedProcessTomography, _Mitigated):
    """Process tomography that measures each qubit's readout error and puts it in the model.

    The positional arguments are those of the built-in class, and the keywords are those of
    `ProcessTomography`.
    """

    def __init__(
        self,
        circuit: Circuit,
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        measurement_indices: Sequence[int] | None = None,
        preparation_indices: Sequence[int] | None = None,
        basis_indices: Sequence[tuple[list[int], list[int]]] | None = None,
        conditional_circuit_clbits: bool | Sequence[int] | Sequence[Clbit] = False,
        analysis: BaseAnalysis | str | None = "default",
        *,
        target: ChannelTarget = "default",
        fitter: Fitter = "projfgd",
        fitter_options: dict[str, Any] | None = None,
        num_bases: int | str = "auto",
        rank: Rank = "auto",
        seed: int | None = None,
        model: ModelName | None = None,
    ) -> None:
        self._combine(ProcessTomography(**_arguments(locals())))


def _arguments(scope: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in scope.items() if name != "self"}
