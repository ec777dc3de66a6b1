"""The result records of a tomography experiment: counts beside the circuit's metadata."""

from collections.abc import Sequence
from typing import Any

from ..measurements.detector import LETTERS
from ..measurements.histograms import select_bits
from ..measurements.labels import bitstrings
from .entries import Entries, RawHistogram

USE_THE_ANALYSIS = (
    "Load it with json.load(file, cls=ExperimentDecoder), and run the experiment's analysis."
)
_NOT_ONE_STATE = {
    "composite_metadata": "a mitigated or composite experiment",
    "p_idx": "process tomography",
    "cond_clbits": "conditional tomography",
}
_MAX_CLBITS = 1 << 20


def is_tomography_record(record: Any) -> bool:
    metadata = record.get("metadata") if isinstance(record, dict) else None
    return (
        isinstance(metadata, dict)
        and "counts" in record
        and ("m_idx" in metadata or "composite_metadata" in metadata)
    )


def read_records(records: Sequence[Any]) -> Entries:
    """The counts of a state tomography experiment in the Pauli basis."""
    entries = Entries(ordered=True)
    for number, record in enumerate(records, 1):
        if not is_tomography_record(record):
            raise ValueError(f"record {number} must hold counts and the metadata 'm_idx'.")
        metadata, counts = record["metadata"], record["counts"]
        for key, kind in _NOT_ONE_STATE.items():
            if metadata.get(key):
                raise ValueError(f"record {number} is from {kind}. {USE_THE_ANALYSIS}")
        settings = _indices(metadata.get("m_idx"), len(LETTERS))
        clbits = _indices(metadata.get("clbits") or list(range(len(settings))), _MAX_CLBITS)
        if not settings or len(set(clbits)) != len(settings) or not isinstance(counts, dict):
            raise ValueError(
                f"record {number} must have counts, and for each qubit one entry of 'clbits' and "
                f"one of 'm_idx' (0 = Z, 1 = X, 2 = Y), got {metadata!r:.120}."
            )
        basis = "".join(LETTERS[setting] for setting in reversed(settings))
        outcomes = bitstrings(select_bits([key for key, _ in counts.items()], clbits))
        amounts = [count for _, count in counts.items()]
        place = f"record {number}, basis {basis}"
        entries.histograms.append(
            RawHistogram(place, basis, outcomes, amounts, record.get("shots"))
        )
    return entries


def _indices(items: Any, bound: int) -> list[int]:
    """The stock encoder may have turned integers into floats."""
    valid = isinstance(items, list) and all(
        type(item) in (int, float) and 0 <= item < bound and item % 1 == 0 for item in items
    )
    return [int(item) for item in items] if valid else []
