"""State tomography. Stored experiments name the class by this module."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.providers import Backend
from qiskit.transpiler import CouplingMap
from qiskit_experiments.framework import BaseAnalysis
from qiskit_experiments.library import tomography as stock
from qiskit_experiments.library.tomography.basis import MeasurementBasis, PauliMeasurementBasis

from ..backends.providers import Circuit, Fitter, checked_backend
from ..checks import checked_pairs
from ..fitting.observables import Observables
from ..models.options import FitOptions, ModelName, Observable, Rank, Target
from ..models.protocol import FitProblem
from ..models.registry import choose_model
from ..targets.circuits import Preparation
from ..targets.factors import MAX_MIXED_QUBITS
from ..targets.target import CircuitTarget, IdealState
from .analysis import StateTomographyAnalysis
from .arguments import checked_circuit, configure, is_default, listed, own_analysis
from .ideal import circuit_state, default_target, given_state, stock_state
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
        qpu_seconds: A budget of QPU time, in place of `precision`. The run gets the bases and the
            shots that give the smallest error bar within it.
        observables: Operators of the measured qubits, such as a Hamiltonian. The bases then hold
            every one of their terms, and `precision` is the error bar wanted for each of them.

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
        qpu_seconds: float | None = None,
        observables: Observable | Sequence[Observable] | None = None,
    ) -> None:
        measured = listed("measurement_indices", measurement_indices)
        super().__init__(
            checked_circuit(circuit),
            checked_backend(backend),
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
            self.set_experiment_options(basis_indices=[])
        width = len(self._meas_indices)
        if coupling_map is not None:
            coupling_map = checked_pairs("coupling_map", coupling_map, width)
        keywords = {"rank": rank, "model": model, "coupling_map": coupling_map}
        options = configure(self.analysis, fitter, fitter_options, seed, **keywords)
        circuit_gives, ideal = circuit_state(self._circuit, self._meas_indices), None
        if is_default(target):
            target = None
            if not conditional_circuit_clbits:
                stored = partial(_scorable, circuit_gives, options)
                target = default_target(self._circuit, (), self._meas_indices, stored)
            if target is not None:
                ideal = circuit_gives
        elif target is not None:
            ideal = given_state(target, circuit_gives, width, self._wiring)
            if isinstance(target, QuantumCircuit) or self._wiring.note:
                target = stock_state(ideal)
        self._known_target = target
        if isinstance(self.analysis, stock.TomographyAnalysis):
            self.analysis.set_options(target=target)
        effort: dict[str, Any] = {
            "num_bases": num_bases,
            "precision": precision,
            "qpu_seconds": qpu_seconds,
        }
        if observables is not None:
            effort["observables"] = Observables.checked(observables, width)
        self._start(options, target=ideal, own_state=circuit_gives, seed=seed, **effort)


def _scorable(
    circuit_gives: IdealState | None, options: FitOptions | None, preparation: Preparation
) -> object:
    """The circuit's own state as the analysis stores it, if a fit could be scored by it."""
    state = circuit_gives or CircuitTarget(preparation)
    # Every model scores a narrow state, and the wide ones every pure state.
    if state.num_qubits > MAX_MIXED_QUBITS and (
        not state.is_pure or getattr(options, "model", None)
    ):
        problem, model = FitProblem(state.num_qubits, target=state), None
        # A model that is too large is the plan's to refuse, and no fault of the target.
        with suppress(MemoryError):
            model = choose_model(problem, options or FitOptions()).model
        if model is not None:
            model.check_target(state)
    return stock_state(state)
