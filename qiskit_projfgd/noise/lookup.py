"""Finding the one number that `NoiseFit.estimate` is asked for."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..stats.estimate import Estimate
from .device import SYMMETRIC, GateKey
from .fitted_rates import FittedRates
from .programs import BASIS_PULSE, Gate
from .rates import GATE_KINDS, MICROSECOND, QUBIT_KINDS, RateName, stated

NAMES = ("error", "t1", "t2")
# How much of the damping and of the dephasing each time's inverse has.
_DECAY_SHARES = {"t1": (1.0, 0.0), "t2": (0.5, 2.0)}


class LookedUp(NamedTuple):
    """An estimate. The ``key`` is the same for the same number, however it was asked for."""

    key: Hashable
    estimate: Estimate
    loadings: np.ndarray


def looked_up(
    rates: FittedRates, ran: Sequence[Gate], kind: str, qubits: tuple[int, ...], gate: str | None
) -> LookedUp:
    """The number of this kind on these qubits.

    Raises:
        ValueError: If the fit has no such number, or several.
    """
    answer = None
    if kind in _DECAY_SHARES:
        answer = _decay_time(rates, kind, qubits)
    elif kind in QUBIT_KINDS or kind == "idle_zz":
        answer = _rate(rates, RateName(kind, tuple(sorted(qubits))))
    elif kind == "error" and len(qubits) == 1:
        answer = _infidelity(rates, _pulse(ran, qubits, gate))
    elif key := _pair_gate(rates.table.gates, qubits, gate):
        listed = qubits if kind == "phase" else key[1]
        is_whole = kind == "error"
        answer = (
            _infidelity(rates, key) if is_whole else _rate(rates, RateName(kind, listed, key[0]))
        )
    if answer is not None:
        return answer
    is_of_pair = kind in (*GATE_KINDS, "phase", "idle_zz") or (kind == "error" and len(qubits) > 1)
    owner = "a coupler's two qubits" if is_of_pair else "one qubit"
    raise ValueError(
        f"The fit has no {kind!r} on the qubits {list(qubits)}. Give {owner} by their physical "
        "numbers. The table lists the rates that were fitted."
    )


def _pair_gate(
    gates: Sequence[GateKey], qubits: tuple[int, ...], name: str | None
) -> GateKey | None:
    """The gate on a coupler that is meant."""
    chosen = [key for key in gates if qubits in (key[1], key[1][::-1]) and name in (None, key[0])]
    chosen = [key for key in chosen if key[0] != "rzz"] or chosen
    chosen = [key for key in chosen if key[1] == qubits or key[0] in SYMMETRIC] or chosen
    if len(chosen) > 1:
        names = " and ".join(sorted(key[0] for key in chosen))
        raise ValueError(
            f"The coupler {list(qubits)} has the gates {names}. Choose one with gate=."
        )
    return chosen[0] if chosen else None


def _pulse(ran: Sequence[Gate], qubits: tuple[int, ...], name: str | None) -> GateKey | None:
    """The gate that stands for a qubit. That is SX, if it ran."""
    names = [gate.name for gate in ran if gate.qubits == qubits and name in (None, gate.name)]
    names = [name for name in names if name not in ("measure", "reset", BASIS_PULSE)]
    if not names:
        return None
    return "sx" if "sx" in names else names[0], qubits


def _infidelity(rates: FittedRates, key: GateKey | None) -> LookedUp | None:
    if key is None:
        return None
    whole, loadings, _ = rates.infidelities([Gate(*key)])[0]
    return LookedUp(key, whole, loadings)


def _rate(rates: FittedRates, name: RateName) -> LookedUp | None:
    place = rates.table.places.get(name)
    if place is None or not rates.free[place]:
        return None
    value, slope = stated(name.kind, rates.values[place])
    error, loadings = rates.moved_by(np.array([place]), np.array([slope]))
    return LookedUp(name, Estimate(float(value), error), loadings)


def _decay_time(rates: FittedRates, kind: str, qubits: tuple[int, ...]) -> LookedUp | None:
    """From the qubit's waits, or from its gates if those agree and fix it better."""
    table, candidates = rates.table, []
    if len(qubits) != 1 or qubits[0] not in table.qubits:
        return None
    for prefix, seconds in ("idle_", MICROSECOND), ("", table.decay_seconds.get(qubits[0])):
        places = np.array(
            [table.place(prefix + name, *qubits) for name in ("damping", "dephasing")]
        )
        if seconds is not None and rates.free[places].all():
            slopes = np.array(_DECAY_SHARES[kind]) / seconds
            error, loadings = rates.moved_by(places, slopes)
            candidates.append((Estimate(float(slopes @ rates.values[places]), error), loadings))
    if not candidates:
        return None
    agreeing = [pair for pair in candidates if pair[0].agrees_with(candidates[0][0])]
    (inverse, error), loadings = min(agreeing, key=lambda pair: pair[0].error)
    if inverse <= 2 * error:
        return LookedUp((kind, qubits), Estimate(1 / max(inverse, error), np.inf), -loadings)
    # Two bars reach the longer end of the rate's own interval.
    bar = error / inverse / (inverse - 2 * error)
    return LookedUp((kind, qubits), Estimate(1 / inverse, bar), -loadings)
