"""Where work runs: threads, a Dask cluster, and the limits of memory."""
