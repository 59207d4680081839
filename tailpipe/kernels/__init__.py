"""Numerical loops on plain arrays, compiled by numba.

Many of them work on 16 random draws, or 16 points, at once. Each is a *lane*: one column of a (rows, 16) array, or
one element of a vector (see `lanes`).
"""
