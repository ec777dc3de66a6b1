"""Fits on real worker processes, on 127.0.0.1 alone."""

import json
import os
import signal
import sys
import time
import tracemalloc

import numpy as np
import pytest
from qiskit_aer import AerSimulator

from benchmarks.cluster import local_cluster
from benchmarks.hard_cases import damped
from benchmarks.problems import (
    random_state,
    sample_counts,
    sample_paulis,
    su2_circuit,
    uniform_bases,
)
from qiskit_projfgd import (
    ProcessTomography,
    StateTomography,
    fit_counts,
    fit_expectations,
    fit_sweep,
)
from qiskit_projfgd.execution import cluster
from tests.experiments.helpers import reanalysed, round_trip, seeded, value


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as client:
        yield client


@pytest.fixture(scope="module")
def problem():
    state = random_state(12, rng := np.random.default_rng(8))
    counts = sample_counts(state, uniform_bases(12, 100, rng), 10_000, rng)
    return state[:, 0], counts, fit_counts(counts, target=state[:, 0])


def assert_same(fit, reference):
    assert fit.rank == reference.rank
    assert fit.fitted_fidelity == pytest.approx(reference.fitted_fidelity, abs=1e-6)
    assert fit.direct_fidelity.n == pytest.approx(reference.direct_fidelity.n, abs=1e-6)


def test_a_fit_with_a_layer_is_the_same_on_a_cluster(client, rng):
    factor = damped(vector := random_state(5, rng)[:, 0], 0.05)
    counts = sample_counts(factor, uniform_bases(5, 60, rng), 1000, rng)
    local, remote = (fit_counts(counts, target=vector, client=own) for own in (None, client))
    assert remote.state.rank > remote.rank
    assert_same(remote, local)


def held(client):
    return {worker: len(keys) for worker, keys in client.has_what().items()}


def test_both_workers_hold_data_until_the_fit_ends(client, problem):
    state, counts, local = problem
    holdings = []
    fit = fit_counts(
        counts, target=state, client=client, callback=lambda *_: holdings.append(held(client))
    )
    assert_same(fit, local)
    assert min(holdings[-1].values()) > 0
    deadline = time.monotonic() + 20
    while any(held(client).values()) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(held(client).values())


def test_workers_add_their_own_gradients_in_a_large_cluster(client, problem, monkeypatch):
    state, counts, local = problem
    monkeypatch.setattr(cluster, "_DIRECT_TASKS", 1)
    assert_same(fit_counts(counts, target=state, client=client), local)


def test_expectation_values(client, rng):
    state = random_state(10, rng)
    data, options = sample_paulis(state, 6000, rng), {"rank": 1, "target": state[:, 0], "tol": 1e-4}
    assert_same(
        fit_expectations(*data, client=client, **options), fit_expectations(*data, **options)
    )


@pytest.mark.parametrize("kind", [StateTomography, ProcessTomography])
def test_experiments_take_a_client_and_can_still_be_stored(client, rng, kind):
    experiment = kind(su2_circuit(2, rng), AerSimulator(), fitter_options={"client": client})
    data = seeded(experiment)
    local = reanalysed(round_trip(experiment), round_trip(data))
    np.testing.assert_allclose(value(data, "state").data, value(local, "state").data, atol=1e-6)


def test_the_command_line(client, command, tmp_path):
    (path := tmp_path / "counts.json").write_text(
        json.dumps({"X": [90, 10], "Y": [30, 70], "Z": [50, 50]})
    )
    remote = command("fit", path, "--json", "--scheduler", client.scheduler.address)[1]
    assert remote["purity"] == pytest.approx(command("fit", path, "--json")[1]["purity"])


def test_workers_read_their_own_files(client, rng, tmp_path):
    state, size = random_state(13, rng), 0
    for index, bases in enumerate(np.split(np.array(uniform_bases(13, 800, rng)), 8)):
        np.savez(
            path := tmp_path / f"{index}.npz", **sample_counts(state, bases.tolist(), 9000, rng)
        )
        size += path.stat().st_size
    # The kernels' first import is not the memory that this is about.
    fit_counts(sample_counts(random_state(6, rng), uniform_bases(6, 100, rng), 1000, rng))
    tracemalloc.start()
    fit = fit_counts(sorted(tmp_path.iterdir()), rank=1, client=client, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.state.fidelity(state[:, 0]) > 0.99
    assert peak < size / 4


def test_a_bad_file_is_named(client, tmp_path):
    (path := tmp_path / "bad.json").write_text('{"X": [1, -1]}')
    with pytest.raises(ValueError, match=r"bad\.json.*negative"):
        fit_counts([path], client=client)


def test_a_worker_that_dies_and_rejoins_changes_nothing(client, problem):
    def kill_once(step, *_):
        if step == 5:
            os.kill(victim, signal.SIGKILL)
        if step == 12:
            client.wait_for_workers(2)

    state, counts, local = problem
    victim = min(client.run(os.getpid).values())
    assert_same(fit_counts(counts, target=state, client=client, callback=kill_once), local)
    assert victim not in client.run(os.getpid).values()


def test_without_workers_the_fit_stops_and_can_go_on(problem, monkeypatch):
    state, counts, local = problem
    monkeypatch.setattr(cluster, "WORKER_PATIENCE", 2)
    with local_cluster(1) as client, pytest.raises(ConnectionError, match="no worker") as caught:
        fit_counts(
            counts,
            rank=1,
            client=client,
            callback=lambda step, *_: step == 5 and client.cluster.scale(0),
        )
    resumed = fit_counts(counts, rank=1, init=caught.value.last_state, target=state)
    assert resumed.fitted_fidelity == pytest.approx(local.fitted_fidelity, abs=1e-4)


def test_a_sweep_sends_each_point_to_a_worker(client, rng):
    states = [random_state(2, rng) for _ in range(3)]
    points = [sample_counts(state, uniform_bases(2, 9, rng), 2000, rng) for state in states]
    targets = [state[:, 0] for state in states]
    local, remote = (
        fit_sweep(points, target=targets, client=own).table() for own in (None, client)
    )
    np.testing.assert_allclose(remote[["value", "error"]], local[["value", "error"]], atol=1e-9)
    assert (remote.value > 0.97).all()


@pytest.mark.untraced
def test_a_fit_goes_on_when_all_its_workers_die_and_restart(problem):
    state, counts, _ = problem
    options = {"target": state, "rank": 1}

    def kill_all(step, *_):
        if step == 5:
            for pid in client.run(os.getpid).values():
                os.kill(pid, signal.SIGKILL)

    with local_cluster(2) as client:
        fit = fit_counts(counts, client=client, callback=once(kill_all), **options)
    assert_same(fit, fit_counts(counts, **options))


def once(callback):
    """Each descent counts its steps from the start, and only the first is to be disturbed."""
    calls = []
    return lambda step, *_: None if 5 in calls else calls.append(step) or callback(step)


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"\[cluster\]"):
        fit_counts({"X": [1, 2]}, client=object())
