"""The squared distance covariance of one whole sample, for use on its own."""

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.errors import InputError
from tailpipe.kernels.dcov import of_scalars, of_vectors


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
        value = of_scalars(first[:, 0], second[:, 0])
    else:
        value = of_vectors(first, second, float(kappa))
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
