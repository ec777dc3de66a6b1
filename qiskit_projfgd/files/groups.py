"""Columns and keys of unknown meaning, which may tell several states in one file apart."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import isclose
from typing import Any

import numpy as np

from ..stats.homogeneity import Tags, groupings
from .entries import Entries, option
from .spellings import role

_LONGEST_LIST = 2000
_BRACKETS = re.compile(r"[][()'\"]|(?<=,) +")
_ENCLOSED = re.compile(r"\[.*\]|\([^()]*\)|'[^']*'", re.DOTALL)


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
    """Whether a column or key of this name says which state was measured."""
    return role(name) == "preparation" or name.casefold() in ("state", "qubits")


def as_text(value: object) -> str:
    """A note as text. A list loses its brackets and quotes, and any other text stays as it is."""
    text = "" if value is None else str(value).strip()
    return _bare(text) if _ENCLOSED.fullmatch(text) else text


def split_by(entries: Entries, name: str) -> dict[str, Entries]:
    """The entries that have each value of a tag."""
    if entries.unitaries is not None:
        raise ValueError("with unitaries for its bases, it must hold one state and nothing else.")
    parts: dict[str, Entries] = {}
    for kind in ("histograms", "values"):
        for item in (item for item in getattr(entries, kind) if name in item.tags):
            empty = replace(entries, histograms=[], values=[])
            getattr(parts.setdefault(item.tags[name], empty), kind).append(item)
    if not parts:
        items: list[Any] = [*entries.histograms, *entries.values]
        names = list(dict.fromkeys(name for item in items for name in item.tags))
        raise ValueError(
            f"no column or key is called {name!r}. There are {_listed(names) or 'no others'}."
        )
    return parts


def selected(entries: Entries, request: str) -> None:
    """Keep the entries whose tag has the value, for a request NAME=VALUE."""
    name, _, wanted = (part.strip() for part in request.partition("="))
    values = list(split_by(entries, name))
    kept = {as_text(wanted)} & set(values) or {
        value for value in values if _bare(value) == _bare(wanted) or _same_number(value, wanted)
    }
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
        found = differ(groups)
        if found or (found is None and prepared):
            example = f"{name}={values[0]}"
            choose = f"Choose one with {option('select', 'NAME=VALUE')}, such as {example!r:.80}."
            choose += " For a process, use the command process." * (role(name) == "preparation")
            raise ValueError(
                f"{name!r:.60} takes the values {_listed(values)}, which seem to be several "
                f"states and must not add up. {remedy or choose}"
            )


def _bare(text: str) -> str:
    return _BRACKETS.sub("", text).strip()


def _listed(values: Sequence[str]) -> str:
    return ", ".join(f"{value!r:.60}" for value in values[:12]) + ", …" * (len(values) > 12)


def _same_number(first: str, second: str) -> bool:
    try:
        return isclose(*(float(text.replace(",", ".")) for text in (first, second)), rel_tol=1e-9)
    except ValueError:
        return False
