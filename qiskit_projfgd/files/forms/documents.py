"""Finding the measurements in a JSON document, wherever it keeps them."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from ...stats.homogeneity import POSITION
from ..entries import Entries, choose
from ..spellings import role
from .context import Context, fields_of
from .labelled import decode_labelled
from .prepared import decode_prepared
from .qiskit_json import decode_records, decode_result
from .unlabelled import decode_list, decode_numbered, decode_shadow, decode_shot_arrays

# The first that knows a node reads it. A new form of JSON is one more of these.
_DECODERS: tuple[Callable[[Any, Context], Entries | None], ...] = (
    decode_result,
    decode_records,
    decode_shadow,
    decode_shot_arrays,
    decode_numbered,
    decode_prepared,
    decode_labelled,
    decode_list,
)
_INDEX = re.compile(r"(?<![^.])\d+(?![^.])")


def read_document(document: Any, context: Context) -> Entries | None:
    """The one set of measurements in a document, or the selected one."""
    select, parts = context.select, list(_search(context.select.marked_keys(document), context))
    if len(dict(parts)) < len(parts):
        raise ValueError("a key that holds measurements is repeated. Rename or remove one.")
    named = [pair for pair in parts if all(h.basis is not None for h in pair[1].histograms)]
    # Counts are the raw data, so they go before anything derived from them.
    preferred = [pair for pair in parts if pair[0] in select] or _lists_joined(
        [pair for pair in named if pair[1].histograms and not pair[1].probabilities]
        or [pair for pair in named if pair[1].histograms]
        or named
        or parts
    )
    return choose("key", dict(preferred), select) if parts else None


def _lists_joined(parts: list[tuple[str, Entries]]) -> list[tuple[str, Entries]]:
    """The same key in each object of a list is one data set, whose tags tell its parts apart."""
    items = [item for _, entries in parts for item in (*entries.histograms, *entries.values)]
    alike = len({_INDEX.sub("", path) for path, _ in parts}) == 1
    if not alike or len({item.tags.get(POSITION) for item in items}) < len(parts):  # type: ignore[attr-defined]
        return parts
    for _, entries in parts[1:]:
        parts[0][1].extend(entries)
    return parts[:1]


def _search(node: Any, context: Context) -> Iterator[tuple[str, Entries]]:
    if isinstance(node, dict):
        context = context.within(node)
    entries = next(filter(None, (decode(node, context) for decode in _DECODERS)), None)
    if entries is not None:
        entries.probabilities |= role(context.name) == "probability"
        if type(context.num_qubits) is int and not entries.ordered:
            entries.num_qubits = context.num_qubits
        yield context.path, entries.tagged(context.tags)
        # Notes such as {"x": 1} look like values, and must not hide the data beside them.
        if not isinstance(node, dict) or entries.histograms or "label" in fields_of(node):
            return
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            if isinstance(child, dict | list) and role(key) not in ("stderr", "shots", "variance"):
                yield from _search(child, context.child(key))
