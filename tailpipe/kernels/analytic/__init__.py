"""Kernels of the analytic path: the moments of each level's distance matrices, and the mean p-value they imply."""
