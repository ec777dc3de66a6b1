"""Fits on a local Dask cluster, and a check of the cost model."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from qiskit_projfgd import fit_counts
from qiskit_projfgd.kernels.sharding import sharded_counts
from qiskit_projfgd.measurements.given import from_mapping
from qiskit_projfgd.models.low_rank.count_loss import CountData

from .harness import Run, timed
from .problems import random_state, sample_counts, uniform_bases

_BASES = 100


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Single-thread worker processes on 127.0.0.1, with no dashboard."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def run(run: Run) -> None:
    sizes = {10: 1000, 16: 50_000} | ({} if run.quick else {18: 200_000, 20: 10**6})
    data = {qubits: _counts(run, qubits, shots) for qubits, shots in sizes.items()}
    fits, passes = [], {}
    for workers in (1, 2):
        with local_cluster(workers) as client:
            fit_counts(data[10][1], rank=1, client=client, progress=False)
            for qubits, (state, counts) in data.items():
                passes[qubits, workers] = _one_pass(counts, state, client)
                if qubits in (16, 18):
                    fits.append([qubits, _BASES, workers, *_whole_fit(counts, state, client)])
            if not run.quick:
                # The default number of bases for 18 qubits.
                state, counts = _counts(run, 18, 50_000, 450)
                fits.append([18, 450, workers, *_whole_fit(counts, state, client)])
    header = [
        "Qubits",
        "Bases",
        "Workers",
        "Seconds",
        "Fidelity less the local fit's",
        "Workers' CPU share",
    ]
    run.table("Whole fits", header, sorted(fits))
    _model(run, passes)


def _counts(
    run: Run, qubits: int, shots: int, bases: int = _BASES
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    state = random_state(qubits, rng := run.rng(qubits))
    return state, sample_counts(state, uniform_bases(qubits, bases, rng), shots, rng)


def _whole_fit(counts: dict[str, np.ndarray], state: np.ndarray, client: Any) -> list:
    fit = partial(fit_counts, counts, rank=1, progress=False)

    def clocks() -> np.ndarray:
        return np.array([sum(client.run(time.process_time).values()), time.process_time()])

    before = clocks()
    seconds, remote = timed(partial(fit, client=client), 3)
    used = clocks() - before
    gap = remote.state.fidelity(state[:, 0]) - fit().state.fidelity(state[:, 0])
    return [seconds, gap, f"{used[0] / used.sum():.0%}"]


def _one_pass(counts: dict[str, np.ndarray], state: np.ndarray, client: Any) -> float:
    with sharded_counts(from_mapping(counts), None, client) as shards:
        objective = CountData.from_shards(shards).objective
        return float(np.median([timed(partial(objective, state))[0] for _ in range(7)]))


def _terms(qubits: int, workers: int) -> list[float]:
    """Latency, arithmetic on each worker, and bytes through the client, for one pass at rank 1."""
    return [1, -(-_BASES // workers) * qubits * 2.0**qubits, workers * 24 * 2.0**qubits]


def _model(run: Run, passes: dict[tuple[int, int], float]) -> None:
    from scipy.optimize import nnls

    terms, seconds = np.array([_terms(*key) for key in passes]), np.array(list(passes.values()))
    constants = nnls(terms / seconds[:, None], np.ones(len(seconds)))[0]
    header = ["Latency, s", "Seconds per amplitude and qubit", "Seconds per byte"]
    run.table("Fitted constants", header, [constants])
    rows = [[*key, passes[key], np.dot(_terms(*key), constants)] for key in sorted(passes)]
    run.table("One pass", ["Qubits", "Workers", "Measured, s", "Model, s"], rows)
