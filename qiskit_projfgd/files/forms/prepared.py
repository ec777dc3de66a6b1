"""The counts of a process, each of which names the state that was prepared."""

import re
from typing import Any

from ..entries import Entries
from ..groups import names_a_state, split_by
from ..spellings import is_label
from .context import Context
from .labelled import decode_labelled

_STATE = r"[\s(|'\"]*([01+rl-]+)[|>⟩'\"]*"
_BOTH = re.compile(rf"{_STATE}[\s,;:|/_'\"]*([XYZ]+)\W*")
_TAG = "preparation"


def decode_prepared(node: Any, context: Context) -> Entries | None:
    """Keys such as "+0,XZ", keys of preparations around those of bases, or lists of all three."""
    if not context.process:
        return None
    triples = _triples(node)
    if not triples:
        return None
    records = [{_TAG: state, "basis": basis, "counts": counts} for state, basis, counts in triples]
    return decode_labelled(records, context)


def by_preparation(entries: Entries) -> dict[str, Entries]:
    """The entries of each prepared state, by its `Statevector` label."""
    names = dict.fromkeys(name for item in entries.histograms for name in item.tags)
    candidates = [name for name in names if names_a_state(name) and name.casefold() != "qubits"]
    if entries.values or len(candidates) != 1:
        raise ValueError(
            "a process needs counts that each name one prepared state. Use the columns "
            'preparation,basis,outcome,count, or JSON such as {"+0,XZ": {"01": 12}}.'
        )
    name = candidates[0]
    for index, histogram in enumerate(entries.histograms):
        state = re.fullmatch(_STATE, histogram.tags.get(name, "").replace("−", "-"))
        if state is None:
            raise ValueError(
                f"{histogram.place}: the preparation {histogram.tags.get(name)!r:.40} must have "
                "one of 0, 1, +, -, r and l for each qubit, as a Statevector label does."
            )
        entries.histograms[index] = histogram._replace(tags={**histogram.tags, name: state[1]})
    return split_by(entries, name)


def _triples(node: Any) -> list[tuple[str, str, Any]] | None:
    if isinstance(node, list):
        flat = [[*item[0], *item[1:]] if _starts_with_pair(item) else item for item in node]
        whole = all(
            isinstance(x, list) and len(x) == 3 and isinstance(x[2], dict | list) for x in flat
        )
        return [tuple(item) for item in flat] if whole else None
    if not isinstance(node, dict):
        return None
    if any(map(_BOTH.fullmatch, node)):
        pairs = [(_BOTH.fullmatch(key), key, counts) for key, counts in node.items()]
        return [
            (match[1], match[2], counts) if match else (key, key, counts)
            for match, key, counts in pairs
            if isinstance(counts, dict | list)
        ]
    if node and all(
        isinstance(by_basis, dict) and any(map(is_label, by_basis)) for by_basis in node.values()
    ):
        return [(key, *pair) for key, by_basis in node.items() for pair in by_basis.items()]
    return None


def _starts_with_pair(item: Any) -> bool:
    return isinstance(item, list) and len(item) == 2 and isinstance(item[0], list)
