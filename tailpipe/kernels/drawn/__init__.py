"""The path by drawing: random subsamples, 16 at a time, and their statistics and p-values."""
