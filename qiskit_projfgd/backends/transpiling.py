"""Building a backend's circuits by transpiling the user's circuit once."""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import lcm
from typing import Any, TypeVar

from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Gate, Operation
from qiskit.circuit.library import UnitaryGate
from qiskit.dagcircuit import DAGCircuit
from qiskit.providers import BackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target
from qiskit.transpiler.passes import RemoveResetInZeroState
from qiskit.utils import apply_prefix
from qiskit_aer import AerSimulator

from ..targets.operations import is_passive, with_operations
from .costs import RunOptions
from .upstream import LocalBasis, append_bound, append_unchecked, resized

_PREFIX = "projfgd_labelled_"
# These stay as they are, so that Aer's stabilizer method can still run the circuit.
_CLIFFORD_GATES = (
    "id",
    "x",
    "y",
    "z",
    "h",
    "s",
    "sdg",
    "sx",
    "sxdg",
    "cx",
    "cy",
    "cz",
    "swap",
    "ecr",
)


class LabelledGates:
    """Hides the gates with these labels from the transpiler, and puts them back afterwards."""

    def __init__(self, labels: Collection[str]) -> None:
        self._labels, self._gates = labels, list[Gate]()

    def hidden(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit with a barrier in place of each labelled gate."""
        return with_operations(circuit, self._hide) if self._labels else circuit

    def restored(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The transpiled circuit with the gates in place again."""
        return with_operations(circuit, self._restore) if self._gates else circuit

    def _hide(self, operation: Operation) -> Operation:
        if isinstance(operation, Gate) and operation.label in self._labels:
            # Aer runs any unitary, whatever its basis gates.
            runnable = isinstance(operation, UnitaryGate) or operation.name in _CLIFFORD_GATES
            gate = operation if runnable else UnitaryGate(Operator(operation), operation.label)
            self._gates.append(gate)
            return Barrier(operation.num_qubits, f"{_PREFIX}{len(self._gates) - 1}")
        return operation

    def _restore(self, operation: Operation) -> Operation:
        if isinstance(operation, Barrier) and (operation.label or "").startswith(_PREFIX):
            return self._gates[int(operation.label.removeprefix(_PREFIX))]
        return operation


Steps = list[CircuitInstruction]
Circuits = TypeVar("Circuits", QuantumCircuit, list[QuantumCircuit])

_OVERRIDES = {"target", "basis_gates", "coupling_map", "dt"}


class Transpiler:
    """Transpiles for one backend, whose target it asks for once: Aer rebuilds it on every use."""

    def __init__(self, run: RunOptions, width: int) -> None:
        backend, options = run.backend, run.transpile
        self._backend = backend
        device = None
        if isinstance(backend, BackendV2) and not isinstance(backend, AerSimulator):
            device = backend.target
        self._lacks_reset = device is not None and "reset" not in device
        self._clock = device if device is not None and device.dt else None
        noise = run.run.get("noise_model") or getattr(
            getattr(backend, "options", None), "noise_model", None
        )
        self._noisy_labels = set(getattr(noise, "noise_instructions", ()))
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
        labelled, listed = LabelledGates(self._noisy_labels), isinstance(circuits, list)
        hidden = list(map(labelled.hidden, circuits if listed else [circuits]))
        if self._clock is not None:
            hidden = [_with_aligned_delays(circuit, self._clock) for circuit in hidden]
        if self._lacks_reset and options.get("qubits_initially_zero", True):
            hidden = list(map(_without_first_resets, hidden))
        transpiled = list(map(labelled.restored, transpile(hidden, self._backend, **options)))
        return transpiled if listed else transpiled[0]

    def keeping_swaps(self) -> "Transpiler":
        """A twin at the highest level that runs a swap, and does not relabel its qubits instead."""
        twin = copy.copy(self)
        twin._options = {**self._options, "optimization_level": 1}
        return twin


def _with_aligned_delays(circuit: QuantumCircuit, device: Target) -> QuantumCircuit:
    """Each delay rounded to the device's steps. The transpiler fails on any other length."""
    step = lcm(device.pulse_alignment, device.acquire_alignment)

    def aligned(operation: Operation) -> Operation:
        if not isinstance(operation, Delay) or not isinstance(operation.duration, int | float):
            return operation
        ticks = operation.duration
        if operation.unit != "dt":
            ticks = apply_prefix(ticks, operation.unit) / device.dt
        return Delay(round(ticks / step) * step)

    return with_operations(circuit, aligned)


def _without_first_resets(circuit: QuantumCircuit) -> QuantumCircuit:
    """A qubit starts in zero, so a device without a reset can still run an `initialize` there."""
    if {"initialize", "reset"}.isdisjoint(circuit.count_ops()):
        return circuit
    return RemoveResetInZeroState()(circuit.decompose("initialize"))


@dataclass(frozen=True, eq=False)
class Template:
    """The transpiled circuit and its final measurements, with room for rotations.

    Attributes:
        body: The circuit without the measurements.
        measurements: One for each measured qubit, in order.
        readout_qubits: The physical qubits that they read, which routing may have changed.
        sound: Whether the measurements are really last on their qubits, so that they may move.
        swaps: How many swaps routing added.
        relabelled: Whether the transpiler relabelled qubits in place of running a swap.
    """

    body: QuantumCircuit
    measurements: Steps
    readout_qubits: list[int]
    sound: bool
    swaps: int
    relabelled: bool

    @classmethod
    def transpile(
        cls,
        circuit: QuantumCircuit,
        prepared: Sequence[int],
        measured: Sequence[int],
        physical_qubits: Sequence[int],
        transpiler: Transpiler,
    ) -> "Template":
        """Transpile the user's circuit once, for all the bases."""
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
        return cls(body, measurements, qubits, sound, counter.added, counter.relabelled)

    def with_values(self, values: Mapping[str, float]) -> "Template":
        """The template with these values for its parameters, which are given by name."""
        by_parameter = {parameter: values[parameter.name] for parameter in self.body.parameters}
        return replace(self, body=self.body.assign_parameters(by_parameter))

    def rotations(
        self, layers: list[QuantumCircuit], qubits: Sequence[int], transpiler: Transpiler
    ) -> list[list[Steps]]:
        """For each setting and each qubit, the native gates of that qubit's part of the layer."""
        table = []
        for native in transpiler(layers, qubits, qubits_initially_zero=False, num_processes=1):
            steps: dict[int, Steps] = {qubit: [] for qubit in qubits}
            for step in native.data:
                qubit = native.find_bit(step.qubits[0]).index
                steps[qubit].append(step.replace(qubits=[self.body.qubits[qubit]]))
            table.append([steps[qubit] for qubit in qubits])
        return table

    def assemble(
        self, before: Iterable[Steps], after: Iterable[Steps], name: str
    ) -> QuantumCircuit:
        """One whole circuit, with these gates before and after the user's."""
        opening = [step for steps in before for step in steps]
        if opening:
            # The body brings its variables and its phase.
            circuit = self.body.copy_empty_like(name, vars_mode="drop")
            circuit.global_phase = 0
            append_bound(circuit, opening)
            circuit.compose(self.body, inplace=True, copy=False)
        else:
            circuit = self.body.copy(name)
        closing = [step for steps in after for step in steps]
        append_bound(circuit, [*closing, self._final_barrier, *self.measurements])
        return circuit

    @cached_property
    def _final_barrier(self) -> CircuitInstruction:
        qubits = [step.qubits[0] for step in self.measurements]
        return CircuitInstruction(Barrier(len(qubits)), qubits)


def lost_gates(circuit: QuantumCircuit, template: Template, process: bool) -> str | None:
    """A warning if the transpiler removed gates whose errors the user will expect to see.

    A state is the same however it is prepared, so there only a swap that vanished is named.
    """
    remedy = "To run every gate, use set_transpile_options(optimization_level=0)."
    if template.relabelled:
        return (
            "The transpiler relabels the qubits in place of running a swap, so the result will not "
            f"include that gate's errors. {remedy}"
        )
    if not process:
        return None
    for kind, least in ("gate(s) on several qubits", 2), ("gate(s)", 1):
        written, run = (_count_gates(one, least) for one in (circuit, template.body))
        if run < written and (least > 1 or run == 0):
            return (
                f"The transpiler leaves {run} of the circuit's {written} {kind}, so the result "
                f"will not include the errors of the others. {remedy}"
            )
    return None


def _count_gates(circuit: QuantumCircuit, least_qubits: int) -> int:
    steps = (step for step in circuit.data if len(step.qubits) >= least_qubits)
    return sum(not is_passive(step.operation) for step in steps)


def setting_layers(basis: LocalBasis, qubits: Sequence[int]) -> list[QuantumCircuit]:
    """For each setting of a local basis, the circuit that applies it to all of the qubits."""
    layers = []
    for setting in range(basis.index_shape(qubits)[0]):
        layer = QuantumCircuit(len(qubits))
        circuit = basis.circuit([setting] * len(qubits), qubits)
        for step in circuit.data:
            if step.name not in ("measure", "barrier"):
                layer.append(step.operation, [circuit.find_bit(q).index for q in step.qubits])
        layers.append(layer)
    return layers


class _SwapCounter:
    """A callback for `transpile` that counts the swaps that its routing passes add."""

    def __init__(self) -> None:
        self.added = self._before = 0
        self.relabelled = False

    def __call__(self, *, pass_: object, dag: DAGCircuit, property_set: Any, **_: object) -> None:
        moves = property_set["virtual_permutation_layout"]
        if moves is not None and type(pass_).__name__ in ("ElidePermutations", "Split2QUnitaries"):
            self.relabelled |= any(moves[bit] != place for place, bit in enumerate(dag.qubits))
        count = dag.count_ops().get("swap", 0)
        if type(pass_).__name__.endswith("Swap"):
            self.added += max(count - self._before, 0)
        self._before = count
