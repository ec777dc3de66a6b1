"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any
from unicodedata import normalize

import numpy as np

from .entries import option

_SPACING = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "'": " ", "’": " "})
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in "., "}
_OTHER = {".": ",", ",": "."}
MARKS = {"point": ".", "comma": ","}


def decimal_mark(cells: Iterable[Any], small: bool) -> str:
    """The mark that the cells use. ``small`` numbers cannot have thousands separators."""
    doubtful = None
    for cell in cells:
        if not isinstance(cell, str) or not (marks := re.findall("[.,]", cell)):
            continue
        mark = marks[-1]
        if small or not _GROUPED[mark].fullmatch(cell.strip()):
            return mark
        if len(marks) > 1:
            return _OTHER[mark]
        doubtful = doubtful or cell
    if doubtful is not None:
        raise ValueError(
            f"{doubtful!r} could have a decimal mark or a thousands separator. Name the file's "
            f"decimal mark with {option('decimal', 'point|comma')}."
        )
    return "."


def read_numbers(cells: Sequence[Any], mark: str, locate: Callable[[int], str]) -> np.ndarray:
    """Finite numbers. ``locate`` says where a cell is."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
        numbers = cells
    else:
        numbers = np.array([as_number(cell, mark) for cell in cells], float)
    valid = np.isfinite(numbers)
    if not valid.all():
        index = int(np.argmin(valid))
        raise ValueError(
            f"{locate(index)}: expected a finite number with the decimal mark {mark!r}, got "
            f"{cells[index]!r:.60}. Correct it, or remove it."
        )
    return numbers


def as_number(cell: object, mark: str) -> float:
    """A cell's number, or NaN if it holds none."""
    with suppress(ValueError, OverflowError):
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell)
        if isinstance(cell, str):
            return float(cell) if cell.isdigit() else _parse(cell, mark)
    return np.nan


def lone_number(text: str) -> float:
    """The same for a text with no others beside it, in which a comma is the decimal mark."""
    return as_number(text, "," if "," in text else ".")


def _parse(cell: str, mark: str) -> float:
    text = normalize("NFKC", cell.translate(_SPACING)).strip()
    scale = 100 if text.endswith("%") else 1
    whole, point, fraction = text.removesuffix("%").rstrip().partition(mark)
    for separator in (" ", _OTHER[mark]):
        if _GROUPED[separator].fullmatch(whole):
            whole = whole.replace(separator, "")
    # Accountants' brackets mean a minus, and those of a complex number do not.
    if _OTHER[mark] in whole + fraction or ("(" in text and "j" not in text):
        return np.nan
    number = complex(f"{whole}.{fraction}" if point else whole)
    return number.real / scale if abs(number.imag) < 1e-9 else np.nan


def read_shots(cells: list[Any], mark: str, places: list[str]) -> np.ndarray:
    """Numbers of shots, each at least 1."""
    shots = read_numbers(cells, mark, lambda index: f"{places[index]}, shots")
    if not 1 <= shots.min() <= shots.max() <= 1e15:
        raise ValueError(f"{places[0]}: the shots must be from 1 to 1e15, got {shots.min():g}.")
    return shots
