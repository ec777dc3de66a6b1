"""Putting shards where they will be worked on: on this machine's threads, or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .cluster import using_cluster
from .shards import Item, LocalShards, Shards, local_workers

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def placed(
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
