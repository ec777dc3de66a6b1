"""Finding the measurements in rows of cells: long, wide, transposed, or without a header."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...measurements.labels import bitstrings, pack_words
from ..entries import Entries, RawHistogram, RawValue
from ..numerals import lone_number
from ..selection import Selection
from ..sources import Row
from ..spellings import Reserved, column_outcome, is_label, label_width, plain_outcome, ranked, role
from .columns import Column, Table, is_blank, joint_codes
from .long_tables import HEADERS, from_columns, from_table, label_column, row_tags
from .rows import (
    NUMBER,
    check_full_width,
    data_rows,
    filled,
    has_label_and_number,
    is_comment,
    is_rule,
    or_zero,
    width_of,
)

_QUBIT = re.compile(
    r"(?:(?:qubit|wire|bit|meas|[qcm])[ _(\[]*)?(0|[1-9]\d{0,5})(?:\.0+)?[)\]]?", re.IGNORECASE
)
# The header must lie within this many rows.
_HEAD_ROWS = 1000
_TRUTHS = {"false": 0.0, "true": 1.0}


def _joined_bits(table: Table) -> Table | None:
    """The same table with one column of outcomes, or None if its columns are not qubits.

    A basis has as many letters as there are qubits, and more outcomes than that.
    """
    header = table.header
    matches = {
        i: _QUBIT.fullmatch(str(name))
        for i, name in enumerate(header)
        if not isinstance(name, Reserved)
    }
    qubits = {i: int(match[1]) for i, match in matches.items() if match}
    widths = set(map(label_width, table.first_rows(1)[0][1])) - {0}
    if len(set(qubits.values())) != len(qubits) or len(qubits) not in widths:
        return None
    columns = [table.columns[i].mapped(str) for i in sorted(qubits, key=qubits.__getitem__)]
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
    bits = np.column_stack(
        [column.where(lambda text: numbers.get(text) == one) for column in columns]
    )
    codes = joint_codes(*pack_words(bits).T)
    outcomes = Column(codes, bitstrings(bits[np.unique(codes, return_index=True)[1]]))
    others = [i for i in range(len(header)) if i not in qubits]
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
    number = lone_number(text)
    return _TRUTHS.get(text.casefold()) if np.isnan(number) else number


def names_a_qubit(name: object) -> bool:
    """Whether a heading is a qubit's number, such as ``q3``."""
    return _QUBIT.fullmatch(str(name)) is not None


def read_table(table: Table, select: Selection) -> Entries | None:
    """The entries of rows that have no header yet, or None if none holds a label."""
    head = [cells for _, cells in table.first_rows(_HEAD_ROWS)]
    data = [row for row, cells in enumerate(head) if has_label_and_number(cells)]
    # A comment above the header may look like data.
    first = next((row for row in data if not is_comment(head[row])), data[0] if data else None)
    above = [(row, cells) for row, cells in enumerate(head[:first]) if not is_rule(cells)]
    above = [(row, select.marked(cells)) for row, cells in above]
    for row, cells in above:
        if _heads_by_basis(cells):
            return _transposed(_under(table, row, cells, partial(_has_outcome, cells)))
    if first is None:
        return None
    score, row, header = max(
        ((_header_score(cells), row, cells) for row, cells in above if row not in data),
        default=(0, 0, []),
    )
    if score >= 2:
        label = label_column(header, table.rows(data[data.index(first) :][:50]))
        is_data = partial(_has_basis_and_outcome, header, label)
        return _with_header(_under(table, row, header, is_data), select)
    if above and len(filled(above[-1][1])) >= len(filled(head[first])):
        row, cells = above[-1]
        if not is_comment(cells) and not any(
            " " in str(cell) or ":" in str(cell) for cell in cells
        ):
            raise ValueError(
                f"{table.place(row)}: {filled(cells)!r:.80} is not a known header. Use {HEADERS}."
            )
    rows = data_rows(table.take(np.arange(first, table.length)), lambda cells: False)
    return _without_header(
        [(place, filled(cells)) for place, cells in rows.first_rows(rows.length)]
    )


def _under(
    table: Table, row: int, header: list[Any], is_data: Callable[[list[Any]], bool]
) -> Table:
    """The rows of data below a header."""
    below = data_rows(table.take(np.arange(row + 1, table.length))._replace(header=header), is_data)
    width = width_of(header)
    check_full_width(below, width)
    return below._replace(header=header[:width], columns=below.columns[:width])


def _has_basis_and_outcome(header: list[Any], label: int, cells: list[Any]) -> bool:
    outcomes = [cells[index] for index in ranked(header, "outcome")[:1]]
    valid = all(plain_outcome(outcome) is not None for outcome in outcomes)
    return is_label(cells[label]) and has_label_and_number(cells) and valid


def _has_outcome(header: list[Any], cells: list[Any]) -> bool:
    """For a table with a column for each basis, in which only a point's name may come first."""
    before = cells[1 : next(index for index, name in enumerate(header) if is_label(name))]
    named = isinstance(header[0], Reserved)
    return named or any(plain_outcome(cell) is not None for cell in before)


def read_long_table(table: Table, select: Selection) -> Entries | None:
    """None for a wide table, which has a column for each outcome."""
    joined = _joined_bits(table)
    if joined is not None:
        return replace(from_table(joined, select), bits_ordered=True)
    outcomes = sum(column_outcome(name) is not None for name in table.header)
    return from_table(table, select) if outcomes < 2 else None


def _heads_by_basis(cells: list[Any]) -> bool:
    labels, size = sum(map(is_label, cells)), len(filled(cells))
    return labels >= max(size - 1, 2) or 2 * labels > max(size, 5)


def _header_score(cells: list[Any]) -> float:
    """A damaged row of numbers must not pass for a header of outcomes, so names count more."""
    named = sum(role(name) is not None or isinstance(name, Reserved) for name in cells)
    # One known name will do beside others, of which the user may select one.
    if named == 1 and any(role(name) == "label" for name in cells):
        named = 2
    outcomes = sum(column_outcome(name) is not None for name in cells)
    if outcomes < 2:
        outcomes = 0
    qubits = sum(map(names_a_qubit, cells)) if named else 0
    return 1.1 * named + max(outcomes, qubits)


def _with_header(table: Table, select: Selection) -> Entries:
    entries = read_long_table(table, select)
    if entries is not None:
        return entries
    header, rows = table.header, table.first_rows(table.length)
    outcomes = map(column_outcome, header)
    columns = {i: outcome for i, outcome in enumerate(outcomes) if outcome is not None}
    label = label_column(header, rows)
    check_not_shots(rows, list(columns), label)
    _check_no_lost_outcome(header, rows, label, list(columns))
    shots = next(iter(ranked(header, "shots")), None)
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


def _transposed(table: Table) -> Entries:
    """A column for each label, with a row for each outcome or one row of values."""
    header, rows = table.header, table.first_rows(table.length)
    labels = [i for i, name in enumerate(header) if is_label(name)]
    others = [i for i, name in enumerate(header) if i not in labels]
    leading = [i for i in others if rows and not is_blank(rows[0][1][i]) and i < labels[0]]
    key = next((i for i in ranked(header, "outcome") if i in leading), None)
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
    if key is None:
        key = ([i for i in leading if not isinstance(header[i], Reserved)] or leading)[-1]
    notes = [i for i in leading if i != key]
    bases = [i for i, name in enumerate(header) if i not in leading and not is_blank(name)]
    long = [
        (place, [header[i], cells[key], or_zero(cells[i]), *(cells[note] for note in notes)])
        for i in bases
        for place, cells in rows
    ]
    return from_columns(
        ["basis", "outcome", "count", *(header[i] for i in notes)], long, Selection()
    )


def _without_header(rows: list[Row]) -> Entries:
    check_full_width(Table.of([], rows), len(rows[0][1]) if rows else 0)
    labels = [str(cells[0]) for _, cells in rows]
    size = len(rows[0][1]) if rows and is_label(labels[0]) else 0
    distinct = len(set(labels)) == len(labels)
    digits = size and all(plain_outcome(cells[1]) is not None for _, cells in rows)
    if size == 3 and digits and not distinct and len(labels[0]) > 1:
        return from_columns(["basis", "outcome", "count"], rows, Selection())
    if size in (2, 3) and not digits and (size == 2 or len(labels[0]) > 1):
        return from_columns(["pauli", "value", "stderr"][:size], rows, Selection())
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
