"""Splitting counts into shards, on this machine's threads or on a cluster's workers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from ..execution.cluster import sharded
from ..execution.shards import Shards
from ..measurements.counts import Measurements
from ..measurements.data import CountFiles, Data, check_one_width
from .count_shard import Histograms, make_shard, plan_shards

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def sharded_counts(data: Data, threads: int | None, client: "Client | None") -> Iterator[Shards]:
    """The shards of the counts. Files are read, merged and split again where the shards live."""
    counts = data.local_counts
    if counts is not None:
        ranges, shared = plan_shards(counts.settings, counts.input_dimension)
        parts = [make_shard(counts.rows(*rows), shared) for rows in ranges]
        with sharded(lambda shard: shard, parts, threads, client) as shards:
            yield shards
        return
    listed = cast(CountFiles, data)
    with sharded(listed.read, listed.paths, threads, client, remote=True) as files:
        found = files.map(_settings_of)
        check_one_width([rows.shape[1] for rows in found])
        bases = np.unique(np.concatenate(found)[:, ::-1], axis=0)[:, ::-1]
        ranges, shared = plan_shards(bases, 1)
        yield files.regroup(_pick, [(bases[a:b], shared) for a, b in ranges], _join)


def _settings_of(data: Measurements) -> np.ndarray:
    return data.settings


def _pick(data: Measurements, part: tuple[np.ndarray, int]) -> Measurements:
    wanted = set(map(bytes, part[0]))
    rows = [row for row, basis in enumerate(data.settings) if bytes(basis) in wanted]
    return data.rows(rows[0], rows[-1] + 1) if rows else data.rows(0, 0)


def _join(part: tuple[np.ndarray, int], *pieces: Measurements) -> Histograms:
    return make_shard(Measurements.join(pieces), part[1])


def with_width(files: CountFiles, client: "Client") -> CountFiles:
    """The files with their number of qubits. A worker finds it, as only workers may have them."""
    with sharded(files.read, files.paths[:1], 1, client, remote=True) as first:
        return replace(files, width=first.map(_settings_of)[0].shape[1])
