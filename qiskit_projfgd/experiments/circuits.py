"""The circuits of a tomography experiment, built from one transpiled template."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

from qiskit import QuantumCircuit
from qiskit_experiments.library import LocalReadoutError
from qiskit_experiments.library.tomography.basis import (
    LocalMeasurementBasis,
    LocalPreparationBasis,
    MeasurementBasis,
    PauliMeasurementBasis,
    PreparationBasis,
)

from ..backends.costs import RunOptions
from ..backends.placement import Placement, is_device
from ..backends.providers import fingerprint
from ..backends.transpiling import Transpiler, setting_layers
from ..targets.circuits import collapsed
from .signed_inputs import SIX_STATES, BasisIndices


@dataclass(frozen=True, eq=False)
class Setup:
    """A circuit with its qubits and local bases, as the built-in classes take them.

    Attributes:
        name: The type of the experiment, which names the circuits.
        prepared: The circuit's qubits that get an input state.
        measured: The circuit's qubits that are measured.
        stock_circuits: Builds the circuits as the built-in class does, one by one.
        has_own_circuits: Whether a subclass has changed what that builds.
        certain_bases: The circuits that a Clifford gate's fidelity needs, whichever others run.
    """

    name: str
    circuit: QuantumCircuit
    physical_qubits: Sequence[int]
    prepared: Sequence[int]
    measured: Sequence[int]
    preparation_basis: PreparationBasis | None
    measurement_basis: MeasurementBasis
    conditional_clbits: Sequence[int] | None
    stock_circuits: Callable[[], list[QuantumCircuit]]
    has_own_circuits: bool = False
    certain_bases: BasisIndices = field(default_factory=list)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of settings of each prepared qubit, and then of each measured one."""
        shape = tuple(self.measurement_basis.index_shape(self._on(self.measured)))
        if self.preparation_basis is None or not self.prepared:
            return shape
        return tuple(self.preparation_basis.index_shape(self._on(self.prepared))) + shape

    @cached_property
    def available(self) -> int:
        """How many distinct circuits exist."""
        return prod(self.shape)

    @property
    def is_pauli(self) -> bool:
        """Whether a state is measured in Pauli bases."""
        return not self.prepared and isinstance(self.measurement_basis, PauliMeasurementBasis)

    @cached_property
    def fingerprint(self) -> str:
        """The same for every experiment whose data could be added to this one's."""
        bases = [
            getattr(basis, "name", "") for basis in (self.measurement_basis, self.preparation_basis)
        ]
        qubits = (self.physical_qubits, self.prepared, self.measured, self.conditional_clbits)
        return fingerprint(self.circuit, bases, [list(map(int, listed or ())) for listed in qubits])

    @property
    def objection(self) -> str | None:
        """Why tomography would not find the state that the circuit's author means."""
        qubits = collapsed(self.circuit).intersection(self.measured)
        # Whoever conditions on some of the outcomes means to measure.
        if not qubits or self.conditional_clbits:
            return None
        return (
            f"The circuit ends in measurements of the qubit(s) {sorted(qubits)}. They collapse the "
            "state, so tomography would find a mixture of their outcomes. Call "
            "circuit.remove_final_measurements() first, or give conditional_circuit_clbits=True "
            "for the state that each outcome leaves."
        )

    def further_bases(self, bases: Sequence[tuple[Any, Any]] | None) -> BasisIndices:
        """The certain bases that are not among these, or among all."""
        if not self.certain_bases:
            return []
        listed = {(*before, *after) for before, after in bases or self._all_bases()}
        return [pair for pair in self.certain_bases if (*pair[0], *pair[1]) not in listed]

    def placed(self, run: RunOptions) -> Placement:
        """The circuit on the run's backend."""
        return Placement(self.circuit, self.physical_qubits, self.prepared, self.measured, run)

    def transpiled(
        self, placement: Placement, bases: Sequence[tuple[Any, Any]] | None
    ) -> list[QuantumCircuit]:
        """The circuits of these bases, or of all, ready to run."""
        transpiler, template = placement.transpiled
        local = isinstance(self.measurement_basis, LocalMeasurementBasis) and isinstance(
            self.preparation_basis, LocalPreparationBasis | None
        )
        # A schedule depends on each circuit's own gates.
        scheduled = placement.run.transpile.get("scheduling_method")
        if scheduled or self.has_own_circuits or not (local and template.sound):
            return transpiler(self.stock_circuits(), self.physical_qubits)
        layers = setting_layers(self.measurement_basis, self._on(self.measured))
        readouts, inputs = template.rotations(layers, template.readout_qubits, transpiler), []
        if self.prepared:
            states = SIX_STATES if self.certain_bases else self.preparation_basis
            layers = setting_layers(states, self._on(self.prepared))
            inputs = template.rotations(layers, self._on(self.prepared), transpiler)
        first = self.circuit.num_clbits
        clbits = list(range(first, first + len(self.measured)))
        shared = {**self.circuit.metadata, "clbits": clbits, "cond_clbits": self.conditional_clbits}
        circuits = []
        for before, after in [*(bases or self._all_bases()), *self.further_bases(bases)]:
            circuit = template.assemble(
                (inputs[setting][qubit] for qubit, setting in enumerate(before)),
                (readouts[setting][qubit] for qubit, setting in enumerate(after)),
                f"{self.name}_{after}" + (f"_{before}" if before else ""),
            )
            circuit.metadata = {**shared, "m_idx": list(after)}
            if before:
                circuit.metadata["p_idx"] = list(before)
            circuits.append(circuit)
        return circuits

    def _all_bases(self) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
        inputs = len(self.prepared)
        return ((row[:inputs], row[inputs:]) for row in product(*map(range, self.shape)))

    def _on(self, qubits: Sequence[int]) -> tuple[int, ...]:
        return tuple(self.physical_qubits[qubit] for qubit in qubits)


def calibration_circuits(
    placement: Placement, repeats: int, qubits: Sequence[int] = ()
) -> list[QuantumCircuit]:
    """The two circuits that measure the readout error of the qubits that are really read."""
    if repeats == 0:
        return []
    transpiler, template = placement.transpiled
    if max(qubits, default=0) > max(placement.physical_qubits):
        transpiler = Transpiler(placement.run, max(qubits) + 1)
    qubits = list(qubits) or template.readout_qubits
    pair = transpiler(LocalReadoutError(qubits).circuits(), qubits)
    for circuit in pair:
        circuit.metadata = {**circuit.metadata, "read_qubits": list(qubits)}
    return [circuit.copy() for _ in range(repeats) for circuit in pair]


def calibration_seconds(run: RunOptions, qubits: Sequence[int]) -> float:
    """The duration of such a circuit, which is that of its measurements."""
    known = run.backend.target["measure"] if is_device(run.backend) else {}
    return max(getattr(known.get((qubit,)), "duration", None) or 0.0 for qubit in qubits)
