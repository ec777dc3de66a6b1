"""Finding the measurements in rows of cells: long, wide, transposed, or without a header."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..entries import Entries, RawHistogram, RawValue
from ..names import qualified_role, role
from ..sources import Row
from ..spellings import column_outcome, is_label, plain_outcome
from .long_tables import HEADERS, from_columns, label_column, row_tags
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
from .shot_columns import check_not_shots, joined_bits, names_a_qubit


def read_table(rows: list[Row], select: Sequence[str]) -> Entries | None:
    """The table's entries, or None if no row holds a label."""
    rows = [row for row in rows if not is_rule(row[1])]
    first = next((i for i, (_, cells) in enumerate(rows) if has_label_and_number(cells)), None)
    for index, (_, cells) in enumerate(rows[:first]):
        labels = sum(map(is_label, cells))
        if labels >= max(len(filled(cells)) - 1, 2) or 2 * labels > max(len(filled(cells)), 5):
            return _transposed(cells, data_rows(rows[index + 1 :], cells))
    if first is None:
        return None
    scores = [(_header_score(cells), index) for index, (_, cells) in enumerate(rows[:first])]
    score, index = max(scores, default=(0, 0))
    if score >= 2:
        header = rows[index][1]
        return _with_header(header, data_rows(rows[index + 1 :], header), select)
    if first and len(filled(rows[first - 1][1])) >= len(filled(rows[first][1])):
        place, cells = rows[first - 1]
        if not is_comment(cells) and not any(
            " " in str(cell) or ":" in str(cell) for cell in cells
        ):
            raise ValueError(f"{place}: {cells!r:.80} is not a known header. Use {HEADERS}.")
    return _without_header(data_rows(rows[first:], []))


def _header_score(cells: list[Any]) -> float:
    """A damaged row of numbers must not pass for a header of outcomes, so names count more."""
    named = sum(qualified_role(name)[1] is not None for name in cells)
    outcomes = sum(column_outcome(name) is not None for name in cells)
    return 1.1 * named + max(
        outcomes * (outcomes >= 2), sum(map(names_a_qubit, cells)) * bool(named)
    )


def _with_header(header: list[Any], rows: list[Row], select: Sequence[str]) -> Entries:
    rows = of_full_width(rows, header)
    if (joined := joined_bits(header, rows)) is not None:
        return replace(from_columns(*joined, select), bits_ordered=True)
    columns = {i: key for i, name in enumerate(header) if (key := column_outcome(name)) is not None}
    if len(columns) < 2:
        return from_columns(header, rows, select)
    label = label_column(header, rows)
    check_not_shots(rows, list(columns), label)
    _check_no_lost_outcome(header, rows, [label, *columns])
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


def _check_no_lost_outcome(header: list[Any], rows: list[Row], used: list[int]) -> None:
    """A column of numbers without a known heading may be an outcome whose heading is damaged."""
    outcomes = len(used) - 1
    for index, name in enumerate(header):
        numeric = index not in used and NUMBER.fullmatch(str(rows[0][1][index]))
        if numeric and index > used[0] and role(name) is None and outcomes.bit_count() != 1:
            raise ValueError(
                f"the heading {name!r:.60} must be an outcome, as the others are. Correct it, or "
                "remove the column."
            )
