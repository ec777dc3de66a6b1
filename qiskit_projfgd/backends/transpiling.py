"""Building a backend's circuits by transpiling the user's circuit once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.dagcircuit import DAGCircuit
from qiskit.providers import Backend
from qiskit_aer import AerSimulator

from .upstream import LocalBasis, append_unchecked, resized

Steps = list[CircuitInstruction]
Circuits = TypeVar("Circuits", QuantumCircuit, list[QuantumCircuit])

_OVERRIDES = {"target", "basis_gates", "coupling_map", "dt"}


class Transpiler:
    """Transpiles for one backend, whose target it asks for once: Aer rebuilds it on every use."""

    def __init__(self, backend: Backend | None, options: dict[str, Any], width: int) -> None:
        self._backend = backend
        # A fixed seed keeps the routing, and so the qubits that are read, the same on every call.
        self._options = {**options, "seed_transpiler": options.get("seed_transpiler") or 0}
        if isinstance(backend, AerSimulator) and _OVERRIDES.isdisjoint(options):
            # The transpiler pads circuits to the simulator's width and refuses wider ones, though
            # Aer drops idle qubits before it simulates. Two is the least that has a CX.
            self._backend, self._options["target"] = None, resized(backend, max(width, 2)).target

    def __call__(
        self, circuits: Circuits, physical_qubits: Sequence[int], **forced: object
    ) -> Circuits:
        options = {**self._options, **forced, "initial_layout": list(physical_qubits)}
        return transpile(circuits, self._backend, **options)


@dataclass(frozen=True, eq=False)
class Template:
    """The transpiled circuit and its final measurements, with room for rotations.

    Attributes:
        body: The circuit without the measurements.
        measurements: One for each measured qubit, in order.
        readout_qubits: The physical qubits that they read, which routing may have changed.
        sound: Whether the measurements are really last on their qubits, so that they may move.
        swaps: How many swaps routing added.
    """

    body: QuantumCircuit
    measurements: Steps
    readout_qubits: list[int]
    sound: bool
    swaps: int

    @classmethod
    def transpile(
        cls,
        circuit: QuantumCircuit,
        prepared: Sequence[int],
        measured: Sequence[int],
        physical_qubits: Sequence[int],
        transpiler: Transpiler,
    ) -> "Template":
        register = ClassicalRegister(len(measured), "c_tomo")
        logical = QuantumCircuit(*circuit.qregs, *circuit.cregs, register)
        if prepared:
            logical.barrier(*prepared)
        logical.compose(circuit, circuit.qubits, circuit.clbits, inplace=True)
        logical.barrier(*measured)
        logical.measure(measured, register)
        # Prepared qubits are not in zero, so none may be borrowed as a clean ancilla.
        forced = {"qubits_initially_zero": False} if prepared else {}
        counter = _SwapCounter()
        whole = transpiler(logical, physical_qubits, callback=counter, **forced)
        body, final, read, sound = whole.copy_empty_like(), {}, set(), True
        for step in whole.data:
            if step.name == "measure" and step.clbits[0] in register:
                final[step.clbits[0]] = step
                read.add(step.qubits[0])
            else:
                sound = sound and read.isdisjoint(step.qubits)
                append_unchecked(body, [step])
        measurements = [final[bit] for bit in register]
        qubits = [whole.find_bit(step.qubits[0]).index for step in measurements]
        return cls(body, measurements, qubits, sound, counter.added)

    def rotations(
        self, layers: list[QuantumCircuit], qubits: Sequence[int], transpiler: Transpiler
    ) -> list[list[Steps]]:
        """For each setting and each qubit, the native gates of that qubit's part of the layer."""
        table = []
        for native in (transpiler(layer, qubits, qubits_initially_zero=False) for layer in layers):
            steps: dict[int, Steps] = {qubit: [] for qubit in qubits}
            for step in native.data:
                qubit = native.find_bit(step.qubits[0]).index
                steps[qubit].append(step.replace(qubits=[self.body.qubits[qubit]]))
            table.append([steps[qubit] for qubit in qubits])
        return table

    def assemble(
        self, before: Iterable[Steps], after: Iterable[Steps], name: str
    ) -> QuantumCircuit:
        opening = [step for steps in before for step in steps]
        circuit = self.body.copy_empty_like(name) if opening else self.body.copy(name)
        if opening:
            append_unchecked(circuit, [*opening, *self.body.data])
        closing = [step for steps in after for step in steps]
        append_unchecked(circuit, [*closing, self._final_barrier, *self.measurements])
        return circuit

    @cached_property
    def _final_barrier(self) -> CircuitInstruction:
        qubits = [step.qubits[0] for step in self.measurements]
        return CircuitInstruction(Barrier(len(qubits)), qubits)


def setting_layers(basis: LocalBasis, qubits: Sequence[int]) -> list[QuantumCircuit]:
    """For each setting of a local basis, the circuit that applies it to all of the qubits."""
    layers = []
    for setting in range(basis.index_shape(qubits)[0]):
        layer = QuantumCircuit(len(qubits))
        for step in (circuit := basis.circuit([setting] * len(qubits), qubits)).data:
            if step.name not in ("measure", "barrier"):
                layer.append(step.operation, [circuit.find_bit(q).index for q in step.qubits])
        layers.append(layer)
    return layers


class _SwapCounter:
    """A callback for `transpile` that counts the swaps that its routing passes add."""

    def __init__(self) -> None:
        self.added = self._before = 0

    def __call__(self, *, pass_: object, dag: DAGCircuit, **_: object) -> None:
        count = dag.count_ops().get("swap", 0)
        if type(pass_).__name__.endswith("Swap"):
            self.added += max(count - self._before, 0)
        self._before = count
