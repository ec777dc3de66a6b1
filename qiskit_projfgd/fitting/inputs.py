"""The forms in which `fit_counts` and `direct_fidelity` take counts."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np
from qiskit.primitives import BitArray, PrimitiveResult
from qiskit.result import Result

from ..files.entries import Expectations
from ..files.groups import check_one_state, tags_of
from ..files.reader import read_measurements
from ..measurements.counts import Measurements
from ..measurements.data import CountFiles, Data
from ..measurements.given import (
    Bases,
    Counts,
    RotatedCounts,
    from_mapping,
    from_sequence,
    read_bases,
)
from ..measurements.histograms import Histogram, SparseHistogram, checked_histogram
from ..measurements.job_results import Circuit, bases_of, circuits_of
from ..measurements.labels import pack_words, unpack_words
from ..measurements.postselection import checked_flags, passing, share_kept, shots_of
from ..measurements.readout import Readout
from ..measurements.shot_arrays import (
    bit_array_histograms,
    check_registers,
    executor_histograms,
    executor_items,
)
from ..stats.estimate import Estimate
from ..stats.homogeneity import counts_differ
from ..storage.disk import FilePath


def read_counts(
    counts: object, bases: Bases | None, readout: Readout | None, unread: bool = False
) -> Data:
    """Counts in any form but an experiment's data. With ``unread``, labels may hold an I."""
    if isinstance(counts, PrimitiveResult | Result):
        return _from_result(counts, bases, readout, unread)
    counts, bases = _as_histograms(counts, bases)
    listed = isinstance(counts, list | tuple) and len(counts) > 0
    if listed and all(isinstance(item, str | os.PathLike) for item in cast(list, counts)):
        if bases is not None:
            raise ValueError("For a file without labels, use read_measurements(path, bases=...).")
        return CountFiles(tuple(cast(list, counts)), partial(_from_file, readout))
    if bases is None:
        return from_mapping(cast(Counts, counts), readout, unread)
    if isinstance(counts, Mapping):
        raise TypeError("With bases=, counts must be a sequence of histograms, got a mapping.")
    return from_sequence(cast(Sequence[Histogram], counts), bases, readout, unread)


def read_postselected(
    counts: object, bases: Bases | None, readout: Readout | None, postselect: object
) -> tuple[Measurements, Estimate]:
    """The shots that pass, and their share. The circuit's own bits are the rightmost ones."""
    flags = checked_flags(postselect)
    histograms, bases = _as_histograms(counts, bases)
    if isinstance(counts, PrimitiveResult | Result):
        circuits = circuits_of(counts, all_bits=True)
        bases, histograms = bases_of(circuits, bases), [circuit.histogram for circuit in circuits]
    elif isinstance(histograms, Mapping):
        bases, histograms = list(histograms), list(histograms.values())
    if bases is None or not isinstance(histograms, Sequence) or len(bases) != len(histograms):
        raise TypeError("With postselect, counts must be histograms that each have a basis.")
    detector, settings = read_bases(bases, readout, "bases")
    width, sparse = detector.num_qubits, []
    for index, histogram in enumerate(histograms):
        total = getattr(histogram, "num_bits", 0)
        if isinstance(histogram, Mapping):
            total = len(str(next(iter(histogram), "")).replace(" ", ""))
        if total - width <= max(flags):
            raise ValueError(
                f"postselect names the classical bit {max(flags)}, so each outcome must be a "
                f"bitstring of the {width} qubits, followed by the circuit's own bits."
            )
        outcomes, amounts = checked_histogram(histogram, total, f"counts[{index}]")
        bits = unpack_words(outcomes, total)[:, [*range(total - width, total), *flags]]
        sparse.append(SparseHistogram(pack_words(bits), amounts))
    kept = passing(sparse, width, list(flags.values()))
    acceptance = Estimate(*share_kept(shots_of(kept), shots_of(sparse)))
    rows = np.flatnonzero(shots_of(kept))
    return Measurements.gather(detector, settings[rows], [kept[row] for row in rows]), acceptance


def swept_counts(
    result: PrimitiveResult, bases: Bases | None
) -> list[tuple[list[Histogram], Bases]]:
    """For each set of parameter values in a sampler's result, its histograms and their bases."""
    points: dict[int, list[Circuit]] = {}
    for circuit in circuits_of(result):
        points.setdefault(circuit.notes["parameters"], []).append(circuit)
    return [
        ([c.histogram for c in circuits], bases_of(circuits, bases)) for circuits in points.values()
    ]


def _as_histograms(counts: object, bases: Bases | None) -> tuple[object, Bases | None]:
    """Forms that hold many bases in one object become a list. Any other is left as it is."""
    if isinstance(counts, RotatedCounts):
        if bases is not None:
            raise ValueError("These counts have their own unitaries. Leave bases unset.")
        return counts.histograms, counts.unitaries
    items = executor_items(counts)
    if items is None and not isinstance(counts, BitArray):
        return counts, bases
    if bases is None or isinstance(bases, str) or not hasattr(bases, "__len__") or not len(bases):
        raise ValueError(
            "A BitArray or an Executor's result does not name its bases. Give the labels in their "
            "order, with bases=."
        )
    if items is None:
        return bit_array_histograms(cast(BitArray, counts), len(bases)), bases
    return executor_histograms(items, len(bases)), bases


def _from_result(
    result: PrimitiveResult | Result, bases: Bases | None, readout: Readout | None, unread: bool
) -> Data:
    circuits = circuits_of(result)
    bases, histograms = bases_of(circuits, bases), [circuit.histogram for circuit in circuits]
    settings = read_bases(bases, None, "bases", unread)[1]
    for circuit in circuits:
        remedy = "Give a list of one register's BitArrays with bases=, or use postselect=."
        check_registers(circuit.registers, settings.shape[1], remedy)
    data = from_sequence(histograms, bases, readout, unread)
    check_one_state(
        [np.asarray(basis).tobytes() for basis in bases],
        [tags_of(circuit.notes) for circuit in circuits],
        lambda groups: counts_differ(
            settings,
            [checked_histogram(histogram, data.num_qubits, "counts") for histogram in histograms],
            groups,
        ),
        "Give the counts of one of them as a list, with bases=.",
    )
    return data


def _from_file(readout: Readout | None, path: FilePath) -> Measurements:
    counts = read_measurements(path)
    if isinstance(counts, Expectations):
        raise ValueError(f"counts: {path} holds expectation values. Use fit_expectations.")
    return cast(Measurements, read_counts(counts, None, readout))
