"""Compute the squared distance covariance of one whole sample, for use on its own."""

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.errors import InputError
from tailpipe.kernels.dcov import dcov_of_scalars, dcov_of_vectors


def distance_covariance_sqr(x: ArrayLike, y: ArrayLike, kappa: float = 1.0) -> float:
    """Compute the squared distance covariance of two samples, which measures dependence of any form.

    This is the V-statistic of Székely, Rizzo and Bakirov (2007). Two scalar samples with `kappa=1` take
    O(n log n) time, and all others O(n²).

    Parameters
    ----------
    x, y : array of shape (n,) or (n, d)
        The samples, with one row for each point. They may differ in d. No value may be missing or masked.
    kappa : float, default 1.0
        The power to which distances are raised, above 0 and at most 2.

    Returns
    -------
    float
        The statistic. It is never negative, and tends to 0 if `x` and `y` are independent.

    Raises
    ------
    InputError
        If the samples differ in length or hold anything but finite numbers, or `kappa` is out of range.

    Examples
    --------
    >>> tailpipe.distance_covariance_sqr([0, 1], [0, 2])
    0.5
    """
    first, second = _centred(x, "x"), _centred(y, "y")
    if len(first) != len(second):
        raise InputError(f"x has {len(first)} rows and y has {len(second)}; give one row of each per point")
    if not 0 < kappa <= 2:
        raise InputError(f"kappa cannot be {kappa}: give a number above 0 and at most 2")
    if kappa == 1 and first.shape[1] == second.shape[1] == 1:
        value = dcov_of_scalars(first[:, 0], second[:, 0])
    else:
        value = dcov_of_vectors(first, second, float(kappa))
    return max(float(value), 0.0)


def _centred(values: ArrayLike, name: str) -> np.ndarray:
    """Check a sample, and return it as (n, d) floats with mean 0."""
    try:
        given = np.asarray(values)
        points = np.where(np.ma.getmask(np.ma.asarray(values)), np.nan, given.astype(np.float64))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not an array of numbers; give one of shape (n,) or (n, d)") from None
    if points.ndim not in (1, 2) or not points.size:
        raise InputError(f"{name} has shape {points.shape}; give a non-empty array of shape (n,) or (n, d)")
    if not np.isfinite(points).all():
        raise InputError(f"{name} holds NaN, infinity or masked values; drop those rows first")
    if given.dtype.kind in "iuO" and abs(points).max() > 2**53:  # as floats, such integers lose their differences
        exact = given.astype(object)
        points = (exact - exact[0]).astype(np.float64)
    points = points.reshape(len(points), -1) - points[0]
    return np.ascontiguousarray(points - points.mean(axis=0))
