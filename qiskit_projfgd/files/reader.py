"""The public file reader."""

import zipfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

import numpy as np

from ..measurements.given import NUMBERS_DIFFER, Bases
from ..storage.disk import DAMAGE, FilePath, read_array, read_arrays
from .assembly import Measured, assemble
from .entries import (
    Choices,
    CountsByBasis,
    Entries,
    NumberedBasis,
    RawHistogram,
    choose,
    option,
)
from .forms.columns import Table
from .forms.context import Context
from .forms.documents import read_document
from .forms.prepared import by_preparation
from .forms.printed import parse_printed, printed_instead
from .forms.qiskit_json import USE_THE_ANALYSIS
from .forms.tables import read_table
from .forms.text_tables import split_text
from .forms.unlabelled import decode_rotated, decode_shadow, decode_shot_arrays
from .groups import as_point, as_text, selected, split_by
from .selection import Selection
from .sources import WHAT_IS_READ, looks_like_json, parse_json, read_sheets, read_text

Order = Literal["q0-right", "q0-left"]

_NO_LABELS = (
    "no Pauli label such as 'XZY' has a number beside it, so it is empty of measurements that "
    f"can be read. {WHAT_IS_READ} "
    "The counts of a process need the command process, or process=True in Python."
)


T = TypeVar("T")


def read_measurements(
    path: FilePath,
    *,
    shots: int | None = None,
    basis_order: Order = "q0-right",
    bit_order: Order = "q0-right",
    outcomes: Literal["auto", "binary", "decimal", "counts", "shots"] = "auto",
    decimal: Literal["auto", "point", "comma"] = "auto",
    select: str | Sequence[str] | Mapping[str, object] = (),
    bases: Bases | None = None,
    basis_numbers: str | None = None,
    process: bool = False,
) -> Any:
    """Read counts, probabilities or Pauli expectation values from a file.

    The content decides the format: JSON, JSON Lines, a text table, xlsx, npz, printed Python,
    a classical shadow, or a saved Qiskit result or `ExperimentData`. Nothing in a file is run.

    Args:
        path: The file.
        shots: The shots behind each basis of probabilities, or behind each expectation value
            that has no standard error. Counts carry their own.
        basis_order: Where qubit 0 is in the file's labels.
        bit_order: Where qubit 0 is in the file's outcomes.
        outcomes: Whether an outcome such as `10` is binary or decimal, or whether a bare list
            of numbers holds counts or single shots.
        decimal: The decimal mark, for a number such as `1,234`.
        select: The name of the column, sheet or JSON key to read, if several hold data.
            `"NAME=VALUE"`, or a mapping, keeps the rows that have that value.
        bases: The label of each histogram in order, for a file that has none. Or their unitaries,
            as `fit_counts` takes them.
        basis_numbers: For a file that gives its bases as numbers, the letters that 0, 1 and 2
            stand for. That is `"XYZ"` for Qurrium.
        process: Whether the counts are of a process, so that each also names a prepared state.

    Returns:
        Counts for `fit_counts`, or a named tuple `(paulis, values, stderr)` for
            `fit_expectations`, or with `process` counts for `fit_process`.
            All are in Qiskit's order.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If it is malformed, holds several states, or could mean two things. The message
            names the option that settles it.
        MemoryError: If it is too large for this machine.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "counts.csv")
        ...     _ = path.write_text("Basis;Outcome;Counts\\nxz;0;70\\nxz;10;30\\n")
        ...     read_measurements(path)
        {'XZ': {'00': 70, '10': 30}}
    """
    for name, value, allowed in (
        ("basis_order", basis_order, ("q0-right", "q0-left")),
        ("bit_order", bit_order, ("q0-right", "q0-left")),
        ("outcomes", outcomes, ("auto", "binary", "decimal", "counts", "shots")),
        ("decimal", decimal, ("auto", "point", "comma")),
    ):
        if value not in allowed:
            raise ValueError(f"{name} must be one of {allowed}, got {value!r}.")
    if shots is not None and not (isinstance(shots, Integral) and 1 <= shots <= 1e15):
        raise ValueError(f"shots must be a positive integer, got {shots!r}.")
    if basis_numbers is not None and sorted(str(basis_numbers).upper()) != list("XYZ"):
        raise ValueError(f"basis_numbers must be X, Y and Z in some order, got {basis_numbers!r}.")
    orders = basis_order == "q0-left", bit_order == "q0-left"
    choices = Choices(shots, *orders, outcomes, decimal, basis_numbers)
    finish = _process_counts if process else assemble
    return _read(path, choices, select, bases, finish, process)


def read_sweep(
    path: FilePath, by: str, choices: Choices, select: Sequence[str], bases: Bases | None
) -> dict[str, Callable[[], Measured]]:
    """For each value of the column or key ``by``, what gives the measurements that have it."""

    def apart(entries: Entries, choices: Choices) -> dict[str, Callable[[], Measured]]:
        parts = split_by(entries, by, as_point)
        return {value: partial(assemble, part, choices) for value, part in parts.items()}

    return _read(path, choices, select, bases, apart, by=by)


def _process_counts(entries: Entries, choices: Choices) -> dict[tuple[str, str], Any]:
    step = -1 if choices.reverse_labels else 1
    return {
        (state[::step], basis): histogram
        for state, part in by_preparation(entries).items()
        for basis, histogram in cast(CountsByBasis, assemble(part, choices)).items()
    }


def _read(
    path: FilePath,
    choices: Choices,
    select: str | Sequence[str] | Mapping[str, object],
    bases: Bases | None,
    finish: Callable[[Entries, Choices], T],
    process: bool = False,
    by: str | None = None,
) -> T:
    if isinstance(select, Mapping):
        select = [f"{name}={as_text(value)}" for name, value in select.items()]
    selection = Selection([select] if isinstance(select, str) else select, by)
    file = Path(path)
    if not file.is_file():
        problem = "is not a regular file" if file.exists() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}. Give the path of a file of measurements.")
    try:
        entries = _entries(file, Context(selection, None if bases is None else len(bases), process))
        if entries is None or not (entries.histograms or entries.values):
            raise ValueError(_NO_LABELS)
        _label(entries, bases, choices.basis_numbers)
        for request in selection.unused:
            if "=" not in request:
                raise ValueError(f"no column, sheet or key with data is called {request!r}.")
            entries = selected(entries, request)
        return finish(entries, choices)
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None


def _label(entries: Entries, bases: Bases | None, letters: str | None) -> None:
    """Give each histogram its basis, from what the user said of them."""
    histograms = entries.histograms
    for index, histogram in enumerate(histograms):
        if isinstance(histogram.basis, NumberedBasis):
            if letters is None and bases is None:
                raise ValueError(
                    f"{histogram.place} gives its basis as numbers. {NUMBERS_DIFFER} Say which "
                    f"letters they stand for, as in {option('basis_numbers', 'XYZ')}."
                )
            label = letters and "".join(letters[n] for n in histogram.basis.numbers[::-1]).upper()
            histograms[index] = histogram._replace(basis=label)
    if bases is not None and entries.unitaries is not None:
        raise ValueError("it holds its own unitaries. Leave the bases unset.")
    if np.ndim(bases) == 4:  # type: ignore[arg-type]
        entries.unitaries = np.asarray(bases)
    elif bases is not None:
        _give_labels(histograms, cast(Sequence[str], bases))
    unnamed = [histogram.place for histogram in histograms if histogram.basis is None]
    if unnamed and entries.unitaries is None:
        raise ValueError(
            f"{unnamed[0]} does not name its basis. Give the labels in the order of the circuits, "
            f"with {option('bases', 'FILE')}."
        )


def _give_labels(histograms: list[RawHistogram], bases: Sequence[str]) -> None:
    if isinstance(bases, str) or len(bases) != len(histograms):
        raise ValueError(
            f"the bases must be one label for each of its {len(histograms)} histograms, got "
            f"{len(bases)}."
        )
    for index, (histogram, basis) in enumerate(zip(histograms, bases, strict=True)):
        if histogram.basis not in (None, basis):
            raise ValueError(
                f"{histogram.place} names {histogram.basis!r}, and the bases say {basis!r}."
            )
        histograms[index] = histogram._replace(basis=basis)


def _entries(path: Path, context: Context) -> Entries | None:
    with path.open("rb") as file:
        opening = file.read(8)
    if opening.startswith(b"PK\3\4"):
        return _from_archive(path, context)
    if opening.startswith(b"\x93NUMPY"):
        return _from_array(read_array(path), context)
    return _from_text(read_text(path), context)


def _from_text(text: str, context: Context) -> Entries | None:
    if not looks_like_json(text):
        printed = parse_printed(text)
        if printed:
            return read_document(printed, context)
        return read_table(split_text(text), context.select)
    if '"LocalMeasurementBasis"' in text:
        raise ValueError(f"the experiment has its own measurement basis. {USE_THE_ANALYSIS}")
    try:
        document = parse_json(text)
    except ValueError as broken:
        document = printed_instead(text, broken)
    return read_document(document, context)


def _from_array(array: np.ndarray, context: Context) -> Entries | None:
    """A shadow as PennyLane returns it, or a row of counts for each basis."""
    if array.ndim == 3 and len(array) == 2:
        return decode_shadow({"bits": array[0], "recipes": array[1]}, context)
    if array.ndim != 2:
        raise ValueError(
            "an array must be a shadow of shape (2, shots, qubits), or have a row of counts for "
            f"each basis, got shape {array.shape}."
        )
    return Entries([RawHistogram(f"row {i}", None, None, row) for i, row in enumerate(array, 1)])


def _from_archive(path: Path, context: Context) -> Entries | None:
    select = context.select
    try:
        archive = zipfile.ZipFile(path)
    except DAMAGE as error:
        raise ValueError(f"the archive is damaged ({error}). Save it again.") from None
    with archive:
        if all(name.endswith(".npy") for name in archive.namelist()):
            arrays = read_arrays(path)
            for decode in decode_shadow, decode_rotated, decode_shot_arrays:
                entries = decode(arrays, context)
                if entries is not None:
                    return entries
            return Entries([RawHistogram(f"array {k}", k, None, v) for k, v in arrays.items()])
        sheets = read_sheets(path, archive)
    names = [name for name in sheets if name in select] or list(sheets)
    tables = {
        name: table for name in names if (table := read_table(Table.of([], sheets[name]), select))
    }
    return choose("sheet", tables, select) if tables else None
