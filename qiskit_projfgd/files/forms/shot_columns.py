"""Tables with a row for each shot and a column for each qubit."""

import re
from collections import Counter
from typing import Any

from ..sources import Row
from ..spellings import label_width

_QUBIT = re.compile(
    r"(?:(?:qubit|wire|bit|meas|[qcm])[ _(\[]*)?(0|[1-9]\d{0,5})(?:\.0+)?[)\]]?", re.IGNORECASE
)
_TRUTHS = {"false": 0.0, "true": 1.0}


def joined_bits(header: list[Any], rows: list[Row]) -> tuple[list[Any], list[Row]] | None:
    """The same table with one column of outcomes, or None if its columns are not qubits.

    A basis has as many letters as there are qubits, and more outcomes than that.
    """
    found = {i: int(m[1]) for i, name in enumerate(header) if (m := _QUBIT.fullmatch(str(name)))}
    if len(set(found.values())) != len(found) or len(found) not in set(
        map(label_width, rows[0][1])
    ) - {0}:
        return None
    columns = sorted(found, key=found.__getitem__, reverse=True)
    spelt = Counter(str(cells[i]) for _, cells in rows for i in columns)
    numbers = {text: _number(text) for text in spelt}
    digits = {1.0: "0", -1.0: "1"} if -1.0 in numbers.values() else {0.0: "0", 1.0: "1"}
    bits = {text: digits[number] for text, number in numbers.items() if number in digits}
    if odd := [text for text in spelt if text not in bits]:
        if sum(spelt[text] for text in odd) < spelt.total() / 4:
            raise ValueError(
                f"a column for a qubit must hold 0 or 1 in every row, got {odd[0]!r:.40}. Drop "
                "the shots that have a gap, or a 2 for leakage."
            )
        return None
    others = [i for i in range(len(header)) if i not in found]
    joined = [
        (place, ["".join([bits[str(cells[i])] for i in columns]), *(cells[i] for i in others)])
        for place, cells in rows
    ]
    return ["outcome", *(header[i] for i in others)], joined


def check_not_shots(rows: list[Row], columns: list[int], label: int) -> None:
    """A damaged heading must not turn a table of single shots into one of counts."""
    labels = [str(cells[label]) for _, cells in rows]
    if len(labels) < 4 * len(set(labels)) or len(columns) > label_width(labels[0]):
        return
    numbers = [[_number(str(cells[i])) for i in columns] for _, cells in rows]
    if all(x in (0, 1) for row in numbers for x in row) and any(
        row.count(1) != 1 for row in numbers
    ):
        raise ValueError(
            "its rows look like single shots, but it lacks a column for each qubit. Head them "
            "q0, q1 and so on."
        )


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return _TRUTHS.get(text.casefold())


def names_a_qubit(name: Any) -> bool:
    return _QUBIT.fullmatch(str(name)) is not None
