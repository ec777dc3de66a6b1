"""A transpiler pass that undoes the coherent errors of a noise fit."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from math import remainder, tau
from typing import Any, cast

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import RZGate, SXGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import PropertySet, TransformationPass

from ..backends.upstream import append_unchecked
from ..checks import TomographyWarning
from ..targets.circuits import Preparation, flat_steps, qubit_orders, without_final_measurements
from .blocks import Catalogue
from .corrections import (
    around,
    between,
    block_turns,
    on_pair,
    out_of_reach,
    rotations,
    z_rotations,
)
from .forecast import Forecast
from .learnt import LearntNoise
from .programs import SPECTATORS, Gate, GateStep, followed_steps, step_of, with_qubits_swapped
from .result import NoiseFit, learnt_noise
from .runs_and_blocks import GateBlock, GateRun, runs_and_blocks
from .schedule import scheduled

# With more two-qubit gates no device keeps a fidelity that could tell two circuits apart.
_MOST_PREDICTED = 2000
# A pulse costs a state this many times its average infidelity, with the wait that it gives others.
_PULSE_PRICE = 2.0
_NO_ANGLE = 1e-9


class CancelCoherentErrors(TransformationPass):
    """Change a circuit's one-qubit gates so that the device's coherent errors cancel.

    It undoes the angles of the gates and the phases of waiting qubits. The two-qubit gates, the
    layout, the measurements and the barriers stay as they are. Run it last, since a transpiler
    would undo its work. Score the result against the original circuit, with `target=`: the
    corrected one is right only on this device.

    Where the fidelity can be predicted, the pass returns no circuit that is predicted to be worse.

    Args:
        noise: A fresh fit of the device, best from `NoiseTomography`.

    Warns:
        TomographyWarning: If it leaves some operations alone, because they are not learnt, have
            unbound parameters or are control flow.

    Examples:
        >>> from qiskit_aer import AerSimulator
        >>> from qiskit_aer.noise import NoiseModel, coherent_unitary_error
        >>> from qiskit_projfgd import NoiseTomography, fit_noise
        >>> model = NoiseModel(["rz", "sx", "cz"])
        >>> error = coherent_unitary_error(np.kron(np.eye(2), RZGate(0.2).to_matrix()))
        >>> model.add_quantum_error(error, "cz", [0, 1])
        >>> noise = fit_noise(NoiseTomography(AerSimulator(noise_model=model)).run(analysis=None))
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.sx([0, 1]), circuit.cz(0, 1)
        >>> corrected = CancelCoherentErrors(noise)(circuit)
        >>> [f"{noise.predict(each, target=circuit).n:.2f}" for each in (circuit, corrected)]
        ['0.99', '1.00']
    """

    def __init__(self, noise: NoiseFit) -> None:
        if not isinstance(noise, NoiseFit):
            raise TypeError(
                f"noise must be a NoiseFit, got {noise!r:.80}. It is the result 'noise' of a "
                "NoiseTomography."
            )
        super().__init__()
        self._noise = learnt_noise(noise)

    def __call__(
        self, circuit: QuantumCircuit, property_set: PropertySet | None = None
    ) -> QuantumCircuit:
        """The corrected circuit, with the layout that Qiskit's own call would drop."""
        if property_set is None:
            property_set = PropertySet()
        if circuit.layout is not None:
            circuit.layout.write_into_property_set(property_set)
        return super().__call__(circuit, property_set)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """The corrected circuit."""
        circuit = dag_to_circuit(dag, copy_operations=False)
        correction = _Correction(self._noise, circuit)
        if correction.left_alone:
            listed = ", ".join(f"{n} {name}" for name, n in Counter(correction.left_alone).items())
            warnings.warn(
                f"CancelCoherentErrors leaves alone what it cannot follow: {listed}. Bind all "
                "parameters, avoid control flow, and transpile for the fit's simulator().",
                TomographyWarning,
                stacklevel=2,
            )
        least = None
        if not correction.left_alone and dag.num_qubits() and correction.size <= _MOST_PREDICTED:
            least = self._fidelity(circuit, circuit)
        for adds_pulses in (True, False):
            corrected = correction.circuit(adds_pulses)
            if least is None or (self._fidelity(corrected, circuit) or least) >= least:
                return circuit_to_dag(corrected, copy_operations=False)
        return dag

    def _fidelity(self, circuit: QuantumCircuit, original: QuantumCircuit) -> float | None:
        """As it is predicted, if it can be."""
        try:
            read = next(iter(qubit_orders(original).values()))
            target = Preparation(without_final_measurements(list(flat_steps(original))), read)
            return Forecast(self._noise, circuit, None if circuit is original else target).value()
        except ValueError:
            return None


class _Correction:
    """One circuit, read once.

    Attributes:
        left_alone: The name of each operation that cannot be followed.
        size: The number of two-qubit gates.
    """

    def __init__(self, noise: LearntNoise, circuit: QuantumCircuit) -> None:
        self._noise, self._original = noise, circuit
        self._instructions = list(circuit.data)
        self._steps = followed_steps(circuit, self._instructions, noise.device.dt)
        wires = [
            step.gate.qubits
            if step
            else [circuit.find_bit(bit).index for bit in instruction.qubits]
            for step, instruction in zip(self._steps, self._instructions, strict=True)
        ]
        self._runs, self._blocks, unknown = runs_and_blocks(self._steps, wires, noise)
        self.left_alone = [self._instructions[index].name for index in unknown]
        self.size = sum(len(block.gates) for block in self._blocks)

        self._sx = {
            q: step_of(SXGate(), q) for q in noise.table.qubits if ("sx", (q,)) in noise.gates
        }
        losses = noise.infidelities([("sx", (qubit,)) for qubit in self._sx])
        self._prices = {qubit: _PULSE_PRICE * loss for (_, (qubit,)), loss in losses.items()}
        played = [index for run in self._runs for index in run.pulses]
        played += [index for block in self._blocks for index in block.gates]
        self._errors = _coherent_errors(noise, [*map(self._step, played), *self._sx.values()])

    def circuit(self, adds_pulses: bool) -> QuantumCircuit:
        """The corrected circuit. Without ``adds_pulses``, only its frame changes differ."""
        by_length = defaultdict(list)
        for block in self._blocks:
            by_length[len(block.gates)].append(block)
        for blocks in by_length.values():
            self._set_turns(blocks, adds_pulses)
        corrected = self._original.copy_empty_like()
        append_unchecked(corrected, self._without_waiting_phases(self._played(adds_pulses)))
        return corrected

    def _step(self, index: int) -> GateStep:
        return cast(GateStep, self._steps[index])

    def _actual(self, step: GateStep) -> np.ndarray:
        return self._errors[step.gate] @ step.unitary

    def _set_turns(self, blocks: Sequence[GateBlock], adds_pulses: bool) -> None:
        """Give the runs around blocks of one length the turns that mend those."""

        def in_order(block: GateBlock, index: int, matrix: Any) -> np.ndarray:
            is_reversed = self._step(index).gate.qubits != block.qubits
            return with_qubits_swapped(matrix) if is_reversed else matrix

        ideal = np.array([[in_order(b, i, self._step(i).unitary) for i in b.gates] for b in blocks])
        actual = np.array(
            [[in_order(b, i, self._actual(self._step(i))) for i in b.gates] for b in blocks]
        )
        runs = np.array([block.runs for block in blocks], object)
        unitaries = np.reshape([run.unitary for run in runs.flat], (*runs.shape, 2, 2))
        inner = on_pair(unitaries[:, :-1])
        inner[:, 0] = np.eye(4)
        wanted = np.eye(4)
        for place in range(ideal.shape[1]):
            wanted = ideal[:, place] @ inner[:, place] @ wanted

        # The last turn comes before its run, and so sees it from the other end.
        unitaries[:, -1] = unitaries[:, -1].conj().swapaxes(-1, -2)
        pulses = np.reshape([len(run.pulses) for run in runs.flat], runs.shape)
        lacking = out_of_reach(unitaries, pulses)
        turns, losses = block_turns(actual, inner, wanted, lacking)
        if adds_pulses:
            free_turns, free_losses = block_turns(actual, inner, wanted, 0 * lacking)
            unreached = np.einsum("...i,...ij,...j->...", free_turns, lacking, free_turns) / 4
            prices = np.reshape(list(map(self._price_of_two_pulses, runs.flat)), runs.shape)
            free_losses += np.minimum(unreached, prices).sum(axis=(1, 2))
            turns[free_losses < losses] = free_turns[free_losses < losses]
        for run, turn in zip(runs[:, :-1].flat, turns[:, :-1].reshape(-1, 3), strict=True):
            run.after = turn
        for run, turn in zip(runs[:, -1].flat, turns[:, -1].reshape(-1, 3), strict=True):
            run.before = turn

    def _price_of_two_pulses(self, run: GateRun) -> float:
        """What it costs to play a run with two SX gates in place of its fewer pulses."""
        if len(run.pulses) >= 2 or run.qubit not in self._prices:
            return np.inf
        return (2 - len(run.pulses)) * self._prices[run.qubit]

    def _played(self, adds_pulses: bool) -> list[CircuitInstruction]:
        """Each run's angles, solved for its pulses as they really are."""
        runs, identity = self._runs, np.eye(2)
        before, after = (
            rotations(np.array([getattr(run, end) for run in runs])) for end in ("before", "after")
        )
        whole = after @ np.array([run.unitary for run in runs]) @ before
        wanted, pulses = whole.copy(), np.tile(identity + 0j, (2, len(runs), 1, 1))
        for place, run in enumerate(runs):
            actual = [self._actual(self._step(index)) for index in run.pulses]
            pulses[: len(actual), place] = actual[:2] or identity
            # The first two pulses mend the run, and any others keep their angles.
            for pulse, angle in reversed(list(zip(actual[2:], run.angles[3:], strict=True))):
                wanted[place] = (z_rotations(np.array(angle)) @ pulse).conj().T @ wanted[place]
        middles = np.array([run.angles[min(len(run.pulses), 1)] for run in runs])
        few, two = around(wanted, pulses[0]), between(wanted, pulses[0], pulses[1], middles)
        sx = np.array(
            [self._actual(self._sx[r.qubit]) if r.qubit in self._sx else identity for r in runs]
        )
        added = between(whole, sx, sx, middles)

        replaced: dict[int, list[CircuitInstruction]] = {}
        following: dict[int, list[CircuitInstruction]] = defaultdict(list)
        for place, run in enumerate(runs):
            replaced.update((index, []) for index in run.frames)
            played = [self._instructions[index] for index in run.pulses]
            if len(played) >= 2:
                angles = [two.first[place], two.middle[place], two.last[place], *run.angles[3:]]
            elif adds_pulses and few.loss[place] > added.loss[place] + self._price_of_two_pulses(
                run
            ):
                angles = [added.first[place], added.middle[place], added.last[place]]
                played = [CircuitInstruction(SXGate(), [self._original.qubits[run.qubit]])] * 2
            elif played:
                angles = [few.first[place], few.last[place]]
            else:
                angles = [few.first[place] + few.last[place]]
            parts = [
                [*self._rz(run.qubit, a), pulse] for a, pulse in zip(angles, played, strict=False)
            ]
            parts = parts or [[]]
            parts[-1] += self._rz(run.qubit, angles[-1])
            if len(parts) == len(run.pulses):
                replaced.update(zip(run.pulses, parts, strict=True))
            elif run.pulses:
                replaced[run.pulses[0]] = [gate for part in parts for gate in part]
            else:
                following[run.opening] += [gate for part in parts for gate in part]

        instructions = following[-1]
        for index, instruction in enumerate(self._instructions):
            instructions += replaced.get(index, [instruction]) + following.get(index, [])
        return instructions

    def _without_waiting_phases(
        self, instructions: list[CircuitInstruction]
    ) -> list[CircuitInstruction]:
        """Undo each wait's phase by an `rz` after the qubit's last pulse before that wait."""
        noise, followed = (
            self._noise,
            followed_steps(self._original, instructions, self._noise.device.dt),
        )
        # An rz takes no time, whatever its angle. Any other unknown step hides the times.
        if any(s is None and i.name != "rz" for s, i in zip(followed, instructions, strict=True)):
            return instructions
        steps = [step for step in followed if step is not None and step.gate.name != "measure"]
        places = {id(step): place for place, step in enumerate(followed)}
        timeline = scheduled(steps, noise.device, noise.static_zz, np.inf)
        waits = {
            gate: None
            for gate, *_ in timeline
            if gate.name in ("delay", SPECTATORS) and gate.qubits[0] in noise.table.qubit_starts
        }
        angles = noise.errors(list(waits), 1).angles(noise.rates)[:, 0, 0].real
        phases = dict(zip(waits, angles.tolist(), strict=True))

        # By the place of a qubit's last pulse, the phase that it gathers until its next one.
        gathered: dict[int, Counter[int]] = defaultdict(Counter)
        last_turn: dict[int, int] = {}
        for step in timeline:
            if step.gate in phases and step.gate.qubits[0] in last_turn:
                (qubit,) = step.gate.qubits
                gathered[last_turn[qubit]][qubit] += phases[step.gate]
            elif step.unitary is not None and not step.gate.is_diagonal:
                last_turn.update(dict.fromkeys(step.gate.qubits, places[id(step)]))

        mended, merged = [], set()
        for place, instruction in enumerate(instructions):
            if place not in merged:
                mended.append(instruction)
            for qubit, phase in gathered.get(place, {}).items():
                angle, following = 0.0, followed[place + 1 : place + 2]
                if following and following[0] and following[0].gate[:2] == ("rz", (qubit,)):
                    angle = instructions[place + 1].params[0]
                    merged.add(place + 1)
                mended += self._rz(qubit, angle - phase)
        return mended

    def _rz(self, qubit: int, angle: float) -> list[CircuitInstruction]:
        angle = remainder(angle, tau)
        if abs(angle) < _NO_ANGLE:
            return []
        return [CircuitInstruction(RZGate(angle), [self._original.qubits[qubit]])]


def _coherent_errors(noise: LearntNoise, steps: Sequence[GateStep]) -> dict[Gate, np.ndarray]:
    """The unitary of each of these gates' errors."""
    catalogue = Catalogue()
    for step in steps:
        catalogue.number(step.gate)
    turns = [errors.turns(noise.rates) for errors in catalogue.errors(noise.table)]
    return dict(zip([*catalogue.singles, *catalogue.doubles], [*turns[0], *turns[1]], strict=True))
