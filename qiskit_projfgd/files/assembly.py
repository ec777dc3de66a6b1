"""Interpreting a file's entries as counts or as expectation values."""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from ..measurements.given import RotatedCounts
from ..measurements.histograms import GroupedCounts, Histogram, SparseHistogram, select_bits
from ..measurements.labels import pack_words, parse_bases, unpack_bits
from ..measurements.shot_arrays import check_registers
from ..stats.homogeneity import counts_differ
from .entries import (
    Choices,
    CountsByBasis,
    Entries,
    Expectations,
    RawHistogram,
    option,
    with_shots_tallied,
)
from .groups import check_one_state
from .numerals import MARKS, decimal_mark, read_numbers, read_shots
from .spellings import plain_outcome, read_labels, read_outcomes
from .values import as_expectations

# Rounded probabilities miss a sum of 1 by at most this much.
_ROUNDING = 0.02

Measured: TypeAlias = CountsByBasis | Expectations | RotatedCounts


def assemble(entries: Entries, choices: Choices) -> Measured:
    """What the entries mean, in Qiskit's order."""
    if entries.histograms and entries.values:
        odd = (
            entries.values if len(entries.values) <= len(entries.histograms) else entries.histograms
        )[0]
        raise ValueError(f"{odd.place}: the file mixes counts with single values. Keep one kind.")
    if entries.ordered and (choices.reverse_labels or choices.reverse_bits):
        raise ValueError("this form states its qubit order. Leave the orders unset.")
    if entries.bits_ordered:
        choices = replace(choices, reverse_bits=False)
    if entries.unitaries is not None:
        return _rotated(entries, entries.unitaries, choices)
    return _counts(entries, choices) if entries.histograms else as_expectations(entries, choices)


def _rotated(entries: Entries, unitaries: np.ndarray, choices: Choices) -> RotatedCounts:
    if choices.reverse_labels:
        raise ValueError("--basis-order is for labels. An array of unitaries has qubit 0 first.")
    if unitaries.shape[2:] != (2, 2) or len(unitaries) != len(entries.histograms):
        raise ValueError(
            f"its {len(entries.histograms)} histograms need unitaries of the shape "
            f"({len(entries.histograms)}, qubits, 2, 2), got {unitaries.shape}."
        )
    label = "Z" * unitaries.shape[1]
    histograms: list[Histogram] = []
    for histogram in entries.histograms:
        if histogram.basis is not None:
            raise ValueError(
                f"{histogram.place} names the basis {histogram.basis!r}. Give no unitaries."
            )
        alone = replace(entries, histograms=[histogram._replace(basis=label)])
        histograms.append(_counts(alone, choices)[label])
    return RotatedCounts(histograms, unitaries)


def _counts(entries: Entries, choices: Choices) -> CountsByBasis:
    places = [histogram.place for histogram in entries.histograms]
    bases = [histogram.basis for histogram in entries.histograms]
    labels, signs = read_labels(bases, places, choices.reverse_labels, entries.num_qubits)
    for label, sign, basis, place in zip(labels, signs, bases, places, strict=True):
        if "I" in label or sign < 0:
            raise ValueError(
                f"{place}: the basis {basis!r} must give X, Y or Z for every qubit. Write the "
                "basis in which each qubit was read, which for an I is usually Z."
            )
    width = len(labels[0])
    for histogram in entries.histograms:
        check_registers(
            histogram.registers, width, f"Name the right one with {option('select', 'NAME')}."
        )
    tallied = with_shots_tallied(entries.histograms, width, choices.outcomes, choices.shots)
    histograms = [_with_plain_outcomes(histogram, width) for histogram in tallied]
    base = choices.outcomes if choices.outcomes in ("binary", "decimal") else "auto"
    bitstrings = read_outcomes(histograms, width, base)
    lists = [h.amounts for h in histograms if isinstance(h.amounts, list)]
    mark = MARKS.get(choices.decimal) or decimal_mark((x for row in lists for x in row), False)
    amounts = [_amounts(histogram, mark) for histogram in histograms]
    if _are_probabilities(amounts, entries.probabilities):
        pairs = zip(histograms, amounts, strict=True)
        amounts = [_scaled(histogram, row, choices.shots, mark) for histogram, row in pairs]

    @cache
    def sparse() -> list[SparseHistogram]:
        pairs = zip(histograms, amounts, strict=True)
        return [
            _sparse(h.outcomes, row, bitstrings, width, choices.reverse_bits) for h, row in pairs
        ]

    check_one_state(
        labels,
        [histogram.tags for histogram in histograms],
        lambda groups: counts_differ(parse_bases(labels, "bases"), sparse(), groups),
    )
    return _added_up(labels, histograms, amounts, bitstrings, choices)


def _sparse(
    keys: list[str] | None, row: np.ndarray, bitstrings: dict[str, str], width: int, reverse: bool
) -> SparseHistogram:
    filled = np.flatnonzero(row)
    if keys is None or len(filled) == 0:
        bits = unpack_bits(filled, width)
    else:
        bits = select_bits([bitstrings[keys[index]] for index in filled], range(width))
    return SparseHistogram(pack_words(bits[:, ::-1] if reverse else bits), row[filled])


def _added_up(
    labels: list[str],
    histograms: list[RawHistogram],
    amounts: list[np.ndarray],
    bitstrings: dict[str, str],
    choices: Choices,
) -> CountsByBasis:
    width = len(labels[0])
    if all(histogram.outcomes is None for histogram in histograms):
        arrays: dict[str, np.ndarray] = {}
        for label, row in zip(labels, amounts, strict=True):
            row = row.reshape([2] * width).T.reshape(-1) if choices.reverse_bits else row
            arrays[label] = arrays[label] + row.astype(float) if label in arrays else row
        return _without_empty({label: row for label, row in arrays.items() if row.any()})
    parts: dict[str, list[dict[str, float]]] = defaultdict(list)
    step = -1 if choices.reverse_bits else 1
    for label, histogram, row in zip(labels, histograms, amounts, strict=True):
        numbers = (row if (row % 1).any() else row.astype(np.int64)).tolist()
        keys, tally = histogram.outcomes, defaultdict[str, float](int)
        for index in np.flatnonzero(row).tolist():
            outcome = f"{index:0{width}b}" if keys is None else bitstrings[keys[index]]
            tally[outcome] += numbers[index]
        for group in filter(None, histogram.groups or [tally]):
            parts[label].append({key[::step]: count for key, count in group.items()})
    twirled = any(histogram.groups for histogram in histograms)
    totals = ((label, GroupedCounts(groups)) for label, groups in parts.items())
    return _without_empty({label: total if twirled else dict(total) for label, total in totals})


def _without_empty(counts: CountsByBasis) -> CountsByBasis:
    if not counts:
        raise ValueError("every histogram is empty: the file holds no shots.")
    return counts


def _with_plain_outcomes(histogram: RawHistogram, width: int) -> RawHistogram:
    wanted = 1 << width if histogram.outcomes is None else len(histogram.outcomes)
    size = (
        histogram.amounts.shape
        if hasattr(histogram.amounts, "shape")
        else (len(histogram.amounts),)
    )
    if size != (wanted,):
        raise ValueError(
            f"{histogram.place}: expected {wanted if wanted < 1e9 else f'2^{width}'} numbers, one "
            f"for each outcome, got {size}. For single shots, give {option('outcomes', 'shots')}."
        )
    if histogram.outcomes is None:
        return histogram
    plain = list(map(plain_outcome, histogram.outcomes))
    if None in plain:
        index = plain.index(None)
        raw = histogram.outcomes[index]
        rounded = isinstance(raw, int | float) and raw > 0
        remedy = "Store long bitstrings as text." if rounded else "Write it as in '01'."
        raise ValueError(
            f"{histogram.locate(index)}: an outcome must be a bitstring or a whole number. {remedy}"
        )
    return histogram._replace(outcomes=plain)


def _amounts(histogram: RawHistogram, mark: str) -> np.ndarray:
    amounts = read_numbers(histogram.amounts, mark, histogram.locate)
    if len(amounts) and amounts.min() < 0:
        raise ValueError(
            f"{histogram.locate(int(amounts.argmin()))}: a count cannot be negative, got "
            f"{amounts.min():g}. Give raw counts, and leave readout error to the fit."
        )
    if len(amounts) and amounts.max() > 1e15:
        raise ValueError(f"{histogram.locate(int(amounts.argmax()))}: the count is above 1e15.")
    return amounts


def _are_probabilities(amounts: list[np.ndarray], declared: bool) -> bool:
    if declared or not any(row.dtype.kind == "f" and (row % 1).any() for row in amounts):
        return declared
    totals = np.array([row.sum() for row in amounts])
    return bool(np.median(totals) < 1.5 or np.allclose(totals, 100, atol=0.5))


def _scaled(histogram: RawHistogram, row: np.ndarray, shots: float | None, mark: str) -> np.ndarray:
    """Counts from probabilities or percentages. Repeated rows are repeated runs."""
    total = row.sum()
    row, total = (row / 100, total / 100) if total > 50 else (row, total)
    if abs(total / max(round(total), 1) - 1) > _ROUNDING:
        raise ValueError(f"{histogram.place}: probabilities must sum to 1, got {total:.4g}.")
    if shots is None and histogram.shots is None:
        raise ValueError(
            "the file holds probabilities, and errors depend on the shots behind them. Give the "
            f"shots per basis with {option('shots', 'N')}."
        )
    counts = row * (shots or read_shots([histogram.shots], mark, [histogram.place])[0])
    return np.where(np.abs(counts - counts.round()) < 1e-6, counts.round(), counts)
