"""Checking the arguments of an experiment's constructor."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakValueDictionary

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Instruction, Store
from qiskit.quantum_info import Statevector
from qiskit_experiments.framework import BaseAnalysis
from qiskit_experiments.library import tomography as stock

from ..backends.providers import Circuit, Fitter
from ..backends.upstream import options_set_on
from ..checks import MAX_WIDTH, check_integer, is_integer
from ..models.options import FitOptions
from ..targets.circuits import check_bound
from ..targets.operations import has_borrowed_name, with_operations, with_parts
from .analysis import ProjfgdAnalysis, check_fitter
from .options import FIT_KEYWORDS, fit_options_of, is_projfgd


def checked_circuit(circuit: Circuit, bound: bool = True) -> Circuit:
    """A private copy of the circuit, with all of its bits in registers of harmless names."""
    if not isinstance(circuit, QuantumCircuit):
        runnable = hasattr(circuit, "to_instruction") or hasattr(circuit, "definition")
        if not (runnable or isinstance(circuit, Statevector)) or not circuit.num_qubits:
            raise TypeError(
                f"circuit must be a QuantumCircuit, an operator or a Statevector, got "
                f"{type(circuit).__name__}. Give a circuit that prepares the state, and the state "
                "itself as target=."
            )
        if not isinstance(circuit, Instruction):
            return circuit
        whole = QuantumCircuit(circuit.num_qubits, circuit.num_clbits)
        whole.append(circuit, whole.qubits, whole.clbits)
        return with_operations(whole, _under_own_name).data[0].operation
    if bound:
        check_bound(circuit, "circuit")
    circuit = _without_idle_variables(with_operations(circuit, _under_own_name))
    qregs, cregs = list(circuit.qregs), list(map(_renamed, circuit.cregs))
    # Samplers report only the bits of registers, in the order of the registers.
    if [bit for register in qregs for bit in register] != circuit.qubits or any(
        r.name == "c_tomo" for r in qregs
    ):
        qregs = [QuantumRegister(circuit.num_qubits, "q")]
    if [bit for register in circuit.cregs for bit in register] != circuit.clbits:
        cregs = [ClassicalRegister(circuit.num_clbits, "c")]
    if (qregs, cregs) == (circuit.qregs, circuit.cregs):
        return circuit.copy()
    return QuantumCircuit(*qregs, *cregs, name=circuit.name, metadata=circuit.metadata).compose(
        circuit
    )


def listed(name: str, qubits: Sequence[int] | None) -> list[int] | None:
    """A sequence of qubits as a list of plain integers, or None."""
    if qubits is None:
        return None
    if (
        not all(is_integer(qubit) and 0 <= qubit < MAX_WIDTH for qubit in qubits)
        or len(qubits) == 0
    ):
        raise ValueError(f"{name} must be a list of qubits below {MAX_WIDTH:,}, got {qubits!r}.")
    if len(set(qubits)) < len(qubits):
        raise ValueError(f"{name} must be distinct, got {qubits!r}.")
    return [int(qubit) for qubit in qubits]


def is_default(argument: object) -> bool:
    """Whether an argument is the string "default"."""
    return isinstance(argument, str) and argument == "default"


def _under_own_name(operation: Any) -> Any:
    """An operation that would be run as the standard one of its name gets another name."""
    if not has_borrowed_name(operation):
        return operation
    return with_parts(f"{operation.name}_of_circuit", operation, operation.definition)


def _without_idle_variables(circuit: QuantumCircuit) -> QuantumCircuit:
    """Variables that steer nothing cannot change the state, and Aer fails on some of them."""
    stores = [step.operation for step in circuit.data if isinstance(step.operation, Store)]
    standalone = all(getattr(store.lvalue, "standalone", False) for store in stores)
    if not circuit.num_vars or not standalone or circuit.has_control_flow_op():
        return circuit
    plain = circuit.copy_empty_like(vars_mode="drop")
    for step in circuit.data:
        if not isinstance(step.operation, Store):
            plain.append(step)
    return plain


def _renamed(register: ClassicalRegister) -> ClassicalRegister:
    taken = register.name == "c_tomo"
    return ClassicalRegister(register.size, "c_tomo_of_circuit") if taken else register


def idle_wires_advice(circuit: object, process: bool) -> str | None:
    """For a circuit that was transpiled to a larger device, how to use only its own qubits."""
    if not isinstance(circuit, QuantumCircuit) or circuit.layout is None:
        return None
    logical = circuit.layout.final_index_layout()
    if len(logical) == circuit.num_qubits:
        return None
    inputs = ""
    if process:
        inputs = f" and preparation_indices={circuit.layout.initial_index_layout(True)},"
    return (
        f"This circuit was transpiled from {len(logical)} qubits to all {circuit.num_qubits} of a "
        f"device. To use only its own, give measurement_indices={logical}{inputs} and leave "
        "physical_qubits unset."
    )


_in_use: WeakValueDictionary[int, BaseAnalysis] = WeakValueDictionary()
# These describe the experiment that the analysis came from.
_OF_ONE_EXPERIMENT = ("measurement_qubits", "preparation_qubits")


def own_analysis(analysis: Any, default: type[ProjfgdAnalysis]) -> BaseAnalysis | None:
    """The analysis for a new experiment. One that another experiment has is copied."""
    if isinstance(analysis, stock.MitigatedTomographyAnalysis):
        analysis = analysis.component_analysis(1)
    if is_default(analysis):
        analysis = default()
    elif id(analysis) in _in_use:
        analysis = analysis.copy()
        analysis.set_options(**dict.fromkeys(set(_OF_ONE_EXPERIMENT) & set(analysis.options)))
    if analysis is not None:
        _in_use[id(analysis)] = analysis
    return analysis


def configure(
    analysis: BaseAnalysis | None,
    fitter: Fitter,
    fitter_options: dict[str, Any] | None,
    seed: int | None,
    **keywords: object,
) -> FitOptions | None:
    """Set a constructor's keywords on its analysis, and return the options of the fit.

    ``keywords`` are ``rank``, ``model`` and ``coupling_map``. The result is None if another fitter
    will run.
    """
    if not isinstance(analysis, stock.TomographyAnalysis):
        # There is nothing to fit with, but the keywords are checked and planned for.
        analysis = ProjfgdAnalysis()
    if is_projfgd(fitter) and "fitter" in options_set_on(analysis):
        fitter = analysis.options.fitter
    if fitter_options is None:
        fitter_options = {}
    check_fitter(fitter, fitter_options)
    if seed is not None:
        check_integer("seed", seed, 0)
    given = {name: value for name, value in keywords.items() if value not in (None, "auto")}
    for name, value in given.items():
        if not is_projfgd(fitter):
            raise ValueError(f"{name}={value!r} needs fitter='projfgd', got fitter={fitter!r}.")
        if name != "coupling_map" and fitter_options.get(name, value) != value:
            raise ValueError(f"{name}={value!r} conflicts with fitter_options={fitter_options!r}.")

    options = {**analysis.options.fitter_options, **fitter_options, **given}
    if not is_projfgd(fitter):
        analysis.set_options(fitter=fitter, fitter_options=options)
        return None
    if seed is not None:
        options.setdefault("seed", seed)
    apart = {}
    if isinstance(analysis, ProjfgdAnalysis):
        apart = {name: options.pop(name) for name in FIT_KEYWORDS if name in options}
    analysis.set_options(fitter=fitter, fitter_options=options, **apart)
    return fit_options_of(analysis.options)
