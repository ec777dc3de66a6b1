"""Data in pieces, and the threads that work on them.

The pieces depend on the data alone and results are combined in their order, so the number of
threads does not change an answer.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
Item = TypeVar("Item")
Term = tuple[float, np.ndarray]

# Below this many amplitude updates, handing a shard to a thread costs more than it saves.
_MIN_WORK = 300_000
_MIN_ITEMS = 24
_MAX_SHARDS = 256


class Shards(Protocol):
    """Pieces of one data set, wherever they live."""

    def map(self, function: Callable[..., T], *args: object) -> list[T]:
        """``function(shard, *args)`` for each shard, in order."""

    def add(self, function: Callable[..., Term], *args: object) -> Term:
        """The sum over shards of a (loss, gradient) pair."""

    def derive(self, function: Callable[..., object], seed: int, *args: object) -> "Shards":
        """New shards ``function(shard, rng, *args)``, each with its own generator."""

    def regroup(
        self, pick: Callable[..., object], parts: Sequence[object], join: Callable[..., object]
    ) -> "Shards":
        """For each part, the shard ``join(part, *pieces)`` of every ``pick(shard, part)``."""


def shard_count(items: int, work: float) -> int:
    """A power of two, which spreads evenly over most numbers of cores."""
    most = min(items // _MIN_ITEMS, int(work // _MIN_WORK), _MAX_SHARDS)
    return 1 << (max(most, 1).bit_length() - 1)


def add_terms(terms: Iterable[Term]) -> Term:
    """Sum in double precision, where the grouping of single-precision terms hardly matters."""
    remaining = iter(terms)
    loss, first = next(remaining)
    gradient = first.astype(complex)
    for term_loss, term_gradient in remaining:
        loss += term_loss
        gradient += term_gradient
    return loss, gradient


class LocalShards:
    """Shards in this process."""

    def __init__(self, shards: Sequence[object], workers: "Workers") -> None:
        self._shards, self._workers = shards, workers

    def map(self, function: Callable[..., T], *args: object) -> list[T]:
        """The function's result for each shard, in order."""
        return list(self._workers.run(lambda shard: function(shard, *args), self._shards))

    def add(self, function: Callable[..., Term], *args: object) -> Term:
        """The sum of the shards' losses and gradients."""
        if len(self._shards) == 1:
            loss, gradient = function(self._shards[0], *args)
            return loss, gradient.astype(complex, copy=False)
        return add_terms(self._workers.run(lambda shard: function(shard, *args), self._shards))

    def derive(self, function: Callable[..., object], seed: int, *args: object) -> "LocalShards":
        """New shards, each made from one of these."""

        def build(index: int) -> object:
            return function(self._shards[index], np.random.default_rng([seed, index]), *args)

        return LocalShards(list(self._workers.run(build, range(len(self._shards)))), self._workers)

    def regroup(
        self, pick: Callable[..., object], parts: Sequence[object], join: Callable[..., object]
    ) -> "LocalShards":
        """New shards, each made from a piece of all of these."""

        def build(part: object) -> object:
            return join(part, *(pick(shard, part) for shard in self._shards))

        return LocalShards(list(self._workers.run(build, parts)), self._workers)


class Workers:
    """The threads of one fit."""

    def __init__(self, pool: ThreadPoolExecutor, threads: int) -> None:
        self._pool, self.threads = pool, threads

    def run(self, function: Callable[[Item], T], items: Sequence[Item]) -> Iterator[T]:
        """Results in order. Few wait at any time, because each may be as large as the factor."""
        if self.threads == 1 or len(items) == 1:
            yield from map(function, items)
            return
        pending: deque[Future[T]] = deque()
        for item in items:
            pending.append(self._pool.submit(function, item))
            if len(pending) > 2 * self.threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def later(self, function: Callable[[], T]) -> Callable[[], T]:
        """Start the function if a thread is free for it, and return what waits for its result."""
        return function if self.threads == 1 else self._pool.submit(function).result


def thread_count(threads: int | None) -> int:
    """The number asked for, or one per core that this process may use."""
    return threads or _usable_cores()


_usable_cores = cache(joblib.cpu_count)


@contextmanager
def local_workers(threads: int | None) -> Iterator[Workers]:
    """Start threads, and keep BLAS from competing with them."""
    threads = thread_count(threads)
    pool = ThreadPoolExecutor(threads, thread_name_prefix="projfgd")
    try:
        with single_threaded_blas:
            yield Workers(pool, threads)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@cache
def _blas_controller() -> ThreadpoolController:
    return ThreadpoolController()


class _SingleThreadedBlas:
    """The limit is process-wide, so the last of several concurrent fits lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = _blas_controller().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


single_threaded_blas = _SingleThreadedBlas()
