"""Simulating once the gates with which all circuits open, when there is no noise.

Aer spends as long reading gates from Python as it does simulating them.
"""

from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.library import SetStatevector

from .upstream import append_unchecked

# Every circuit gets its own copy of the vector, which must cost less than the gates that it saves.
_MAX_QUBITS, _LEAST_GATES, _LEAST_CIRCUITS = 12, 30, 20


def with_prefix_simulated(
    backend: Backend, circuits: list[QuantumCircuit], options: dict[str, Any]
) -> list[QuantumCircuit]:
    """Circuits with the same outcomes: these very ones, unless it is both safe and quicker."""
    settings, first = {**backend.options, **options}, circuits[0]
    ideal = type(backend) is AerSimulator and settings["noise_model"] is None
    dense = (
        settings.get("method") in ("automatic", "statevector") and first.num_qubits <= _MAX_QUBITS
    )
    if not (ideal and dense and len(circuits) >= _LEAST_CIRCUITS) or first.has_control_flow_op():
        return circuits
    length = 0
    for steps in zip(first.data, circuits[1].data, circuits[-1].data, strict=False):
        if not (steps[0].is_standard_gate() and steps[0] == steps[1] == steps[2]):
            break
        length += 1
    prefix = first.data[:length]
    if length < _LEAST_GATES or any(other.data[:length] != prefix for other in circuits):
        return circuits
    opening = QuantumCircuit(first.qubits)
    append_unchecked(opening, prefix)
    start, found = SetStatevector(Statevector(opening)), []
    for circuit in circuits:
        found.append(short := circuit.copy_empty_like())
        short.append(start, short.qubits, copy=False)
        append_unchecked(short, circuit.data[length:])
    return found
