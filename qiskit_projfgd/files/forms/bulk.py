"""Large text tables. Their first lines settle the layout, and pandas splits the rest."""

import io
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..entries import Entries
from ..sources import Row
from ..spellings import is_label, qualified_role
from .columns import Column, Table
from .long_tables import label_column
from .rows import NUMBER, data_rows, delimiter_of, filled, is_blank, is_note, is_rule, split_rows
from .tables import header_row, read_long_table, read_table

# Smaller tables are read row by row in well under a second.
BULK_CHARACTERS = 200_000
_HEAD_CHARACTERS = 50_000
_MOST_NOTES = 10_000


def read_text_table(text: str, select: Sequence[str]) -> Entries | None:
    """The entries of a table, or None if no row holds a label."""
    table = _regular_table(text) if len(text) > BULK_CHARACTERS else None
    entries = None if table is None else read_long_table(table, select)
    return entries or read_table(split_rows(text), select)


def _regular_table(text: str) -> Table | None:
    """None for a table with any doubtful row, which the reader of rows then names."""
    head = text[:_HEAD_CHARACTERS].rpartition("\n")[0]
    try:
        delimiter, rows = delimiter_of(head.split("\n")), split_rows(head)
    except ValueError:
        return None
    index = header_row(rows)
    if index is None:
        return None
    place, header = rows[index]
    skipped = int(place.removeprefix("line "))
    columns = _split(text.split("\n", skipped)[-1], delimiter, _types(header, rows[index + 1 :]))
    if columns is None:
        return None
    whole = Table(header, columns, lambda row: f"line {skipped + 1 + row}")
    kept = _rows_of_data(whole)
    if kept is None:
        return None
    columns = [Column(codes[kept], values) for codes, values in columns]
    return Table(header, columns, lambda row: whole.place(kept[row]))


def _types(header: list[str], rows: list[Row]) -> list[type | None]:
    """Cells stay text, except in a column such as a shot's number, whose text would be dear."""
    types: list[type | None] = []
    for index, name in enumerate(header):
        cells = {cell for _, own in rows for cell in own[index : index + 1]}
        varied = len(cells) > len(rows) / 20 and all(map(NUMBER.fullmatch, cells))
        types.append(None if varied and qualified_role(name)[1] is None else object)
    return types


def _split(text: str, delimiter: str, types: list[type | None]) -> list[Column] | None:
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=delimiter if delimiter.strip(" ") else r"\s+",
                names=range(len(types)),
                index_col=False,
                dtype={index: kind for index, kind in enumerate(types) if kind},
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
            )
    except (ValueError, pd.errors.ParserWarning):
        return None
    columns = []
    for index in range(len(types)):
        codes, values = pd.factorize(frame.pop(index).to_numpy())
        cells = (
            [str(cell).strip() for cell in values] if values.dtype == object else values.tolist()
        )
        columns.append(Column(codes, cells))
    return columns


def _rows_of_data(table: Table) -> np.ndarray | None:
    """Each row with a label and all its cells, if the others are only notes."""
    if table.length == 0:
        return None
    label = label_column(table.header, table.first_rows(50))
    odd = ~table.columns[label].where(is_label)
    if isinstance(table.columns[0].values[0], str):
        odd |= table.columns[0].where(is_note)
    for name, column in zip(table.header, table.columns, strict=True):
        if not is_blank(name) and "" in column.values:
            odd |= column.where(is_blank)
    kept = np.flatnonzero(~odd)
    if not len(kept) or odd.sum() > _MOST_NOTES:
        return None
    # The last row of data goes along, since prose may stand after it and not before.
    rows = table.rows(sorted([*np.flatnonzero(odd), kept[-1]]))
    rows = [row for row in rows if filled(row[1]) and not is_rule(row[1])]
    return kept if len(data_rows(rows, table.header)) == 1 else None
