"""What becomes of a circuit on a backend: its transpiled form, its duration, and its troubles."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeGuard, cast

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Measure
from qiskit.circuit.library import CZGate
from qiskit.exceptions import QiskitError
from qiskit.providers import Backend, BackendV2
from qiskit.transpiler import InstructionProperties, PassManager, TranspilerError
from qiskit.transpiler import Target as DeviceTarget
from qiskit.transpiler.passes import Unroll3qOrMore, VF2Layout
from qiskit_aer import AerSimulator

from ..stats import thresholds
from .costs import RunOptions, duration_of
from .providers import STALE_ERROR, is_ibm, is_ibm_device
from .transpiling import Template, Transpiler, lost_gates
from .upstream import stands_for_device

# A readout that errs in about half of the shots tells nothing.
_DEAD_READOUT = 0.45
_SEARCH_STEPS = 300_000


@dataclass(frozen=True, eq=False)
class Placement:
    """A tomography circuit on its physical qubits. It is transpiled only once, and only if needed.

    Attributes:
        prepared: The circuit's qubits that get an input state, if it is a process.
        measured: The circuit's qubits that are measured.
        source: The placement of a circuit with parameters, and the values that make it this one.
        foreseen: Whether it is worth transpiling only to foresee the layout and the troubles.
    """

    circuit: QuantumCircuit
    physical_qubits: Sequence[int]
    prepared: Sequence[int]
    measured: Sequence[int]
    run: RunOptions
    source: "tuple[Placement, Mapping[str, float]] | None" = None
    foreseen: bool = True

    @cached_property
    def transpiled(self) -> tuple[Transpiler, Template]:
        """The transpiler and its work. A process must run the swaps that it is to characterise."""
        if self.source is not None:
            (transpiler, template), values = self.source[0].transpiled, self.source[1]
            return transpiler, template.with_values(values)
        transpiler = Transpiler(self.run, max(self.physical_qubits) + 1)
        arguments = self.circuit, self.prepared, self.measured, self.physical_qubits
        template = Template.transpile(*arguments, transpiler)
        if self.prepared and template.relabelled:
            transpiler = transpiler.keeping_swaps()
            template = Template.transpile(*arguments, transpiler)
        return transpiler, template

    @property
    def takes_any_values(self) -> bool:
        """Whether a circuit with parameters may be transpiled first, and given their values then.

        The transpiler rounds a delay to the device's clock, and folds an angle into the range
        that IBM takes, only if it knows the value.
        """
        if "delay" in _with_parameters(self.circuit):
            return False
        if not is_ibm(self.run.backend) or self.refusal is not None:
            return True
        return "rzz" not in _with_parameters(self.transpiled[1].body)

    @cached_property
    def refusal(self) -> Exception | None:
        """Why a run cannot be submitted, if it cannot."""
        backend = self.run.backend
        message = missing_qubits(backend, self.physical_qubits)
        if message is not None:
            return TranspilerError(message)
        try:
            rejection = self._rejection
        except QiskitError as error:
            return TranspilerError(self._failure(error))
        return ValueError(rejection) if rejection and is_ibm_device(backend) else None

    @property
    def read_qubits(self) -> list[int]:
        """The physical qubits that are read, which routing may have changed."""
        listed = [int(self.physical_qubits[qubit]) for qubit in self.measured]
        return listed if self._template is None else self._template.readout_qubits

    @property
    def swaps(self) -> int:
        """How many swaps routing added."""
        return 0 if self._template is None else self._template.swaps

    @cached_property
    def seconds(self) -> float:
        """The duration of one circuit, as far as the backend states it."""
        if self._template is None:
            return duration_of(self.circuit, None)
        return duration_of(
            self._template.assemble([], [], ""), getattr(self.run.backend, "target", None)
        )

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """All the trouble that can be foreseen."""
        if self.refusal is not None:
            return (str(getattr(self.refusal, "message", self.refusal)),)
        messages = [self._rejection]
        if self._template is not None:
            messages.append(lost_gates(self.circuit, self._template, bool(self.prepared)))
        if self._template is not None and is_device(self.run.backend):
            listed = [int(self.physical_qubits[qubit]) for qubit in self.measured]
            messages.append(_poor_qubits(self.run.backend, self.circuit, listed, self._template))
        return tuple(filter(None, messages))

    @property
    def _is_rewritten(self) -> bool:
        """Whether transpiling may do more than translate the gates."""
        options = self.run.transpile
        if not self.foreseen:
            return False
        if is_device(self.run.backend) or options.get("coupling_map") or options.get("target"):
            return True
        return options.get("optimization_level") != 0

    @cached_property
    def _template(self) -> Template | None:
        return self.transpiled[1] if self._is_rewritten and self.refusal is None else None

    @cached_property
    def _rejection(self) -> str | None:
        """Why IBM's device, or the one that a fake stands for, would reject the job."""
        if not self._is_rewritten:
            return None
        if self.source is not None:
            return self.source[0]._rejection
        transpiler, template = self.transpiled
        if not is_ibm(self.run.backend):
            return None
        turn = QuantumCircuit(1)
        turn.h(0)
        samples = [template.assemble([], [], ""), transpiler(turn, template.readout_qubits[:1])]
        return rejection_of(self.run, samples)

    def _failure(self, error: QiskitError) -> str:
        """The transpiler's own words, after the cause if that is known."""
        backend, cause = self.run.backend, ""
        if is_device(backend):
            target = backend.target
            flow = {step.name for step in self.circuit.data if step.is_control_flow()}
            dead = [
                q for q in self.physical_qubits if not target.instruction_supported("measure", (q,))
            ]
            lacking = sorted(flow - set(target.operation_names))
            if lacking:
                cause = (
                    f"The device has no {' or '.join(lacking)}. Choose one with dynamic circuits. "
                )
            elif dead:
                cause = f"Qubit(s) {dead} are not operational. Choose other physical_qubits. "
        return f"The circuit cannot be transpiled. {cause}Qiskit says: {error.message:.600}"


def _with_parameters(circuit: QuantumCircuit) -> set[str]:
    """The names of the operations that have unbound parameters, at any depth."""
    names: set[str] = set()
    for step in circuit.data:
        if step.is_control_flow():
            names.update(*map(_with_parameters, step.operation.blocks))
        elif step.is_parameterized():
            names.add(step.name)
            if not step.is_standard_gate() and step.operation.definition is not None:
                names |= _with_parameters(step.operation.definition)
    return names


def rejection_of(run: RunOptions, circuits: Sequence[QuantumCircuit]) -> str | None:
    """Why an IBM device would reject these circuits under these options, if it would."""
    backend, delay = cast(BackendV2, run.backend), run.timing("rep_delay")
    low, high = getattr(backend.configuration(), "rep_delay_range", None) or (0, np.inf)
    if delay is not None and not low <= delay <= high:
        return (
            f"{backend.name} would reject the job: rep_delay must be from {low:g} to {high:g} "
            f"seconds, got {delay:g}."
        )
    for circuit in circuits:
        for name, qubits in _foreign_steps(circuit, backend.target, range(circuit.num_qubits)):
            return (
                f"{backend.name} would reject the job, because it has no {name} on the qubit(s) "
                f"{list(qubits)}. Leave basis_gates, coupling_map and target out of the transpile "
                "options, so that the circuits are transpiled for the device."
            )
    return None


def _foreign_steps(
    circuit: QuantumCircuit, target: DeviceTarget, wires: Sequence[int]
) -> Iterator[tuple[str, tuple[int, ...]]]:
    places = dict(zip(circuit.qubits, wires, strict=True))
    for step in circuit.data:
        qubits = tuple(places[bit] for bit in step.qubits)
        if step.name not in ("barrier", "store", "box") and not target.instruction_supported(
            step.name, qubits
        ):
            yield step.name, qubits
        elif step.name == "rzz" and not _is_folded(step):
            yield f"rzz({float(step.params[0]):.3g})", qubits
        for block in step.operation.blocks if step.is_control_flow() else ():
            yield from _foreign_steps(block, target, qubits)


def _is_folded(step: CircuitInstruction) -> bool:
    """Whether an angle of rzz is one that IBM takes. Its sampler does not check."""
    return step.is_parameterized() or 0 <= float(step.params[0]) <= np.pi / 2 + 1e-9


def missing_qubits(backend: Backend | None, qubits: Sequence[int]) -> str | None:
    """A message if the backend lacks any of these qubits."""
    if not is_device(backend) or max(qubits, default=0) < backend.num_qubits:
        return None
    return (
        f"physical_qubits names qubit {max(qubits)}, but {backend.name} has only the qubits 0 to "
        f"{backend.num_qubits - 1}. Choose qubits that it has, or a larger device."
    )


def is_device(backend: Backend | None) -> TypeGuard[BackendV2]:
    """Whether its qubits have a layout. A plain simulator joins all of them."""
    if isinstance(backend, AerSimulator) and not stands_for_device(backend):
        return False
    return isinstance(backend, BackendV2) and backend.target.build_coupling_map() is not None


def readout_errors(backend: Backend | None, qubits: Sequence[int]) -> list[float]:
    """As the device reports them, or else a typical value."""
    known = reported_errors(backend.target, 1, "measure") if is_device(backend) else {}
    current = {qubit: error for (qubit,), error in known.items() if error < STALE_ERROR}
    return [current.get(qubit, thresholds.TYPICAL_READOUT_ERROR) for qubit in qubits]


def _poor_qubits(
    backend: BackendV2, circuit: QuantumCircuit, measured: Sequence[int], template: Template
) -> str | None:
    """A warning of swaps, and of broken or stale parts. ``measured`` are the listed qubits."""
    body, target = template.body, backend.target
    pairs = _pairs(body)
    steps = {
        (step.name, _sorted_qubits(body, step)) for step in (*body.data, *template.measurements)
    }
    broken, stale = dead_qubits(backend), _stale_steps(target, {name for name, _ in steps})
    used = {*template.readout_qubits}.union(*pairs)
    if not (broken & used or stale & steps or template.swaps):
        return None
    avoided = broken | {qubits[0] for _, qubits in stale if len(qubits) == 1}
    layout = _layout_without_swaps(target, circuit, avoided, {qubits for _, qubits in stale})
    remedy = (
        "No working qubits of this device fit the circuit without swaps. Rewrite it for the "
        "device's coupling map, or choose qubits that are nearer together."
        if layout is None
        else f"With physical_qubits={layout} it needs no swap and avoids all that is in doubt."
    )
    troubles = []
    if template.swaps:
        troubles.append(
            "The circuit does not fit its physical qubits, so the transpiler adds "
            f"{template.swaps} swap(s), and it runs with {pairs.total()} two-qubit gates. The "
            "fidelity will include their errors."
        )
        if strangers := sorted(set(template.readout_qubits) - set(measured)):
            troubles.append(f"Also, the unlisted qubits {strangers} are read.")
    if broken & used:
        troubles.append(
            f"The circuit uses the qubit(s) {sorted(broken & used)}, which {backend.name} reports "
            "as broken, so the fidelity will be very low."
        )
    if stale & steps:
        listed = ", ".join(
            f"{name} on {'-'.join(map(str, on))}" for name, on in sorted(stale & steps)
        )
        troubles.append(
            f"The circuit uses {listed}, whose calibration is stale: {backend.name} gives an error "
            "of 1. It may work well or badly, and NoiseTomography would tell."
        )
    return " ".join([*troubles, remedy])


def _sorted_qubits(circuit: QuantumCircuit, step: CircuitInstruction) -> tuple[int, ...]:
    return tuple(sorted(circuit.find_bit(qubit).index for qubit in step.qubits))


def _pairs(circuit: QuantumCircuit) -> Counter[tuple[int, ...]]:
    steps = (step for step in circuit.data if len(step.qubits) == 2 and step.name != "barrier")
    return Counter(_sorted_qubits(circuit, step) for step in steps)


def reported_errors(target: DeviceTarget, width: int, *names: str) -> dict[tuple[int, ...], float]:
    """For each set of qubits, the least error that is reported for these operations, or for any."""
    errors: dict[tuple[int, ...], float] = {}
    for name in set(names or target.operation_names) & set(target.operation_names):
        for qubits, properties in target[name].items():
            if (
                qubits is not None
                and len(qubits) == width
                and getattr(properties, "error", None) is not None
            ):
                errors[tuple(sorted(qubits))] = min(
                    properties.error, errors.get(tuple(sorted(qubits)), 1)
                )
    return errors


def dead_qubits(backend: BackendV2) -> set[int]:
    """Those whose readout tells nothing. IBM's client gives none to one that is not operational."""
    target = backend.target
    errors = reported_errors(target, 1, "measure")
    return {
        qubit
        for qubit in range(target.num_qubits)
        if _DEAD_READOUT < errors.get((qubit,), 0) < STALE_ERROR
        or not target.instruction_supported("measure", (qubit,))
    }


def _stale_steps(target: DeviceTarget, names: set[str]) -> set[tuple[str, tuple[int, ...]]]:
    """Each of these operations, with the qubits on which its reported error is out of date."""
    return {
        (name, qubits)
        for name in names & set(target.operation_names)
        for width in (1, 2)
        for qubits, error in reported_errors(target, width, name).items()
        if error >= STALE_ERROR
    }


def _layout_without_swaps(
    target: DeviceTarget,
    circuit: QuantumCircuit,
    avoided: set[int],
    avoided_pairs: set[tuple[int, ...]],
) -> list[int] | None:
    """The transpiler's own search, on the working part of the device, for the lowest error."""
    gates, readouts = reported_errors(target, 2), reported_errors(target, 1, "measure")
    couplers = {
        tuple(sorted(pair))
        for pair in target.build_coupling_map().get_edges()
        if avoided.isdisjoint(pair)
    } - avoided_pairs
    working = DeviceTarget(num_qubits=target.num_qubits)
    working.add_instruction(
        CZGate(),
        {pair: InstructionProperties(error=gates.get(pair, 0)) for pair in sorted(couplers)},
    )
    working.add_instruction(
        Measure(),
        {
            (q,): InstructionProperties(error=0.99 if q in avoided else readouts.get((q,), 0))
            for q in range(target.num_qubits)
        },
    )
    skeleton = QuantumCircuit(circuit.num_qubits)
    for pair in _pairs(PassManager(Unroll3qOrMore()).run(circuit)):
        skeleton.cz(*pair)
    skeleton.measure_all()
    search = VF2Layout(target=working, seed=-1, call_limit=_SEARCH_STEPS, max_trials=0)
    search(skeleton)
    layout = search.property_set["layout"]
    qubits = [] if layout is None else [int(layout[qubit]) for qubit in skeleton.qubits]
    return qubits if qubits and avoided.isdisjoint(qubits) else None
