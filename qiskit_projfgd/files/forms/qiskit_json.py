"""The JSON of an experiment's data, of a sampler's result and of a backend's."""

from typing import Any

from ...measurements.histograms import in_groups, select_bits
from ...measurements.job_results import own_notes, pub_circuits, stated_basis
from ...measurements.labels import bitstrings
from ..entries import Entries, RawHistogram
from ..groups import tags_of
from .context import Context, fields_of, is_bit_array, raw_histogram

USE_THE_ANALYSIS = (
    "Load it with json.load(file, cls=ExperimentDecoder), and run the experiment's analysis."
)


def decode_records(node: Any, context: Context) -> Entries | None:
    """The entries of an experiment's results, or None for any other node."""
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
    """The histogram of one circuit, whose metadata name its basis."""
    counts = record["counts"]
    if not isinstance(counts, dict):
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
    memory, provenance = record.get("memory"), record["metadata"].get("projfgd")
    twirls = provenance.get("randomizations") if isinstance(provenance, dict) else None
    if isinstance(twirls, int) and isinstance(memory, list) and clbits is not None:
        grouped = in_groups(bitstrings(select_bits(memory, clbits)), twirls)
        histogram = histogram._replace(groups=getattr(grouped, "groups", ()))
    return Entries([histogram], ordered=clbits is not None)


def _is_record(record: Any) -> bool:
    metadata = record.get("metadata") if isinstance(record, dict) else None
    if not isinstance(metadata, dict) or "counts" not in record:
        return False
    if "m_idx" in metadata or "composite_metadata" in metadata:
        return True
    return "label" not in fields_of(record) and stated_basis(metadata)[0] is not None


def decode_result(node: Any, context: Context) -> Entries | None:
    """The entries of a sampler's or a backend's result, or None for any other node."""
    items = node if isinstance(node, list) else [node]
    if not items or not all(isinstance(item, dict) for item in items):
        return None
    kinds = {str(item.get("__type__")) for item in items}
    try:
        if kinds == {"PrimitiveResult"}:
            return _pubs([pub for job in items for pub in job["__value__"]["pub_results"]], context)
        if kinds <= {"SamplerPubResult", "PubResult"}:
            return _pubs(items, context)
        if all("backend_name" in item and _has_experiments(item) for item in items):
            return _experiments([experiment for job in items for experiment in job["results"]])
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(
            f"the Qiskit result is incomplete ({error!r:.80}). Save it again."
        ) from None
    return None


def _has_experiments(job: dict[str, Any]) -> bool:
    results = job.get("results")
    return isinstance(results, list) and all(
        isinstance(r, dict) and "success" in r for r in results
    )


def _pubs(pubs: list[Any], context: Context) -> Entries:
    entries = Entries()
    for number, pub in enumerate(pubs, 1):
        fields = pub["__value__"]["data"]["__value__"]
        encoded = {name: fields["fields"][name] for name in fields["field_names"]}
        names = [name for name, value in encoded.items() if is_bit_array(value)]
        chosen = [name for name in names if name in context.select] or names
        registers = {name: context.unpacker.bit_array(encoded[name]) for name in chosen}
        metadata, place = pub["__value__"].get("metadata") or {}, f"result {number}"
        for label, shots, notes, sizes in pub_circuits(registers, metadata, place):
            histogram = raw_histogram(shots, place, label)
            entries.histograms.append(histogram._replace(tags=tags_of(notes), registers=sizes))
        entries.ordered |= "m_idx" in (metadata.get("circuit_metadata") or {})
    return entries


def _experiments(experiments: list[Any]) -> Entries:
    entries = Entries()
    for number, experiment in enumerate(experiments, 1):
        counts, place = (experiment.get("data") or {}).get("counts"), f"result {number}"
        metadata = (experiment.get("header") or {}).get("metadata") or {}
        entries.extend(from_record({"counts": counts, "metadata": metadata}, place))
    return entries
