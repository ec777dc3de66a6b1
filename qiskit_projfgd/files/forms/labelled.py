"""JSON in which each histogram or value has its label: as its key, beside it, or in a list."""

import re
from dataclasses import replace
from typing import Any

from ..entries import Entries, RawHistogram, RawValue
from ..groups import tags_of
from ..spellings import AMOUNTS, SINGLE_SHOTS, is_label, role
from .columns import Table
from .context import Context, fields_of, is_bit_array, keys_of, raw_histogram
from .long_tables import from_columns
from .tables import read_table

# A key such as "backend" is a note beside the labels, and a key such as "XQZ" is a mistake.
_WORD = re.compile(r"(?:.*[a-hj-w]){3}.*|id|phi", re.IGNORECASE)


def decode_labelled(node: Any, context: Context) -> Entries | None:
    """The entries of a node whose data have labels, or None for any other node."""
    if isinstance(node, list):
        return _from_list(node, context)
    if not isinstance(node, dict):
        return None
    fields = fields_of(node)
    labels = fields.get("label")
    if isinstance(labels, list) and any(map(is_label, labels)) and not _is_record(fields):
        return _from_lists(node, len(labels), context)
    if _is_record(fields):
        return _from_records([node], context)
    return _from_label_map(node, context) if any(map(is_label, node)) else None


def _from_list(items: list[Any], context: Context) -> Entries | None:
    if items and all(isinstance(item, list) for item in items):
        if not any(isinstance(cell, str) for cell in items[0]):
            return None
        if all(len(item) == 2 and isinstance(item[1], dict | list) for item in items):
            return _from_records([{"basis": a, "counts": b} for a, b in items], context)
        rows = [(f"entry {i}", cells) for i, cells in enumerate(items, 1)]
        return read_table(Table.of([], rows), context.select)
    objects = [item for item in items if isinstance(item, dict)]
    if any(_is_record(fields_of(item)) for item in objects):
        # JSON Lines may open with a line of notes.
        if isinstance(items[0], dict) and fields_of(items[0]).keys().isdisjoint(
            ("label", *AMOUNTS)
        ):
            context, items = context.within(items[0]), items[1:]
        return _from_records(items, context)
    if objects and len(objects) == len(items) and all(any(map(is_label, o)) for o in objects):
        entries = Entries()
        for index, item in enumerate(objects):
            inner = context.child(index).within(item)
            entries.extend(_from_label_map(item, inner).tagged(inner.tags))
        return entries
    return None


def _from_lists(node: dict[str, Any], length: int, context: Context) -> Entries | None:
    """One list of labels beside one of counts or values."""
    lists = {key: value for key, value in node.items() if role(key) and isinstance(value, list)}
    if not any(role(key) in AMOUNTS for key in lists):
        return None
    for key, value in lists.items():
        if len(value) != length:
            raise ValueError(
                f"{key!r} must have {length} entries, one per label, got {len(value)}."
            )
    lists |= {k: v for k, v in node.items() if isinstance(v, list) and len(v) == length}
    records = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    listed = {role(key): None for key in lists if role(key) in ("shots", "stderr", "variance")}
    return _from_records(records, replace(context, **listed))  # type: ignore[arg-type]


def _from_records(records: list[Any], context: Context) -> Entries:
    """Objects that each name their label."""
    entries, flat = Entries(), []
    for number, record in enumerate(records, 1):
        place = f"entry {number}"
        fields = fields_of(record) if isinstance(record, dict) else {}
        if "label" not in fields:
            raise ValueError(f"{place} must name its basis or Pauli, got {record!r:.80}.")
        kinds = (*AMOUNTS, "outcome")
        kind = next((kind for kind in kinds if isinstance(fields.get(kind), dict | list)), None)
        if kind is None or (kind == "outcome" and not fields.keys().isdisjoint(AMOUNTS)):
            flat.append((place, record))
            continue
        shots = fields.get("shots", _for_label(context.shots, fields["label"]))
        keys, label = keys_of(record), fields["label"]
        inner = replace(context, name=keys[kind])
        histogram = histogram_of(f"{place}, basis {label}", label, fields[kind], shots, inner)
        if kind != "outcome" and isinstance(fields.get("outcome"), list) and not histogram.outcomes:
            histogram = histogram._replace(outcomes=fields["outcome"])
        data = [keys[name] for name in kinds if isinstance(fields.get(name), dict | list)]
        entries.histograms.append(histogram._replace(tags=tags_of(record, [keys["label"], *data])))
        entries.probabilities |= kind == "probability"
    if flat:
        entries.extend(_from_flat_records(flat, context))
    return entries


def _from_flat_records(records: list[tuple[str, dict[str, Any]]], context: Context) -> Entries:
    """Objects of single numbers are the rows of a table."""
    flat = [
        (
            place,
            {**record.get("metadata", {}), **record}
            if isinstance(record.get("metadata"), dict)
            else record,
        )
        for place, record in records
    ]
    header = list(dict.fromkeys(key for _, record in flat for key in record if key != "metadata"))
    table = from_columns(
        header, [(place, list(map(r.get, header))) for place, r in flat], context.select
    )
    table.histograms = [h._replace(shots=h.shots or context.shots) for h in table.histograms]
    table.values = [_with_errors(value, context) for value in table.values]
    return table


def _with_errors(value: RawValue, context: Context) -> RawValue:
    """With the uncertainties that the file states for all values, where it has none of its own."""
    missing = [name for name in ("stderr", "shots", "variance") if getattr(value, name) is None]
    return value._replace(
        **{name: _for_label(getattr(context, name), value.pauli) for name in missing}
    )


def _from_label_map(node: dict[str, Any], context: Context) -> Entries:
    entries = Entries()
    for label, item in node.items():
        if not is_label(label) and (role(label) or _WORD.fullmatch(label[:80])):
            continue
        fields = fields_of(item) if isinstance(item, dict) and not is_bit_array(item) else {}
        if not fields.keys().isdisjoint((*AMOUNTS, "outcome")):
            entries.extend(_from_records([{**item, "basis": label}], context))
        elif isinstance(item, dict | list):
            shots = _for_label(context.shots, label)
            entries.histograms.append(
                histogram_of(f"basis {label:.60}", label, item, shots, context)
            )
        else:
            entries.values.append(
                _with_errors(RawValue(f"Pauli {label:.60}", label, item), context)
            )
    return entries


def _is_record(fields: dict[str, Any]) -> bool:
    """Whether an object is one label with its data, and not a list of labels."""
    label, amounts = fields.get("label"), [fields[k] for k in (*AMOUNTS, "outcome") if k in fields]
    single = isinstance(label, str) or not any(isinstance(amount, list) for amount in amounts)
    return bool(amounts) and single and is_label(label)


def _for_label(shared: Any, label: Any) -> Any:
    return shared.get(str(label)) if isinstance(shared, dict) else shared


def histogram_of(place: str, basis: Any, item: Any, shots: Any, context: Context) -> RawHistogram:
    """From a dict of counts, a list of counts or shots, or an encoded `BitArray`."""
    if is_bit_array(item):
        return raw_histogram(context.unpacker.bit_array(item), place, basis)
    if isinstance(item, dict):
        pairs = item.items()
        return RawHistogram(place, basis, [k for k, _ in pairs], [v for _, v in pairs], shots)
    if item and all(isinstance(shot, str | list) for shot in item):
        return RawHistogram(place, basis, item, [1] * len(item), shots)
    named = str(context.name).casefold() in SINGLE_SHOTS
    return RawHistogram(place, basis, None, item, shots, named_shots=named)
