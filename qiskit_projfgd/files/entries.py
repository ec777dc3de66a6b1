"""Measurements as a file spells them, before anything is interpreted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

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
        lines: Where each amount is, if they are spread over rows.
        tags: The columns or keys beside it that have no known meaning.
        named_shots: Whether the name of a bare list says that it holds single shots.
    """

    place: str
    basis: Any
    outcomes: list[Any] | None
    amounts: Any
    shots: Any = None
    lines: list[str] | None = None
    tags: Mapping[str, str] = {}
    named_shots: bool = False

    def locate(self, index: int) -> str:
        outcome = index if self.outcomes is None else self.outcomes[index]
        place = self.place if self.lines is None else self.lines[index]
        return f"{place}, outcome {outcome!r:.60}"


class RawValue(NamedTuple):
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
    """

    histograms: list[RawHistogram] = field(default_factory=list)
    values: list[RawValue] = field(default_factory=list)
    probabilities: bool = False
    ordered: bool = False
    bits_ordered: bool = False
    num_qubits: int | None = None

    def extend(self, other: "Entries") -> None:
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


def choose(kind: str, candidates: dict[str, T], select: Sequence[str]) -> T:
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
