"""Tables with one count, one shot or one value to a row."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import pairwise, starmap
from math import log
from typing import Any, NamedTuple

import numpy as np

from ...stats import thresholds
from ..entries import Entries, RawHistogram, RawValue, choose, option
from ..groups import as_text, names_a_state
from ..selection import Selection
from ..sources import Row
from ..spellings import (
    AMOUNTS,
    Reserved,
    is_label,
    is_vague,
    plain_outcome,
    qualified_role,
    rank,
    ranked,
    role,
)
from .columns import Table, count_distinct, is_blank, joint_codes
from .rows import NUMBER, filled

HEADERS = "basis,outcome,count or pauli,value,stderr"
# How many rows show which column has the labels, and whether a column may hold counts.
_SAMPLED_FOR_LABELS, _SAMPLED_FOR_COUNTS = 50, 20_000


class _Columns(NamedTuple):
    """Which column holds what."""

    label: int
    outcome: int | None
    amount: int | None
    stderr: int | None
    shots: int | None
    variance: int | None


def from_columns(header: list[Any], rows: list[Row], select: Selection) -> Entries:
    """The entries of rows that each have a cell for every heading."""
    return from_table(Table.of(header, rows), select)


def from_table(table: Table, select: Selection) -> Entries:
    """The entries of a long table, whose headings say which column holds what."""
    header, columns = table.header, _find_columns(table, select)
    others = [i for i in range(len(header)) if i not in columns]
    if columns.outcome is not None:
        return _histograms(table, columns, others)
    return Entries(
        values=[
            RawValue(
                place,
                cells[columns.label],
                cells[columns.amount or 0],
                *(_cell(cells, index) for index in columns[3:]),
                tags=row_tags(header, cells, others),  # type: ignore[misc]
            )
            for place, cells in table.first_rows(table.length)
        ]
    )


def row_tags(header: list[Any], cells: list[Any], columns: list[int]) -> dict[str, str]:
    """A row's cells in these columns, as text by their headings."""
    return {_name(header, i): as_text(cells[i]) for i in columns}


def _name(header: list[Any], column: int) -> str:
    return f"column {column + 1}" if is_blank(header[column]) else str(header[column])


def _cell(cells: list[Any], column: int | None) -> Any:
    return None if column is None or cells[column] == "" else cells[column]


def _find_columns(table: Table, select: Selection) -> _Columns:
    header, rows = table.header, table.first_rows(_SAMPLED_FOR_LABELS)
    label = label_column(header, rows)
    outcome = _best(header, "outcome")
    # Beside values, a column called "state" names the state.
    if (
        outcome is not None
        and plain_outcome(rows[0][1][outcome]) is None
        and ranked(header, "value")
    ):
        outcome = None
    chosen = [index for index, name in enumerate(header) if name in select]
    if chosen:
        amount: int | None = choose("column", _by_name(header, chosen), select)
    elif outcome is None:
        amount = _value_column(header, select)
    else:
        amount = _amount_column(table, label, outcome)
    if amount is None and outcome is None:
        raise ValueError(
            f"no column of {header!r:.120} holds counts or values, by its name. Use {HEADERS}, "
            f"or name the column with {option('select', 'NAME')}."
        )
    if amount is not None and outcome is not None and _numbers_the_rows(rows, amount):
        raise ValueError(
            f"the column {header[amount]!r:.60} rises by 1 with each row, so it holds no counts. "
            "If each row is one shot, remove that column."
        )
    qualifier = "" if amount is None else qualified_role(header[amount])[0]

    def beside(wanted: str) -> int | None:
        """A selected column such as raw_value has its own errors, or none."""
        places = ranked(header, wanted)
        if qualifier:
            named = [
                i for i, name in enumerate(header) if qualified_role(name) == (qualifier, wanted)
            ]
            places = named + places if wanted == "shots" else named
        return next((place for place in places if place != amount), None)

    return _Columns(label, outcome, amount, beside("stderr"), beside("shots"), beside("variance"))


def _best(header: list[Any], wanted: str) -> int | None:
    """The column with the best name for a role. Two columns of that name are refused."""
    places = ranked(header, wanted)
    if len(places) > 1 and rank(header[places[0]]) == rank(header[places[1]]):
        raise ValueError(f"2 columns are called {header[places[0]]!r:.60}. Rename or remove one.")
    return places[0] if places else None


def _value_column(header: list[Any], select: Selection) -> int | None:
    """A table may hold its values twice, as expectation and raw_expectation do."""
    best = _best(header, "value")
    if best is None:
        return None
    ending = str(header[best]).casefold()
    variants = [
        index
        for index, name in enumerate(header)
        if str(name).casefold().endswith(ending)
        and qualified_role(name)[1] == "value"
        and not isinstance(name, Reserved)
    ]
    return choose("column", _by_name(header, variants), select)


def _amount_column(table: Table, label: int, outcome: int) -> int | None:
    """The column that counts or weighs each outcome, or None if each row is one shot."""
    header = table.header
    places = [place for kind in AMOUNTS if (place := _best(header, kind)) is not None]
    clear = [place for place in places if not is_vague(header[place])]
    if clear and clear[0] == places[0]:
        return clear[0]
    if len(places) > 1:
        first, second = (f"{header[place]!r:.60}" for place in places[:2])
        raise ValueError(
            f"both {first} and {second} could say how often an outcome occurred. Choose one with "
            f"{option('select', 'NAME')}. If {first} holds the shots, call it 'shots'."
        )
    amount = places[0] if places else _best(header, "shots")
    if amount is None:
        _check_single_shots(table, label, outcome)
    elif _may_describe_single_shots(table, label, outcome, amount):
        raise ValueError(
            f"the column {header[amount]!r:.60} could hold the counts, or describe rows that are "
            "single shots. Call it 'count' for the first, or rename it for the second."
        )
    return amount


def _may_describe_single_shots(table: Table, label: int, outcome: int, amount: int) -> bool:
    """Whether outcomes repeat within a basis, and each always has the same number beside it."""
    bases, numbers = table.columns[label].filled_down().codes, table.columns[amount]
    pieces = count_distinct(bases, numbers.codes)
    cells = count_distinct(bases, numbers.codes, table.columns[outcome].codes)
    repeated = cells < table.length / 2 and pieces < cells
    return repeated and not numbers.where(lambda cell: str(cell) == "1").all()


def _check_single_shots(table: Table, label: int, outcome: int) -> None:
    """A table without counts has a row for each shot, unless it looks like a histogram."""
    header = table.header
    for index in sorted(set(range(len(header))) - {label, outcome}):
        column = table.columns[index]
        cells = [str(cell) for cell in filled(column.cells(slice(_SAMPLED_FOR_COUNTS)))]
        described = role(header[index]) == "preparation" or isinstance(header[index], Reserved)
        if not described and _may_hold_counts(cells):
            odd = np.flatnonzero(~column.where(lambda cell: NUMBER.fullmatch(str(cell))))
            raise ValueError(
                f"no column of {header!r:.120} holds counts or values, by its name. "
                f"If {_name(header, index)!r:.60} holds the counts, call it 'count'"
                + (f" and put a number in its cell at {table.place(odd[0])}" if len(odd) else "")
                + ". If each row is one shot, remove that column."
            )
    bases = table.columns[label].filled_down()
    sizes = np.bincount(bases.codes, minlength=len(bases.values))
    # Even uniform outcomes would repeat this often, so that none does has the chance exp(-repeats).
    repeats = sizes * (sizes - 1) / 2 @ [0.5 ** len(str(basis)) for basis in bases.values]
    distinct = count_distinct(bases.codes, table.columns[outcome].codes)
    if distinct == table.length and repeats > -log(thresholds.SIGNIFICANT_P):
        raise ValueError(
            f"no column of {header!r:.120} holds counts or values, and no outcome occurs twice in "
            f"a basis, so the rows are not single shots. Use {HEADERS}."
        )


def _numbers_the_rows(rows: list[Row], column: int) -> bool:
    cells = [str(row[column]) for _, row in rows]
    return len(cells) == _SAMPLED_FOR_LABELS and all(starmap(_is_next, pairwise(cells)))


def _is_next(first: str, second: str) -> bool:
    return second.isdecimal() and len(second) < 20 and first == str(int(second) - 1)


def _may_hold_counts(cells: list[str]) -> bool:
    """Mostly numbers, which neither count the rows nor stay the same for a group of them."""
    numbers = [cell for cell in cells if NUMBER.fullmatch(cell)]
    if 2 * len(numbers) <= len(cells):
        return False
    steps = [a != b and not _is_next(a, b) for a, b in pairwise(numbers)]
    return len(numbers) < 20 or sum(steps) > len(steps) / 4


def _histograms(table: Table, columns: _Columns, others: list[int]) -> Entries:
    bases = table.columns[columns.label].filled_down()
    outcomes = table.columns[columns.outcome or 0]
    amounts = None if columns.amount is None else table.columns[columns.amount]
    single = amounts is None or amounts.where(lambda cell: str(cell) == "1").mean() > 1 / 2
    tags = {}
    for index in others:
        name, column = _name(table.header, index), table.columns[index].filled_down()
        wanted = names_a_state(name) or isinstance(table.header[index], Reserved)
        if wanted or _splits_histograms(bases.codes, outcomes.codes, column.codes, single):
            tags[name] = column.mapped(as_text)
    stated = [] if columns.shots is None else [table.columns[columns.shots]]
    pieces = joint_codes(*(column.codes for column in (bases, *stated, *tags.values())))
    rows, tallies = np.arange(table.length), np.zeros(0, int)
    if amounts is None:
        # The first shot of each outcome stands for all that are like it.
        cells = joint_codes(pieces, outcomes.codes)
        rows = np.flatnonzero(np.diff(np.maximum.accumulate(cells), prepend=-1))
        tallies = np.bincount(cells)
    order = np.argsort(pieces[rows], kind="stable")
    histograms = []
    for members in np.split(order, np.cumsum(np.bincount(pieces[rows]))[:-1]):
        of_basis = rows[members]
        basis, *shots = (column.cells(of_basis[:1])[0] for column in (bases, *stated))
        histograms.append(
            RawHistogram(
                table.place(of_basis[0]),
                basis,
                outcomes.cells(of_basis),
                tallies[members] if amounts is None else amounts.cells(of_basis),
                next(iter(filled(shots)), None),
                partial(_place_in_basis, table.place, of_basis, basis),
                {name: column.cells(of_basis[:1])[0] for name, column in tags.items()},
            )
        )
    kind = None if columns.amount is None else qualified_role(table.header[columns.amount])[1]
    return Entries(histograms, probabilities=kind == "probability")


def _place_in_basis(place: Callable[[int], str], rows: np.ndarray, basis: Any, index: int) -> str:
    return f"{place(rows[index])}, basis {basis!s:.40}"


def _splits_histograms(
    bases: np.ndarray, outcomes: np.ndarray, values: np.ndarray, single_shots: bool
) -> bool:
    """Whether a column names whole histograms, and does not describe each row. All are codes."""
    pieces = count_distinct(bases, values)
    if pieces == count_distinct(bases):
        return True
    if len(bases) < 1.5 * pieces:
        return False
    cells = count_distinct(bases, outcomes)
    # One value for each outcome, as with a parity, could be chance only if outcomes never repeat.
    derived = cells == count_distinct(bases, outcomes, values)
    return not (derived and (not single_shots or cells < 0.9 * len(bases)))


def label_column(header: list[Any], rows: list[Row]) -> int:
    """The one column that holds Pauli labels."""
    sample = rows[:_SAMPLED_FOR_LABELS]
    free = [i for i, name in enumerate(header) if not isinstance(name, Reserved)]
    scores = {i: sum(is_label(cells[i]) for _, cells in sample) for i in free}
    best = [i for i, score in scores.items() if score == max(scores.values())]
    named = [i for i in ranked(header, "label") if i in best]
    named = [i for i in named if not is_vague(header[i])] or named or best
    if len(named) > 1:
        raise ValueError(
            f"the columns {[header[i] for i in named]!r:.80} all hold labels. Join them into one "
            "column with a letter for each qubit, or remove the others."
        )
    return named[0]


def _by_name(header: list[Any], columns: list[int]) -> dict[str, int]:
    names: dict[str, list[int]] = defaultdict(list)
    for column in columns:
        names[str(header[column])].append(column)
    for name, places in names.items():
        if len(places) > 1:
            raise ValueError(f"{len(places)} columns are called {name!r}. Rename or remove one.")
    return {name: places[0] for name, places in names.items()}
