"""Keep results in zarr: what a store holds, where it lies, and how it is written and opened."""
