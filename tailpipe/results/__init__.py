"""Turn a Dataset of results into tables and exported files."""
