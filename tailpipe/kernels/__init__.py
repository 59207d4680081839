"""Numerical loops on plain arrays, compiled by numba.

Most of them work on 16 random draws at once. Each draw is a *lane*: one column of a (rows, 16) array, or one
element of a vector (see `lanes`).
"""
