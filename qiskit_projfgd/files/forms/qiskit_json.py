"""A sampler's result as RuntimeEncoder writes it, and a backend's from Result.to_dict()."""

from typing import Any

from ...measurements.results import pub_circuits
from ..entries import Entries, RawHistogram
from ..groups import tags_of
from .context import Context
from .packed import is_bit_array, tallies
from .records import from_record


def decode(node: Any, context: Context) -> Entries | None:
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
        values = [fields["fields"][name] for name in fields["field_names"]]
        registers = [context.unpacker.bit_array(value) for value in values if is_bit_array(value)]
        metadata, place = pub["__value__"].get("metadata") or {}, f"result {number}"
        for label, shots, notes in pub_circuits(registers, metadata, place):
            entries.histograms.append(
                RawHistogram(place, label, *tallies(shots, place), tags=tags_of(notes))
            )
        entries.ordered |= "m_idx" in (metadata.get("circuit_metadata") or {})
    return entries


def _experiments(experiments: list[Any]) -> Entries:
    entries = Entries()
    for number, experiment in enumerate(experiments, 1):
        counts, place = (experiment.get("data") or {}).get("counts"), f"result {number}"
        metadata = (experiment.get("header") or {}).get("metadata") or {}
        entries.extend(from_record({"counts": counts, "metadata": metadata}, place))
    return entries
