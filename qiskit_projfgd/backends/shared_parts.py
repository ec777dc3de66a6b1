"""Finding the preparation that the circuits of a job share, by reading the circuits themselves.

A subclass or a transpiler pass may have changed any circuit, so nothing is taken on trust.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple, TypeAlias

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit

Steps: TypeAlias = list[CircuitInstruction]
# The name, the label and the parameters of each of some standard gates on one qubit.
Gates: TypeAlias = tuple[tuple[str, str | None, tuple[float, ...]], ...]
# The gates of each qubit that has some.
Layer: TypeAlias = dict[int, Gates]


class Variant(NamedTuple):
    """What one circuit does on each qubit before and after the shared steps."""

    index: int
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
    """None unless each circuit ends in measurements of distinct qubits into distinct bits."""
    similar = defaultdict[object, list[Family]](list)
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

        # Qiskit's equality passes over labels, by which Aer chooses the noise.
        candidates = similar[tuple([step.label for step in steps]), tuple(clbits.items())]
        for family in candidates:
            if family.body == steps and family.circuit.qubits == circuit.qubits:
                break
        else:
            candidates.append(family := Family(circuit, steps, clbits))
        family.variants.append(Variant(index, _layer(circuit, opening), _layer(circuit, ending)))
    return [family for candidates in similar.values() for family in candidates]


def _is_local(step: CircuitInstruction) -> bool:
    return step.is_standard_gate() and len(step.qubits) == 1


def _layer(circuit: QuantumCircuit, steps: Iterable[CircuitInstruction]) -> Layer:
    gates = defaultdict[Qubit, list](list)
    for step in steps:
        gates[step.qubits[0]].append((step.name, step.label, tuple(step.params)))
    return {circuit.find_bit(qubit).index: tuple(listed) for qubit, listed in gates.items()}
