"""Which rates are faults, and how to say so."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..stats import thresholds
from .rates import KINDS, MICROSECOND

_CANCEL = "CancelCoherentErrors undoes it."
_AVOID = "Transpile for simulator(), which lays a circuit out around it."
_CANCEL_OR_AVOID = (
    "CancelCoherentErrors undoes most of it where two gates in a row share the coupler. Otherwise "
    "transpile for simulator(), which lays a circuit out around it."
)
_MITIGATE = "Give this fit as readout=, or transpile for simulator() to avoid the qubit."
_ADVICE = {
    "zz": ("a ZZ angle of {} rad", _CANCEL_OR_AVOID),
    "phase": ("a phase of {} rad on its first qubit", _CANCEL),
    "depolarizing": ("a random error with a chance of {}", _AVOID),
    "damping": ("a decay with a chance of {} in each gate", _AVOID),
    "dephasing": ("a phase flip with a chance of {} in each gate", _AVOID),
    "over_rotation": ("pulses that turn {} rad too far", _CANCEL),
    "basis_over_rotation": ("basis pulses that turn {} rad too far", "Use another qubit."),
    "detuning": ("a phase of {} rad in each pulse", _CANCEL),
    "pulse_depolarizing": ("a random error with a chance of {} in each pulse", _AVOID),
    "idle_detuning": ("a phase of {} rad in each idle µs", _CANCEL),
    "idle_damping": ("a decay with a chance of {} in each idle µs", "Do not let it wait."),
    "idle_dephasing": ("a phase flip with a chance of {} in each idle µs", "Do not let it wait."),
    "idle_zz": ("a static ZZ of {} rad in each µs", "Use one of its qubits, and not both."),
    "read_1_for_0": ("a 0 that is read as 1 with a chance of {}", _MITIGATE),
    "read_0_for_1": ("a 1 that is read as 0 with a chance of {}", _MITIGATE),
    "reset_flip": ("a reset that fails with a chance of {}", "Use a fresh qubit instead."),
}


def are_faults(table: pd.DataFrame) -> np.ndarray:
    """For each row of a fit's table, whether it is a fault.

    It must be clear of its own error bar, and cost much. Every device has random errors, so one of
    those must also be several times what is typical of the others of its kind.
    """
    faults = np.zeros(len(table), bool)
    for kind, rows in table.groupby("kind").indices.items():
        values, errors, costs = (
            table[column].to_numpy()[rows] for column in ("value", "error", "infidelity")
        )
        clear = thresholds.FAULT_ERRORS * errors
        if KINDS[kind].ceiling is None:
            least = thresholds.FAULT_COSTS.get(kind, thresholds.FAULT_COSTS["zz"])
            faults[rows] = (np.abs(values) > clear) & (costs > least)
            continue
        # The lower median of all but the largest, which stays sound with half of them at fault.
        typical = max(np.sort(values)[(len(rows) - 2) // 2], 0) if len(rows) > 1 else 0
        stands_out = values > np.maximum(thresholds.FAULT_FACTOR * typical, clear)
        faults[rows] = stands_out & (costs > thresholds.FAULT_COSTS[kind])
    return faults


def distinct_faults(table: pd.DataFrame) -> pd.DataFrame:
    """The faults, the dearest first. A qubit that decays in its gates and its waits counts once."""
    faults = table[are_faults(table)]
    named = set(zip(faults.kind, faults.qubits, strict=True))
    in_gates = {(f"idle_{kind}", on) for kind, on in named if kind in ("damping", "dephasing")}
    kept = [name not in in_gates for name in zip(faults.kind, faults.qubits, strict=True)]
    return faults[np.array(kept, bool)].sort_values(
        "infidelity", ascending=False, ignore_index=True
    )


def in_words(
    kind: str,
    qubits: tuple[int, ...],
    value: float,
    error: float,
    gate: str | None,
    decay_seconds: Mapping[int, float],
) -> str:
    """Where a fault is, how large, and what to do. A known duration gives a decay its T1.

    ``gate`` is named if it is given, for a coupler that has several.
    """
    owner = f"Qubit {qubits[0]}" if len(qubits) == 1 else f"Coupler {qubits[0]}-{qubits[1]}"
    what, advice = _ADVICE.get(
        kind, (f"an angle of {{}} rad about {kind.upper()}", _CANCEL_OR_AVOID)
    )
    if gate is not None:
        what += f" in its {gate}"
    if len(qubits) == 2 and "i" in kind and len(kind) == 2:
        advice = _CANCEL
    seconds = {"damping": decay_seconds.get(qubits[0]), "idle_damping": MICROSECOND}.get(kind)
    if seconds and 0 < value < 1:
        advice = f"Its T1 is {-seconds / MICROSECOND / np.log1p(-value):.2g} µs. {advice}"
    digits = int(np.clip(1 - np.floor(np.log10(max(error, 1e-9))), 1, 5))
    return f"{owner} has {what.format(f'{value:.{digits}f} ± {error:.{digits}f}')}. {advice}"
