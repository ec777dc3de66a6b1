"""Shards that live on the workers of a Dask cluster.

Each shard is the result of a task, so Dask builds it again if its worker dies. The tasks of one
evaluation are dealt out over the worker threads that exist at that moment.
"""

import time
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .shards import Item, LocalShards, Shards, Term, add_terms, local_workers, single_threaded_blas

if TYPE_CHECKING:
    from distributed import Client, Future

# How long a fit waits for a worker to appear, or to be restarted, when there is none.
WORKER_PATIENCE = 20.0
_POLL_SECONDS = 1.0
_CONNECT_SECONDS = 10
# With more tasks than this, the workers pass the factor around and add their gradients in pairs,
# so that the client's traffic does not grow with the cluster.
_DIRECT_TASKS = 2


def connect(address: str) -> "Client":
    """A client of the scheduler at this address."""
    try:
        return _client_class()(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error


def _client_class() -> "type[Client]":
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "Fitting on a cluster needs Dask. Install the extra: "
            "pip install 'qiskit-projfgd[cluster]'"
        ) from error
    return Client


def check_client(client: "Client") -> None:
    """Refuse anything but a running Dask client."""
    if not isinstance(client, _client_class()):
        raise TypeError(f"client must be a dask.distributed.Client, got {client!r:.80}.")
    if client.status != "running":
        raise ConnectionError(f"client must be running, but its status is {client.status!r}.")


class Cluster:
    """One fit's use of a client."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._submitted: weakref.WeakSet[Future] = weakref.WeakSet()
        self._prefix = f"projfgd-{uuid.uuid4().hex}"
        self._addresses: set[str] = set()

    def build(self, function: Callable[[Any], Any], items: Sequence[Any]) -> "ClusterShards":
        """The shards ``function(item)``, each made on a worker."""
        slots = self.slots()
        futures = [
            self.submit(slots[index % len(slots)], _build, function, _Opaque(item))
            for index, item in enumerate(items)
        ]
        return ClusterShards(self, futures)

    def slots(self) -> list[str]:
        """The address of each worker thread, the first of every worker before any second."""
        deadline = time.monotonic() + WORKER_PATIENCE
        while not (threads := self._ask(self._client.nthreads)):
            if time.monotonic() > deadline:
                raise ConnectionError(
                    f"The Dask cluster has had no worker for {WORKER_PATIENCE:.0f} seconds. "
                    "Start one, or fit without a client."
                )
            time.sleep(_POLL_SECONDS / 4)
        pairs = [(turn, worker) for worker, count in threads.items() for turn in range(count)]
        return [worker for _, worker in sorted(pairs)]

    def submit(self, worker: str, function: Callable[..., Any], *args: object) -> "Future":
        """Start a task, on this worker if it is still there."""
        import dask

        # Data travel in the task on purpose: scattered data could not be rebuilt.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            future = self._client.submit(
                function,
                *args,
                key=f"{self._prefix}{uuid.uuid4().hex}",
                workers=[worker],
                allow_other_workers=True,
            )
        self._submitted.add(future)
        self._addresses.add(worker)
        return future

    def results(self, futures: list["Future"]) -> list[Any]:
        """Wait for the futures, and notice meanwhile if no worker is left to finish them."""
        gather, patience = partial(self._client.gather, futures, asynchronous=True), _POLL_SECONDS
        while True:
            try:
                return self._ask(partial(self._client.sync, gather, callback_timeout=patience))
            # Dask raises the second when the timeout falls just as a transfer is cancelled.
            except (TimeoutError, UnboundLocalError):
                if self._addresses - set(self.slots()):
                    self._ask(self._client.run_on_scheduler, _unpin_stranded, self._prefix)
                if all(future.done() for future in futures):
                    # It is the transfer that takes long, and it must not restart for ever.
                    patience *= 4

    def release(self) -> None:
        """Free all that the fit put on the cluster."""
        for future in list(self._submitted):
            future.release()

    def _ask(self, question: Callable[..., Any], *args: object) -> Any:
        from distributed import KilledWorker

        try:
            if self._client.status != "running":
                raise CancelledError(f"the client is {self._client.status}")
            return question(*args)
        except (CancelledError, KilledWorker) as error:
            raise ConnectionError(
                f"The Dask cluster lost the fit's tasks ({error}). Check that the scheduler is up "
                "and that each worker has memory for its share of the data."
            ) from error


class ClusterShards:
    """The `Shards` protocol on futures."""

    def __init__(self, cluster: Cluster, futures: list["Future"]) -> None:
        self._cluster, self._futures = cluster, futures

    def map(self, function: Callable[..., Any], *args: object) -> list[Any]:
        """The function's result for each shard, in order."""
        hands = self._cluster.results([future for _, future in self._deal(_map, function, args)])
        return [hands[i % len(hands)][i // len(hands)] for i in range(len(self._futures))]

    def add(self, function: Callable[..., Term], *args: object) -> Term:
        """The sum of the shards' losses and gradients."""
        sums = self._deal(_add, function, args)
        while len(sums) > _DIRECT_TASKS:
            pairs = (sums[start : start + 2] for start in range(0, len(sums), 2))
            sums = [
                (pair[0][0], self._cluster.submit(pair[0][0], _join, *(term for _, term in pair)))
                for pair in pairs
            ]
        return add_terms(self._cluster.results([future for _, future in sums]))

    def derive(self, function: Callable[..., Any], seed: int, *args: object) -> "ClusterShards":
        """New shards, each made from one of these."""
        slots = self._cluster.slots()
        futures = [
            self._cluster.submit(slots[i % len(slots)], _derive, function, shard, seed, i, *args)
            for i, shard in enumerate(self._futures)
        ]
        return ClusterShards(self._cluster, futures)

    def regroup(
        self, pick: Callable[..., Any], parts: Sequence[object], join: Callable[..., Any]
    ) -> "ClusterShards":
        """New shards, each made from a piece of all of these."""
        slots, submit = self._cluster.slots()[: len(parts)], self._cluster.submit
        # One parcel from each old shard to each slot keeps the tasks few.
        parcels = [
            [
                submit(
                    slots[i % len(slots)], _pick, pick, shard, _Opaque(parts[slot :: len(slots)])
                )
                for i, shard in enumerate(self._futures)
            ]
            for slot in range(len(slots))
        ]
        futures = []
        for index, part in enumerate(map(_Opaque, parts)):
            place, slot = divmod(index, len(slots))
            futures.append(submit(slots[slot], _assemble, join, part, place, *parcels[slot]))
        return ClusterShards(self._cluster, futures)

    def _deal(
        self, task: Callable[..., Any], function: Callable[..., Any], args: tuple[Any, ...]
    ) -> list[tuple[str, "Future"]]:
        """One task per worker thread, each with its worker."""
        slots, parcel = self._cluster.slots()[: len(self._futures)], _Opaque(args)
        if len(slots) > _DIRECT_TASKS:
            parcel = self._cluster.submit(slots[0], _Opaque.keep, parcel)
        hands = (self._futures[turn :: len(slots)] for turn in range(len(slots)))
        return [
            (worker, self._cluster.submit(worker, task, function, parcel, *hand))
            for worker, hand in zip(slots, hands, strict=True)
        ]


@contextmanager
def using_cluster(client: "Client") -> Iterator[Cluster]:
    """A cluster that frees all that was put on it when the block ends."""
    check_client(client)
    cluster = Cluster(client)
    try:
        yield cluster
    finally:
        cluster.release()


class _Opaque:
    """Keeps Dask from searching a value for tasks and keys."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def keep(self) -> "_Opaque":
        return self


def _build(function: Callable[[Any], Any], item: _Opaque) -> Any:
    return function(item.value)


def _derive(
    function: Callable[..., Any], shard: object, seed: int, index: int, *args: object
) -> Any:
    return function(shard, np.random.default_rng([seed, index]), *args)


def _pick(function: Callable[..., Any], shard: object, parts: _Opaque) -> list[Any]:
    return [function(shard, part) for part in parts.value]


def _assemble(function: Callable[..., Any], part: _Opaque, place: int, *parcels: list[Any]) -> Any:
    return function(part.value, *(parcel[place] for parcel in parcels))


def _map(function: Callable[..., Any], args: _Opaque, *shards: object) -> list[Any]:
    with single_threaded_blas:
        return [function(shard, *args.value) for shard in shards]


def _add(function: Callable[..., Term], args: _Opaque, *shards: object) -> Term:
    with single_threaded_blas:
        return add_terms(function(shard, *args.value) for shard in shards)


def _join(*terms: Term) -> Term:
    return add_terms(terms)


def _unpin_stranded(prefix: str, dask_scheduler: Any) -> None:
    """Runs on the scheduler.

    A task that found no worker at all waits only for the one that it was meant for, even if it may
    run elsewhere. A restarted worker has another address.
    """
    stranded = [task for task in dask_scheduler.unrunnable if str(task.key).startswith(prefix)]
    for task in stranded:
        task.worker_restrictions = None
    dask_scheduler.transitions({task.key: "processing" for task in stranded}, "projfgd-unpin")


@contextmanager
def sharded(
    build: Callable[[Item], object],
    items: Sequence[Item],
    threads: int | None,
    client: "Client | None",
    *,
    remote: bool = False,
) -> Iterator[Shards]:
    """The shards ``build(item)``. With ``remote``, a cluster's workers build their own."""
    with local_workers(threads) as workers:
        if client is None:
            yield LocalShards(list(workers.run(build, items)), workers)
            return
        with using_cluster(client) as cluster:
            if remote:
                yield cluster.build(build, items)
            else:
                yield cluster.build(_unchanged, list(workers.run(build, items)))


def _unchanged(shard: object) -> object:
    return shard
