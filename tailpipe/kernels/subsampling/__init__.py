"""Kernels of the Monte Carlo path: draw random subsamples, 16 at a time, and compute their statistics and p-values."""
