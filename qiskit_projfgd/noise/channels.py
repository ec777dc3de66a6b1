"""The noise model: each gate is followed by exp(Σ rate × generator), with rates from one table."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from .device import PULSES, key_of
from .programs import BASIS_PULSE, SPECTATORS, STATIC_ZZ, Gate
from .rates import (
    GATE_KINDS,
    LABELS,
    MICROSECOND,
    QUBIT_KINDS,
    SWAPPED,
    Kind,
    RateName,
    RateTable,
    pair_of,
)

_RELAXATION = ("damping", "dephasing")
_ONE_QUBIT = [QUBIT_KINDS[kind].generator for kind in _RELAXATION]
# A two-qubit gate has its own kinds, and then the relaxation of each of its qubits.
_PAIR_KINDS = [
    *GATE_KINDS.values(),
    *(Kind(np.kron(generator, np.eye(4)), 1, 0) for generator in _ONE_QUBIT),
    *(Kind(np.kron(np.eye(4), generator), 1, 0) for generator in _ONE_QUBIT),
]
# The step of a difference in a static ZZ, in radians a microsecond.
_STEP = 1e-7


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


class GateErrors:
    """The errors of some gates on ``width`` qubits, for any rates.

    Attributes:
        columns: For each gate, the places of the rates that it may depend on. All the gates on one
            qubit have the same: the qubit's own kinds, and then the static ZZ of each coupler.
        scales: How much of each of those rates it takes.
    """

    def __init__(self, table: RateTable, gates: Sequence[Gate], width: int) -> None:
        self._table, self._gates, self._width = table, gates, width
        self._neighbours: dict[int, list[int]] = {qubit: [] for qubit in table.qubits}
        for first, second in table.couplers:
            self._neighbours[first].append(second)
            self._neighbours[second].append(first)
        self._degree = max(Counter(np.ravel(table.couplers)).values(), default=0)

        self._kinds = _PAIR_KINDS
        if width == 1:
            self._kinds = [*QUBIT_KINDS.values(), *[QUBIT_KINDS["idle_detuning"]] * self._degree]
        self.columns = np.zeros((len(gates), len(self._kinds)), int)
        self.scales = np.zeros(self.columns.shape)
        of_qubit = {qubit: self._qubit_columns(qubit) for qubit in table.qubits}
        for row, gate in enumerate(gates):
            if width == 1:
                self.columns[row] = of_qubit[gate.qubits[0]]
                self.scales[row] = self._qubit_scales(gate)
            else:
                self.columns[row], self.scales[row] = self._pair_terms(gate)
        names = np.array([gate.name for gate in gates], object)
        self._is_reading, self._is_watched = names == "measure", names == SPECTATORS

    @property
    def used(self) -> np.ndarray:
        """The places of the rates that these gates depend on."""
        return self.columns[self.scales != 0]

    def at(self, rates: np.ndarray) -> Channels:
        """The transfer matrices, with their slopes."""
        generators = np.array([kind.generator for kind in self._kinds])
        values = np.zeros((len(self.columns), *generators.shape[1:]))
        slopes = np.zeros((*values.shape, len(generators)))
        plain = ~self._is_watched
        scales = self.scales[plain]
        exponents = np.tensordot(rates[self.columns[plain]] * scales, generators, 1)
        halves = expm(exponents / 2) if len(exponents) else exponents
        wholes = halves @ halves
        # The readout's rates are the chances themselves.
        reading = self._is_reading[plain]
        if reading.any():
            wholes[reading], halves[reading] = np.eye(4) + exponents[reading], np.eye(4)
        values[plain] = wholes
        # The midpoint rule gives the derivative of an exponential to second order in the rates.
        moved = halves[:, None] @ generators @ halves[:, None] * scales[..., None, None]
        slopes[plain] = np.moveaxis(moved, 1, -1)
        if self._is_watched.any():
            factors, changes = self._under_spectators(rates)
            values[self._is_watched] = _on_coherence(factors) + np.diag([1.0, 0, 0, 1])
            static = slice(len(QUBIT_KINDS), None)
            slopes[self._is_watched, :, :, static] = np.moveaxis(_on_coherence(changes), 1, -1)
        return Channels(values, slopes, self.columns)

    def angles(self, rates: np.ndarray) -> np.ndarray:
        """For each gate, the operator H of its coherent error exp(-iH/2).

        ``rates`` may have more axes before its last, which the result then has too.
        """
        size = 2**self._width
        axes = [np.zeros((size, size)) if kind.axis is None else kind.axis for kind in self._kinds]
        return np.tensordot(rates[..., self.columns] * self.scales, np.array(axes, complex), 1)

    def turns(self, rates: np.ndarray) -> np.ndarray:
        """The unitaries of those errors."""
        values, vectors = np.linalg.eigh(self.angles(rates))
        return vectors * np.exp(-0.5j * values)[..., None, :] @ vectors.conj().swapaxes(-1, -2)

    def _qubit_columns(self, qubit: int) -> list[int]:
        table, start = self._table, self._table.qubit_starts[qubit]
        static = [
            table.places[RateName("idle_zz", pair_of(qubit, other))]
            for other in self._neighbours[qubit]
        ]
        padding = [start] * (self._degree - len(static))
        return [*range(start, start + len(QUBIT_KINDS)), *static, *padding]

    def _qubit_scales(self, gate: Gate) -> list[float]:
        table, (qubit,) = self._table, gate.qubits
        scales, static, relaxing = dict.fromkeys(QUBIT_KINDS, 0.0), [0.0] * self._degree, 0.0
        if gate.name == "measure":
            scales |= {"read_1_for_0": 1, "read_0_for_1": 1}
        elif gate.name == "reset":
            scales["reset_flip"] = 1
        elif gate.name == BASIS_PULSE:
            scales["basis_over_rotation"] = 1
        elif gate.name == SPECTATORS:
            for spectator in gate.spectators:
                place = self._neighbours[qubit].index(spectator.qubit)
                static[place] = (spectator.in_zero + spectator.together) / MICROSECOND
        elif gate.name == "delay" and qubit in table.waiting:
            idle = "idle_detuning", "idle_damping", "idle_dephasing"
            scales |= dict.fromkeys(idle, gate.seconds / MICROSECOND)
        elif gate.name == "delay":
            # No wait of this qubit was seen, so it relaxes as it does in its gates.
            relaxing = gate.seconds
        elif not gate.is_frame_change:
            relaxing, scales["pulse_depolarizing"] = table.device.seconds(*gate[:2]), 1
            if gate.name in PULSES:
                scales |= {"over_rotation": 1, "detuning": 1}
        if relaxing and table.decay_seconds:
            scales |= dict.fromkeys(_RELAXATION, relaxing / table.decay_seconds[qubit])
        return [*scales.values(), *static]

    def _pair_terms(self, gate: Gate) -> tuple[list[int], list[float]]:
        table = self._table
        if gate.name == STATIC_ZZ:
            scales = [0.0] * len(_PAIR_KINDS)
            scales[LABELS.index("zz")] = gate.seconds / MICROSECOND
            return [table.places[RateName("idle_zz", gate.qubits)]] * len(scales), scales
        key = key_of(gate.name, gate.qubits)
        order = range(len(GATE_KINDS)) if key[1] == gate.qubits else SWAPPED
        columns = [table.gate_starts[key] + place for place in order]
        scales = [1.0] * len(columns)
        for qubit in gate.qubits:
            share = 1.0
            if table.decay_seconds:
                share = table.device.seconds(*key) / table.decay_seconds[qubit]
            columns += [table.place(kind, qubit) for kind in _RELAXATION]
            scales += [share] * len(_RELAXATION)
        return columns, scales

    @cached_property
    def _spectators(self) -> tuple[np.ndarray, np.ndarray]:
        """For each watched qubit and neighbour: the last three of its fields, and its damping."""
        watched = np.flatnonzero(self._is_watched).tolist()
        fields = np.zeros((len(watched), self._degree, 3))
        damping = np.zeros(fields.shape[:2], int)
        for row, index in enumerate(watched):
            gate = self._gates[index]
            for spectator in gate.spectators:
                place = self._neighbours[gate.qubits[0]].index(spectator.qubit)
                fields[row, place] = spectator.excited, spectator.ahead, spectator.together
                damping[row, place] = self._table.place("idle_damping", spectator.qubit)
        return np.moveaxis(fields / [1, MICROSECOND, MICROSECOND], 2, 0), damping

    def _under_spectators(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor on each watched qubit's coherence, and its slope in each static ZZ.

        A neighbour turns it by ω while it is in 0, and by -ω while it is in 1. The mean over the
        time of its decay, at the rate g, is e^(iωt) (1 - 2iω p (1 - e^(-κt)) / κ) with κ = g + 2iω.
        """
        (excited, ahead, together), damping = self._spectators
        static = np.s_[self._is_watched, len(QUBIT_KINDS) :]
        decay, durations = rates[damping].clip(1e-12), self.scales[static]

        def of_each(omega: np.ndarray) -> np.ndarray:
            kappa = decay + 2j * omega
            flipped = 2j * omega * excited * np.exp(-decay * ahead) / kappa
            return np.exp(1j * omega * durations) * (1 + flipped * np.expm1(-kappa * together))

        omega = rates[self.columns[static]]
        each = of_each(omega)
        changes = (of_each(omega + _STEP) - of_each(omega - _STEP)) / (2 * _STEP)
        others = np.where(np.eye(self._degree, dtype=bool), 1, each[:, None]).prod(axis=2)
        return each.prod(axis=1), changes * others


def _on_coherence(factors: np.ndarray) -> np.ndarray:
    """The matrices that multiply ⟨X⟩ + i⟨Y⟩ by these numbers, and drop the rest."""
    matrices = np.zeros((*factors.shape, 4, 4))
    matrices[..., 1, 1] = matrices[..., 2, 2] = factors.real
    matrices[..., 2, 1], matrices[..., 1, 2] = factors.imag, -factors.imag
    return matrices
