"""Whether a bare list of numbers counts each outcome in order, or lists single shots."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .entries import RawHistogram, option

# Fewer lists than this show no pattern, and are taken as counts.
_ENOUGH_LISTS = 3


def with_shots_tallied(
    histograms: list[RawHistogram], width: int, choice: str, shots: int | None
) -> list[RawHistogram]:
    """One reading must suit all the bare lists of a file."""
    bare = [histogram for histogram in histograms if histogram.outcomes is None]
    if not bare or choice == "counts" or not (choice == "shots" or _are_shots(bare, width, shots)):
        return histograms
    return [h if h.outcomes is not None else _tallied(h) for h in histograms]


def _tallied(histogram: RawHistogram) -> RawHistogram:
    listed = (
        histogram.amounts.tolist()
        if isinstance(histogram.amounts, np.ndarray)
        else histogram.amounts
    )
    tally = Counter(
        "".join(map(str, shot)) if isinstance(shot, list) else str(shot) for shot in listed
    )
    return histogram._replace(outcomes=list(tally), amounts=list(tally.values()))


def _are_shots(bare: list[RawHistogram], width: int, shots: int | None) -> bool:
    lists, size = [histogram.amounts for histogram in bare], 1 << width
    if all(getattr(items, "shape", ())[1:] == (width,) for items in lists):
        return True
    if not all(_could_be_outcomes(items, size) for items in lists):
        return False
    if all(histogram.named_shots for histogram in bare):
        return True
    lengths, totals = [len(items) for items in lists], [_total(items) for items in lists]
    stated = [shots or histogram.shots for histogram in bare]
    if stated in (totals, lengths):
        return stated != totals
    if size not in lengths:
        # A list that lacks a count or two is damaged, and is no list of shots.
        return all(abs(length - size) > 2 for length in lengths) and len(lists) >= _ENOUGH_LISTS
    # Outcomes average half their range over several bases, and counts share one total.
    if (
        len(lists) < _ENOUGH_LISTS
        or len(set(totals)) == 1
        or sum(totals) < sum(lengths) * (size - 1) / 4
    ):
        return False
    raise ValueError(
        f"{bare[0].place}: these {size} numbers could count each outcome, or be single shots. Say "
        f"which with {option('outcomes', 'counts|shots')}."
    )


def _total(items: Any) -> int:
    return int(items.sum()) if isinstance(items, np.ndarray) else sum(items)


def _could_be_outcomes(items: Sequence[Any], size: int) -> bool:
    if isinstance(items, np.ndarray):
        return (
            items.ndim == 1
            and items.dtype.kind in "iu"
            and items.size > 0
            and 0 <= items.min() <= int(items.max()) < size
        )
    return len(items) > 0 and all(type(item) is int and 0 <= item < size for item in items)
