"""Kernels for the estimates of tailpipe.estimates."""
