"""One circuit's counts, from any of the forms in which Python code holds them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit.primitives import BitArray

from .labels import bit_matrix, bitstrings, pack_words, unpack_words

Histogram: TypeAlias = (
    Mapping[str, float] | Mapping[int, float] | BitArray | np.ndarray | Sequence[float]
)


class GroupedCounts(dict[str, float]):
    """A counts dict that remembers its ``groups`` of dependent shots, as twirling makes them."""

    def __init__(self, groups: Sequence[Mapping[str, float]]) -> None:
        self.groups = list(groups)
        self.update(*self.groups[:1])
        for group in self.groups[1:]:
            for outcome, count in group.items():
                self[outcome] = self.get(outcome, 0) + count

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return type(self), (self.groups,)


def in_groups(shots: Sequence[str], count: int) -> GroupedCounts | None:
    """The counts of shots that came from ``count`` randomisations in turn, if there are several."""
    if count < 2 or len(shots) % count:
        return None
    size = len(shots) // count
    return GroupedCounts([Counter(shots[at : at + size]) for at in range(0, len(shots), size)])


class SparseHistogram(NamedTuple):
    """Outcomes as rows of 32-bit words, with their counts."""

    outcomes: np.ndarray
    counts: np.ndarray

    def merged(self) -> "SparseHistogram":
        """With distinct outcomes in ascending order."""
        words = self.outcomes.shape[1]
        keys = self.outcomes[:, 0]
        if words > 1:
            keys = np.ascontiguousarray(self.outcomes[:, ::-1], ">u4").view(f"V{4 * words}")[:, 0]
        elif (keys[1:] > keys[:-1]).all():
            return self
        _, first, positions = np.unique(keys, True, True)
        return SparseHistogram(self.outcomes[first], np.bincount(positions, self.counts))


def pooled(histograms: Sequence[SparseHistogram]) -> SparseHistogram:
    """The sum of some histograms."""
    if len(histograms) == 1:
        return histograms[0].merged()
    outcomes, counts = zip(*histograms, strict=True)
    return SparseHistogram(np.concatenate(outcomes), np.concatenate(counts, dtype=float)).merged()


def checked_histogram(histogram: Histogram, width: int, name: str) -> SparseHistogram:
    """A histogram of ``width`` bits that holds shots. Errors call it by ``name``."""
    if isinstance(histogram, BitArray):
        if histogram.num_bits != width or histogram.size != 1:
            raise ValueError(
                f"{name} must be the shots of one circuit with {width} bits, got {histogram!r}."
            )
        bits = shot_bits(histogram)
        outcomes, counts = pack_words(bits), np.ones(len(bits))
    elif isinstance(histogram, Mapping):
        counts = _numbers(list(histogram.values()), name)
        outcomes = pack_words(_outcome_bits(list(histogram), width, name))
    else:
        dense = _numbers(histogram, name)
        if dense.shape != (1 << width,):
            raise ValueError(
                f"{name} must be a counts dict, a BitArray or an array of length "
                f"{1 << width if width < 32 else f'2^{width}'}, got shape {dense.shape}."
            )
        filled = (dense != 0).nonzero()[0]
        outcomes, counts = filled.astype(np.uint32)[:, None], dense[filled]
    largest = counts.max(initial=0)
    if not (counts.min(initial=0) >= 0 and largest < 1e18):
        cell = np.flatnonzero(~((counts >= 0) & (counts < 1e18)))[:1]
        raise ValueError(
            f"{name} must be finite and not negative, got {counts[cell[0]]:g} for the outcome "
            f"{bitstrings(unpack_words(outcomes[cell], width))[0]}."
        )
    if largest == 0:
        raise ValueError(f"{name} is empty: it must hold shots, or be left out.")
    exact = counts.dtype.kind in "iu" and largest < 1 << 24
    return SparseHistogram(outcomes, counts.astype(np.float32 if exact else float))


def shot_bits(shots: BitArray) -> np.ndarray:
    """One row for each shot, with bit 0 first."""
    octets = shots.array.reshape(-1, shots.array.shape[-1])[:, ::-1]
    return np.unpackbits(octets, axis=1, count=shots.num_bits, bitorder="little")


def select_bits(keys: Iterable[str | int], clbits: Sequence[int]) -> np.ndarray:
    """For each key of a Qiskit counts dict, a row of these classical bits."""
    listed = list(keys)
    width = len(str(listed[0]).replace(" ", "")) if listed else 0
    bits = bit_matrix(listed, width) if width else None
    if bits is None:
        if len({len(key) for key in listed if isinstance(key, str) and key[:2] != "0x"}) > 1:
            raise ValueError(
                f"the bitstrings of one circuit must have one length, got {listed!r:.80}."
            )
        bits = _bits_of([_number(key) for key in listed], max(clbits, default=0) + 1)
    if max(clbits, default=0) >= bits.shape[1]:
        raise ValueError(f"the outcome {listed[0]!r} lacks the classical bit {max(clbits)}.")
    return bits[:, list(clbits)]


def _number(key: str | int) -> int:
    if not isinstance(key, str):
        return int(key)
    try:
        return int(key, 16) if key.startswith("0x") else int(key.replace(" ", ""), 2)
    except ValueError:
        raise ValueError(f"an outcome must be a bitstring or hexadecimal, got {key!r}.") from None


def _bits_of(numbers: Sequence[int], width: int) -> np.ndarray:
    size, mask = -(-width // 8), (1 << width) - 1
    octets = np.frombuffer(b"".join((n & mask).to_bytes(size, "little") for n in numbers), np.uint8)
    return np.unpackbits(octets.reshape(-1, size), axis=1, count=width, bitorder="little")


def _numbers(values: object, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, got {values!r:.80}.")
    return array


def _outcome_bits(keys: Sequence[object], width: int, name: str) -> np.ndarray:
    bits = bit_matrix(keys, width)
    return _bits_of([_outcome(key, width, name) for key in keys], width) if bits is None else bits


def _outcome(key: object, width: int, name: str) -> int:
    outcome = -1
    if isinstance(key, int | np.integer):
        outcome = int(key)
    elif isinstance(key, str):
        text = key.replace(" ", "").lower()
        if len(text) == width and not text.strip("01"):
            outcome = int(text, 2)
        elif text[:2] == "0x" and text[2:] and not text[2:].strip("0123456789abcdef"):
            outcome = int(text, 16)
    if not 0 <= outcome < 1 << width:
        raise ValueError(
            f"{name}: outcomes must be bitstrings of length {width}, or integers "
            f"below {1 << width}, got {key!r}."
        )
    return outcome
