"""Finding the preparation that the circuits of a job share, by reading the circuits themselves.

A subclass or a transpiler pass may have changed any circuit, so nothing is taken on trust.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit

from .transpiling import Steps
from .upstream import error_id

# The name, the label and the parameters of each of some standard gates on one qubit.
Gates: TypeAlias = tuple[tuple[str, str | None, tuple[float, ...]], ...]
# The gates of each qubit that has some.
Layer: TypeAlias = dict[int, Gates]


class Variant(NamedTuple):
    """What one circuit does on each qubit before and after the shared steps."""

    position: int
    opening: Layer
    ending: Layer


@dataclass
class Family:
    """Circuits that differ only in gates on one qubit, at their start and before they measure.

    Attributes:
        circuit: One of them, for its qubits and registers.
        body: The steps that they share.
        clbits: For each qubit that is measured, the bit that gets its outcome.
    """

    circuit: QuantumCircuit
    body: Steps
    clbits: dict[int, int]
    variants: list[Variant] = field(default_factory=list)


def families_of(circuits: Sequence[QuantumCircuit]) -> list[Family] | None:
    """None unless each circuit is gates and noise, and then measures distinct qubits."""
    families: dict[Hashable, Family] = {}
    for index, circuit in enumerate(circuits):
        steps = circuit.data[:]
        measurements = list(takewhile(lambda step: step.name == "measure", reversed(steps)))
        del steps[len(steps) - len(measurements) :]
        clbits = {
            circuit.find_bit(step.qubits[0]).index: circuit.find_bit(step.clbits[0]).index
            for step in measurements
        }
        if not 0 < len(set(clbits.values())) == len(measurements):
            return None
        if steps and steps[-1].name == "barrier":
            steps.pop()
        ending = list(takewhile(_is_local, reversed(steps)))[::-1]
        del steps[len(steps) - len(ending) :]
        opening = list(takewhile(_is_local, steps))
        del steps[: len(opening)]

        body = tuple(map(_signature, steps))
        if None in body:
            return None
        key = body, tuple(clbits.items()), tuple(circuit.qubits)
        family = families.setdefault(key, Family(circuit, steps, clbits))
        family.variants.append(Variant(index, _layer(circuit, opening), _layer(circuit, ending)))
    return list(families.values())


def _signature(step: CircuitInstruction) -> Hashable | None:
    """All that Aer reads of a step, or None for a kind that cannot be shared.

    Qiskit's own equality passes over a label and the length of a delay, which both set the noise.
    """
    if step.is_standard_gate():
        return step.name, step.label, step.qubits, *step.params
    details: Hashable
    match step.name:
        case "barrier" | "reset":
            details = None
        case "delay":
            details = step.operation.unit, step.operation.duration
        case "unitary" | "kraus":
            details = np.asarray(step.operation.params).tobytes()
        case "quantum_channel":
            details = error_id(step.operation)
        case _:
            return None
    return step.name, step.label, step.qubits, details


def _is_local(step: CircuitInstruction) -> bool:
    return step.is_standard_gate() and len(step.qubits) == 1


def _layer(circuit: QuantumCircuit, steps: Iterable[CircuitInstruction]) -> Layer:
    gates = defaultdict[Qubit, list](list)
    for step in steps:
        gates[step.qubits[0]].append((step.name, step.label, tuple(step.params)))
    return {circuit.find_bit(qubit).index: tuple(listed) for qubit, listed in gates.items()}
