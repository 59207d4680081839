"""Read a file or a Python object into a (time, series) array. All input data pass through this package."""
