"""Checks that many arguments share. An error names the argument, the rule and the value."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import TypeGuard


class TomographyWarning(UserWarning):
    """The category of every warning from this package."""


def is_integer(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(name: str, value: object, minimum: int) -> None:
    if not is_integer(value) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {value!r}.{_hint(value, choices)}")


def check_names(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            hint = _hint(name, known) or f" The choices are {', '.join(sorted(known))}."
            raise TypeError(f"Unknown {kind} {name!r}.{hint}")


def check_rank(rank: object, dimension: int) -> None:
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
