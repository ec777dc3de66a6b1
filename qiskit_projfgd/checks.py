"""Checks that many arguments share. An error names the argument, the rule and the value."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any, TypeGuard

# Far more qubits than any device has. A larger number is a mistake.
MAX_WIDTH = 100_000


class TomographyWarning(UserWarning):
    """The category of every warning from this package."""


def printable(text: object) -> str:
    """The text with its control characters spelt out, which a terminal or an SVG would obey."""
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in str(text)
    )


def is_integer(value: object) -> TypeGuard[int]:
    """Whether this is a whole number. A bool is not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(name: str, value: object, minimum: int) -> None:
    """Refuse anything but a whole number of at least the minimum."""
    if not is_integer(value) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse anything but one of the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {value!r}.{_hint(value, choices)}")


def check_names(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    """Refuse an unknown name, and suggest the nearest known one."""
    for name in names:
        if name not in known:
            hint = _hint(name, known) or f" The choices are {', '.join(sorted(known))}."
            raise TypeError(f"Unknown {kind} {name!r}.{hint}")


def check_rank(rank: object, dimension: int) -> None:
    """Refuse a rank that is neither "auto" nor within the dimension."""
    automatic = isinstance(rank, str) and rank == "auto"
    if not automatic and not (is_integer(rank) and 1 <= rank <= dimension):
        raise ValueError(f"rank must be 'auto' or an integer from 1 to {dimension}, got {rank!r}.")


def checked_qubits(
    name: str, qubits: Sequence[int] | None, num_qubits: int, empty: bool = True
) -> list[int]:
    """The qubits as a list, or all of them for None."""
    if qubits is None:
        return list(range(num_qubits))
    listed = list(qubits) if isinstance(qubits, Iterable) else [None]
    valid = [int(qubit) for qubit in listed if is_integer(qubit) and 0 <= qubit < num_qubits]
    if len(set(valid)) < len(listed) or not (listed or empty):
        raise ValueError(
            f"{name} must be a list of distinct qubits from 0 to {num_qubits - 1}, got {qubits}."
        )
    return valid


def _hint(value: object, choices: Collection[str]) -> str:
    nearest = get_close_matches(str(value), choices, n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def checked_pairs(name: str, pairs: Any, num_qubits: int | None = None) -> list[tuple[int, int]]:
    """A `CouplingMap` or pairs of qubits, as sorted pairs without repeats."""
    try:
        listed = [
            (first, second)
            for first, second in (pairs.get_edges() if hasattr(pairs, "get_edges") else pairs)
        ]
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a CouplingMap or pairs of qubits, such as [(0, 1), (1, 2)], got "
            f"{pairs!r:.60}."
        ) from None
    for pair in listed:
        if pair[0] == pair[1] or not all(is_integer(qubit) and qubit >= 0 for qubit in pair):
            raise ValueError(
                f"Each entry of {name} must be two different qubit numbers, got {pair!r:.60}."
            )
        if max(pair) >= MAX_WIDTH:
            raise ValueError(f"{name} must have qubits below {MAX_WIDTH:,}, got {pair!r:.60}.")
        if num_qubits is not None and max(pair) >= num_qubits:
            raise ValueError(
                f"{name} has the pair {pair}, but the state has only the qubits 0 to "
                f"{num_qubits - 1}. Number the qubits as in the state. For a part of a device, "
                "use backend.coupling_map.reduce(physical_qubits)."
            )
    return sorted({(int(min(pair)), int(max(pair))) for pair in listed})


def pairs_among(pairs: Any, qubits: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs that join two of these qubits, renumbered so that ``qubits[0]`` is qubit 0."""
    places = {qubit: place for place, qubit in enumerate(qubits)}
    inside = [
        (places[a], places[b])
        for a, b in checked_pairs("coupling_map", pairs)
        if a in places and b in places
    ]
    return checked_pairs("coupling_map", inside)
