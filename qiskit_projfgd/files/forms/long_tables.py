"""Tables with one count, one shot or one value to a row."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from ..entries import Entries, RawHistogram, RawValue, choose
from ..groups import as_text, names_a_state, splits_histograms
from ..names import AMOUNTS, qualified_role, role
from ..sources import Row
from ..spellings import is_label, plain_outcome
from .rows import NUMBER, is_blank

HEADERS = "basis,outcome,count or pauli,value,stderr"


class _Columns(NamedTuple):
    """Which column holds what."""

    label: int
    outcome: int | None
    amount: int | None
    stderr: int | None
    shots: int | None
    variance: int | None


def from_columns(header: list[Any], rows: list[Row], select: Sequence[str]) -> Entries:
    columns = _find_columns(header, rows, select)
    others = [i for i in range(len(header)) if i not in columns]
    if columns.outcome is not None:
        return _histograms(header, rows, columns, others)
    return Entries(
        values=[
            RawValue(
                place,
                cells[columns.label],
                cells[columns.amount or 0],
                *(_cell(cells, index) for index in columns[3:]),
                tags=row_tags(header, cells, others),  # type: ignore[misc]
            )
            for place, cells in rows
        ]
    )


def row_tags(header: list[Any], cells: list[Any], columns: list[int]) -> dict[str, str]:
    return {_name(header, i): as_text(cells[i]) for i in columns}


def _name(header: list[Any], column: int) -> str:
    return f"column {column + 1}" if is_blank(header[column]) else str(header[column])


def _cell(cells: list[Any], column: int | None) -> Any:
    return None if column is None or cells[column] == "" else cells[column]


def _find_columns(header: list[Any], rows: list[Row], select: Sequence[str]) -> _Columns:
    roles, label = [qualified_role(name) for name in header], label_column(header, rows)
    outcomes = [i for i, pair in enumerate(roles) if pair[1] == "outcome" and i != label]
    outcomes = [i for i in outcomes if role(header[i])] or outcomes
    # A column called "state" may name the prepared state, beside the outcomes or the values.
    outcomes.sort(
        key=lambda i: (plain_outcome(rows[0][1][i]) is None, str(header[i]).casefold() == "state")
    )
    outcome = next(iter(outcomes), None)
    if (
        outcome is not None
        and plain_outcome(rows[0][1][outcome]) is None
        and ("", "value") in roles
    ):
        outcome = None
    kinds = ("value",) if outcome is None else (*AMOUNTS, "shots")
    groups = ([i for i, pair in enumerate(roles) if pair[1] == kind] for kind in kinds)
    candidates = [i for i, name in enumerate(header) if name in select] or next(
        filter(None, groups), []
    )
    if not candidates and (outcome is None or _has_unnamed_counts(header, rows, (label, outcome))):
        raise ValueError(f"no column of {header!r:.120} holds counts or values. Use {HEADERS}.")
    amount = choose("column", _by_name(header, candidates), select) if candidates else None
    qualifier = "" if amount is None else roles[amount][0]

    def beside(wanted: str) -> int | None:
        accepted = [(qualifier, wanted), *[("", wanted)] * (wanted == "shots")]
        return next(
            (i for pair in accepted for i, r in enumerate(roles) if r == pair and i != amount), None
        )

    return _Columns(label, outcome, amount, beside("stderr"), beside("shots"), beside("variance"))


def _has_unnamed_counts(header: list[Any], rows: list[Row], used: tuple[int, int]) -> bool:
    """Whether another column may hold counts. One that numbers shots or names groups does not."""
    for column in set(range(len(header))) - set(used):
        cells = [str(row[column]) for _, row in rows]
        if all(NUMBER.fullmatch(cell) for cell in cells):
            steps = [
                a != b and not (b.isdigit() and a == str(int(b) - 1)) for a, b in pairwise(cells)
            ]
            if len(cells) < 20 or sum(steps) > len(steps) / 4:
                return True
    return False


def _histograms(
    header: list[Any], rows: list[Row], columns: _Columns, others: list[int]
) -> Entries:
    bases, outcomes = (
        _filled_down(rows, columns.label),
        [row[columns.outcome or 0] for _, row in rows],
    )
    amounts = [1 if columns.amount is None else row[columns.amount] for _, row in rows]
    texts = list(map(str, bases)), list(map(str, outcomes))
    tags = {_name(header, i): list(map(as_text, _filled_down(rows, i))) for i in others}
    tags = {
        name: values
        for name, values in tags.items()
        if names_a_state(name) or splits_histograms(*texts, amounts, values)
    }
    shots = [_cell(cells, columns.shots) for _, cells in rows]
    pieces = defaultdict(list)
    for index, key in enumerate(zip(texts[0], map(str, shots), *tags.values(), strict=True)):
        pieces[key].append(index)
    histograms = [
        RawHistogram(
            rows[members[0]][0],
            bases[members[0]],
            [outcomes[i] for i in members],
            [amounts[i] for i in members],
            shots[members[0]],
            [f"{rows[i][0]}, basis {key[0]:.40}" for i in members],
            dict(zip(tags, key[2:], strict=True)),
        )
        for key, members in pieces.items()
    ]
    kind = None if columns.amount is None else qualified_role(header[columns.amount])[1]
    return Entries(histograms, probabilities=kind == "probability")


def _filled_down(rows: list[Row], column: int) -> list[Any]:
    """Merged cells give their value on the first row of each group only."""
    cells = [row[column] for _, row in rows]
    if len(cells) > 1 and is_blank(cells[1]):
        return list(accumulate(cells, lambda above, cell: above if is_blank(cell) else cell))
    return cells


def label_column(header: list[Any], rows: list[Row]) -> int:
    sample = rows[:50]
    scores = {i: sum(is_label(cells[i]) for _, cells in sample) for i in range(len(header))}
    best = [i for i, score in scores.items() if score == max(scores.values())]
    named = [i for i in best if role(header[i]) == "label"] or best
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
    for name, found in names.items():
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are called {name!r}. Rename or remove one.")
    return {name: found[0] for name, found in names.items()}
