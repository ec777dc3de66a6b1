"""What each submitted circuit says of its run, so that the jobs alone can be analysed later."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

# The key in a circuit's metadata. Its value has "experiment", a fingerprint; "circuits", how many
# distinct ones were planned; "clbits"; "device", its name; and under twirling, "randomizations".
PROVENANCE = "projfgd"


def provenance_of(metadata: Mapping[str, Any] | None) -> dict[str, Any]:
    return (metadata or {}).get(PROVENANCE) or {}


def fingerprint(circuit: QuantumCircuit, *details: object) -> str:
    """The same in every process, and whatever the names of the circuit's parts."""
    return hashlib.sha256(repr([details, *_contents(circuit)]).encode()).hexdigest()[:16]


def _contents(circuit: QuantumCircuit) -> Iterator[object]:
    for step in circuit.data:
        yield [circuit.find_bit(bit).index for bit in (*step.qubits, *step.clbits)]
        by_definition = not step.is_standard_gate() and not step.params
        if by_definition and getattr(step.operation, "definition", None) is not None:
            yield from _contents(step.operation.definition)
            continue
        yield (
            step.name
            if step.is_standard_gate() or not step.params
            else type(step.operation).__name__
        )
        for parameter in step.params:
            if isinstance(parameter, QuantumCircuit):
                yield from _contents(parameter)
            elif np.asarray(parameter).dtype.kind in "iufc":
                yield (np.round(np.asarray(parameter, complex), 9) + 0j).tobytes()
            else:
                yield str(parameter)
