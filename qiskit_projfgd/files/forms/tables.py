"""Finding the measurements in rows of cells: long, wide, transposed, or without a header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...measurements.labels import bitstrings, pack_words
from ..entries import Entries, RawHistogram, RawValue
from ..sources import Row
from ..spellings import column_outcome, is_label, label_width, plain_outcome, qualified_role, role
from .columns import Column, Table, joint_codes
from .long_tables import HEADERS, from_columns, from_table, label_column, row_tags
from .rows import (
    NUMBER,
    data_rows,
    filled,
    has_label_and_number,
    is_blank,
    is_comment,
    is_rule,
    of_full_width,
    or_zero,
)

_QUBIT = re.compile(
    r"(?:(?:qubit|wire|bit|meas|[qcm])[ _(\[]*)?(0|[1-9]\d{0,5})(?:\.0+)?[)\]]?", re.IGNORECASE
)
_TRUTHS = {"false": 0.0, "true": 1.0}


def _joined_bits(table: Table) -> Table | None:
    """The same table with one column of outcomes, or None if its columns are not qubits.

    A basis has as many letters as there are qubits, and more outcomes than that.
    """
    header = table.header
    matches = {i: _QUBIT.fullmatch(str(name)) for i, name in enumerate(header)}
    found = {i: int(match[1]) for i, match in matches.items() if match}
    widths = set(map(label_width, table.first_rows(1)[0][1])) - {0}
    if len(set(found.values())) != len(found) or len(found) not in widths:
        return None
    columns = [table.columns[i].mapped(str) for i in sorted(found, key=found.__getitem__)]
    spelt: Counter[str] = Counter()
    for codes, values in columns:
        spelt += Counter(dict(zip(values, np.bincount(codes).tolist(), strict=False)))
    numbers = {text: _number(text) for text in spelt}
    zero, one = (1.0, -1.0) if -1.0 in numbers.values() else (0.0, 1.0)
    odd = [text for text in spelt if numbers[text] not in (zero, one)]
    if sum(spelt[text] for text in odd) >= spelt.total() / 4:
        return None
    if odd:
        raise ValueError(
            f"a column for a qubit must hold 0 or 1 in every row, got {odd[0]!r:.40}. Drop "
            "the shots that have a gap, or a 2 for leakage."
        )
    bits = np.column_stack([own.where(lambda text: numbers.get(text) == one) for own in columns])
    codes = joint_codes(*pack_words(bits).T)
    outcomes = Column(codes, bitstrings(bits[np.unique(codes, return_index=True)[1]]))
    others = [i for i in range(len(header)) if i not in found]
    names = ["outcome", *(header[i] for i in others)]
    return Table(names, [outcomes, *(table.columns[i] for i in others)], table.place)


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
    """Whether a heading is a qubit's number, such as ``q3``."""
    return _QUBIT.fullmatch(str(name)) is not None


def read_table(rows: list[Row], select: Sequence[str]) -> Entries | None:
    """The table's entries, or None if no row holds a label."""
    rows = [row for row in rows if not is_rule(row[1])]
    first = _first_data(rows)
    for index, (_, cells) in enumerate(rows[:first]):
        if _heads_by_basis(cells):
            return _transposed(cells, data_rows(rows[index + 1 :], cells))
    if first is None:
        return None
    heading = header_row(rows)
    if heading is not None:
        header = rows[heading][1]
        return _with_header(header, data_rows(rows[heading + 1 :], header), select)
    if first and len(filled(rows[first - 1][1])) >= len(filled(rows[first][1])):
        place, cells = rows[first - 1]
        if not is_comment(cells) and not any(
            " " in str(cell) or ":" in str(cell) for cell in cells
        ):
            raise ValueError(f"{place}: {cells!r:.80} is not a known header. Use {HEADERS}.")
    return _without_header(data_rows(rows[first:], []))


def header_row(rows: list[Row]) -> int | None:
    """Which row heads a table that has its labels in a column, if one does."""
    above = [cells for _, cells in rows[: _first_data(rows) or 0]]
    scores = [(_header_score(cells), index) for index, cells in enumerate(above)]
    score, index = max(scores, default=(0, 0))
    return index if score >= 2 and not any(map(_heads_by_basis, above)) else None


def read_long_table(table: Table, select: Sequence[str]) -> Entries | None:
    """None for a wide table, which has a column for each outcome."""
    joined = _joined_bits(table)
    if joined is not None:
        return replace(from_table(joined, select), bits_ordered=True)
    outcomes = sum(column_outcome(name) is not None for name in table.header)
    return from_table(table, select) if outcomes < 2 else None


def _first_data(rows: list[Row]) -> int | None:
    return next((i for i, (_, cells) in enumerate(rows) if has_label_and_number(cells)), None)


def _heads_by_basis(cells: list[Any]) -> bool:
    labels, size = sum(map(is_label, cells)), len(filled(cells))
    return labels >= max(size - 1, 2) or 2 * labels > max(size, 5)


def _header_score(cells: list[Any]) -> float:
    """A damaged row of numbers must not pass for a header of outcomes, so names count more."""
    named = sum(qualified_role(name)[1] is not None for name in cells)
    outcomes = sum(column_outcome(name) is not None for name in cells)
    return 1.1 * named + max(
        outcomes * (outcomes >= 2), sum(map(names_a_qubit, cells)) * bool(named)
    )


def _with_header(header: list[Any], rows: list[Row], select: Sequence[str]) -> Entries:
    rows = of_full_width(rows, header)
    entries = read_long_table(Table.of(header, rows), select)
    if entries is not None:
        return entries
    outcomes = map(column_outcome, header)
    columns = {i: outcome for i, outcome in enumerate(outcomes) if outcome is not None}
    label = label_column(header, rows)
    check_not_shots(rows, list(columns), label)
    _check_no_lost_outcome(header, rows, label, list(columns))
    shots = next((i for i, name in enumerate(header) if role(name) == "shots"), None)
    others = [i for i in range(len(header)) if i not in (label, shots, *columns)]
    return Entries(
        [
            RawHistogram(
                place,
                cells[label],
                list(columns.values()),
                [or_zero(cells[i]) for i in columns],
                None if shots is None else cells[shots],
                tags=row_tags(header, cells, others),
            )
            for place, cells in rows
        ]
    )


def _transposed(header: list[Any], rows: list[Row]) -> Entries:
    """A column for each label, with a row for each outcome or one row of values."""
    rows = of_full_width(rows, header)
    labels = [i for i, name in enumerate(header) if is_label(name)]
    others = [i for i, name in enumerate(header) if i not in labels]
    leading = [i for i in others if rows and not is_blank(rows[0][1][i]) and i < labels[0]]
    key = next((i for i in leading if role(header[i]) == "outcome"), None)
    signed = any(str(cells[i]).startswith(("-", "−")) for _, cells in rows for i in labels)
    alone = len(rows) == 1 and all(is_blank(rows[0][1][i]) for i in others)
    if alone or (key is None and leading and (signed or any("I" in header[i] for i in labels))):
        return Entries(
            values=[
                RawValue(place, header[i], cells[i], tags=row_tags(header, cells, others))
                for place, cells in rows
                for i in labels
            ]
        )
    if not leading:
        raise ValueError("a table with a column for each basis must start with the outcomes.")
    key = leading[-1] if key is None else key
    notes = [i for i in leading if i != key]
    bases = [i for i, name in enumerate(header) if i not in leading and not is_blank(name)]
    long = [
        (place, [header[i], cells[key], or_zero(cells[i]), *(cells[note] for note in notes)])
        for i in bases
        for place, cells in rows
    ]
    return from_columns(["basis", "outcome", "count", *(header[i] for i in notes)], long, ())


def _without_header(rows: list[Row]) -> Entries:
    rows = [(place, filled(cells)) for place, cells in rows]
    rows = of_full_width(rows, rows[0][1] if rows else [])
    labels = [str(cells[0]) for _, cells in rows]
    size = len(rows[0][1]) if rows and is_label(labels[0]) else 0
    distinct = len(set(labels)) == len(labels)
    digits = size and all(plain_outcome(cells[1]) is not None for _, cells in rows)
    if size == 3 and digits and not distinct and len(labels[0]) > 1:
        return from_columns(["basis", "outcome", "count"], rows, ())
    if size in (2, 3) and not digits and (size == 2 or len(labels[0]) > 1):
        return from_columns(["pauli", "value", "stderr"][:size], rows, ())
    if size > 3 and (size - 1).bit_count() == 1:
        return Entries([RawHistogram(place, cells[0], None, cells[1:]) for place, cells in rows])
    raise ValueError(f"the meaning of the columns is not clear. Add a header: {HEADERS}.")


def _check_no_lost_outcome(header: list[Any], rows: list[Row], label: int, used: list[int]) -> None:
    """Where an outcome is missing, another column of numbers may be it, under a damaged heading."""
    if len(used).bit_count() == 1:
        return
    for index in sorted(set(range(label + 1, len(header))) - set(used)):
        meaning = role(header[index])
        numeric = any(NUMBER.fullmatch(str(cells[index])) for _, cells in rows)
        is_total = meaning is not None and all(
            (_number(str(cells[index])) or 0)
            >= 0.99 * sum(_number(str(cells[i])) or 0 for i in used)
            for _, cells in rows
        )
        if numeric and not is_total and meaning != "preparation":
            raise ValueError(
                f"the heading {header[index]!r:.60} must be an outcome, as the others are. Correct "
                "it, or remove the column."
            )
