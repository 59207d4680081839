"""Compute the squared distance covariance of one whole sample, in float64 and linear memory."""

import numpy as np

from tailpipe.kernels.jit import inner, kernel
from tailpipe.kernels.subsampling.tree_sums import sums_by_rank


def dcov_of_scalars(x: np.ndarray, y: np.ndarray) -> float:
    """Return the squared distance covariance of two 1-D arrays, for exponent 1, in O(n log n) time."""
    n = len(x)
    by_x = np.argsort(x)
    x, y = x[by_x], y[by_x]
    by_y = np.argsort(y)
    before, after = np.empty(n), np.empty(n)
    _distance_sums(y[by_y], by_y, before, after)
    rows_x = (2 * np.arange(n) + 2 - n) * x + x.sum() - 2 * np.cumsum(x)
    rows_y = before + after
    products = 2 * np.sum(x * (before - after))
    return float((products - 2 * np.mean(rows_x * rows_y) + rows_x.mean() * rows_y.mean()) / n**2)


@kernel("void(f8[::1], i8[::1], f8[::1], f8[::1])")
def _distance_sums(ascending: np.ndarray, order: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    """Call `sums_by_rank` from Python, with its compiled code cached."""
    sums_by_rank(ascending, order, before, after)


@inner
def _distance(points: np.ndarray, i: int, j: int, kappa: float) -> float:
    """Return the Euclidean distance between rows `i` and `j` of `points`, to the power `kappa`."""
    squared = 0.0
    for c in range(points.shape[1]):
        squared += (points[i, c] - points[j, c]) ** 2
    return np.sqrt(squared) if kappa == 1 else squared ** (kappa / 2)


@kernel("f8(f8[:, ::1], f8[:, ::1], f8)")
def dcov_of_vectors(x: np.ndarray, y: np.ndarray, kappa: float) -> float:
    """Return the squared distance covariance of two (point, coordinate) arrays with exponent `kappa`, in O(n²) time."""
    n = len(x)
    rows_x, rows_y = np.zeros(n), np.zeros(n)
    products = 0.0
    for i in range(n):
        for j in range(i):
            a, b = _distance(x, i, j, kappa), _distance(y, i, j, kappa)
            products += 2 * a * b
            rows_x[i] += a
            rows_x[j] += a
            rows_y[i] += b
            rows_y[j] += b
    return (products - 2 * (rows_x * rows_y).mean() + rows_x.mean() * rows_y.mean()) / n**2
