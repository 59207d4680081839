"""Store results in zarr format, on a disk or in S3: the layout, and how a store is written, opened and repaired."""
