"""Keeping the shots in which a circuit's own classical bits have given values."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..checks import is_integer
from .histograms import SparseHistogram
from .labels import pack_words, unpack_words


def checked_flags(postselect: object) -> dict[int, int]:
    """The value that each listed classical bit must have."""
    if not isinstance(postselect, Mapping) or not postselect:
        raise TypeError(
            f"postselect must map classical bits to values, as in {{0: 1}}, got {postselect!r:.80}."
        )
    for clbit, value in postselect.items():
        if not (is_integer(clbit) and clbit >= 0) or value not in (0, 1, "0", "1"):
            raise ValueError(
                "postselect must map the index of each classical bit to 0 or 1, got "
                f"{clbit!r:.80}: {value!r:.80}."
            )
    return {int(clbit): int(value) for clbit, value in postselect.items()}


def passing(
    histograms: Sequence[SparseHistogram], width: int, values: Sequence[int]
) -> list[SparseHistogram]:
    """The outcomes of the first ``width`` bits, in the shots whose other bits have these values."""
    if len(values) == 0:
        return list(histograms)
    kept = []
    for outcomes, counts in histograms:
        bits = unpack_words(outcomes, width + len(values))
        passed = (bits[:, width:] == values).all(axis=1)
        kept.append(SparseHistogram(pack_words(bits[passed, :width]), counts[passed]))
    return kept


def shots_of(histograms: Sequence[SparseHistogram]) -> np.ndarray:
    """The shots of each histogram."""
    return np.array([counts.sum() for _, counts in histograms], float)


def share_kept(kept: np.ndarray, shots: np.ndarray) -> tuple[float, float]:
    """The share of all the shots that passed, and its standard error, from those of each circuit.

    Raises:
        ValueError: If none did.
    """
    total = shots.sum()
    if not kept.any():
        raise ValueError(
            f"None of the {total:,.0f} shots has the values that postselect asks for. Its keys "
            "are the indices of the circuit's own classical bits."
        )
    share = kept.sum() / total
    # Circuits that scatter more than their shots explain show drift.
    scatter = np.sum((kept - share * shots) ** 2) / total**2
    return float(share), float(np.sqrt(max(share * (1 - share) / total + 1 / total**2, scatter)))
