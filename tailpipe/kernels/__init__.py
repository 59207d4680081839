"""Numerical loops on plain arrays, compiled by numba.

Many loops use SIMD vectors to process 16 random draws, or 16 points, at once. A *lane* is one of the 16: one element of
a vector, or one column of a (rows, 16) array. See `lanes`.
"""
