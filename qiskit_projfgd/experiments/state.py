"""State tomography. Stored experiments name the class by this module."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from qiskit.circuit import Clbit
from qiskit.providers import Backend
from qiskit_experiments.framework import BaseAnalysis
from qiskit_experiments.library import tomography as stock
from qiskit_experiments.library.tomography.basis import MeasurementBasis, PauliMeasurementBasis

from ..backends.providers import Circuit, Fitter
from ..execution.memory import require_memory
from ..inference.targets import state_of
from ..models.options import ModelName, Rank, Settings
from ..models.protocol import Model, Target
from ..models.registry import CHAIN, LOW_RANK, model_for
from ..planning.bases import default_count, draw_pauli_bases, draw_settings
from ..planning.budget import CHAIN_SHOTS, bases_for, shots_for
from .analysis import LowRankAnalysis, StateTomographyAnalysis
from .arguments.circuits import checked_circuit, is_default, listed
from .arguments.keywords import FitKeywords, own_analysis
from .arguments.targets import default_target, given_state, planned_state
from .fitter import is_projfgd
from .sampled import SampledTomography

_PAULI_BASIS = PauliMeasurementBasis()


class StateTomography(stock.StateTomography, SampledTomography):
    """State tomography from a few hundred bases.

    The positional arguments are those of the stock `StateTomography`.

    Args:
        fitter: `"projfgd"`, or any stock fitter.
        fitter_options: `loss` and `client` as for `fit_counts`, and `SolverOptions`.
        num_bases: A count, `"all"`, or `"auto"`: all 3^n up to 4 qubits and 25 per qubit above
            that, or 900 for the chain. With a stock fitter, `"auto"` means all.
        rank: As for `fit_counts`.
        seed: Seeds the choice of bases and the fit, and not the simulator.
        model: As for `fit_counts`. Above 20 qubits the chain is the default, with a million shots.
        precision: The error bar wanted for the fidelity. It sets the bases and the shots, unless
            they are given.

    Raises:
        TypeError: If the circuit, the basis or an option is of the wrong kind.
        ValueError: If an argument breaks a rule, or the precision is out of reach.
        MemoryError: If the fit could not be held in memory.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_aer import AerSimulator
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(0), circuit.cy(0, 1)
        >>> data = StateTomography(circuit, AerSimulator()).run(seed_simulator=1)
        >>> round(data.analysis_results("state_fidelity", dataframe=True).iloc[0].value, 2)
        1.0
    """

    def __init__(
        self,
        circuit: Circuit,
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        measurement_basis: MeasurementBasis = _PAULI_BASIS,
        measurement_indices: Sequence[int] | None = None,
        basis_indices: Sequence[list[int]] | None = None,
        conditional_circuit_clbits: bool | Sequence[int] | Sequence[Clbit] = False,
        analysis: BaseAnalysis | str | None = "default",
        target: Target | str | None = "default",
        *,
        fitter: Fitter = "projfgd",
        fitter_options: dict[str, Any] | None = None,
        num_bases: int | str = "auto",
        rank: Rank = "auto",
        seed: int | None = None,
        model: ModelName | None = None,
        precision: float | None = None,
    ) -> None:
        measured = listed("measurement_indices", measurement_indices)
        super().__init__(
            checked_circuit(circuit, measured, bool(conditional_circuit_clbits)),
            backend,
            listed("physical_qubits", physical_qubits),
            measurement_basis,
            measured,
            None if basis_indices is None else list(basis_indices),
            conditional_circuit_clbits,
            own_analysis(analysis, StateTomographyAnalysis),
            None,
        )
        self._check_apparatus(circuit)
        if basis_indices is not None and not self.experiment_options.basis_indices:
            self._set_circuits([])
        fitter = FitKeywords(fitter, fitter_options, rank, seed, model).apply(self.analysis)
        self._precision, self._model = precision, self._planned_model(model, fitter)
        if conditional_circuit_clbits and is_default(target):
            self._target = None
        elif is_default(target):
            self._target = self._target_quantum_state()
        else:
            self._target = given_state(
                target, self._circuit, self._meas_indices, self._wiring, self._model
            )
        if isinstance(self.analysis, stock.TomographyAnalysis):
            self.analysis.set_options(target=self._target)
        self._choose_circuits(num_bases, fitter, seed)
        self._choose_shots()

    def _settings(self) -> Settings:
        analysis = self.analysis
        ours = isinstance(analysis, LowRankAnalysis) and is_projfgd(analysis.options.fitter)
        return analysis.settings() if ours else Settings()

    def _planned_model(self, name: ModelName | None, fitter: Fitter) -> Model[Any]:
        """The model that the bases and shots are chosen for. The data decide the one that fits."""
        if not is_projfgd(fitter):
            return LOW_RANK
        settings = self._settings() if name is None else Settings(model=name)
        return model_for(len(self._meas_indices), CHAIN_SHOTS, settings)

    def _target_quantum_state(self) -> object:
        return default_target(self._circuit, (), self._meas_indices, self._model)

    def _default_count(self) -> int:
        width = len(self._meas_indices)
        count = default_count(self._model, width)
        if self._precision is not None:
            count = bases_for(self._precision, self._model, width)
        return prod(self._shape()) if count >= 3**width else count

    def _choose_shots(self) -> None:
        if self._precision is not None:
            pairs = self.experiment_options.basis_indices
            settings = np.array(
                [row for _, row in pairs] if pairs else [*np.ndindex(*self._shape())]
            )
            target = next(iter(self._planned_targets()), None)
            self.set_run_options(shots=shots_for(self._precision, self._model, settings, target))
        elif self._model is CHAIN:
            self.set_run_options(shots=-(-CHAIN_SHOTS // self._count()))

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        width = len(self._meas_indices)
        if not isinstance(self._meas_circ_basis, PauliMeasurementBasis):
            return draw_settings(self._shape(), count, rng)
        return draw_pauli_bases(self._model, width, count, self._planned_targets(), rng)

    def _planned_targets(self) -> list[Any]:
        if self._target is None or not isinstance(self._meas_circ_basis, PauliMeasurementBasis):
            return []
        return [planned_state(self._model, self._target, len(self._meas_indices))]

    def _fitted_model(self, width: int) -> Model[Any]:
        shots = self.run_options.get("shots") or CHAIN_SHOTS
        given = self.experiment_options.basis_indices
        total = shots * len(given) if given and isinstance(shots, int) else CHAIN_SHOTS
        return model_for(width, total, self._settings())

    def _check_size_and_target(self, analysis: LowRankAnalysis) -> None:
        apparatus = analysis.apparatus({})
        width = len(apparatus.measurement_qubits) - len(apparatus.conditional_measurement_indices)
        model = self._fitted_model(width)
        model.check(max(width, 1), analysis.settings())
        if width <= analysis.options.max_dense_qubits:
            task = f"A dense state of {width} qubits"
            require_memory(16.0 * 4**width, task, "Lower the analysis option max_dense_qubits.")
        target = analysis.target(apparatus, self._wiring)
        if target is not None and not apparatus.conditional_measurement_indices:
            # Until the run, the shots may yet grow to suit a target that has no short chain.
            (state_of if self.run_options.get("shots") else planned_state)(model, target, width)

    def _finalize(self) -> None:
        super()._finalize()
        if self._fitted_model(width := len(self._meas_indices)) is LOW_RANK:
            self._warn_of_too_few_shots(1 << width)
