"""Counts beside their circuit's metadata, as an experiment's data hold them."""

from typing import Any

from ...measurements.histograms import select_bits
from ...measurements.labels import bitstrings
from ...measurements.results import own_notes, stated_basis
from ..entries import Entries, RawHistogram
from ..groups import tags_of
from .context import Context, fields_of

USE_THE_ANALYSIS = (
    "Load it with json.load(file, cls=ExperimentDecoder), and run the experiment's analysis."
)


def decode(node: Any, context: Context) -> Entries | None:
    records = node if isinstance(node, list) else [node]
    if not any(map(_is_record, records)):
        return None
    entries = Entries()
    for number, record in enumerate(records, 1):
        if not _is_record(record):
            raise ValueError(f"record {number} must hold counts and the metadata 'm_idx'.")
        entries.extend(from_record(record, f"record {number}"))
    return entries


def from_record(record: dict[str, Any], place: str) -> Entries:
    if not isinstance(counts := record["counts"], dict):
        raise ValueError(
            f"{place} has no counts. Its circuit may have failed, or measured nothing."
        )
    try:
        basis, clbits = stated_basis(record["metadata"])
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
    outcomes, amounts = [key for key, _ in counts.items()], [count for _, count in counts.items()]
    if clbits is not None:
        outcomes = bitstrings(select_bits(outcomes, clbits))
    tags = tags_of({**record, "metadata": own_notes(record["metadata"])}, ["counts", "memory"])
    histogram = RawHistogram(
        f"{place}, basis {basis}", basis, outcomes, amounts, record.get("shots"), tags=tags
    )
    return Entries([histogram], ordered=clbits is not None)


def _is_record(record: Any) -> bool:
    metadata = record.get("metadata") if isinstance(record, dict) else None
    if not isinstance(metadata, dict) or "counts" not in record:
        return False
    if "m_idx" in metadata or "composite_metadata" in metadata:
        return True
    return "label" not in fields_of(record) and stated_basis(metadata)[0] is not None
