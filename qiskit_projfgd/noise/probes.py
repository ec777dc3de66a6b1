"""The circuits of `NoiseTomography`. A probe repeats a layer of gates, or only waits."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import floor, lcm
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import RZGate, RZZGate, SXGate, get_standard_gate_name_mapping
from qiskit.providers import Backend

from ..backends.placement import is_device
from ..backends.upstream import append_unchecked
from ..measurements.detector import LETTER_OF_SETTING
from .device import DeviceFacts, Pair
from .programs import (
    SPECTATORS,
    SX,
    Gate,
    GateStep,
    Program,
    Spectator,
    basis_rotations,
    frame_change,
    step_of,
    wait,
    z_turns,
)

BASES = 9
# From this depth on, a plain probe amplifies crosstalk and drift as much as the gate's own errors.
_LONG = 17
# Within the range that IBM takes, and far from any Clifford angle.
_RZZ_ANGLE = 1.0
_STANDARD = {**get_standard_gate_name_mapping(), "rzz": RZZGate(_RZZ_ANGLE)}


class Stage(NamedTuple):
    """What the circuits of the probes must know of the backend.

    Attributes:
        width: The qubits of a circuit.
        colours: Tell neighbouring qubits apart.
        alignment: A delay lasts a multiple of so many time steps. It is 0 without delays.
    """

    width: int
    colours: Mapping[int, int]
    device: DeviceFacts
    alignment: int

    @classmethod
    def of(
        cls, backend: Backend | None, qubits: Sequence[int], colours: Mapping[int, int]
    ) -> "Stage":
        """For probes on these qubits."""
        if not is_device(backend):
            return cls(max(qubits) + 1, colours, DeviceFacts(), 1)
        target, alignment = backend.target, 0
        if all(target.instruction_supported("delay", (qubit,)) for qubit in qubits):
            alignment = lcm(target.pulse_alignment, target.acquire_alignment)
        width = max(backend.num_qubits, max(qubits) + 1)
        return cls(width, colours, DeviceFacts.of(backend).on(qubits), alignment)

    def delay(self, circuit: QuantumCircuit, qubits: Sequence[int], seconds: float) -> None:
        """Let these qubits wait, for the longest time up to ``seconds`` that the device takes."""
        if not self.alignment:
            return
        if self.device.dt is None:
            delay = Delay(round(seconds * 1e9), "ns")
        else:
            delay = Delay(floor(seconds / self.device.dt / self.alignment + 1e-6) * self.alignment)
        if delay.duration:
            steps = [CircuitInstruction(delay, [circuit.qubits[qubit]]) for qubit in qubits]
            append_unchecked(circuit, steps)


@dataclass(frozen=True)
class GateProbe:
    """All that is needed to build a probe again. Its circuits hold it in their metadata.

    Attributes:
        gates: The name of each pair's gate.
        mixed: Whether random one-qubit gates lie between the repeats.
        seed: Gives the random gates.
        packed: Whether a quick gate repeats without a pause, so that its qubits wait only at the
            start, in |0⟩. In stored probes that are not packed, it waits for the slowest each time.
    """

    qubits: Sequence[int]
    pairs: Sequence[Pair]
    gates: Sequence[str]
    depth: int
    mixed: bool
    seed: str
    packed: bool = False

    circuit_count = BASES

    @property
    def is_long(self) -> bool:
        """Whether it amplifies what the model lacks."""
        return self.depth >= _LONG and not self.mixed

    def seconds(self, device: DeviceFacts) -> float:
        """The duration of its circuits."""
        pulses = 1 + 2 * (self.depth if self.mixed else 1)
        return self.depth * max(self._periods(device).values()) + _ends(self.qubits, pulses, device)

    def program(self, device: DeviceFacts, neighbours: Mapping[int, Sequence[int]]) -> Program:
        """The probe, for the fit. With no durations in ``device``, no qubit waits."""
        layer = [step_of(gate, *pair) for gate, pair in self._layer()]
        periods, busy = self._periods(device), self._gate_seconds(device)
        idle = [qubit for qubit in self.qubits if qubit not in busy and periods[qubit]]
        early = [qubit for qubit in busy if periods[qubit] > busy[qubit]]
        repeat = [wait(qubit, periods[qubit] - busy[qubit]) for qubit in early] + layer
        # A qubit with no gate waits through all the repeats that no random gate parts.
        together = 1 if self.mixed else self.depth
        waits = [wait(qubit, together * periods[qubit]) for qubit in idle]

        pulses = [Gate("sx", (qubit,)) for qubit in self.qubits]
        frames = list(map(frame_change, self.qubits))
        steps: list[GateStep] = []
        for angles in self._angles():
            first, second, last = z_turns(angles.T)
            for gates, matrices in (pulses, SX @ first), (pulses, SX @ second), (frames, last):
                steps += map(GateStep, gates, matrices)
            steps += waits + repeat * together

        if not self.mixed and all(step.gate.is_diagonal for step in layer):
            # Static ZZ commutes with all of that, and so may act at the end.
            heights = (SX @ second @ SX @ first)[:, 3] @ [1, 0, 0, 1]
            excited = dict(zip(self.qubits, ((1 - heights) / 2).tolist(), strict=True))
            spans = {qubit: self.depth * period for qubit, period in periods.items()}
            steps += _spectator_steps(self.qubits, neighbours, self.pairs, excited, spans)
        return Program(steps, self.qubits, [basis_rotations(qubit, "sx") for qubit in self.qubits])

    def circuits(self, stage: Stage) -> Iterator[QuantumCircuit]:
        """Its nine circuits. Qubits of two colours see all nine bases."""
        body = QuantumCircuit(stage.width, len(self.qubits))
        periods, busy = self._periods(stage.device), self._gate_seconds(stage.device)
        groups = defaultdict(list)
        for qubit in self.qubits:
            groups[periods[qubit]].append(qubit)
        for period, qubits in groups.items():
            stage.delay(body, qubits, self.depth * (max(groups) - period))

        repeat = body.copy_empty_like()
        for gate, pair in self._layer():
            repeat.append(gate, pair, copy=False)
        idle = [qubit for qubit in self.qubits if qubit not in busy]
        stage.delay(repeat, idle, min(groups))
        for qubits in groups.values():
            # Without it a later transpiler would cancel the repeats.
            repeat.barrier(qubits)

        wires = [(body.qubits[qubit],) for qubit in self.qubits]
        pulses = [CircuitInstruction(SXGate(), wire) for wire in wires]
        for angles in self._angles():
            for wire, pulse, of_qubit in zip(wires, pulses, angles.tolist(), strict=True):
                first, second, last = (CircuitInstruction(RZGate(a), wire) for a in of_qubit)
                append_unchecked(body, [first, pulse, second, pulse, last])
            append_unchecked(body, list(repeat.data) * (1 if self.mixed else self.depth))
        body.barrier(self.qubits)

        colours = {qubit: stage.colours.get(qubit, 0) % 4 for qubit in self.qubits}
        for first, second in self.pairs:
            if colours[first] == colours[second]:
                colours[second] = (colours[second] + 1) % 4
        bases = [
            [(i, j, i + j, i + 2 * j)[colours[qubit]] % 3 for qubit in self.qubits]
            for i, j in product(range(3), repeat=2)
        ]
        return _measured(self, body, bases)

    def _layer(self) -> list[tuple[QiskitGate, Pair]]:
        return [(_STANDARD[name], pair) for name, pair in zip(self.gates, self.pairs, strict=True)]

    def _gate_seconds(self, device: DeviceFacts) -> dict[int, float]:
        """For each qubit that has a gate, its duration."""
        return {
            qubit: device.seconds(name, pair)
            for name, pair in zip(self.gates, self.pairs, strict=True)
            for qubit in pair
        }

    def _periods(self, device: DeviceFacts) -> dict[int, float]:
        """For each qubit, the seconds from one repeat to the next."""
        busy = self._gate_seconds(device)
        if not all(busy.values()):
            return dict.fromkeys(self.qubits, 0.0)
        if not self.packed:
            return dict.fromkeys(self.qubits, max(busy.values()))
        return dict.fromkeys(self.qubits, min(busy.values())) | busy

    def _angles(self) -> np.ndarray:
        """For each round of random gates, the angles of each qubit's rz-sx-rz-sx-rz.

        They come from a hash, since NumPy's streams may change, and stored data must still open.
        """
        count = self.depth if self.mixed else 1
        stream = hashlib.shake_128(self.seed.encode()).digest(12 * count * len(self.qubits))
        uniform = np.frombuffer(stream, "<u4").reshape(count, -1, 3) / 2.0**32
        angles = 2 * np.pi * uniform
        angles[..., 1] = np.pi + np.arccos(1 - 2 * uniform[..., 1])
        return angles


@dataclass(frozen=True)
class WaitProbe:
    """Qubits that only wait.

    Attributes:
        states: A letter for each qubit. A "1" shows its T1. An "e" is on the equator, and shows its
            T2, its detuning, and its static ZZ with neighbours that are "0" or "1".
        wait: The seconds.
        seed: Tells it from the other probes.
    """

    qubits: Sequence[int]
    states: str
    wait: float
    seed: str

    circuit_count = 2
    is_long = False
    pairs = ()

    def seconds(self, device: DeviceFacts) -> float:
        """The duration of its circuits."""
        return self.wait + _ends(self.qubits, 3, device)

    def program(self, device: DeviceFacts, neighbours: Mapping[int, Sequence[int]]) -> Program:
        """The probe, for the fit."""
        steps, excited = [], {}
        for qubit, pulses in self._pulses().items():
            steps += [GateStep(Gate("sx", (qubit,)), SX)] * pulses + [wait(qubit, self.wait)]
            excited[qubit] = pulses / 2
        watched = [qubit for qubit, chance in excited.items() if 0 < chance < 1]
        spans = dict.fromkeys(self.qubits, self.wait)
        steps += _spectator_steps(watched, neighbours, (), excited, spans)
        return Program(steps, self.qubits, [basis_rotations(qubit, "sx") for qubit in self.qubits])

    def circuits(self, stage: Stage) -> Iterator[QuantumCircuit]:
        """One circuit reads the equator along X, and one along Y. Both read the rest along Z."""
        body = QuantumCircuit(stage.width, len(self.qubits))
        for qubit, pulses in self._pulses().items():
            for _ in range(pulses):
                body.sx(qubit)
        body.barrier(self.qubits)
        stage.delay(body, self.qubits, self.wait)
        body.barrier(self.qubits)
        bases = [[axis if state == "e" else 0 for state in self.states] for axis in (1, 2)]
        return _measured(self, body, bases)

    def _pulses(self) -> dict[int, int]:
        return dict(zip(self.qubits, map("0e1".index, self.states), strict=True))


Probe = GateProbe | WaitProbe


def probe_from(stored: Mapping[str, Any]) -> Probe:
    """From a circuit's metadata, in which JSON may have changed tuples and integers."""
    fields = {**stored, "qubits": tuple(map(int, stored["qubits"]))}
    if "states" in fields:
        return WaitProbe(**fields)
    fields["pairs"] = tuple((int(first), int(second)) for first, second in stored["pairs"])
    return GateProbe(**{**fields, "gates": tuple(stored["gates"]), "depth": int(stored["depth"])})


def _ends(qubits: Sequence[int], pulses: int, device: DeviceFacts) -> float:
    """The seconds of so many rounds of pulses, and of the measurements."""
    pulse, readout = (max(device.seconds(name, (q,)) for q in qubits) for name in ("sx", "measure"))
    return pulses * pulse + readout


def _spectator_steps(
    watched: Sequence[int],
    neighbours: Mapping[int, Sequence[int]],
    pairs: Sequence[Pair],
    excited: Mapping[int, float],
    spans: Mapping[int, float],
) -> Iterator[GateStep]:
    """The static ZZ on some qubits, from all but their partners in a gate.

    ``spans`` has the seconds from each qubit's preparation to the end.
    """
    partners = dict(pairs) | {second: first for first, second in pairs}
    for qubit in watched:
        span, spectators = spans[qubit], []
        for other in neighbours.get(qubit, ()):
            if other != partners.get(qubit):
                lead = span - spans.get(other, 0.0)
                in_zero, ahead = max(lead, 0.0), max(-lead, 0.0)
                chance = excited.get(other, 0.0)
                spectators.append(Spectator(other, in_zero, chance, ahead, span - in_zero))
        if span and spectators:
            yield GateStep(Gate(SPECTATORS, (qubit,), spectators=tuple(spectators)))


def _measured(
    probe: Probe, body: QuantumCircuit, bases: list[list[int]]
) -> Iterator[QuantumCircuit]:
    """The body of a probe, read in each of these bases."""
    ending = body.copy_empty_like()
    ending.barrier(probe.qubits)
    ending.measure(probe.qubits, range(len(probe.qubits)))
    wires = [(body.qubits[qubit],) for qubit in probe.qubits]
    to_x = [
        [CircuitInstruction(gate, wire) for gate in (RZGate(np.pi / 2), SXGate())] for wire in wires
    ]
    for index, settings in enumerate(bases):
        circuit = body.copy(f"probe_{probe.seed}_{index}")
        for steps, letter in zip(to_x, LETTER_OF_SETTING[settings].tolist(), strict=True):
            append_unchecked(circuit, steps[letter - 1 :])
        append_unchecked(circuit, ending.data)
        circuit.metadata = {"m_idx": settings, "probe": dict(vars(probe))}
        yield circuit
