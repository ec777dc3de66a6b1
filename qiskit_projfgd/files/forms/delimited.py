"""Splitting a text table into cells, whatever separates them."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from ..sources import Row
from ..spellings import is_label

# Earlier ones win a tie. Spaces come last, since they also occur inside cells.
_DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
_SAMPLED_LINES = 300
_SAMPLED_CELLS = 40
_SPACES = {"  ": re.compile(r"\s{2,}"), " ": re.compile(r"\s+")}
_SPACE_IN_SPARSE_LABEL = re.compile(r"\b([IXYZ]\d+) (?=[IXYZ]\d)", re.IGNORECASE)


def split_rows(text: str) -> list[Row]:
    lines = text.split("\n")
    return list(_rows(lines, max(_DELIMITERS, key=lambda delimiter: _score(lines, delimiter))))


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
            if line := _SPACE_IN_SPARSE_LABEL.sub(r"\1", line.strip()):
                yield f"line {number}", _SPACES[delimiter].split(re.sub(r"^#\s+", "#", line))
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            if reader.line_num == len(lines) > first and cells[-1].endswith("\n"):
                raise csv.Error("a quotation mark is never closed")
            if any(cells := [cell.strip() for cell in cells]):
                yield f"line {first}", cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {first} cannot be split into cells ({error}). Repair it.") from None
