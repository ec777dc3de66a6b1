"""Checking the user's circuit and qubits."""

import warnings
from collections.abc import Sequence

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.quantum_info import Statevector

from ...backends.providers import Circuit
from ...checks import TomographyWarning, is_integer
from ...targets.circuits import check_bound

_PASSIVE = ("barrier", "delay")


def checked_circuit(circuit: Circuit, measured: Sequence[int] | None, conditional: bool) -> Circuit:
    """A private copy of the circuit, with all of its bits in registers of harmless names."""
    if not isinstance(circuit, QuantumCircuit):
        runnable = hasattr(circuit, "to_instruction") or hasattr(circuit, "definition")
        if not (runnable or isinstance(circuit, Statevector)) or not circuit.num_qubits:
            raise TypeError(
                f"circuit must be a QuantumCircuit, an operator or a Statevector, got "
                f"{type(circuit).__name__}. Give a circuit that prepares the state, and the state "
                "itself as target=."
            )
        return circuit
    check_bound(circuit, "circuit")
    circuit = _without_idle_variables(circuit)
    if not conditional and collapsed(circuit).intersection(measured or range(circuit.num_qubits)):
        warnings.warn(
            "The circuit ends in measurements. They collapse the state, so tomography will find "
            "a classical mixture of their outcomes. To see the state before them, call "
            "circuit.remove_final_measurements() first.",
            TomographyWarning,
            stacklevel=3,
        )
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
    if qubits is None:
        return None
    if not all(is_integer(qubit) and qubit >= 0 for qubit in qubits) or len(qubits) == 0:
        raise ValueError(f"{name} must be a list of qubit indices, got {qubits!r}.")
    if len(set(qubits)) < len(qubits):
        raise ValueError(f"{name} must be distinct, got {qubits!r}.")
    return [int(qubit) for qubit in qubits]


def is_default(argument: object) -> bool:
    return isinstance(argument, str) and argument == "default"


def _without_idle_variables(circuit: QuantumCircuit) -> QuantumCircuit:
    """Variables that steer nothing cannot change the state, and Aer fails on some of them."""
    stores = [step.operation for step in circuit.data if step.name == "store"]
    own = all(getattr(store.lvalue, "standalone", False) for store in stores)
    if not circuit.num_vars or not own or circuit.has_control_flow_op():
        return circuit
    plain = circuit.copy_empty_like(vars_mode="drop")
    for step in circuit.data:
        if step.name != "store":
            plain.append(step)
    return plain


def _renamed(register: ClassicalRegister) -> ClassicalRegister:
    taken = register.name == "c_tomo"
    return ClassicalRegister(register.size, "c_tomo_of_circuit") if taken else register


def collapsed(circuit: QuantumCircuit) -> set[int]:
    """The qubits whose last step is a measurement that nothing reads."""
    later, found = set[object](), set()
    for step in reversed(circuit.data):
        if step.name == "measure" and later.isdisjoint(step.qubits + step.clbits):
            found.add(circuit.find_bit(step.qubits[0]).index)
        if step.name not in _PASSIVE:
            later.update(step.qubits + step.clbits)
    return found


def idle_wires_advice(circuit: object) -> str | None:
    """For a circuit that was transpiled to a larger device, how to measure only its own qubits."""
    layout = getattr(circuit, "layout", None)
    if (
        not isinstance(circuit, QuantumCircuit)
        or layout is None
        or len(own := layout.final_index_layout()) == circuit.num_qubits
    ):
        return None
    return (
        f"This circuit was transpiled from {len(own)} qubits to all {circuit.num_qubits} of a "
        f"device. To measure only its own, give measurement_indices={own} and leave "
        "physical_qubits unset."
    )
