"""Columns and keys of unknown meaning, which may tell several states in one file apart."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import isclose
from typing import Any

import numpy as np

from ..stats.homogeneity import Tags, groupings
from .entries import Entries, option
from .names import role

_LONGEST_LIST = 2000
_BRACKETS = re.compile(r"[][()'\"]|(?<=,) +")


def tags_of(node: object, skipped: Iterable[object] = ()) -> dict[str, str]:
    """The notes in an object, those in its inner objects included, as text."""
    tags: dict[str, str] = {}
    ignored = set(skipped)
    for key, value in node.items() if isinstance(node, Mapping) else ():
        if key in ignored:
            continue
        if isinstance(value, Mapping):
            inner = tags_of(value) if len(value) <= 50 else {}
            tags = {name: text for name, text in inner.items() if not name.isdigit()} | tags
        elif not isinstance(value, list | tuple) or len(value) <= _LONGEST_LIST:
            tags[str(key)] = as_text(value)
    return tags


def names_a_state(name: str) -> bool:
    return role(name) == "preparation" or name.casefold() in ("state", "qubits")


def as_text(value: object) -> str:
    return "" if value is None else _BRACKETS.sub("", str(value)).strip()


def splits_histograms(
    bases: Sequence[str], outcomes: Sequence[str], amounts: Sequence[Any], values: Sequence[str]
) -> bool:
    """Whether a column of a long table names whole histograms, and does not describe each row."""
    pieces = len(set(zip(bases, values, strict=True)))
    if pieces == len(set(bases)):
        return True
    cells = len(set(zip(bases, outcomes, strict=True)))
    single = sum(str(amount) == "1" for amount in amounts) > len(amounts) / 2
    # One value for each outcome, as with a parity, could be chance only if outcomes never repeat.
    derived = cells == len(set(zip(bases, outcomes, values, strict=True)))
    if derived and (not single or cells < 0.9 * len(bases)):
        return False
    return len(bases) >= 1.5 * pieces


def selected(entries: Entries, request: str) -> None:
    """Keep the entries whose tag has the value, for a request NAME=VALUE."""
    name, _, wanted = (part.strip() for part in request.partition("="))
    items: list[Any] = [*entries.histograms, *entries.values]
    values = list(dict.fromkeys(item.tags[name] for item in items if name in item.tags))
    if not values:
        names = list(dict.fromkeys(name for item in items for name in item.tags))
        raise ValueError(
            f"no column or key is called {name!r}. There are {_listed(names) or 'no others'}."
        )
    kept = {as_text(wanted)} & set(values) or {v for v in values if _same_number(v, wanted)}
    if not kept:
        raise ValueError(f"{name!r} is never {wanted!r}. Its values are {_listed(values)}.")
    entries.histograms = [item for item in entries.histograms if item.tags.get(name) in kept]
    entries.values = [item for item in entries.values if item.tags.get(name) in kept]


def check_one_state(
    labels: Sequence[object],
    tags: Sequence[Tags],
    differ: Callable[[np.ndarray], bool | None],
    remedy: str | None = None,
) -> None:
    """Refuse groups whose data differ, and prepared states that cannot be shown to agree."""
    tried = set()
    for name, values, groups in groupings(tags):
        prepared = names_a_state(name)
        # A name for each basis, such as its circuit's, adds nothing up.
        alias = len(values) == len(set(labels)) == len(set(zip(labels, groups, strict=True)))
        if (alias or groups.tobytes() in tried) and not prepared:
            continue
        tried.add(groups.tobytes())
        if (found := differ(groups)) or (found is None and prepared):
            example = f"{name}={values[0]}"
            choose = f"Choose one with {option('select', 'NAME=VALUE')}, such as {example!r:.80}."
            raise ValueError(
                f"{name!r:.60} takes the values {_listed(values)}, which seem to be several "
                f"states and must not add up. {remedy or choose}"
            )


def _listed(values: Sequence[str]) -> str:
    return ", ".join(f"{value!r:.60}" for value in values[:12]) + ", …" * (len(values) > 12)


def _same_number(first: str, second: str) -> bool:
    try:
        return isclose(*(float(text.replace(",", ".")) for text in (first, second)), rel_tol=1e-9)
    except ValueError:
        return False
