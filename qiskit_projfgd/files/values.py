"""Interpreting a file's entries as expectation values with their errors."""

from functools import partial
from typing import Any

import numpy as np

from ..stats.homogeneity import values_differ
from .entries import Choices, Entries, Expectations, option
from .groups import check_one_state
from .numerals import MARKS, decimal_mark, read_numbers, read_shots
from .spellings import read_labels


def as_expectations(entries: Entries, choices: Choices) -> Expectations:
    """The values in Qiskit's order, with their standard errors if the file gives any."""
    places, paulis, cells, errors, stated, variances, tags = map(
        list, zip(*entries.values, strict=True)
    )
    labels, signs = read_labels(paulis, places, choices.reverse_labels, entries.num_qubits)
    mark = MARKS.get(choices.decimal) or decimal_mark(cells + errors + variances, True)
    values = read_numbers(cells, mark, places.__getitem__) * signs
    shots = None
    if choices.shots or (None not in stated and not any(errors)):
        shots = np.asarray(choices.shots or read_shots(stated, mark, places))
    stderr = _spreads(errors, labels, mark, places, "standard error")
    if (
        stderr is None
        and (variance := _spreads(variances, labels, mark, places, "variance")) is not None
    ):
        stderr = _from_variance(variance, values, shots)
    elif stderr is None and shots is not None:
        stderr = _from_shots(values, shots)
    excess = np.abs(values) - 5 * (0 if stderr is None else stderr)
    if excess.max() > 1.5:
        raise ValueError(
            f"{places[excess.argmax()]}: an expectation value must be from -1 to 1, got "
            f"{values[excess.argmax()]:g}. For counts, add the header basis,outcome,count."
        )
    check_one_state(labels, tags, partial(values_differ, labels, values, stderr))
    return Expectations(labels, values, stderr)


def _spreads(
    cells: list[Any], labels: list[str], mark: str, places: list[str], name: str
) -> np.ndarray | None:
    if all(cell is None for cell in cells):
        return None
    # The identity is 1 by definition, and often has no error beside it.
    cells = [cell if label.strip("I") else 0 for label, cell in zip(labels, cells, strict=True)]
    spreads = read_numbers(cells, mark, lambda index: f"{places[index]}, {name}")
    if spreads.min() < 0:
        raise ValueError(f"{places[spreads.argmin()]}: a {name} cannot be negative.")
    return spreads


def _from_shots(values: np.ndarray, shots: np.ndarray) -> np.ndarray:
    return np.sqrt((1 - (values.clip(-1, 1) * shots / (shots + 2)) ** 2) / shots)


def _from_variance(
    variance: np.ndarray, values: np.ndarray, shots: np.ndarray | None
) -> np.ndarray:
    """The variance may be that of the mean, or that of one shot, which is near 1 - value²."""
    if variance.sum() <= np.sum(1 - values.clip(-1, 1) ** 2) / 2:
        return np.sqrt(variance)
    if shots is None:
        raise ValueError(
            "the variances are those of single shots, so the errors depend on their number. Give "
            f"it with {option('shots', 'N')}."
        )
    return np.maximum(np.sqrt(variance / shots), _from_shots(np.ones(1), shots))
