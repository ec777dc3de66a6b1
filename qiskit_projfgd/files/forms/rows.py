"""Telling rows of data from titles, comments, totals and damage."""

import re
from typing import Any

from ..sources import Row
from ..spellings import is_label

_RULE = re.compile(r"[-=+:|`\s]*")
_PROSE = re.compile(r"\W*[a-hj-w][a-z]{2,}", re.IGNORECASE)
NUMBER = re.compile(r"[\W_]*\d[\d\W_ejx]*", re.IGNORECASE)


def data_rows(rows: list[Row], header: list[Any]) -> list[Row]:
    """The rows of data, without comments, repeats of the header, totals and closing notes."""
    rows = [
        (place, cells)
        for place, cells in rows
        if cells != header and not is_comment(cells) and not _is_total(cells)
    ]
    while rows and _PROSE.match(str(filled(rows[-1][1])[0])) and len(filled(rows[-1][1])) == 1:
        rows.pop()
    return rows


def of_full_width(rows: list[Row], header: list[Any]) -> list[Row]:
    """Check that each row has the header's columns. A stray comma would shift them."""
    width = len(header)
    while width and is_blank(header[width - 1]):
        width -= 1
    if not rows:
        raise ValueError("the table is empty: it has a header and no rows.")
    for place, cells in rows:
        if len(cells) < width or filled(cells[width:]):
            raise ValueError(
                f"{place}: expected {width} cells, got {cells!r:.80}. Complete the row, and put "
                "quotation marks around a cell that holds the separator."
            )
        cells += [""] * (len(header) - len(cells))
    return rows


def has_label_and_number(cells: list[Any]) -> bool:
    if is_comment(cells) or not any(map(is_label, cells)):
        return False
    return any(NUMBER.fullmatch(str(cell)) for cell in cells)


def is_blank(cell: Any) -> bool:
    return cell is None or cell == ""


def or_zero(cell: Any) -> Any:
    return 0 if is_blank(cell) else cell


def filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if not is_blank(cell)]


def is_rule(cells: list[Any]) -> bool:
    return all(isinstance(cell, str) and _RULE.fullmatch(cell) for cell in filled(cells))


def is_comment(cells: list[Any]) -> bool:
    return str(cells[0]).startswith(("#", "//"))


def _is_total(cells: list[Any]) -> bool:
    return str(filled(cells)[0]).casefold().rstrip(":") in ("total", "sum", "grand total")
