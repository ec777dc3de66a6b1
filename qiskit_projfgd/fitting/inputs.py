"""The forms in which `fit_counts` and `direct_fidelity` take counts."""

import os
from collections.abc import Mapping, Sequence
from functools import partial, singledispatch
from typing import cast

import numpy as np
from qiskit.primitives import PrimitiveResult
from qiskit.result import Result

from ..files.groups import check_one_state, tags_of
from ..files.measurements import Expectations
from ..files.reader import read_measurements
from ..measurements.count_files import CountFiles, Data
from ..measurements.counts import Measurements
from ..measurements.given import Bases, Counts, from_mapping, from_sequence, read_bases
from ..measurements.histograms import Histogram, checked_histogram
from ..measurements.readout import Readout
from ..measurements.results import bases_of, circuits_of
from ..stats.homogeneity import counts_differ
from ..storage.atomic import FilePath
from .pipeline import Request


@singledispatch
def read_counts(
    counts: object, request: Request, bases: Bases | None, readout: Readout | None
) -> tuple[Data, Request]:
    """The data, and the request with what they add to it.

    The experiments register `ExperimentData`.
    """
    return _data(counts, bases, readout), request


def _data(counts: object, bases: Bases | None, readout: Readout | None) -> Data:
    if isinstance(counts, PrimitiveResult | Result):
        return _from_result(counts, bases, readout)
    listed = isinstance(counts, list | tuple) and len(counts) > 0
    if listed and all(isinstance(item, str | os.PathLike) for item in cast(list, counts)):
        if bases is not None:
            raise ValueError("For a file without labels, use read_measurements(path, bases=...).")
        return CountFiles(tuple(cast(list, counts)), partial(_from_file, readout))
    if bases is None:
        return from_mapping(cast(Counts, counts), readout)
    if isinstance(counts, Mapping):
        raise TypeError("With bases=, counts must be a sequence of histograms, got a mapping.")
    return from_sequence(cast(Sequence[Histogram], counts), bases, readout)


def _from_result(
    result: PrimitiveResult | Result, bases: Bases | None, readout: Readout | None
) -> Data:
    circuits = circuits_of(result)
    bases, histograms = bases_of(circuits, bases), [circuit.histogram for circuit in circuits]
    data = from_sequence(histograms, bases, readout)
    check_one_state(
        [np.asarray(basis).tobytes() for basis in bases],
        [tags_of(circuit.notes) for circuit in circuits],
        lambda groups: counts_differ(
            read_bases(bases, None, "bases")[1],
            [checked_histogram(histogram, data.num_qubits, "counts") for histogram in histograms],
            groups,
        ),
        "Give the counts of one of them as a list, with bases=.",
    )
    return data


def _from_file(readout: Readout | None, path: FilePath) -> Measurements:
    if isinstance(counts := read_measurements(path), Expectations):
        raise ValueError(f"counts: {path} holds expectation values. Use fit_expectations.")
    return from_mapping(counts, readout)
