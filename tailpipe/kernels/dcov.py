"""Squared distance covariance of one whole sample, in float64 and linear memory."""

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.errors import InputError
from tailpipe.kernels.jit import inner, kernel
from tailpipe.kernels.tree_sums import sums_by_rank


def distance_covariance_sqr(x: ArrayLike, y: ArrayLike, kappa: float = 1.0) -> float:
    """The V-statistic of Székely, Rizzo and Bakirov (2007), with distances raised to `kappa`.

    `x` and `y` are (n,) or (n, d). Two scalars with `kappa=1` take O(n log n) time, the rest O(n²).
    """
    first, second = _centred(x, "x"), _centred(y, "y")
    if len(first) != len(second):
        raise InputError(f"x has {len(first)} rows and y has {len(second)}; give one row of each per point")
    if not 0 < kappa <= 2:
        raise InputError(f"kappa cannot be {kappa}: give a number above 0 and at most 2")
    if kappa == 1 and first.shape[1] == second.shape[1] == 1:
        value = _of_scalars(first[:, 0], second[:, 0])
    else:
        value = _of_vectors(first, second, float(kappa))
    return max(float(value), 0.0)


def _centred(values: ArrayLike, name: str) -> np.ndarray:
    try:
        points = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers; give one of shape (n,) or (n, d)") from None
    if points.ndim not in (1, 2) or not points.size:
        raise InputError(f"{name} has shape {points.shape}; give a non-empty array of shape (n,) or (n, d)")
    if not np.isfinite(points).all():
        raise InputError(f"{name} holds NaN or infinity; drop those rows first")
    points = points.reshape(len(points), -1) - points[0]
    return np.ascontiguousarray(points - points.mean(axis=0))


def _of_scalars(x: np.ndarray, y: np.ndarray) -> float:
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
    sums_by_rank(ascending, order, before, after)


@inner
def _distance(points: np.ndarray, i: int, j: int, kappa: float) -> float:
    squared = 0.0
    for c in range(points.shape[1]):
        squared += (points[i, c] - points[j, c]) ** 2
    return np.sqrt(squared) if kappa == 1 else squared ** (kappa / 2)


@kernel("f8(f8[:, ::1], f8[:, ::1], f8)")
def _of_vectors(x: np.ndarray, y: np.ndarray, kappa: float) -> float:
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
