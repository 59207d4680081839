"""Get Dask workers: on this machine, from a running scheduler, or through a batch queue."""
