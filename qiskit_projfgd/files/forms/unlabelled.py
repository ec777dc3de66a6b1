"""A list of counts or of encoded BitArrays, whose bases the user gives."""

from typing import Any

from ..entries import Entries
from ..spellings import plain_outcome
from .context import Context
from .labelled import histogram_of
from .packed import is_bit_array


def decode(node: Any, context: Context) -> Entries | None:
    if not isinstance(node, list) or not node:
        return None
    items = [item.get("counts", item) if isinstance(item, dict) else item for item in node]
    if not all(is_bit_array(item) or _is_histogram(item) for item in items):
        return None
    entries = Entries()
    for number, (item, record) in enumerate(zip(items, node, strict=True), 1):
        histogram = histogram_of(f"entry {number}", None, item, context.shots, context)
        tags = {} if item is record else context.within(record).tags
        entries.histograms.append(histogram._replace(tags=tags))
    return entries


def _is_histogram(item: Any) -> bool:
    if not isinstance(item, dict) or not item:
        return False
    return all(type(n) in (int, float) and plain_outcome(key) for key, n in item.items())
