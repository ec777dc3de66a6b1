"""Checking the counts and the bases that a user gives."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .counts import Measurements
from .detector import UNREAD, Detector
from .histograms import GroupedCounts, Histogram, SparseHistogram, checked_histogram
from .labels import parse_bases
from .readout import Readout, calibration_shots, readout_matrices

Counts: TypeAlias = Mapping[str, Histogram]
Bases: TypeAlias = Sequence[str] | np.ndarray


class RotatedCounts(NamedTuple):
    """Counts in bases that are no Paulis. `fit_counts` takes them as they are.

    Attributes:
        histograms: The counts of each setting.
        unitaries: The rotations before the reading in Z, with the shape (settings, qubits, 2, 2).
    """

    histograms: list[Histogram]
    unitaries: np.ndarray


# Matrices that were stored in single precision, or typed to five digits, are this far off.
_UNITARY_TOLERANCE = 1e-4
NUMBERS_DIFFER = (
    "The numbers 0, 1 and 2 mean X, Y and Z in Qurrium and PennyLane, but Z, X and Y in Qiskit "
    "Experiments."
)


def from_mapping(
    counts: Counts, readout: Readout | None = None, unread: bool = False
) -> Measurements:
    """Checked counts, from a mapping of labels to histograms."""
    if not isinstance(counts, Mapping):
        raise TypeError(
            "counts must map basis labels to histograms, as in {'XZ': {'00': 12, '01': 5}}, or "
            f"be a sequence of histograms with bases=, got {type(counts).__name__}."
        )
    detector, settings = read_bases(list(counts), readout, "counts", unread)
    return _checked(detector, settings, list(counts.values()), list(counts), readout)


def from_sequence(
    histograms: Sequence[Histogram],
    bases: Bases,
    readout: Readout | None = None,
    unread: bool = False,
) -> Measurements:
    """Checked counts, from histograms and their labels or unitaries."""
    detector, settings = read_bases(bases, readout, "bases", unread)
    if len(histograms) != len(settings):
        raise ValueError(
            f"bases must have one entry for each of the {len(histograms)} histograms, got "
            f"{len(settings)}."
        )
    return _checked(detector, settings, histograms, range(len(settings)), readout)


def read_bases(
    bases: Bases, readout: Readout | None, argument: str, unread: bool = False
) -> tuple[Detector, np.ndarray]:
    """The detector and the settings, from labels or from local unitaries.

    With ``unread``, labels may hold the letter I.
    """
    if isinstance(bases, str) or not hasattr(bases, "__len__"):
        raise TypeError(f"{argument} must be a list of labels or an array, got {bases!r:.80}.")
    if len(bases) == 0 or argument == "counts" or isinstance(bases[0], str):
        labels = bases.tolist() if isinstance(bases, np.ndarray) else bases
        settings = parse_bases(labels, argument, unread)
        width = settings.shape[1]
        detector = Detector.pauli(width, readout_matrices(readout, width))
        return detector.with_unread() if (settings == UNREAD).any() else detector, settings
    try:
        unitaries = np.asarray(bases, complex)
    except (TypeError, ValueError):
        unitaries = np.zeros(())
    if unitaries.ndim == 2 and np.isin(unitaries, range(3)).all():
        raise ValueError(f"{argument} holds numbers for its bases. {NUMBERS_DIFFER} Give labels.")
    if unitaries.shape[2:] != (2, 2) or unitaries.size == 0:
        raise ValueError(
            f"{argument} must hold labels such as 'XZY', or unitaries in an array of shape "
            f"(settings, qubits, 2, 2), got shape {unitaries.shape}."
        )
    errors = np.abs(unitaries @ unitaries.conj().swapaxes(2, 3) - np.eye(2)).max(axis=(2, 3))
    for row, qubit in np.argwhere(~(errors <= _UNITARY_TOLERANCE))[:1]:
        raise ValueError(
            f"{argument}[{row}][{qubit}] must be unitary, got {unitaries[row, qubit].tolist()}."
        )
    return Detector.from_rotations(unitaries, readout_matrices(readout, unitaries.shape[1]))


def checked_histograms(
    histograms: Sequence[Histogram], keys: Sequence[object], width: int
) -> list[SparseHistogram]:
    """Histograms that hold shots, and no probabilities. Errors name them by their keys."""
    sparse = [
        checked_histogram(histogram, width, f"counts[{key!r:.80}]")
        for histogram, key in zip(histograms, keys, strict=True)
    ]
    sum_to_one = all(abs(counts.sum() - 1) <= 0.02 for _, counts in sparse)
    if sum_to_one and any((counts % 1).any() for _, counts in sparse):
        raise ValueError(
            f"counts[{keys[0]!r:.80}] sums to 1, as probabilities do. Multiply it by the shots."
        )
    return sparse


def _checked(
    detector: Detector,
    settings: np.ndarray,
    histograms: Sequence[Histogram],
    keys: Sequence[object],
    readout: Readout | None,
) -> Measurements:
    calibration = calibration_shots(readout)
    sparse = checked_histograms(histograms, keys, detector.num_qubits)
    if not any(isinstance(histogram, GroupedCounts) for histogram in histograms):
        return Measurements.gather(detector, settings, sparse, calibration=calibration)
    groups = [getattr(histogram, "groups", [histogram]) for histogram in histograms]
    sparse = [
        checked_histogram(part, detector.num_qubits, "counts") for parts in groups for part in parts
    ]
    return Measurements.gather(
        detector,
        settings.repeat(list(map(len, groups)), axis=0),
        sparse,
        batched=True,
        calibration=calibration,
    )
