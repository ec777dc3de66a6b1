"""The kinds of error, and the table that gives each rate its place in one vector."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..measurements.labels import PAULIS
from .device import DeviceFacts, GateKey, Pair, key_of
from .programs import STATIC_ZZ, TWO_PAULIS, Gate

_I, _X, _, _Z = PAULIS
_LOWERING = np.array([[0, 1], [0, 0]])
# The rates of waiting are stated for this time.
MICROSECOND = 1e-6


def _generator(turn: np.ndarray | None = None, jumps: Sequence[np.ndarray] = ()) -> np.ndarray:
    """The transfer matrix of a Lindblad generator, with ``turn`` / 2 as its Hamiltonian."""
    paulis = PAULIS if len(jumps[0] if turn is None else turn) == 2 else TWO_PAULIS
    change = 0 * paulis if turn is None else -0.5j * (turn @ paulis - paulis @ turn)
    for jump in jumps:
        loss = jump.conj().T @ jump
        change = change + jump @ paulis @ jump.conj().T - (loss @ paulis + paulis @ loss) / 2
    return np.einsum("iab,jba->ij", paulis, change).real / len(paulis[0])


def _misreading(offset: float) -> np.ndarray:
    change = np.zeros((4, 4))
    change[3] = [offset, 0, 0, -1]
    return change


class Kind(NamedTuple):
    """A kind of error.

    Attributes:
        ceiling: For a chance, the value that an infinite rate gives. An angle has None.
        cost: The average infidelity for each unit of a chance, or of sin²(angle / 2).
        axis: For an angle, the Pauli that it turns about.
    """

    generator: np.ndarray
    ceiling: float | None
    cost: float
    axis: np.ndarray | None = None

    @classmethod
    def turn(cls, axis: np.ndarray) -> "Kind":
        """An angle about this Pauli."""
        return cls(_generator(axis), None, len(axis) / (len(axis) + 1), axis)


# A gate in d dimensions loses d / (d + 1) of its chance of an error.
_ONE, _TWO = 2 / 3, 4 / 5
_DAMPING, _DEPHASING = _generator(jumps=[_LOWERING]), _generator(jumps=[_Z])
QUBIT_KINDS = {
    "over_rotation": Kind.turn(_X),
    "detuning": Kind.turn(_Z),
    "pulse_depolarizing": Kind(_generator(jumps=list(PAULIS[1:] / 3**0.5)), 3 / 4, _ONE),
    "damping": Kind(_DAMPING, 1, _TWO / 2),
    "dephasing": Kind(_DEPHASING, 1 / 2, _TWO),
    "idle_detuning": Kind.turn(_Z),
    "idle_damping": Kind(_DAMPING, 1, _ONE / 2),
    "idle_dephasing": Kind(_DEPHASING, 1 / 2, _ONE),
    "basis_over_rotation": Kind.turn(_X),
    "read_1_for_0": Kind(_misreading(-1), np.inf, 1 / 2),
    "read_0_for_1": Kind(_misreading(1), np.inf, 1 / 2),
    "reset_flip": Kind(_generator(jumps=[_X]), 1 / 2, _ONE),
}
LABELS = [first + second for first in "ixyz" for second in "ixyz"]
# The first letter of a turn acts on the gate's first qubit.
GATE_KINDS = {
    "depolarizing": Kind(_generator(jumps=list(TWO_PAULIS[1:] / 15**0.5)), 15 / 16, _TWO),
    **dict(zip(LABELS[1:], map(Kind.turn, TWO_PAULIS[1:]), strict=True)),
}
KINDS = {**QUBIT_KINDS, **GATE_KINDS, "phase": GATE_KINDS["zi"], "idle_zz": GATE_KINDS["zz"]}
# Where each of a gate's rates is found, if it lists its qubits the other way round.
SWAPPED = [LABELS.index(label[::-1]) for label in LABELS]
_QUBIT_PLACES = {kind: place for place, kind in enumerate(QUBIT_KINDS)}


class RateName(NamedTuple):
    """What a rate is of. Only a rate of a two-qubit gate names its ``gate``."""

    kind: str
    qubits: tuple[int, ...]
    gate: str | None = None


@dataclass(frozen=True, eq=False)
class RateTable:
    """A vector of rates has each qubit's kinds, then each gate's, and then each static ZZ.

    Attributes:
        gates: The two-qubit gates.
        couplers: The pairs that have a static ZZ.
        waiting: The qubits whose waits have rates of their own.
    """

    qubits: Sequence[int]
    gates: Sequence[GateKey]
    couplers: Sequence[Pair]
    waiting: frozenset[int]
    device: DeviceFacts

    @classmethod
    def of(cls, gates: Iterable[Gate], device: DeviceFacts) -> "RateTable":
        """The table that has the rates of these gates."""
        qubits, keys, couplers, waiting = set[int](), set[GateKey](), set[Pair](), set[int]()
        for gate in gates:
            qubits.update(gate.qubits)
            others = [spectator.qubit for spectator in gate.spectators]
            if gate.name == STATIC_ZZ:
                others = [gate.qubits[1]]
            elif len(gate.qubits) == 2:
                keys.add(key_of(gate.name, gate.qubits))
            elif gate.name == "delay" and gate.seconds:
                waiting.update(gate.qubits)
            qubits.update(others)
            couplers.update(pair_of(gate.qubits[0], other) for other in others)
        by_qubits = sorted(keys, key=lambda key: key[::-1])
        return cls(
            sorted(qubits), by_qubits, sorted(couplers), frozenset(waiting), device.on(qubits)
        )

    @cached_property
    def names(self) -> list[RateName]:
        """The name of each rate."""
        names = [RateName(kind, (qubit,)) for qubit in self.qubits for kind in QUBIT_KINDS]
        for gate, pair in self.gates:
            phases = {"zi": ("phase", pair), "iz": ("phase", pair[::-1])}
            names += [RateName(*phases.get(kind, (kind, pair)), gate) for kind in GATE_KINDS]
        return names + [RateName("idle_zz", pair) for pair in self.couplers]

    @cached_property
    def places(self) -> dict[RateName, int]:
        """Where each rate is."""
        return {name: place for place, name in enumerate(self.names)}

    @cached_property
    def qubit_starts(self) -> dict[int, int]:
        """Where the rates of each qubit start."""
        return {qubit: len(QUBIT_KINDS) * place for place, qubit in enumerate(self.qubits)}

    @cached_property
    def gate_starts(self) -> dict[GateKey, int]:
        """Where the rates of each two-qubit gate start."""
        first = len(QUBIT_KINDS) * len(self.qubits)
        return {key: first + len(GATE_KINDS) * place for place, key in enumerate(self.gates)}

    def place(self, kind: str, qubit: int) -> int:
        """Where one of a qubit's rates is."""
        return self.qubit_starts[qubit] + _QUBIT_PLACES[kind]

    def of_kinds(self, *kinds: str) -> np.ndarray:
        """Which rates are of these kinds."""
        return np.array([name.kind in kinds for name in self.names])

    @cached_property
    def signed(self) -> np.ndarray:
        """Which rates are angles, and so may be negative."""
        return np.array([KINDS[name.kind].ceiling is None for name in self.names])

    @cached_property
    def of_gates(self) -> np.ndarray:
        """Which rates are a two-qubit gate's own."""
        return np.array([name.gate is not None for name in self.names])

    @cached_property
    def unusual(self) -> np.ndarray:
        """Which rates are turns that their gate seldom gets wrong."""
        usual = {"depolarizing", "zz", "phase"}
        directed = [name.kind == "zx" and name.gate in ("ecr", "cx") for name in self.names]
        return self.of_gates & ~self.of_kinds(*usual) & ~np.array(directed)

    @cached_property
    def decay_seconds(self) -> dict[int, float]:
        """For each qubit, the mean duration of its gates. Its decay is stated for that time.

        It is empty unless the duration of every two-qubit gate is known.
        """
        by_qubit = defaultdict(list)
        for name, pair in self.gates:
            for qubit in pair:
                by_qubit[qubit].append(self.device.seconds(name, pair))
        every = [seconds for listed in by_qubit.values() for seconds in listed]
        if not every or not all(every):
            return {}
        usual = [float(np.median(every))]
        return {qubit: float(np.mean(by_qubit.get(qubit, usual))) for qubit in self.qubits}


def pair_of(first: int, second: int) -> Pair:
    """A coupler, with its lower qubit first."""
    return (first, second) if first < second else (second, first)


def stated(kind: str, rate: float) -> tuple[float, float]:
    """A rate as the angle or the chance that the table states, and the slope of that."""
    ceiling = KINDS[kind].ceiling
    if ceiling is None or np.isinf(ceiling):
        return rate, 1.0
    return -ceiling * np.expm1(-rate / ceiling), np.exp(-rate / ceiling)


def infidelity_of(kind: str, value: float) -> float:
    """What an angle or a chance costs each time that its gate runs."""
    if KINDS[kind].ceiling is None:
        return KINDS[kind].cost * np.sin(value / 2) ** 2
    return KINDS[kind].cost * value
