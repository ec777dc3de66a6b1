"""Data as a known state or channel would have given them."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..measurements.counts import Measurements
from ..measurements.data import Data
from ..measurements.expectations import PauliTable
from .count_shard import make_shard
from .pauli_shard import pauli_operator


def simulated(data: Data, factor: np.ndarray, rng: np.random.Generator) -> Data:
    """Data like these, of the state or the Choi state that has this factor."""
    if isinstance(data, PauliTable):
        exact = pauli_operator(data.x, data.z, data.num_qubits).expectations(factor)
        return replace(data, values=rng.normal(exact, data.weights**-0.5))
    counts = cast(Measurements, data.read_counts())
    return _simulated_counts(counts, factor * np.sqrt(data.input_dimension), rng)


def _simulated_counts(
    data: Measurements, factor: np.ndarray, rng: np.random.Generator
) -> Measurements:
    """The same circuits, shots and readout error, with outcomes drawn from this factor."""
    factor, tables = np.ascontiguousarray(factor, complex), []
    for rows, chances in make_shard(data, 0).probabilities(factor):
        shots, chances = np.ceil(data.shots[rows]).astype(int), chances.clip(0)
        tables.append(rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True)))
    table = np.concatenate(tables)
    owners, outcomes = np.nonzero(table)
    return replace(
        data,
        offsets=np.searchsorted(owners, np.arange(len(table) + 1)),
        outcomes=outcomes.astype(np.uint32)[:, None],
        counts=table[owners, outcomes].astype(data.counts.dtype),
        batches=None,
    )
