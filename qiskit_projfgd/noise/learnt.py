"""The noise that a fit has learnt, as every use of it sees it. It speaks only of what ran."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .channels import GateErrors
from .device import PULSES, SYMMETRIC, DeviceFacts, GateKey, Pair
from .fitted_rates import FittedRates
from .programs import BASIS_PULSE, SPECTATORS, STATIC_ZZ, Gate, GateStep
from .rates import MICROSECOND, RateName, RateTable
from .schedule import scheduled

_NO_GATES = ("delay", "barrier", SPECTATORS, STATIC_ZZ)


def gates_that_ran(gates: Iterable[Gate]) -> list[Gate]:
    """The distinct gates, resets and measurements that have errors, with their labels."""
    noisy = (gate for gate in gates if gate.name not in _NO_GATES and not gate.is_frame_change)
    return list(dict.fromkeys(Gate(gate.name, gate.qubits, label=gate.label) for gate in noisy))


@dataclass(frozen=True, eq=False)
class LearntNoise:
    """The rates that predict best: none is negative, and uncertain ones are drawn to the usual.

    Attributes:
        fitted: The rates as they were fitted, whose uncertainty holds for these too.
        ran: The gates that the data had.
    """

    rates: np.ndarray
    fitted: FittedRates
    ran: Sequence[Gate]

    @property
    def table(self) -> RateTable:
        """The places of the rates."""
        return self.fitted.table

    @property
    def device(self) -> DeviceFacts:
        """What the backend said of these qubits."""
        return self.table.device

    @cached_property
    def gates(self) -> dict[GateKey, None]:
        """The learnt gates in order: those that ran, and those that share their rates."""
        keys = [(gate.name, gate.qubits) for gate in self.ran]
        pulses = [(name, qubits) for ran, qubits in keys if ran in PULSES for name in PULSES]
        mirrored = [(name, qubits[::-1]) for name, qubits in keys if name in SYMMETRIC]
        return dict.fromkeys(sorted({*keys, *pulses, *mirrored}))

    @cached_property
    def static_zz(self) -> dict[Pair, float]:
        """Each coupler's, in radians a second."""
        places = self.table.places
        return {
            pair: self.rates[places[RateName("idle_zz", pair)]] / MICROSECOND
            for pair in self.table.couplers
        }

    def knows_waits(self, qubit: int) -> bool:
        """Whether the qubit's waits were seen, or follow from the decay in its gates."""
        if qubit in self.table.waiting:
            return True
        return (
            qubit in self.table.decay_seconds
            and self.fitted.free[self.table.place("damping", qubit)]
        )

    def knows(self, gate: Gate) -> bool:
        """Whether this gate's error was learnt, or it has none."""
        if gate.name == "delay":
            return not gate.seconds or self.knows_waits(gate.qubits[0])
        if gate.name in _NO_GATES or gate.is_frame_change:
            return True
        return (gate.name, gate.qubits) in self.gates

    def check(self, steps: Iterable[GateStep]) -> None:
        """Refuse a step whose error was not learnt."""
        for gate in dict.fromkeys(step.gate for step in steps):
            if not self.knows(gate):
                name = "pulse that sets a basis" if gate.name == BASIS_PULSE else gate.name
                raise ValueError(
                    f"The noise fit has not learnt the {name} on the qubit(s) {list(gate.qubits)}. "
                    "Transpile the circuit for its simulator(), which has only the learnt gates, "
                    "or learn that one too."
                )

    def as_run(self, steps: Sequence[GateStep], least_angle: float = 0.0) -> list[GateStep]:
        """The steps with their waits and their static ZZ. ``least_angle`` is as in `scheduled`."""
        return self.noisy(scheduled(steps, self.device, self.static_zz, least_angle))

    def noisy(self, steps: Sequence[GateStep]) -> list[GateStep]:
        """The steps, less those that do nothing to a qubit that stays in |0⟩.

        A schedule pads every qubit of a device with delays, and those need not have been learnt.
        """
        active = {
            qubit
            for gate, *_ in steps
            if gate.name not in _NO_GATES and not gate.is_frame_change
            for qubit in gate.qubits
        }
        kept = [step for step in steps if active.issuperset(step.gate.qubits)]
        self.check(kept)
        return kept

    def errors(self, gates: Sequence[Gate], width: int) -> GateErrors:
        """The errors of these gates, for any rates."""
        return GateErrors(self.table, gates, width)

    def infidelities(self, keys: Sequence[GateKey]) -> dict[GateKey, float]:
        """The average infidelity of each of these gates."""
        infidelities: dict[GateKey, float] = {}
        for width in (1, 2):
            alike = [key for key in keys if len(key[1]) == width]
            channels = self.errors([Gate(*key) for key in alike], width).at(self.rates).values
            size = 2**width
            losses = size / (size + 1) * (1 - channels.trace(axis1=1, axis2=2) / size**2)
            infidelities.update(zip(alike, losses.clip(0).tolist(), strict=True))
        return infidelities

    def misreading(self, qubit: int) -> np.ndarray:
        """The chances that a 0 is read as 1, and a 1 as 0."""
        places = [self.table.place(kind, qubit) for kind in ("read_1_for_0", "read_0_for_1")]
        return self.rates[places].clip(0, 1)
