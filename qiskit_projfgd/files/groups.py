"""Columns and keys of unknown meaning, which may tell several states in one file apart."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..stats.homogeneity import Tags, groupings
from .entries import Entries, RawHistogram, RawValue, option
from .numerals import lone_number
from .spellings import role, same_name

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


def split_by(
    entries: Entries, name: str, key: Callable[[str], Hashable] = str
) -> dict[str, Entries]:
    """The entries that have each value of a tag. Values that have one ``key`` are one."""
    if entries.unitaries is not None:
        raise ValueError("with unitaries for its bases, it must hold one state and nothing else.")
    items: list[RawHistogram | RawValue] = [*entries.histograms, *entries.values]
    values = [_tag(item.tags, name) for item in items]
    if all(value is None for value in values):
        names = list(dict.fromkeys(name for item in items for name in item.tags))
        raise ValueError(
            f"no column or key is called {name!r}. There are {_listed(names) or 'no others'}."
        )
    parts: dict[str, Entries] = {}
    spellings: dict[Hashable, str] = {}
    for item, value in zip(items, values, strict=True):
        if not value:
            raise ValueError(f"{item.place} has no value for {name!r}. Give it one, or remove it.")
        label = spellings.setdefault(key(value), value)
        part = parts.setdefault(label, replace(entries, histograms=[], values=[]))
        if isinstance(item, RawHistogram):
            part.histograms.append(item)
        else:
            part.values.append(item)
    return parts


def as_point(value: str) -> Hashable:
    """1 and 1.0 are one point. With a leading zero or plus, digits may be bits, and stay text."""
    number = lone_number(value)
    return value if np.isnan(number) or re.match(r"[-+]?0\d|\+", value) else number


def _tag(tags: Tags, name: str) -> str | None:
    alike = (value for other, value in tags.items() if same_name(other, name))
    return tags.get(name, next(alike, None))


def selected(entries: Entries, request: str) -> Entries:
    """The entries whose tag has the value, for a request NAME=VALUE."""
    name, _, wanted = (part.strip() for part in request.partition("="))
    parts = split_by(entries, name, as_point)
    alike = [value for value in parts if as_point(_bare(value)) == as_point(_bare(wanted))]
    exact = [value for value in parts if value == as_text(wanted)]
    if not alike:
        raise ValueError(f"{name!r} is never {wanted!r}. Its values are {_listed(list(parts))}.")
    return parts[(exact or alike)[0]]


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
        difference = differ(groups)
        if difference or (difference is None and prepared):
            example = f"{name}={values[0]}"
            choose = f"Choose one with {option('select', 'NAME=VALUE')}, such as {example!r:.80}."
            if role(name) == "preparation":
                choose += " For a process, use the command process."
            raise ValueError(
                f"{name!r:.60} takes the values {_listed(values)}, which seem to be several "
                f"states and must not add up. {remedy or choose}"
            )


def _bare(text: str) -> str:
    return _BRACKETS.sub("", text).strip()


def _listed(values: Sequence[str]) -> str:
    shown = ", ".join(f"{value!r:.60}" for value in values[:12])
    return shown if len(values) <= 12 else f"{shown}, …"
