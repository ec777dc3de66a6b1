"""A noise fit as the JSON text and the arrays of its file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from ..stats.goodness import GoodnessOfFit
from ..storage.saved_states import StateFormat
from .device import DeviceFacts, Pair
from .fitted_rates import FittedRates
from .learnt import LearntNoise, gates_that_ran
from .programs import Gate
from .rates import GATE_KINDS, MICROSECOND, QUBIT_KINDS, SWAPPED, RateTable

FORMAT = StateFormat("qiskit-projfgd-noise", 2, "NoiseFit")
ARRAYS = ("free", "values", "spreads", "left_open", "exported")
# Version 1 had no kind for a reset, which is the last.
_KINDS_OF_VERSION_1 = len(QUBIT_KINDS) - 1


class Findings(NamedTuple):
    """The fields of a `NoiseFit` that say how far to trust it."""

    goodness_of_fit: GoodnessOfFit
    misfits: Mapping[tuple[int, ...], float]
    crosstalk: tuple[Pair, ...]
    warnings: tuple[str, ...]


def stored(noise: LearntNoise, findings: Findings) -> tuple[str, dict[str, np.ndarray]]:
    """The text and the arrays."""
    rates, table = noise.fitted, noise.table
    facts = {
        "qubits": table.qubits,
        "gates": table.gates,
        "couplers": table.couplers,
        "waiting": sorted(table.waiting),
        "ran": [[gate.name, gate.qubits, gate.label] for gate in noise.ran],
        "device": table.device.as_lists(),
        "widths": [spread.shape[1] for spread in rates.spreads],
        "goodness_of_fit": asdict(findings.goodness_of_fit),
        "misfits": list(findings.misfits.items()),
        "crosstalk": findings.crosstalk,
        "warnings": findings.warnings,
    }
    arrays = {"free": rates.free, "values": rates.values, "exported": noise.rates}
    arrays |= {"spreads": np.hstack(rates.spreads), "left_open": rates.left_open}
    return json.dumps(facts, default=int), arrays


def restored(
    version: int, text: str, arrays: Mapping[str, np.ndarray]
) -> tuple[LearntNoise, Findings]:
    """The inverse of `stored`, from any version.

    Raises:
        ValueError: If the arrays are damaged.
    """
    facts, free = json.loads(text), arrays["free"].astype(bool)
    values, spreads, left_open, exported = (arrays[name].astype(float) for name in ARRAYS[1:])
    are_alike = free.ndim == 1 and free.shape == values.shape == exported.shape
    if not are_alike or not len(spreads) == len(left_open) == free.sum() or left_open.ndim != 2:
        raise ValueError("The arrays of the stored noise fit do not fit together.")
    if not all(np.isfinite(array).all() for array in (values, exported, spreads, left_open)):
        raise ValueError("The stored noise fit has a rate that is no finite number.")

    device = DeviceFacts.from_lists(facts["device"])
    if version == 1:
        table, ran, sources, scales = _of_version_1(facts, device, len(free))
        rows = (np.cumsum(free) - 1)[sources]
        free = free[sources] & (scales > 0)
        values, exported = values[sources] * scales, exported[sources] * scales
        spreads, left_open = (
            part[rows[free]] * scales[free, None] for part in (spreads, left_open)
        )
    else:
        gates = [(name, tuple(qubits)) for name, qubits in facts["gates"]]
        couplers = [(first, second) for first, second in facts["couplers"]]
        table = RateTable(facts["qubits"], gates, couplers, frozenset(facts["waiting"]), device)
        ran = [Gate(name, tuple(qubits), label=label) for name, qubits, label in facts["ran"]]
    if len(free) != len(table.names):
        raise ValueError("The arrays of the stored noise fit do not fit its gates.")

    parts = np.split(spreads, np.cumsum(facts["widths"])[:-1], axis=1)
    findings = Findings(
        GoodnessOfFit(**facts["goodness_of_fit"]),
        {tuple(qubits): size for qubits, size in facts["misfits"]},
        tuple((first, second) for first, second in facts["crosstalk"]),
        tuple(facts["warnings"]),
    )
    return LearntNoise(exported, FittedRates(table, free, values, parts, left_open), ran), findings


def _of_version_1(
    facts: Mapping[str, Any], device: DeviceFacts, size: int
) -> tuple[RateTable, Sequence[Gate], np.ndarray, np.ndarray]:
    """Today's table, the gates that ran, and for each rate its old place and its factor.

    All the gates of a coupler shared their rates then. Decay was stated for a gate of the median
    duration, and served the waits too.
    """
    gates = [
        Gate(name, tuple(qubits), seconds, label, is_diagonal=name == "rz")
        for name, qubits, seconds, label in [*facts["singles"], *facts["doubles"]]
    ]
    table = RateTable.of(gates, device)
    listed: dict[frozenset[int], tuple[int, ...]] = {}
    for gate in gates:
        if len(gate.qubits) == 2:
            order = gate.qubits if gate.name in ("ecr", "cx") else tuple(sorted(gate.qubits))
            listed.setdefault(frozenset(order), order)
    couplers, first = sorted(listed.values()), _KINDS_OF_VERSION_1 * len(table.qubits)
    if size != first + len(GATE_KINDS) * len(couplers):
        raise ValueError("The arrays of the stored noise fit do not fit its gates.")

    sources, scales = np.zeros(len(table.names), int), np.ones(len(table.names))
    for place, start in enumerate(table.qubit_starts.values()):
        kinds = np.arange(_KINDS_OF_VERSION_1)
        sources[start + kinds] = _KINDS_OF_VERSION_1 * place + kinds
    scales[table.of_kinds("reset_flip")] = 0
    for (_, pair), start in table.gate_starts.items():
        old = listed[frozenset(pair)]
        kinds = np.arange(len(GATE_KINDS)) if old == pair else np.array(SWAPPED)
        sources[start : start + len(kinds)] = first + len(kinds) * couplers.index(old) + kinds

    durations = [seconds for (_, qubits), seconds in device.durations.items() if len(qubits) == 2]
    for qubit, seconds in table.decay_seconds.items():
        for kind in ("damping", "dephasing"):
            scales[table.place(kind, qubit)] = seconds / np.median(durations)
            if qubit in table.waiting:
                idle = table.place(f"idle_{kind}", qubit)
                sources[idle] = sources[table.place(kind, qubit)]
                scales[idle] = MICROSECOND / np.median(durations)
    return table, gates_that_ran(gates), sources, scales
