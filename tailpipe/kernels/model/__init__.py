"""Kernels of the risk model."""
