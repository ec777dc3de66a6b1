"""Splitting the text of a table into its cells."""

import csv
import io
import re
from collections import Counter

import numpy as np
import pandas as pd

from ...execution.memory import require_memory
from ..spellings import is_label
from .columns import Column, Table

# The first wins where several would do. A comma may be a decimal mark.
_DELIMITERS = ["\t", ";", ",", "|"]
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 300, 100_000
_BYTES_PER_CELL = 24
_WIDE_GAP = re.compile(r"\s{2,}")
# A number that a single space parts from the cell before it, as in a column that is full.
_MIXED = re.compile(r"[A-Z]\s[-+]?\d|\d\s[-+]?\d*[.,]\d|\d\s-")
_SPACE_IN_SPARSE_LABEL = re.compile(r"\b([IXYZ]\d+) (?=[IXYZ]\d)", re.IGNORECASE)


def split_text(text: str) -> Table:
    """A row for each line, and no header yet."""
    delimiter = _delimiter(text)
    if delimiter is None:
        text, delimiter = _with_tabs(text), "\t"
    encoded = text.encode()
    lengths = _cells_per_line(encoded, delimiter)
    require_memory(
        _BYTES_PER_CELL * len(lengths) * lengths.max(), "Reading this table", "Split the file."
    )
    try:
        frame = pd.read_csv(
            io.BytesIO(encoded),
            sep=delimiter,
            names=range(lengths.max()),
            index_col=False,
            dtype=object,
            na_filter=False,
            skipinitialspace=delimiter != "\t",
            skip_blank_lines=False,
        )
    except pd.errors.ParserError as error:
        raise ValueError(
            f"it cannot be split into cells. A quotation mark may be never closed: {error}"
        ) from None
    columns = []
    for index in list(frame):
        codes, cells = pd.factorize(frame.pop(index).to_numpy())
        columns.append(Column(codes, [cell.strip() for cell in cells]))
    # A cell with a line break in it puts the lines out of step with the rows.
    in_step = len(columns[0].codes) == len(lengths)
    return Table([], columns, lambda row: f"line {row + 1}", lengths if in_step else None)


def _cells_per_line(encoded: bytes, delimiter: str) -> np.ndarray:
    characters = np.frombuffer(encoded.removesuffix(b"\n"), np.uint8)
    ends = np.append(np.flatnonzero(characters == ord("\n")), len(characters))
    before = np.searchsorted(np.flatnonzero(characters == ord(delimiter)), ends)
    return np.diff(before, prepend=0) + 1


def _delimiter(text: str) -> str | None:
    """None for columns that only spaces part. Titles and notes have punctuation of their own."""
    lines = text[:_SAMPLED_CHARACTERS].split("\n")[:_SAMPLED_LINES]
    beside_labels = [
        mark
        for mark in _DELIMITERS
        if any(is_label(cell) for line in lines if mark in line for cell in line.split(mark)[:40])
    ]
    if not beside_labels:
        return None
    sniffer = csv.Sniffer()
    sniffer.preferred = _DELIMITERS
    try:
        rows = [line[:200] for line in lines if re.search(r"\d", line)][-20:]
        return sniffer.sniff("\n".join(rows), "".join(beside_labels)).delimiter
    except csv.Error:
        return beside_labels[0]


def _with_tabs(text: str) -> str:
    """Where columns are aligned by wide gaps, a single space is part of its cell."""
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", _SPACE_IN_SPARSE_LABEL.sub(r"\1", text))
    lines = re.sub(r"(?m)^#[ \t]+", "#", text).split("\n")
    aligned = Counter(len(_WIDE_GAP.split(line)) for line in lines[:_SAMPLED_LINES] if line)
    columns = aligned.most_common(1)[0][0]

    def cells(line: str) -> list[str]:
        parts = _WIDE_GAP.split(line)
        return (
            parts
            if len(parts) == columns > 1 and not any(map(_MIXED.search, parts))
            else line.split()
        )

    return "\n".join("\t".join(cells(line)) for line in lines)
