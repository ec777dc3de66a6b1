"""Splitting a text table into cells, and telling rows of data from titles, totals and damage."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ...execution.memory import require_memory
from ..sources import Row
from ..spellings import is_label

# Earlier ones win a tie. Spaces come last, since they also occur inside cells.
_DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
_SAMPLED_LINES = 300
_SAMPLED_CELLS = 40
# Lists of short cells take up to about this many times the text that they come from.
_BYTES_PER_CHARACTER = 120
_REGULAR = "A table with a header, and with every cell filled, takes a tenth of that."
_SPACES = {"  ": re.compile(r"\s{2,}"), " ": re.compile(r"\s+")}
_SPACE_IN_SPARSE_LABEL = re.compile(r"\b([IXYZ]\d+) (?=[IXYZ]\d)", re.IGNORECASE)


def split_rows(text: str) -> list[Row]:
    """The cells of each line that has any."""
    require_memory(_BYTES_PER_CHARACTER * len(text), "Reading this table row by row", _REGULAR)
    lines = text.split("\n")
    return list(_rows(lines, delimiter_of(lines)))


def delimiter_of(lines: list[str]) -> str:
    """What separates the cells of these lines."""
    return max(_DELIMITERS, key=lambda delimiter: _score(lines, delimiter))


def _score(lines: list[str], delimiter: str) -> float:
    """How many of the first rows split into a label and something else."""
    score = 0
    try:
        for _, cells in islice(_rows(lines, delimiter), _SAMPLED_LINES):
            score += sum(map(bool, cells)) > 1 and any(map(is_label, cells[:_SAMPLED_CELLS]))
    except ValueError:
        # Only the true delimiter lets a quotation mark open a cell.
        return score + 0.5
    return score


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    if delimiter in _SPACES:
        for number, line in enumerate(lines, 1):
            line = _SPACE_IN_SPARSE_LABEL.sub(r"\1", line.strip())
            if line:
                yield f"line {number}", _SPACES[delimiter].split(re.sub(r"^#\s+", "#", line))
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            if reader.line_num == len(lines) > first and cells[-1].endswith("\n"):
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield f"line {first}", cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {first} cannot be split into cells ({error}). Repair it.") from None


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
    """Whether a row looks like data."""
    if is_comment(cells) or not any(map(is_label, cells)):
        return False
    return any(NUMBER.fullmatch(str(cell)) for cell in cells)


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty."""
    return cell is None or cell == ""


def or_zero(cell: Any) -> Any:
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


def is_note(cell: str) -> bool:
    """Whether a row that starts with this cell is a comment or a total."""
    return not cell.isdigit() and bool(cell) and (is_comment([cell]) or _is_total([cell]))


def _is_total(cells: list[Any]) -> bool:
    return str(filled(cells)[0]).casefold().rstrip(":") in ("total", "sum", "grand total")
