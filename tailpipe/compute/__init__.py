"""Compute a store's cells with Dask, in this process or on workers."""
