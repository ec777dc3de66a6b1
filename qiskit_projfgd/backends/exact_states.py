"""Aer's exact states and channels under a noise model, which we thus need not interpret."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import CXGate, HGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveDensityMatrix, SaveStatevector
from qiskit_aer.noise import NoiseModel

from .shared_parts import Gates
from .transpiling import Steps
from .upstream import append_unchecked

# Aer looks for noise under a gate's label if it has one, and no model has this one.
NOISELESS = "projfgd_noiseless"
# One job of Aer's holds states of so many entries in all, or else only one state.
_ENTRIES_PER_JOB = 1 << 22
_STANDARD = get_standard_gate_name_mapping()

# Each step with the indices of its qubits.
PlacedSteps: TypeAlias = list[tuple[CircuitInstruction, tuple[int, ...]]]


class Preparation(NamedTuple):
    """Steps that start from zero, but for the inputs.

    Attributes:
        inputs: Each starts in a Bell pair with a further qubit, so that the state is a Choi state.
        outputs: The qubits whose state is wanted.
    """

    steps: PlacedSteps
    inputs: Sequence[int]
    outputs: Sequence[int]

    @property
    def qubits(self) -> list[int]:
        """The outputs, and then the others that are acted on."""
        acted_on = (qubit for _, qubits in self.steps for qubit in qubits)
        return list(dict.fromkeys([*self.outputs, *self.inputs, *acted_on]))

    def entries(self, pure: bool) -> int:
        """The size of the state that Aer must hold."""
        return (2 if pure else 4) ** (len(self.qubits) + len(self.inputs))


def placed(circuit: QuantumCircuit, steps: Steps, needed: Iterable[int]) -> PlacedSteps:
    """The steps without barriers, nor the delays of qubits that are otherwise idle."""
    index = {bit: place for place, bit in enumerate(circuit.qubits)}
    listed = [(s, tuple(map(index.__getitem__, s.qubits))) for s in steps if s.name != "barrier"]
    busy = {qubit for step, qubits in listed if step.name != "delay" for qubit in qubits}
    busy.update(needed)
    return [(step, qubits) for step, qubits in listed if busy.issuperset(qubits)]


def gate_steps(gates: Gates, qubit: int) -> PlacedSteps:
    """These gates, as steps of a `Preparation`."""
    return [(_step(*gate), (qubit,)) for gate in gates]


def _step(name: str, label: str | None, params: tuple[float, ...]) -> CircuitInstruction:
    return CircuitInstruction(_STANDARD[name].base_class(*params, label=label))


def exact_states(
    preparations: Iterable[Preparation], noise: NoiseModel | None, pure: bool, threads: int | None
) -> Iterator[np.ndarray]:
    """Each one's vector or density matrix.

    From the highest qubit down, it has the inputs' partners and then the outputs. A vector has the
    other qubits below those.
    """
    method = "statevector" if pure else "density_matrix"
    simulator = AerSimulator(method=method, max_parallel_threads=threads)
    for batch in _batches(preparations, pure):
        circuits = [_circuit(preparation, method) for preparation in batch]
        result = simulator.run(circuits, shots=1, noise_model=None if pure else noise).result()
        if not result.success:
            raise RuntimeError(f"The simulation failed: {result.status}")
        yield from (np.asarray(result.data(index)["state"]) for index in range(len(batch)))


def _batches(preparations: Iterable[Preparation], pure: bool) -> Iterator[list[Preparation]]:
    batch, entries = [], 0
    for preparation in preparations:
        batch.append(preparation)
        entries += preparation.entries(pure)
        if entries >= _ENTRIES_PER_JOB:
            yield batch
            batch, entries = [], 0
    if batch:
        yield batch


def _circuit(preparation: Preparation, method: str) -> QuantumCircuit:
    qubits, inputs = preparation.qubits, preparation.inputs
    partners = range(max(qubits) + 1, max(qubits) + 1 + len(inputs))
    if method == "statevector":
        circuit = QuantumCircuit(len(qubits) + len(inputs))
        bits = dict(zip([*partners, *qubits], circuit.qubits[::-1], strict=True))
        saving = SaveStatevector(len(bits), "state"), circuit.qubits
    else:
        # The noise depends on the qubits' indices. Aer drops the idle ones.
        circuit = QuantumCircuit(partners.stop)
        bits = dict(enumerate(circuit.qubits))
        saved = [bits[qubit] for qubit in (*partners, *preparation.outputs)][::-1]
        saving = SaveDensityMatrix(len(saved), "state"), saved
    steps = []
    for partner, qubit in zip(partners, inputs, strict=True):
        steps.append(CircuitInstruction(HGate(label=NOISELESS), [bits[partner]]))
        steps.append(CircuitInstruction(CXGate(label=NOISELESS), [bits[partner], bits[qubit]]))
    for step, on in preparation.steps:
        steps.append(_runnable(step, method).replace(qubits=[bits[qubit] for qubit in on]))
    append_unchecked(circuit, [*steps, CircuitInstruction(*saving)])
    return circuit


def _runnable(step: CircuitInstruction, method: str) -> CircuitInstruction:
    """A gate that the method lacks runs as a matrix, whose label keeps the gate's noise."""
    if step.name in _basis_gates(method) or not isinstance(step.operation, Gate):
        return step
    return CircuitInstruction(UnitaryGate(step.operation.to_matrix(), step.label or step.name))


@cache
def _basis_gates(method: str) -> frozenset[str]:
    return frozenset(AerSimulator(method=method).configuration().basis_gates)
