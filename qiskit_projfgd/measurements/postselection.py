"""Keeping the shots in which a circuit's own classical bits have given values."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..checks import is_integer
from .counts import Measurements
from .detector import Detector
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


def postselected(
    flagged: Measurements, detector: Detector, values: Sequence[int]
) -> tuple[Measurements, tuple[float, float]]:
    """The shots that pass, and their share of all with its standard error.

    ``flagged`` has the detector's qubits first, and then one bit for each of the ``values``.
    """
    groups, width = flagged.batches or flagged, detector.num_qubits
    histograms = []
    for outcomes, counts in groups:
        bits = unpack_words(outcomes, flagged.num_qubits)
        passed = (bits[:, width:] == values).all(axis=1)
        histograms.append(SparseHistogram(pack_words(bits[passed, :width]), counts[passed]))
    kept, total = np.array([counts.sum() for _, counts in histograms], float), groups.total_shots
    if not kept.any():
        raise ValueError(
            f"None of the {total:,.0f} shots has the values that postselect asks for. Its keys "
            "are the indices of the circuit's own classical bits."
        )
    share = kept.sum() / total
    # Circuits that scatter more than their shots explain show drift.
    scatter = np.sum((kept - share * groups.shots) ** 2) / total**2
    error = np.sqrt(max(share * (1 - share) / total + 1 / total**2, scatter))
    rows = np.flatnonzero(kept)
    data = Measurements.gather(
        detector,
        groups.settings[rows, :width],
        [histograms[row] for row in rows],
        batched=flagged.batches is not None,
    )
    return data, (float(share), float(error))


def with_flags(
    settings: np.ndarray, histograms: Sequence[SparseHistogram], flags: int, batched: bool = False
) -> Measurements:
    """Counts whose last bits are classical ones, for `postselected`."""
    padded = np.pad(settings, ((0, 0), (0, flags)))
    return Measurements.gather(Detector.pauli(padded.shape[1]), padded, histograms, batched=batched)
