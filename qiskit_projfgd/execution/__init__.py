"""Where work runs: threads, a Dask cluster, and the limits of memory."""

# The modules that other packages may import.
__all__ = ["cluster", "memory", "shards"]
