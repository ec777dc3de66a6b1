"""Telling rows of data from titles, notes, totals and damage."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..spellings import is_label
from .columns import Table, is_blank

_RULE = re.compile(r"[-=+:|`\s]*")
_PROSE = re.compile(r"\W*[a-hj-w][a-z]{2,}", re.IGNORECASE)
NUMBER = re.compile(r"[\W_]*\d[\d\W_ejx]*", re.IGNORECASE)


def data_rows(table: Table, is_data: Callable[[list[Any]], bool]) -> Table:
    """Without empty rows, comments, repeats of the header, totals and closing notes.

    Whatever a row starts with, it stays if it ``is_data``.
    """
    header, first = table.header, table.first_filled()
    kept = ~first.where(is_blank)
    heading = next(iter(filled(header)), None)
    doubtful = first.where(lambda cell: cell == heading or _may_start_no_data(cell))
    for row in np.flatnonzero(doubtful & kept).tolist():
        cells = table.cells(row)
        skipped = cells == header or is_rule(cells) or _is_note(filled(cells)[0])
        kept[row] = not skipped or (cells != header and is_data(cells))
    rows = np.flatnonzero(kept)
    while len(rows) and _is_prose(filled(table.cells(rows[-1]))):
        rows = rows[:-1]
    return table.take(rows)


def check_full_width(table: Table, width: int) -> None:
    """Each row must have the header's columns. A stray comma would shift them."""
    if table.length == 0:
        raise ValueError("the table is empty: it has a header and no rows.")
    ragged = np.zeros(table.length, bool) if table.lengths is None else table.lengths < width
    for column in table.columns[width:]:
        ragged |= ~column.where(is_blank)
    if ragged.any():
        row = int(ragged.argmax())
        raise ValueError(
            f"{table.place(row)}: expected {width} cells, got {filled(table.cells(row))!r:.80}. "
            "Complete the row, and put quotation marks around a cell that holds the separator."
        )


def width_of(cells: list[Any]) -> int:
    """How far a row is filled."""
    return max((index + 1 for index, cell in enumerate(cells) if not is_blank(cell)), default=0)


def has_label_and_number(cells: list[Any]) -> bool:
    """Whether a row looks like data."""
    return any(map(is_label, cells)) and any(NUMBER.fullmatch(str(cell)) for cell in cells)


def or_zero(cell: object) -> Any:
    """A cell, or 0 if it is empty."""
    return 0 if is_blank(cell) else cell


def filled(cells: list[Any]) -> list[Any]:
    """The cells that are not empty."""
    return [cell for cell in cells if not is_blank(cell)]


def is_rule(cells: list[Any]) -> bool:
    """Whether a row is only a drawn line, as under a Markdown header."""
    return all(isinstance(cell, str) and _RULE.fullmatch(cell) for cell in filled(cells))


def is_comment(cells: list[Any]) -> bool:
    """Whether a row starts with a comment sign."""
    return str(cells[0]).startswith(("#", "//"))


def _may_start_no_data(cell: object) -> bool:
    """A column that numbers the rows has as many distinct cells, so digits are settled first."""
    return not str(cell).isdigit() and (_is_note(cell) or is_rule([cell]))


def _is_note(cell: object) -> bool:
    """Whether a row that starts with this cell looks like a comment or a total."""
    return is_comment([cell]) or str(cell).casefold().rstrip(":") in ("total", "sum", "grand total")


def _is_prose(cells: list[Any]) -> bool:
    """A closing note, which spaces may have split into several cells."""
    return (
        _PROSE.match(str(cells[0])) is not None
        and not has_label_and_number(cells)
        and (len(cells) == 1 or not any(NUMBER.fullmatch(str(cell)) for cell in cells))
    )
