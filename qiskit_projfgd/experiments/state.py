"""State tomography. Stored experiments name the class by this module."""

from collections.abc import Iterable, Sequence
from math import prod
from typing import Any, cast

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.providers import Backend
from qiskit.transpiler import CouplingMap
from qiskit_experiments.framework import BaseAnalysis
from qiskit_experiments.library import tomography as stock
from qiskit_experiments.library.tomography.basis import MeasurementBasis, PauliMeasurementBasis

from ..backends.providers import Circuit, Fitter
from ..checks import checked_pairs
from ..execution.memory import require_memory
from ..models.protocol import Situation
from ..models.registry import Choice, ModelName, checked_options, choose_model, frugal_model
from ..models.settings import Rank
from ..models.states import Target
from ..planning.bases import draw_pauli_bases, draw_settings
from ..planning.budget import Budget
from ..planning.plan import hopeless_target, needlessly_dear, too_few_shots
from ..targets.circuits import Preparation
from ..targets.target import CircuitTarget, Edge, IdealState, as_target
from .analysis import ProjfgdAnalysis, StateTomographyAnalysis
from .arguments.circuits import checked_circuit, is_default, listed
from .arguments.keywords import FitKeywords, own_analysis
from .arguments.targets import circuit_state, default_target, given_state, stock_state
from .fitter import is_projfgd
from .sampled import SampledTomography

_PAULI_BASIS = PauliMeasurementBasis()


class StateTomography(stock.StateTomography, SampledTomography):
    """State tomography from a few hundred bases.

    The positional arguments are those of the built-in `StateTomography`.

    Args:
        fitter: `"projfgd"`, or any built-in fitter.
        fitter_options: `loss` and `client` as for `fit_counts`, and `SolverOptions`.
        num_bases: A count, `"all"`, or `"auto"`: all 3^n up to 4 qubits and 25 per qubit above
            that, or 900 for a chain or a network. With a built-in fitter, `"auto"` means all.
        rank: As for `fit_counts`.
        seed: Seeds the choice of bases and the fit, and not the simulator.
        model: As for `fit_counts`. A chain or a network takes a million shots by default.
        precision: The error bar wanted for the fidelity. It sets the bases and the shots, unless
            they are given.
        coupling_map: As for `fit_counts`, with the measured qubits numbered from 0.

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
        >>> print(f"{data.analysis_results('fidelity', dataframe=True).iloc[0].value:.2f}")
        1.00+/-0.00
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
        coupling_map: CouplingMap | Sequence[Sequence[int]] | None = None,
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
        if coupling_map is not None:
            fitter_options = {
                **(fitter_options or {}),
                "coupling_map": checked_pairs(
                    "coupling_map", coupling_map, len(self._meas_indices)
                ),
            }
        fitter = FitKeywords(fitter, fitter_options, rank, seed, model).apply(self.analysis)
        self._precision = precision
        # Without an analysis, the keywords still say which model the data are for.
        self._keywords = (
            checked_options({**(fitter_options or {}), "model": model})
            if is_projfgd(fitter)
            else None
        )
        self._own_state = circuit_state(self._circuit, self._meas_indices)
        self._ideal = None
        if is_default(target):
            self._target = None if conditional_circuit_clbits else self._target_quantum_state()
            self._ideal = None if self._target is None else self._own_state
        else:
            self._target = target
            if target is not None:
                self._ideal = given_state(
                    target, self._own_state, len(self._meas_indices), self._wiring
                )
                if isinstance(target, QuantumCircuit) or self._wiring.note:
                    self._target = stock_state(self._ideal)
        if isinstance(self.analysis, stock.TomographyAnalysis):
            self.analysis.set_options(target=self._target)
        self._choose_circuits(num_bases, fitter, seed)
        self._choose_shots()
        # Too few shots are not known yet, since the run may name more.
        self._announce([*self._placement(self.backend).warnings, *self._plan_fit(None)[2]])

    def _situation(self) -> Situation:
        """The circuit's own state says more of the layout than a vector given as the target."""
        own = self._own_state
        use_own = own is not None and (
            self._ideal is None or (self._ideal.edges is None and self._ideal.stabilizers is None)
        )
        return Situation(
            len(self._meas_indices),
            None,
            own if use_own else self._ideal,
            None if own is None else own.edges,
        )

    def _choice(self) -> Choice:
        options = self._fit_options() if self.analysis is not None else self._keywords
        return choose_model(self._situation(), options or {})

    def _budget(self, readout: Sequence[float] = ()) -> Budget | None:
        if self._precision is None:
            return None
        drawn_for = (
            self._ideal if isinstance(self._meas_circ_basis, PauliMeasurementBasis) else None
        )
        return Budget(
            self._precision, self._choice(), self._situation()._replace(target=drawn_for), readout
        )

    def _target_quantum_state(self) -> object:
        model = self._choice().model

        def convert(preparation: Preparation) -> object:
            state = self._own_state or CircuitTarget(preparation)
            model.check_target(state)
            return stock_state(state)

        return default_target(self._circuit, (), self._meas_indices, convert)

    def _default_count(self) -> int:
        width, budget = len(self._meas_indices), self._budget()
        count = self._choice().model.default_bases(width) if budget is None else budget.bases()
        return prod(self._shape()) if count >= 3**width else count

    def _choose_shots(self, readout: Sequence[float] = ()) -> None:
        """``readout`` has the errors that the run will undo."""
        if (budget := self._budget(readout)) is not None:
            pairs = self.experiment_options.basis_indices
            settings = np.array(
                [row for _, row in pairs] if pairs else [*np.ndindex(*self._shape())]
            )
            self.set_run_options(shots=budget.shots(len(settings), settings))
        elif "shots" not in self._set_run_options and (total := self._choice().model.default_shots):
            # A default, unlike an option that was set, yields to the sampler's.
            self._run_options.shots = -(-total // self._count())

    def _set_circuits(self, pairs: Iterable[tuple[Any, Any]] | None) -> None:
        super()._set_circuits(pairs)
        if "shots" in self.run_options and "shots" not in self._set_run_options:
            self._choose_shots()

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if not isinstance(self._meas_circ_basis, PauliMeasurementBasis):
            return draw_settings(self._shape(), count, rng)
        return draw_pauli_bases(
            self._choice(), self._situation(), count, [self._ideal] if self._ideal else [], rng
        )

    def _check_size_and_target(self, analysis: ProjfgdAnalysis) -> None:
        apparatus = analysis.apparatus({})
        width = len(apparatus.measurement_qubits) - len(apparatus.conditional_measurement_indices)
        whole = width == len(self._meas_indices)
        model, settings = (
            self._choice()
            if whole
            else choose_model(Situation(max(width, 1)), analysis.fit_options())
        )
        model.check(max(width, 1), settings)
        if width <= analysis.options.max_dense_qubits:
            task = f"A dense state of {width} qubits"
            require_memory(16.0 * 4**width, task, "Lower the analysis option max_dense_qubits.")
        if whole and (target := analysis.target(apparatus, self._wiring)) is not None:
            known = self._ideal is not None and analysis.options.target is self._target
            model.check_target(cast(IdealState, self._ideal) if known else as_target(target, width))

    def _plan_fit(
        self, shots: int | None
    ) -> tuple[str | None, Sequence[Edge] | None, list[str | None]]:
        situation = self._situation()
        if (self._fit_options() if self.analysis is not None else self._keywords) is None:
            return None, situation.edges, []
        choice, budget = self._choice(), self._budget()
        messages = [hopeless_target(choice, self._ideal)]
        if budget is not None:
            messages.append(
                needlessly_dear(budget, self._count() * (shots or self.run_options.shots))
            )
        if (
            shots is not None
            and choice.model.default_shots is None
            and not (budget and budget.is_direct)
            and too_few_shots(1 << situation.width, self._count(), shots, None)
        ):
            messages.append(
                too_few_shots(
                    1 << situation.width, self._count(), shots, frugal_model(situation, choice)
                )
            )
        return choice.model.name, situation.edges, messages

    def _prepare_fit(self) -> None:
        if self._fit_options() is not None:
            self._choice().model.prepare(len(self._meas_indices))
