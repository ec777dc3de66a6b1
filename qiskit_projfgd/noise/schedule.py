"""When a circuit's qubits wait. IBM's devices start each gate as late as they can."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter

import rustworkx as rx

from .device import DeviceFacts, Pair
from .programs import NOTHING_ON_TWO, SPECTATORS, STATIC_ZZ, Gate, GateStep, Spectator, wait

# Times are whole picoseconds, so that equal waits are one gate.
_TICK = 1e-12


def without_barriers(steps: Sequence[GateStep]) -> list[GateStep]:
    """The steps as Aer runs them, where a qubit waits only in a delay."""
    return [step for step in steps if step.gate.name != "barrier"]


def scheduled(
    steps: Sequence[GateStep],
    device: DeviceFacts,
    static_zz: Mapping[Pair, float] = {},
    least_angle: float = 0.0,
) -> list[GateStep]:
    """The steps in the order of time, with a delay for every wait, if all durations are known.

    Args:
        static_zz: The couplers whose static ZZ is to be among the steps, with its radians a second.
        least_angle: A smaller angle of static ZZ is put off until more has gathered. That keeps
            light cones narrow.
    """
    timed = _start_times(steps, device)
    if not timed:
        return without_barriers(steps)
    static = _StaticZZ(static_zz, least_angle, timed[0][0])
    ordered: list[GateStep] = []
    free_from: dict[int, int] = {}

    def waits_until(qubits: Sequence[int], time: int) -> Iterator[GateStep]:
        # A qubit that has had no gate is in |0⟩, which waiting does not change.
        for qubit in qubits:
            if time > free_from.get(qubit, time):
                yield wait(qubit, (time - free_from[qubit]) * _TICK)

    for start, group in groupby(timed, itemgetter(0)):
        starting = list(group)
        turned = [step.gate for *_, step in starting if not step.gate.is_diagonal]
        ordered += static.before([qubit for gate in turned for qubit in gate.qubits], start)
        for _, ticks, step in starting:
            if not step.gate.is_frame_change:
                ordered += waits_until(step.gate.qubits, start)
                free_from.update(dict.fromkeys(step.gate.qubits, start + ticks))
                static.pause(step.gate.qubits, ticks)
            ordered.append(step)
    return [*ordered, *static.at_end(), *waits_until(list(free_from), 0)]


def _start_times(
    steps: Sequence[GateStep], device: DeviceFacts
) -> list[tuple[int, int, GateStep]] | None:
    """Each gate's start and duration, in order. The circuit ends at the time 0."""
    begins: dict[int, int] = defaultdict(int)
    timed = []
    for step in reversed(steps):
        gate = step.gate
        is_gate = gate.name not in ("barrier", "delay")
        ticks = round((device.seconds(gate.name, gate.qubits) if is_gate else gate.seconds) / _TICK)
        if is_gate and not ticks and not gate.is_frame_change:
            return None
        start = min(map(begins.__getitem__, gate.qubits), default=0) - ticks
        for qubit in gate.qubits:
            begins[qubit] = start
        if is_gate:
            timed.append((start, ticks, step))
    # Steps that start together keep their order.
    timed.reverse()
    return sorted(timed, key=itemgetter(0))


class _StaticZZ:
    """Gathers each coupler's static ZZ, which commutes with all but the gates that turn a qubit."""

    def __init__(self, rates: Mapping[Pair, float], least_angle: float, start: int) -> None:
        self._rates, self._least_angle = rates, least_angle
        self._since = dict.fromkeys(rates, start)
        self._prepared: set[int] = set()
        self._couplers_of: dict[int, list[Pair]] = defaultdict(list)
        for pair in rates:
            for qubit in pair:
                self._couplers_of[qubit].append(pair)
        graph = rx.PyGraph()
        graph.extend_from_edge_list(list(rates))
        colours = rx.graph_greedy_edge_color(graph)
        # In layers that share no qubit, the steps widen a light cone least.
        self._layer = {pair: (colours[index], pair) for index, pair in enumerate(rates)}

    def pause(self, qubits: tuple[int, ...], ticks: int) -> None:
        """A gate's own error holds the static ZZ of its coupler."""
        if len(qubits) == 2 and (pair := (min(qubits), max(qubits))) in self._since:
            self._since[pair] += ticks

    def before(self, qubits: Sequence[int], time: int) -> list[GateStep]:
        """The steps that must come before these qubits are turned."""
        pairs = {pair for qubit in qubits for pair in self._couplers_of[qubit]}
        steps = list(self._due(pairs, time, self._least_angle))
        self._prepared.update(qubits)
        return steps

    def at_end(self) -> list[GateStep]:
        """All that is still due."""
        return list(self._due(set(self._rates), 0, 0.0))

    def _due(self, pairs: set[Pair], time: int, least_angle: float) -> Iterator[GateStep]:
        for pair in sorted(pairs, key=self._layer.__getitem__):
            seconds = (time - self._since[pair]) * _TICK
            prepared = self._prepared.intersection(pair)
            if seconds <= 0:
                continue
            if len(prepared) == 2:
                if abs(self._rates[pair]) * seconds < least_angle:
                    continue
                yield GateStep(Gate(STATIC_ZZ, pair, seconds, is_diagonal=True), NOTHING_ON_TWO)
            elif prepared:
                (in_zero,) = set(pair) - prepared
                spectators = (Spectator(in_zero, seconds),)
                yield GateStep(Gate(SPECTATORS, tuple(prepared), spectators=spectators))
            self._since[pair] = time
