"""Turning a file into text, a JSON document or sheets of cells, within the limits."""

import json
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from charset_normalizer import from_bytes

from ..execution.memory import require_memory

MAX_TEXT_BYTES = 1 << 30
MAX_WORKBOOK_BYTES = 1 << 28
MAX_WORKBOOK_CELLS = 20_000_000
MAX_NESTING = 64
# Python's objects take up to about this many times the text that they come from.
_BYTES_PER_CHARACTER = 30
WHAT_IS_READ = (
    'What is read are counts or values by Pauli label: as JSON such as {"XZ": {"01": 12}}, as a '
    "table with the columns basis,outcome,count, or as xlsx or npz. Convert YAML, pickle, HDF5, "
    "MATLAB, a vendor's own JSON or polarisation projectors to one of those."
)
_SPLIT = "Split the data over several files, or save the counts as arrays in an .npz file."
# Code pages agree on labels and digits, so one of them stands for all.
_ENCODINGS = [
    "ascii",
    "utf_8",
    "utf_16",
    "utf_16_le",
    "utf_16_be",
    "utf_32",
    "utf_32_le",
    "utf_32_be",
    "cp1252",
]
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
# Space, a comment line or a Markdown fence, between documents.
_GAP = re.compile(r"[\s\ufeff]+|(?:#|//|```).*")
# Empty brackets with more text on their line open a table, and no document.
_JSON_OPENING = re.compile(r'(?!(?:\{\}|\[\])[ \t]*[^\s\[{])(?:\{|\[\s*(?:[\[\]{"\d-]|$))')

Row = tuple[str, list[Any]]


class _Repeated(dict[str, Any]):
    """A JSON object with repeated keys, whose items a plain dict would drop."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self._pairs = pairs

    def items(self) -> Any:
        return self._pairs


def read_text(path: Path) -> str:
    """A file's text in whatever encoding it has, with plain line ends."""
    size = path.stat().st_size
    if size > MAX_TEXT_BYTES:
        raise ValueError(f"its size, {size / 2**30:.1f} GiB, is above the limit of 1 GiB. {_SPLIT}")
    require_memory(_BYTES_PER_CHARACTER * size, f"Reading {path}", _SPLIT)
    decoded = from_bytes(path.read_bytes(), cp_isolation=_ENCODINGS).best()
    text = str(decoded)
    if decoded is None or "\0" in text:
        raise ValueError(f"it is not text. {WHAT_IS_READ}")
    if not text.strip():
        raise ValueError("the file is empty.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def looks_like_json(text: str) -> bool:
    """Whether a text opens as a JSON document does."""
    return _JSON_OPENING.match(text, _after_gap(text, 0)) is not None


def _after_gap(text: str, at: int) -> int:
    while gap := _GAP.match(text, at):
        at = gap.end()
    return at


def parse_json(text: str) -> Any:
    """One document, or the list of them in JSON Lines."""
    _check_nesting(text)
    decoder, documents, at = json.JSONDecoder(object_pairs_hook=json_object), [], 0
    while (at := _after_gap(text, at)) < len(text):
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise ValueError(
                f"the JSON breaks at line {error.lineno}, column {error.colno} ({error.msg}). "
                "Check that the file is complete, and repair it there."
            ) from None
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A dict of these pairs that keeps repeated keys."""
    plain = dict(pairs)
    return plain if len(plain) == len(pairs) else _Repeated(pairs)


def _check_nesting(text: str) -> None:
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(quotes | np.logical_xor.accumulate(quotes))]
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    depth = np.cumsum(2 * opening.astype(np.int8) - 1, dtype=np.int32).max(initial=0)
    if depth > MAX_NESTING:
        raise ValueError(
            f"the JSON is nested {depth:,} levels deep, above the limit of {MAX_NESTING}. "
            "Save the measurements on their own."
        )


def read_sheets(path: Path, archive: zipfile.ZipFile) -> dict[str, list[Row]]:
    """The rows of each sheet of a workbook."""
    import openpyxl

    size = sum(entry.file_size for entry in archive.infolist())
    if size > MAX_WORKBOOK_BYTES:
        raise ValueError(
            f"the workbook unpacks to {size >> 20:,} MiB, above the limit of "
            f"{MAX_WORKBOOK_BYTES >> 20} MiB. Save the sheet as CSV."
        )
    sheets: dict[str, list[Row]] = {}
    cells = 0
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                # The stated size may be wrong, and would pad or cut the rows.
                sheet.reset_dimensions()
                rows = sheets[sheet.title] = []
                for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                    cells = cells + len(row) + 4
                    if cells > MAX_WORKBOOK_CELLS:
                        raise ValueError(f"it spans more than {MAX_WORKBOOK_CELLS:,} cells")
                    if any(cell is not None for cell in row):
                        rows.append((f"row {number}", list(row)))
    except MemoryError:
        raise
    except Exception as error:  # openpyxl reports damage with almost any type of exception.
        raise ValueError(f"the workbook cannot be read ({error}). Save it again as CSV.") from error
    for rows in sheets.values():
        width = max((len(row) for _, row in rows[:100]), default=0)
        if width * len(rows) <= MAX_WORKBOOK_CELLS:
            for _, row in rows:
                row += [None] * (width - len(row))
    return sheets
