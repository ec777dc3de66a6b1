"""The public file reader."""

import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

import numpy as np

from ..storage.archives import DAMAGE, read_array, read_arrays
from ..storage.atomic import FilePath
from .assembly import assemble
from .entries import Choices, Entries, RawHistogram, choose, option
from .forms import shadows
from .forms.delimited import split_rows
from .forms.documents import read_document
from .forms.printed import parse_printed
from .forms.records import USE_THE_ANALYSIS
from .forms.tables import read_table
from .forms.unread import binary_form, text_form, vendor_form
from .groups import as_text, selected
from .measurements import CountsByBasis, Expectations
from .sources import looks_like_json, parse_json, read_sheets, read_text
from .spellings import is_label

Order = Literal["q0-right", "q0-left"]

_NO_LABELS = (
    "no Pauli label such as 'XZY' has a number beside it, so it is empty of measurements that "
    'can be read. Use JSON such as {"XZ": {"01": 12}}, or the columns basis,outcome,count.'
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
    bases: Sequence[str] | None = None,
) -> CountsByBasis | Expectations:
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
        bases: The label of each histogram in order, for a file that has none.

    Returns:
        Counts for `fit_counts`, or a named tuple `(paulis, values, stderr)` for
            `fit_expectations`. Both are in Qiskit's order.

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
    choices = Choices(shots, basis_order == "q0-left", bit_order == "q0-left", outcomes, decimal)
    return _read(
        path,
        select,
        lambda entries: _label(entries, bases),
        lambda entries: assemble(entries, choices),
    )


def read_histograms(
    path: FilePath,
    count: int,
    width: int,
    *,
    shots: int | None,
    bit_order: str,
    outcomes: str,
    decimal: str,
    select: Sequence[str],
) -> list[Any]:
    """The histograms of a file in their order, for bases that are given as unitaries."""
    choices, label = Choices(shots, False, bit_order == "q0-left", outcomes, decimal), "Z" * width

    def apart(entries: Entries) -> list[Any]:
        return [
            cast(dict, assemble(replace(entries, histograms=[one]), choices))[label]
            for one in entries.histograms
        ]

    return _read(path, select, lambda entries: _label(entries, [label] * count), apart)


def _read(
    path: FilePath,
    select: str | Sequence[str] | Mapping[str, object],
    label: Callable[[Entries], None],
    finish: Callable[[Entries], T],
) -> T:
    if isinstance(select, Mapping):
        select = [f"{name}={as_text(value)}" for name, value in select.items()]
    selection = _Selection([select] if isinstance(select, str) else select)
    file = Path(path)
    if not file.is_file():
        problem = "is not a regular file" if file.exists() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}. Give the path of a file of measurements.")
    try:
        entries = _entries(file, selection)
        if entries is None or not (entries.histograms or entries.values):
            raise ValueError(_NO_LABELS)
        label(entries)
        for request in [name for name in selection if name not in selection.used]:
            if "=" not in request:
                raise ValueError(f"no column, sheet or key with data is called {request!r}.")
            selected(entries, request)
        return finish(entries)
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None


class _Selection(list[str]):
    """Selected names that remember being found, so that a misspelt one is not ignored."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(names)
        self.used: set[object] = set()

    def __contains__(self, name: object) -> bool:
        if found := super().__contains__(name):
            self.used.add(name)
        return found


def _label(entries: Entries, bases: Sequence[str] | None) -> None:
    histograms = entries.histograms
    if bases is None:
        for histogram in (histogram for histogram in histograms if histogram.basis is None):
            raise ValueError(
                f"{histogram.place} does not name its basis. Give the labels in the order of the "
                f"circuits, with {option('bases', 'FILE')}."
            )
        return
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


def _entries(path: Path, select: Sequence[str]) -> Entries | None:
    with path.open("rb") as file:
        opening = file.read(8)
    if opening.startswith(b"PK\3\4"):
        return _from_archive(path, select)
    if opening.startswith(b"\x93NUMPY"):
        return _from_array(read_array(path))
    if (message := binary_form(opening)) is not None:
        raise ValueError(message)
    text = read_text(path)
    try:
        entries = _from_text(text, select)
        if (message := vendor_form(text)) is not None:
            raise ValueError(message)
    except ValueError as error:
        raise ValueError(text_form(text) or error) from None
    items = [] if entries is None else entries.histograms + entries.values
    if not any(is_label(item[1]) for item in items) and (message := text_form(text)):
        raise ValueError(message)
    return entries


def _from_text(text: str, select: Sequence[str]) -> Entries | None:
    if not looks_like_json(text):
        printed = parse_printed(text)
        return read_document(printed, select) if printed else read_table(split_rows(text), select)
    if '"LocalMeasurementBasis"' in text:
        raise ValueError(f"the experiment has its own measurement basis. {USE_THE_ANALYSIS}")
    try:
        document = parse_json(text)
    except ValueError:
        if (document := parse_printed(text)) is None:
            raise
    return read_document(document, select)


def _from_array(array: np.ndarray) -> Entries | None:
    """A shadow as PennyLane returns it, or a row of counts for each basis."""
    if array.ndim == 3 and len(array) == 2:
        return shadows.decode({"bits": array[0], "recipes": array[1]})
    if array.ndim != 2:
        raise ValueError(
            "an array must be a shadow of shape (2, shots, qubits), or have a row of counts for "
            f"each basis, got shape {array.shape}."
        )
    return Entries([RawHistogram(f"row {i}", None, None, row) for i, row in enumerate(array, 1)])


def _from_archive(path: Path, select: Sequence[str]) -> Entries | None:
    try:
        archive = zipfile.ZipFile(path)
    except DAMAGE as error:
        raise ValueError(f"the archive is damaged ({error}). Save it again.") from None
    with archive:
        if all(name.endswith(".npy") for name in archive.namelist()):
            arrays = read_arrays(path)
            histograms = [RawHistogram(f"array {k}", k, None, v) for k, v in arrays.items()]
            return shadows.decode(arrays) or Entries(histograms)
        sheets = read_sheets(path, archive)
    names = [name for name in sheets if name in select] or list(sheets)
    tables = {name: table for name in names if (table := read_table(sheets[name], select))}
    return choose("sheet", tables, select) if tables else None
