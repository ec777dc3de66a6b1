"""The noise model: each gate is followed by exp(Σ rate × generator), with rates from one table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ..measurements.labels import PAULIS
from .programs import BASIS_PULSE, TWO_PAULIS, Gate

_I, _X, _, _Z = PAULIS
_LOWERING = np.array([[0, 1], [0, 0]])
_MICROSECOND = 1e-6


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
    """

    generator: np.ndarray
    ceiling: float | None
    cost: float


# A gate in d dimensions loses d / (d + 1) of its chance of an error.
_ONE, _TWO = 2 / 3, 4 / 5
_DAMPING, _DEPHASING = _generator(jumps=[_LOWERING]), _generator(jumps=[_Z])
QUBIT_KINDS = {
    "over_rotation": Kind(_generator(_X), None, _ONE),
    "detuning": Kind(_generator(_Z), None, _ONE),
    "pulse_depolarizing": Kind(_generator(jumps=list(PAULIS[1:] / 3**0.5)), 3 / 4, _ONE),
    "damping": Kind(_DAMPING, 1, _TWO / 2),
    "dephasing": Kind(_DEPHASING, 1 / 2, _TWO),
    "idle_detuning": Kind(_generator(_Z), None, _ONE),
    "idle_damping": Kind(_DAMPING, 1, _ONE / 2),
    "idle_dephasing": Kind(_DEPHASING, 1 / 2, _ONE),
    "basis_over_rotation": Kind(_generator(_X), None, _ONE),
    "read_1_for_0": Kind(_misreading(-1), np.inf, 1 / 2),
    "read_0_for_1": Kind(_misreading(1), np.inf, 1 / 2),
}
_LABELS = [first + second for first in "ixyz" for second in "ixyz"]
# The first letter of a turn acts on the coupler's first qubit.
COUPLER_KINDS = {
    "depolarizing": Kind(_generator(jumps=list(TWO_PAULIS[1:] / 15**0.5)), 15 / 16, _TWO),
    **{
        label: Kind(_generator(pauli), None, _TWO)
        for label, pauli in zip(_LABELS[1:], TWO_PAULIS[1:], strict=True)
    },
}
KINDS = {**QUBIT_KINDS, **COUPLER_KINDS, "phase": COUPLER_KINDS["zi"]}
_USUAL = ["depolarizing", "zz", "zi", "iz"]
_DIRECTED = ("ecr", "cx")

_QUBIT_GENERATORS = np.array([kind.generator for kind in QUBIT_KINDS.values()])
_RELAXATION = [list(QUBIT_KINDS).index(name) for name in ("damping", "dephasing")]
_PAIR_GENERATORS = np.array(
    [kind.generator for kind in COUPLER_KINDS.values()]
    + [np.kron(generator, np.eye(4)) for generator in (_DAMPING, _DEPHASING)]
    + [np.kron(np.eye(4), generator) for generator in (_DAMPING, _DEPHASING)]
)
# Where each of a coupler's rates is found, for a gate that lists its qubits the other way round.
_SWAPPED = [0, *(_LABELS.index(label[::-1]) for label in _LABELS[1:])]


class Channels(NamedTuple):
    """The errors of some gates of one width.

    Attributes:
        values: ``(gates, d², d²)``.
        slopes: ``(gates, d², d², rates)``, their derivatives by the rates that they may depend on.
        columns: ``(gates, rates)``, the places of those rates in the table.
    """

    values: np.ndarray
    slopes: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class RateTable:
    """Which rates some gates have. A vector of rates has each qubit's kinds, then each coupler's.

    Attributes:
        singles: The gates on one qubit, with the delays and the measurements.
        doubles: The gates on two qubits.
        durations: The seconds of each gate by its name and qubits, if all are known. One T1 and
            one T2 then serve a qubit's pulses, gates and delays alike.
    """

    singles: Sequence[Gate]
    doubles: Sequence[Gate]
    durations: Mapping[tuple[str, tuple[int, ...]], float]

    @cached_property
    def qubits(self) -> dict[int, int]:
        """Where the rates of each qubit start."""
        used = sorted({qubit for gate in (*self.singles, *self.doubles) for qubit in gate.qubits})
        return {qubit: len(QUBIT_KINDS) * place for place, qubit in enumerate(used)}

    @cached_property
    def couplers(self) -> dict[tuple[int, ...], int]:
        """Where the rates of each coupler start. A directed gate's control is listed first."""
        pairs: dict[frozenset[int], tuple[int, ...]] = {}
        for gate in self.doubles:
            listed = gate.qubits if gate.name in _DIRECTED else tuple(sorted(gate.qubits))
            pairs.setdefault(frozenset(listed), listed)
        start = len(QUBIT_KINDS) * len(self.qubits)
        return {
            pair: start + len(COUPLER_KINDS) * place
            for place, pair in enumerate(sorted(pairs.values()))
        }

    @cached_property
    def names(self) -> list[tuple[str, tuple[int, ...]]]:
        """The kind and the qubits of each rate."""
        names = [(kind, (qubit,)) for qubit in self.qubits for kind in QUBIT_KINDS]
        found: list[tuple[str, tuple[int, ...]]] = list(names)
        for pair in self.couplers:
            phases = {"zi": ("phase", pair), "iz": ("phase", pair[::-1])}
            found += [phases.get(kind, (kind, pair)) for kind in COUPLER_KINDS]
        return found

    @cached_property
    def signed(self) -> np.ndarray:
        """Which rates are angles, and so may be negative."""
        return np.array([KINDS[kind].ceiling is None for kind, _ in self.names])

    @cached_property
    def usual(self) -> np.ndarray:
        """Which rates every fit has. A coupler's other turns are freed where data demand it."""
        usual = np.zeros(len(self.names), bool)
        columns, scales = self._terms[1]
        usual[columns[scales != 0]] = True
        for gate, own in zip(self.doubles, self._terms[2][0], strict=True):
            kinds = _USUAL + ["zx"] * (gate.name in _DIRECTED)
            usual[own[[list(COUPLER_KINDS).index(kind) for kind in kinds]]] = True
            usual[own[len(COUPLER_KINDS) :]] = True
        return usual

    @cached_property
    def gate_seconds(self) -> float | None:
        """The duration for which `damping` and `dephasing` are stated, if durations are known."""
        known = [seconds for (_, qubits), seconds in self.durations.items() if len(qubits) == 2]
        return float(np.median(known)) if known else None

    def channels(
        self, rates: np.ndarray, width: int, gates: Sequence[Gate] | None = None
    ) -> Channels:
        """The errors of the table's gates on ``width`` qubits, or of others on the same qubits."""
        columns, scales = self._terms[width] if gates is None else self._terms_of(gates, width)
        generators = _QUBIT_GENERATORS if width == 1 else _PAIR_GENERATORS
        exponents = np.tensordot(rates[columns] * scales, generators, 1)
        halves = expm(exponents / 2) if len(exponents) else exponents
        values = halves @ halves
        if width == 1:
            # The readout's rates are the chances themselves.
            reading = [
                gate.name == "measure" for gate in (self.singles if gates is None else gates)
            ]
            values[reading], halves[reading] = np.eye(4) + exponents[reading], np.eye(4)
        # The midpoint rule gives the derivative of an exponential to second order in the rates.
        slopes = halves[:, None] @ generators @ halves[:, None] * scales[..., None, None]
        return Channels(values, np.ascontiguousarray(np.moveaxis(slopes, 1, -1)), columns)

    @cached_property
    def _terms(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        return {1: self._terms_of(self.singles, 1), 2: self._terms_of(self.doubles, 2)}

    def _terms_of(self, gates: Sequence[Gate], width: int) -> tuple[np.ndarray, np.ndarray]:
        """Each gate's places in the table, and how much of each rate it takes."""
        terms = list(map(self._qubit_terms if width == 1 else self._pair_terms, gates))
        size = len(_QUBIT_GENERATORS if width == 1 else _PAIR_GENERATORS)
        columns, scales = np.reshape(terms, (-1, 2, size)).swapaxes(0, 1)
        return columns.astype(int), scales

    def _seconds(self, gate: Gate) -> float:
        """A gate that did not run lasts as long as its twin: the other pulse, or its mirror."""
        twin = {"sx": "x", "x": "sx"}.get(gate.name, gate.name), gate.qubits[::-1]
        return gate.seconds or self.durations.get(gate[:2], self.durations.get(twin, 0))

    def _qubit_terms(self, gate: Gate) -> tuple[Sequence[int], list[float]]:
        scales = dict.fromkeys(QUBIT_KINDS, 0.0)
        if gate.name == "measure":
            scales |= {"read_1_for_0": 1, "read_0_for_1": 1}
        elif gate.name == BASIS_PULSE:
            scales["basis_over_rotation"] = 1
        elif gate.name == "delay":
            idle = ["idle_detuning", *["idle_damping", "idle_dephasing"] * (not self.gate_seconds)]
            scales |= dict.fromkeys(idle, gate.seconds / _MICROSECOND)
        elif gate.name != "rz":
            coherent = ["over_rotation", "detuning"] * (gate.name in ("sx", "x"))
            scales |= dict.fromkeys([*coherent, "pulse_depolarizing"], 1.0)
        if self.gate_seconds and gate.name != "measure":
            scales |= dict.fromkeys(
                ["damping", "dephasing"], self._seconds(gate) / self.gate_seconds
            )
        start = self.qubits[gate.qubits[0]]
        return range(start, start + len(scales)), list(scales.values())

    def _pair_terms(self, gate: Gate) -> tuple[Sequence[int], list[float]]:
        listed = gate.qubits in self.couplers
        start = self.couplers[gate.qubits if listed else gate.qubits[::-1]]
        own = [start + place for place in (range(len(_SWAPPED)) if listed else _SWAPPED)]
        relaxing = [self.qubits[qubit] + place for qubit in gate.qubits for place in _RELAXATION]
        share = self._seconds(gate) / self.gate_seconds if self.gate_seconds else 1.0
        return own + relaxing, [1.0] * len(own) + [share] * len(relaxing)


def stated(kind: str, rate: float) -> tuple[float, float]:
    """A rate as the angle or the chance that the table states, and the slope of that."""
    ceiling = KINDS[kind].ceiling
    if ceiling is None or np.isinf(ceiling):
        return rate, 1.0
    return -ceiling * np.expm1(-rate / ceiling), np.exp(-rate / ceiling)


def infidelity_of(kind: str, value: float) -> float:
    """What an angle or a chance costs each time that its gate runs."""
    return KINDS[kind].cost * (np.sin(value / 2) ** 2 if KINDS[kind].ceiling is None else value)
