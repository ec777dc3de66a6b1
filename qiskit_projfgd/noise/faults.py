"""Which rates stand out, and how to say so."""

import numpy as np
import pandas as pd
from scipy.stats import median_abs_deviation

from .rates import COUPLER_KINDS, KINDS

# A fault is this many times the scatter of its kind away from the kind's median. Policy.
_FAULT_SPREADS = 4

_ADVICE = {
    "zz": ("a ZZ angle of {} rad", "Recalibrate its gate."),
    "phase": ("a phase of {} rad on its first qubit", "An rz after the gate undoes it."),
    "depolarizing": ("a random error with a chance of {}", "Route around this coupler."),
    "damping": ("a decay with a chance of {} in each gate", "Its T1 is short, so avoid it."),
    "dephasing": ("a phase flip with a chance of {} in each gate", "Its T2 is short, so avoid it."),
    "over_rotation": ("pulses that turn {} rad too far", "Recalibrate their amplitude."),
    "basis_over_rotation": ("basis pulses that turn {} rad too far", "Recalibrate them."),
    "detuning": ("a phase of {} rad in each pulse", "Recalibrate its frequency."),
    "pulse_depolarizing": ("a random error with a chance of {} in each pulse", "Avoid it."),
    "idle_detuning": ("a phase of {} rad in each idle µs", "Use dynamical decoupling."),
    "idle_damping": ("a decay with a chance of {} in each idle µs", "Its T1 is short."),
    "idle_dephasing": ("a phase flip with a chance of {} in each idle µs", "Its T2 is short."),
    "read_1_for_0": ("a 0 that is read as 1 with a chance of {}", "Mitigate its readout."),
    "read_0_for_1": ("a 1 that is read as 0 with a chance of {}", "Mitigate its readout."),
}


def standing_out(table: pd.DataFrame, couplers: int) -> np.ndarray:
    """For each row of a fit's table, whether it is a fault.

    It must be clear of its kind, by its own bar and the kind's spread, and at least twice as
    large as the usual rate. A turn that was not fitted on some couplers counts there as zero.
    """
    found = np.zeros(len(table), bool)
    for kind, rows in table.groupby("kind").indices.items():
        values, errors = table.value.to_numpy()[rows], table.error.to_numpy()[rows]
        others = np.pad(values, (0, couplers - len(rows) if kind in COUPLER_KINDS else 0))
        usual, spread = np.median(others), median_abs_deviation(others, scale="normal")
        clear = np.abs(values - usual) > _FAULT_SPREADS * np.hypot(errors, spread)
        sizes = np.abs(values) if KINDS[kind].ceiling is None else values
        found[rows] = clear & (sizes > np.maximum(2 * abs(usual), _FAULT_SPREADS * errors))
    return found


def in_words(
    kind: str, qubits: tuple[int, ...], value: float, error: float, gate_seconds: float | None
) -> str:
    """Where a fault is, how large, and what to do. A known duration gives a decay its T1."""
    owner = f"Qubit {qubits[0]}" if len(qubits) == 1 else f"Coupler {qubits[0]}-{qubits[1]}"
    what, advice = _ADVICE.get(
        kind, (f"an angle of {{}} rad about {kind.upper()}", _ADVICE["zz"][1])
    )
    if kind == "damping" and gate_seconds and 0 < value < 1:
        advice = f"Its T1 is {-1e6 * gate_seconds / np.log1p(-value):.2g} µs, so avoid it."
    digits = int(np.clip(1 - np.floor(np.log10(max(error, 1e-9))), 1, 5))
    return f"{owner} has {what.format(f'{value:.{digits}f} ± {error:.{digits}f}')}. {advice}"
