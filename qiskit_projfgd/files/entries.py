"""Measurements as a file spells them, and the two kinds that they may turn out to be."""

from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

CountsByBasis = dict[str, dict[str, float]] | dict[str, np.ndarray]


class Expectations(NamedTuple):
    """Pauli expectation values, in the order of the arguments of `fit_expectations`.

    Attributes:
        paulis: Labels, with qubit 0 rightmost.
        values: Tr(P ρ) for each label.
        stderr: The standard error of each value, or `None` if unknown.
    """

    paulis: list[str]
    values: np.ndarray
    stderr: np.ndarray | None


T = TypeVar("T")


class RawHistogram(NamedTuple):
    """Outcomes with their counts or probabilities.

    Attributes:
        place: Where it is, for errors.
        basis: The label, or None if the user must give it.
        outcomes: One per amount, or None if the amounts are a bare list: the counts of all
            outcomes in order, or single shots.
        amounts: Counts or probabilities.
        shots: The shots that the file states for it.
        lines: Says where an amount is, if they are spread over rows.
        tags: The columns or keys beside it that have no known meaning.
        named_shots: Whether the name of a bare list says that it holds single shots.
        groups: If the shots were twirled, the counts of each randomisation.
        registers: The bits of each register that the outcomes were joined from.
    """

    place: str
    basis: Any
    outcomes: list[Any] | None
    amounts: Any
    shots: Any = None
    lines: Callable[[int], str] | None = None
    tags: Mapping[str, str] = {}
    named_shots: bool = False
    groups: Sequence[Mapping[str, float]] = ()
    registers: Mapping[str, int] = {}

    def locate(self, index: int) -> str:
        """Where one of its amounts is, for an error."""
        outcome = index if self.outcomes is None else self.outcomes[index]
        place = self.place if self.lines is None else self.lines(index)
        return f"{place}, outcome {outcome!r:.60}"


class NumberedBasis(NamedTuple):
    """A basis as a number from 0 to 2 for each qubit, with qubit 0 first."""

    numbers: Sequence[int]


class RawValue(NamedTuple):
    """One expectation value, with whatever the file says of its error."""

    place: str
    pauli: Any
    value: Any
    stderr: Any = None
    shots: Any = None
    variance: Any = None
    tags: Mapping[str, str] = {}


@dataclass
class Entries:
    """One data set.

    Attributes:
        probabilities: Whether the file calls its amounts probabilities.
        ordered: Whether the form fixes the order of the qubits.
        bits_ordered: Whether it fixes that of the outcomes alone.
        num_qubits: The width, if the file states one.
        unitaries: For each histogram, the rotations before a reading in Z, in place of a label.
    """

    histograms: list[RawHistogram] = field(default_factory=list)
    values: list[RawValue] = field(default_factory=list)
    probabilities: bool = False
    ordered: bool = False
    bits_ordered: bool = False
    num_qubits: int | None = None
    unitaries: np.ndarray | None = None

    def extend(self, other: "Entries") -> None:
        """Add another part of the same data set."""
        self.histograms += other.histograms
        self.values += other.values
        self.probabilities |= other.probabilities
        self.ordered |= other.ordered
        self.bits_ordered |= other.bits_ordered
        self.num_qubits = self.num_qubits or other.num_qubits

    def tagged(self, tags: Mapping[str, str]) -> "Entries":
        """With these tags too, where an entry has no such tag of its own."""
        if tags:
            self.histograms = [h._replace(tags={**tags, **h.tags}) for h in self.histograms]
            self.values = [v._replace(tags={**tags, **v.tags}) for v in self.values]
        return self


def option(name: str, value: str) -> str:
    """How to set an option, from the command line and from Python."""
    return f"--{name.replace('_', '-')} {value} ({name}= in Python)"


def choose(kind: str, candidates: dict[str, T], select: Container[str]) -> T:
    """The only candidate, or the only selected one."""
    names = [name for name in candidates if name in select] or list(candidates)
    if len(names) > 1:
        listed = ", ".join(f"{name!r:.60}" for name in names[:12])
        raise ValueError(
            f"more than one {kind} holds measurements: {listed}. Choose one with "
            f"{option('select', 'NAME')}."
        )
    return candidates[names[0]]


@dataclass(frozen=True)
class Choices:
    """What the user has settled about a file."""

    shots: int | None
    reverse_labels: bool
    reverse_bits: bool
    outcomes: str
    decimal: str
    basis_numbers: str | None = None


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
