"""What becomes of a circuit on a device's qubits: routing, and broken qubits and couplers."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, cast

from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import CZGate
from qiskit.providers import Backend, BackendV2
from qiskit.transpiler import InstructionProperties, PassManager
from qiskit.transpiler import Target as DeviceTarget
from qiskit.transpiler.passes import Unroll3qOrMore, VF2Layout
from qiskit_aer import AerSimulator

from ..stats import thresholds
from .transpiling import Template
from .upstream import stands_for_device

# IBM gives a broken gate the error 1. A readout that errs in half of the shots tells nothing.
_DEAD_GATE, _DEAD_READOUT = 0.99, 0.45
_SEARCH_STEPS = 300_000


class Placement(NamedTuple):
    read_qubits: Sequence[int]
    swaps: int = 0
    warnings: tuple[str, ...] = ()


def missing_qubits(backend: Backend | None, qubits: Sequence[int]) -> str | None:
    if not is_device(backend) or max(qubits) < (count := cast(BackendV2, backend).num_qubits):
        return None
    return (
        f"physical_qubits names qubit {max(qubits)}, but {cast(BackendV2, backend).name} has only "
        f"the qubits 0 to {count - 1}. Choose qubits that it has, or a larger device."
    )


def is_device(backend: Backend | None) -> bool:
    """Whether its qubits have a layout. A plain simulator joins all of them."""
    if isinstance(backend, AerSimulator) and not stands_for_device(backend):
        return False
    return isinstance(backend, BackendV2) and backend.target.build_coupling_map() is not None


def readout_errors(backend: Backend | None, qubits: Sequence[int]) -> list[float]:
    """As the device reports them, or else a typical value."""
    known = _errors(cast(BackendV2, backend).target, 1, "measure") if is_device(backend) else {}
    return [known.get((qubit,), thresholds.TYPICAL_READOUT_ERROR) for qubit in qubits]


def placement_of(
    backend: BackendV2, circuit: QuantumCircuit, measured: Sequence[int], template: Template
) -> Placement:
    """``template`` is the circuit as it was transpiled, and ``measured`` its listed physical
    qubits.
    """
    pairs, used = _pairs(template.body), {*template.readout_qubits}
    used.update(qubit for pair in pairs for qubit in pair)
    dead_qubits, dead_pairs = _broken(backend)
    faults = [f"the coupler {a}-{b}" for a, b in sorted(dead_pairs & pairs.keys())] + [
        f"qubit {q}" for q in sorted(dead_qubits & used)
    ]
    if not faults and not template.swaps:
        return Placement(template.readout_qubits)
    layout = _layout_without_swaps(backend.target, circuit, dead_qubits, dead_pairs)
    remedy = (
        "No working qubits of this device fit the circuit without swaps. Rewrite it for the "
        "device's coupling map, or choose qubits that are nearer together."
        if layout is None
        else f"With physical_qubits={layout} it needs no swap and avoids all that is broken."
    )
    messages = []
    if template.swaps:
        strangers = sorted(set(template.readout_qubits) - set(measured))
        messages.append(
            "The circuit does not fit its physical qubits, so the transpiler adds "
            f"{template.swaps} swap(s), and it runs with {pairs.total()} two-qubit gates. The "
            "fidelity will include their errors"
            + (f", and the unlisted qubits {strangers} are read. " if strangers else ". ")
            + remedy
        )
    if faults:
        messages.append(
            f"The circuit uses {', '.join(faults)}, which {backend.name} reports as broken, so "
            f"the fidelity will be very low. {remedy}"
        )
    return Placement(template.readout_qubits, template.swaps, tuple(messages))


def _pairs(circuit: QuantumCircuit) -> Counter[tuple[int, int]]:
    places = (
        [circuit.find_bit(qubit).index for qubit in step.qubits]
        for step in circuit.data
        if len(step.qubits) == 2 and step.name != "barrier"
    )
    return Counter((min(pair), max(pair)) for pair in places)


def _errors(target: DeviceTarget, width: int, *names: str) -> dict[tuple[int, ...], float]:
    """For each set of qubits, the least error that is reported for these operations, or for any."""
    found: dict[tuple[int, ...], float] = {}
    for name in set(names or target.operation_names) & set(target.operation_names):
        for qubits, properties in target[name].items():
            if (
                qubits is not None
                and len(qubits) == width
                and getattr(properties, "error", None) is not None
            ):
                found[tuple(sorted(qubits))] = min(
                    properties.error, found.get(tuple(sorted(qubits)), 1)
                )
    return found


def _broken(backend: BackendV2) -> tuple[set[int], set[tuple[int, ...]]]:
    """IBM's client leaves a qubit that is not operational out of the target."""
    target = backend.target
    qubits = {q for (q,), error in _errors(target, 1, "measure").items() if error > _DEAD_READOUT}
    qubits |= {q for (q,), error in _errors(target, 1, "sx", "x").items() if error > _DEAD_GATE}
    qubits |= {
        q for q in range(target.num_qubits) if not target.instruction_supported("measure", (q,))
    }
    return qubits, {pair for pair, error in _errors(target, 2).items() if error > _DEAD_GATE}


def _layout_without_swaps(
    target: DeviceTarget,
    circuit: QuantumCircuit,
    dead_qubits: set[int],
    dead_pairs: set[tuple[int, ...]],
) -> list[int] | None:
    """The transpiler's own search, on the working part of the device, for the lowest error."""
    gates, readouts = _errors(target, 2), _errors(target, 1, "measure")
    couplers = {
        tuple(sorted(pair))
        for pair in target.build_coupling_map().get_edges()
        if dead_qubits.isdisjoint(pair)
    } - dead_pairs
    working = DeviceTarget(num_qubits=target.num_qubits)
    working.add_instruction(
        CZGate(),
        {pair: InstructionProperties(error=gates.get(pair, 0)) for pair in sorted(couplers)},
    )
    working.add_instruction(
        Measure(),
        {
            (q,): InstructionProperties(error=0.99 if q in dead_qubits else readouts.get((q,), 0))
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
    found = [] if layout is None else [int(layout[qubit]) for qubit in skeleton.qubits]
    return found if found and dead_qubits.isdisjoint(found) else None
