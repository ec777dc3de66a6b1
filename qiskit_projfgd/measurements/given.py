"""Checking the counts and the bases that a user gives."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .counts import Measurements
from .detector import Detector
from .histograms import Histogram, checked_histogram
from .labels import parse_bases
from .readout import Readout, readout_matrices

Counts: TypeAlias = Mapping[str, Histogram]
Bases: TypeAlias = Sequence[str] | np.ndarray

# Matrices that were stored in single precision, or typed to five digits, are this far off.
_UNITARY_TOLERANCE = 1e-4


def from_mapping(counts: Counts, readout: Readout | None = None) -> Measurements:
    if not isinstance(counts, Mapping):
        raise TypeError(
            "counts must map basis labels to histograms, as in {'XZ': {'00': 12, '01': 5}}, or "
            f"be a sequence of histograms with bases=, got {type(counts).__name__}."
        )
    detector, settings = read_bases(list(counts), readout, "counts")
    return _checked(detector, settings, list(counts.values()), list(counts))


def from_sequence(
    histograms: Sequence[Histogram], bases: Bases, readout: Readout | None = None
) -> Measurements:
    detector, settings = read_bases(bases, readout, "bases")
    if len(histograms) != len(settings):
        raise ValueError(
            f"bases must have one entry for each of the {len(histograms)} histograms, got "
            f"{len(settings)}."
        )
    return _checked(detector, settings, histograms, range(len(settings)))


def read_bases(bases: Bases, readout: Readout | None, argument: str) -> tuple[Detector, np.ndarray]:
    """The detector and the settings, from labels or from local unitaries."""
    if isinstance(bases, str) or not hasattr(bases, "__len__"):
        raise TypeError(f"{argument} must be a list of labels or an array, got {bases!r:.80}.")
    if len(bases) == 0 or argument == "counts" or isinstance(bases[0], str):
        labels = bases.tolist() if isinstance(bases, np.ndarray) else bases
        settings = parse_bases(labels, argument)
        width = settings.shape[1]
        return Detector.pauli(width, readout_matrices(readout, width)), settings
    try:
        unitaries = np.asarray(bases, complex)
    except (TypeError, ValueError):
        unitaries = np.zeros(())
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


def _checked(
    detector: Detector,
    settings: np.ndarray,
    histograms: Sequence[Histogram],
    keys: Sequence[object],
) -> Measurements:
    sparse = [
        checked_histogram(histogram, detector.num_qubits, f"counts[{key!r:.80}]")
        for histogram, key in zip(histograms, keys, strict=True)
    ]
    if all(abs(counts.sum() - 1) <= 0.02 for _, counts in sparse) and any(
        (counts % 1).any() for _, counts in sparse
    ):
        raise ValueError(
            f"counts[{keys[0]!r:.80}] sums to 1, as probabilities do. Multiply it by the shots."
        )
    return Measurements.gather(detector, settings, sparse)
