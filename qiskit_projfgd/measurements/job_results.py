"""The counts in Qiskit's own result objects."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import BitArray, PrimitiveResult
from qiskit.result import Result

from .detector import LETTERS
from .given import Bases
from .histograms import in_groups, select_bits
from .labels import bitstrings

_LABEL_KEYS = ("basis", "pauli", "label", "setting", "measurement_basis", "meas_basis")
_NOT_ONE_STATE = {
    "composite_metadata": "a mitigated or composite experiment",
    "p_idx": "process tomography",
    "cond_clbits": "conditional tomography",
}


def stated_basis(metadata: object, all_bits: bool = False) -> tuple[str | None, list[int] | None]:
    """The basis that a circuit's metadata name, and the classical bits that hold its outcomes.

    Raises:
        ValueError: If the circuit is not one basis of one state.
    """
    notes = metadata if isinstance(metadata, Mapping) else {}
    for key, kind in _NOT_ONE_STATE.items():
        if notes.get(key) and not (all_bits and key == "cond_clbits"):
            raise ValueError(
                f"the circuits are from {kind}. Run that experiment's analysis: on its "
                "ExperimentData, which ExperimentDecoder loads, or with experiment.resume(jobs)."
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
    return "".join(LETTERS[setting] for setting in reversed(settings)), None if all_bits else clbits


class Circuit(NamedTuple):
    """The basis that a circuit names, its counts, and the rest of its metadata.

    ``registers`` has the bits of each register that the outcomes were joined from.
    """

    label: str | None
    histogram: Any
    notes: dict[str, Any]
    registers: Mapping[str, int] = {}


def own_notes(metadata: object) -> dict[str, Any]:
    """The metadata that say nothing of the basis."""
    notes = metadata if isinstance(metadata, Mapping) else {}
    return {key: value for key, value in notes.items() if key not in ("m_idx", "clbits", "basis")}


def circuits_of(result: PrimitiveResult | Result, all_bits: bool = False) -> list[Circuit]:
    """With ``all_bits``, the outcomes keep the circuit's own classical bits too."""
    if isinstance(result, Result):
        return [_of_backend(result, index, all_bits) for index in range(len(result.results))]
    circuits = []
    for index, pub in enumerate(result):
        registers = {name: bits for name, bits in pub.data.items() if isinstance(bits, BitArray)}
        circuits += pub_circuits(registers, pub.metadata, f"Result {index}", all_bits)
    return circuits


def pub_circuits(
    registers: Mapping[str, BitArray],
    metadata: Mapping[str, Any],
    place: str,
    all_bits: bool = False,
) -> list[Circuit]:
    """A pub of parameter values holds one circuit for each."""
    label, clbits = stated_basis(metadata.get("circuit_metadata"), all_bits)
    if not registers:
        raise ValueError(f"{place} holds no shots. Give the result of a sampler.")
    shots = BitArray.concatenate_bits(list(registers.values()))
    notes = own_notes(metadata.get("circuit_metadata"))
    sizes = {name: bits.num_bits for name, bits in registers.items() if clbits is None}
    shots = shots if clbits is None else shots.slice_bits(clbits)
    parts = [shots[at] for at in np.ndindex(shots.shape)] if shots.shape else [shots]
    twirls = metadata.get("num_randomizations")
    if isinstance(twirls, int) and twirls > 1:
        parts = [in_groups(part.get_bitstrings(), twirls) or part for part in parts]
    return [Circuit(label, part, {**notes, "parameters": i}, sizes) for i, part in enumerate(parts)]


def bases_of(circuits: list[Circuit], bases: Bases | None) -> Bases:
    """The bases that the circuits name, or the user's, which must agree with those."""
    stated = [circuit.label for circuit in circuits]
    if bases is None:
        if None in stated:
            raise ValueError(
                f"Circuit {stated.index(None)} does not name its basis in its metadata. Give the "
                "labels in the order of the circuits, with bases=."
            )
        return [label or "" for label in stated]
    for index, (label, given) in enumerate(zip(stated, bases, strict=False)):
        if label is not None and isinstance(given, str) and given != label:
            raise ValueError(f"bases[{index}] is {given!r}, but that circuit names {label!r}.")
    return bases


def _of_backend(result: Result, index: int, all_bits: bool) -> Circuit:
    metadata = (result.results[index].header or {}).get("metadata")
    (label, clbits), counts = stated_basis(metadata, all_bits), result.get_counts(index)
    if clbits is not None:
        keys, values = bitstrings(select_bits(counts, clbits)), counts.values()
        counts = dict.fromkeys(keys, 0)
        for key, count in zip(keys, values, strict=True):
            counts[key] += count
    return Circuit(label, counts, own_notes(metadata))


def _indices(items: object, bound: int) -> list[int]:
    """The stock encoder may have turned integers into floats."""
    listed = list(items) if isinstance(items, list | tuple) else [None]
    numbers = [item for item in listed if isinstance(item, int | float | np.integer)]
    valid = [int(item) for item in numbers if 0 <= item < bound and item % 1 == 0]
    return valid if len(valid) == len(listed) else []
