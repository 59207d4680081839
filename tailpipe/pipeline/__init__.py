"""Whole panels: cells, the Dask graph and the zarr store."""
