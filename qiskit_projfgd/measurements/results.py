"""The counts in Qiskit's own result objects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, PrimitiveResult
from qiskit.result import Result

from .counts import Measurements
from .detector import LETTERS
from .given import Bases, from_sequence
from .histograms import Histogram, select_bits
from .labels import bitstrings
from .readout import Readout

_LABEL_KEYS = ("basis", "pauli", "label", "setting", "measurement_basis", "meas_basis")
_NOT_ONE_STATE = {
    "composite_metadata": "a mitigated or composite experiment",
    "p_idx": "process tomography",
    "cond_clbits": "conditional tomography",
}


def stated_basis(metadata: object) -> tuple[str | None, list[int] | None]:
    """The basis that a circuit's metadata name, and the classical bits that hold its outcomes.

    Raises:
        ValueError: If the circuit is not one basis of one state.
    """
    notes = metadata if isinstance(metadata, Mapping) else {}
    for key, kind in _NOT_ONE_STATE.items():
        if notes.get(key):
            raise ValueError(
                f"the circuits are from {kind}. Run that experiment's analysis, on its "
                "ExperimentData or with experiment.resume(jobs)."
            )
    if "m_idx" not in notes:
        labels = [notes[key] for key in _LABEL_KEYS if isinstance(notes.get(key), str)]
        return next(
            (x for x in labels if x and not x.upper().strip(LETTERS)), ""
        ).upper() or None, None
    settings = _indices(notes["m_idx"], len(LETTERS))
    clbits = _indices(notes.get("clbits") or list(range(len(settings))), 1 << 20)
    if not settings or len(set(clbits)) != len(settings):
        raise ValueError(
            "a circuit must have, for each qubit, one entry of 'clbits' and one of 'm_idx' "
            f"(0 = Z, 1 = X, 2 = Y), got {notes!r:.120}."
        )
    return "".join(LETTERS[setting] for setting in reversed(settings)), clbits


def from_result(
    result: PrimitiveResult | Result, bases: Bases | None, readout: Readout | None
) -> Measurements:
    circuits = _of_primitive(result) if isinstance(result, PrimitiveResult) else _of_backend(result)
    stated = [label for label, _ in circuits]
    if bases is None and None in stated:
        raise ValueError(
            f"Circuit {stated.index(None)} does not name its basis in its metadata. Give the "
            "labels in the order of the circuits, with bases=."
        )
    for index, (label, given) in enumerate(
        zip(stated, [] if bases is None else bases, strict=False)
    ):
        if label is not None and isinstance(given, str) and given != label:
            raise ValueError(f"bases[{index}] is {given!r}, but that circuit names {label!r}.")
    labels = [label or "" for label in stated] if bases is None else bases
    return from_sequence([histogram for _, histogram in circuits], labels, readout)


def _of_primitive(result: PrimitiveResult) -> list[tuple[str | None, Histogram]]:
    circuits: list[tuple[str | None, Histogram]] = []
    for index, pub in enumerate(result):
        label, clbits = stated_basis(pub.metadata.get("circuit_metadata"))
        registers = [value for value in pub.data.values() if isinstance(value, BitArray)]
        if not registers:
            raise ValueError(f"Result {index} holds no shots. Give the result of a sampler.")
        shots = BitArray.concatenate_bits(registers)
        shots = shots if clbits is None else shots.slice_bits(clbits)
        # A pub of parameter values holds one circuit for each.
        parts = [shots[at] for at in np.ndindex(shots.shape)] if shots.shape else [shots]
        circuits += [(label if len(parts) == 1 else None, part) for part in parts]
    return circuits


def _of_backend(result: Result) -> list[tuple[str | None, Histogram]]:
    circuits: list[tuple[str | None, Histogram]] = []
    for index, experiment in enumerate(result.results):
        label, clbits = stated_basis((experiment.header or {}).get("metadata"))
        counts: dict[Any, float] = result.get_counts(index)
        if clbits is not None:
            keys, values = bitstrings(select_bits(counts, clbits)), counts.values()
            counts = dict.fromkeys(keys, 0)
            for key, count in zip(keys, values, strict=True):
                counts[key] += count
        circuits.append((label, counts))
    return circuits


def _indices(items: object, bound: int) -> list[int]:
    """The stock encoder may have turned integers into floats."""
    listed = list(items) if isinstance(items, list | tuple) else [None]
    numbers = [item for item in listed if isinstance(item, int | float | np.integer)]
    valid = [int(item) for item in numbers if 0 <= item < bound and item % 1 == 0]
    return valid if len(valid) == len(listed) else []
