"""A table as columns of codes, so that each distinct cell is interpreted only once."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..sources import Row


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty."""
    return cell is None or cell == ""


class Column(NamedTuple):
    """Row i holds ``values[codes[i]]``."""

    codes: np.ndarray
    values: Sequence[Any]

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Column":
        """From a cell for each row."""
        keys = [cell if isinstance(cell, str) else (type(cell), str(cell)) for cell in cells]
        distinct = dict(zip(keys, cells, strict=True))
        numbers = {key: number for number, key in enumerate(distinct)}
        return cls(np.array([numbers[key] for key in keys], np.int64), list(distinct.values()))

    def cells(self, rows: Any) -> list[Any]:
        """The cells of these rows."""
        return [self.values[code] for code in self.codes[rows].tolist()]

    def where(self, test: Callable[[Any], object]) -> np.ndarray:
        """For each row, whether its cell passes the test."""
        return np.fromiter(map(test, self.values), bool, len(self.values))[self.codes]

    def take(self, rows: np.ndarray) -> "Column":
        """These rows, without the values that only others had."""
        codes, used = pd.factorize(self.codes[rows])
        return Column(codes, [self.values[code] for code in used.tolist()])

    def mapped(self, function: Callable[[Any], Any]) -> "Column":
        """With each cell changed. Cells that become equal share a code."""
        changed = Column.of(list(map(function, self.values)))
        return Column(changed.codes[self.codes], changed.values)

    def filled_down(self) -> "Column":
        """Merged cells give their value on the first row of each group only."""
        if len(self.codes) < 2 or not is_blank(self.values[self.codes[1]]):
            return self
        rows = np.where(self.where(is_blank), 0, np.arange(len(self.codes)))
        return Column(self.codes[np.maximum.accumulate(rows)], self.values)


class Table(NamedTuple):
    """Columns under their headings.

    Attributes:
        place: Says where a row is in the file.
        lengths: At most how many cells each row was written with, if that is known.
    """

    header: list[Any]
    columns: list[Column]
    place: Callable[[int], str]
    lengths: np.ndarray | None = None

    @classmethod
    def of(cls, header: list[Any], rows: list[Row]) -> "Table":
        """From rows of cells. Short ones are filled up."""
        lengths = np.array([len(cells) for _, cells in rows], int)
        width = max(len(header), lengths.max(initial=1))
        padded = [[*cells, *[""] * (width - len(cells))] for _, cells in rows]
        columns = [Column.of([cells[i] for cells in padded]) for i in range(width)]
        return cls(header, columns, [place for place, _ in rows].__getitem__, lengths)

    @property
    def length(self) -> int:
        """The number of rows."""
        return len(self.columns[0].codes)

    def cells(self, row: int) -> list[Any]:
        """The cells of one row."""
        return [values[codes[row]] for codes, values in self.columns]

    def take(self, rows: np.ndarray) -> "Table":
        """These rows, which keep their places."""
        lengths = None if self.lengths is None else self.lengths[rows]
        columns = [column.take(rows) for column in self.columns]
        return Table(self.header, columns, lambda row: self.place(rows[row]), lengths)

    def first_filled(self) -> Column:
        """Each row's first cell that is not empty."""
        codes, values = self.columns[0].codes.copy(), list(self.columns[0].values)
        empty = self.columns[0].where(is_blank)
        for column in self.columns[1:] if empty.any() else ():
            codes[empty] = len(values) + column.codes[empty]
            values += column.values
            empty &= column.where(is_blank)
        return Column(codes, values)

    def rows(self, chosen: Iterable[int]) -> list[Row]:
        """These rows, each with its place."""
        listed = list(chosen)
        cells = zip(*(column.cells(listed) for column in self.columns), strict=True)
        return [
            (self.place(row), list(entries)) for row, entries in zip(listed, cells, strict=True)
        ]

    def first_rows(self, count: int) -> list[Row]:
        """At most so many."""
        return self.rows(range(min(count, self.length)))


def joint_codes(*columns: np.ndarray) -> np.ndarray:
    """For each row, the number of its combination of codes, in the order of first occurrence."""
    joint = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        joint = pd.factorize(joint * (int(codes.max()) + 1) + codes)[0]
    return joint


def count_distinct(*columns: np.ndarray) -> int:
    """How many combinations of codes occur."""
    return int(joint_codes(*columns).max()) + 1
