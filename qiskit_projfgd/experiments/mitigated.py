"""Tomography with measured readout error. Stored experiments name the classes by this module."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.providers import Backend
from qiskit.transpiler import CouplingMap
from qiskit_experiments.framework import (
    BaseAnalysis,
    BatchExperiment,
    Options,
)
from qiskit_experiments.library import LocalReadoutError
from qiskit_experiments.library import tomography as stock

from ..backends.costs import RunOptions
from ..backends.placement import Placement
from ..backends.providers import PROVENANCE, ChannelTarget, Circuit, Fitter, Job, Sampler
from ..checks import check_integer
from ..models.options import ModelName, Observable, Rank, Target
from .base import PlannedExperiment
from .mitigated_analysis import MitigatedTomographyAnalysis
from .plan import Plan
from .process import ProcessTomography
from .sampled import SampledTomography
from .state import StateTomography
from .storing import StoredExperiment


class _Calibration(LocalReadoutError):
    """The built-in calibration. Its circuits are part of the tomography's plan."""


class MitigatedPart(StateTomography):
    """The tomography of a run that also measures the readout error."""

    _mitigated = True


class _ProcessPart(ProcessTomography):
    _mitigated = True


class _Mitigated(BatchExperiment, StoredExperiment):
    """Two calibration circuits, which may be repeated, and then a tomography experiment."""

    @classmethod
    def _default_experiment_options(cls) -> Options:
        options = super()._default_experiment_options()
        options.update_options(basis_indices=None, calibration_repeats=None)
        return options

    def _combine(self, tomography: SampledTomography, kind: type) -> None:
        """``kind`` is the public class of the tomography, whose name its data carry."""
        tomography.experiment_type = kind.__name__
        calibration = _Calibration(tomography._meas_physical_qubits, tomography.backend)
        analysis = MitigatedTomographyAnalysis(
            calibration.analysis, tomography.analysis or "default"
        )
        BatchExperiment.__init__(
            self, [calibration, tomography], tomography.backend, True, analysis
        )
        self._physical_qubits = tomography.physical_qubits
        self._qubit_map = {qubit: index for index, qubit in enumerate(self._physical_qubits)}
        self._announced = tomography._announced
        if tomography.analysis is None:
            self.analysis = None
        if tomography.experiment_options.basis_indices is not None:
            self.set_experiment_options(basis_indices=tomography.experiment_options.basis_indices)
        self._adopt(tomography._first_plan)

    def set_experiment_options(self, **fields: Any) -> None:
        super().set_experiment_options(**fields)
        if "basis_indices" in fields:
            self._experiments[1].set_experiment_options(basis_indices=fields["basis_indices"])

    def _make_plan(self, run: RunOptions) -> Plan:
        tomography, repeats = self._experiments[1], self.experiment_options.calibration_repeats
        if repeats is not None:
            check_integer("calibration_repeats", repeats, 1)
        run = replace(run, transpile=dict(tomography.transpile_options))
        return tomography.plan_for(run, calibration_repeats=repeats)

    def placements(self, backend: Backend | None = None) -> list[Placement]:
        """Where the circuit runs, on the experiment's own backend or on this one."""
        return self._experiments[1].placements(backend or self.backend)

    def _could_be_own(self, metadata: dict[str, Any]) -> bool:
        inner = (metadata.get("composite_metadata") or [{}])[0]
        return "state_label" in inner or self._experiments[1]._could_be_own(inner)

    def _finalize(self) -> None:
        # One plan serves both parts, so they are not finalised on their own.
        PlannedExperiment._finalize(self)

    def _metadata(self) -> dict[str, Any]:
        metadata = super()._metadata()
        metadata["component_metadata"][1] |= {
            name: metadata[name] for name in ("num_circuits", "plan")
        }
        return metadata

    def _batch_circuits(self, to_transpile: bool = False) -> list[QuantumCircuit]:
        if not to_transpile:
            repeats = self._make_plan(self._options_for()).calibration_repeats
            circuits = super()._batch_circuits()
            return [circuit.copy() for _ in range(repeats) for circuit in circuits[:2]] + circuits[
                2:
            ]
        groups = self._planned_circuits()
        for index, group in enumerate(groups):
            for circuit in group:
                circuit.metadata = {
                    "experiment_type": self._type,
                    "composite_metadata": [circuit.metadata],
                    "composite_index": [index],
                    PROVENANCE: circuit.metadata[PROVENANCE],
                }
        return [*groups[0], *groups[1]]

    def _run_jobs_recursive(
        self,
        circuits: list[QuantumCircuit],
        _: object,
        sampler: Sampler | None = None,
        **run_options: Any,
    ) -> list[Job]:
        calibrations = 2 * (self._run_plan or self._first_plan).calibration_repeats
        apart = self.experiment_options.separate_jobs
        groups = [circuits[:calibrations], circuits[calibrations:]] if apart else [circuits]
        return self._submit(groups, sampler, run_options)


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
        qpu_seconds: float | None = None,
        observables: Observable | Sequence[Observable] | None = None,
    ) -> None:
        tomography = MitigatedPart(
            circuit,
            backend,
            physical_qubits,
            measurement_indices=measurement_indices,
            basis_indices=basis_indices,
            conditional_circuit_clbits=conditional_circuit_clbits,
            analysis=analysis,
            target=target,
            fitter=fitter,
            fitter_options=fitter_options,
            num_bases=num_bases,
            rank=rank,
            seed=seed,
            model=model,
            precision=precision,
            coupling_map=coupling_map,
            qpu_seconds=qpu_seconds,
            observables=observables,
        )
        self._combine(tomography, StateTomography)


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
        precision: float | None = None,
        qpu_seconds: float | None = None,
    ) -> None:
        tomography = _ProcessPart(
            circuit,
            backend,
            physical_qubits,
            measurement_indices=measurement_indices,
            preparation_indices=preparation_indices,
            basis_indices=basis_indices,
            conditional_circuit_clbits=conditional_circuit_clbits,
            analysis=analysis,
            target=target,
            fitter=fitter,
            fitter_options=fitter_options,
            num_bases=num_bases,
            rank=rank,
            seed=seed,
            model=model,
            precision=precision,
            qpu_seconds=qpu_seconds,
        )
        self._combine(tomography, ProcessTomography)
