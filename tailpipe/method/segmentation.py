"""Find change points by wild binary segmentation (Fryzlewicz, 2014), searching all intervals instead of random ones."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.errors import InputError
from tailpipe.kernels.cusum import find_splits
from tailpipe.settings.method import RuleSettings

MOST_CHANGES = 50  # the most change points that the strengthened Schwarz criterion considers
_ROUNDING = 1e-7  # relative to the path's range


def wbs(path: ArrayLike, stop: str = "ssic") -> list[int]:
    """Find the points at which the mean of a path changes, by wild binary segmentation.

    All intervals are searched instead of a random sample of them, so the result needs no seed.

    Parameters
    ----------
    path : array of shape (n,)
        The values in order, such as a cell's mean p-values. None may be missing or masked.
    stop : {"ssic", "threshold"}, default "ssic"
        How many change points to keep: as many as the strengthened Schwarz criterion chooses, or all whose
        CUSUM statistic passes a threshold set by the path's noise.

    Returns
    -------
    list of int
        The change points in ascending order. Each is the number of points to its left.

    Raises
    ------
    InputError
        If the path is not a 1-D array of finite numbers, or `stop` is unknown.

    Examples
    --------
    >>> tailpipe.wbs([0.5] * 20 + [0.1] * 30)
    [20]
    """
    stop = RuleSettings(stop=stop).stop
    try:
        values = np.ma.asarray(path, dtype=np.float64).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError("the path is not an array of numbers; give one of shape (n,)") from None
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("a path must be a 1-D array of finite numbers; drop its NaN or masked levels first")
    return np.flatnonzero(_segment_starts(values[None], stop))[1:].tolist() if len(values) > 1 else []


def fit_steps(paths: np.ndarray, stop: str) -> np.ndarray:
    """Return the paths, one per row, with each segment replaced by its mean."""
    starts = np.flatnonzero(_segment_starts(paths, stop))
    lengths = np.diff(starts, append=paths.size)
    return (np.add.reduceat(paths.ravel(), starts) / lengths).repeat(lengths).reshape(paths.shape)


def _segment_starts(paths: np.ndarray, stop: str) -> np.ndarray:
    """Return a mask of the points at which a segment begins, for a (path, level) array of finite values."""
    paths, (count, size) = np.ascontiguousarray(paths), paths.shape
    ranges = np.ptp(paths, axis=1, keepdims=True)
    values = (paths - paths.sum(axis=1, keepdims=True) / size) / np.where(ranges, ranges, np.inf)
    max_splits, limits = min(MOST_CHANGES, size - 2), np.full(count, _ROUNDING)
    if stop == "threshold":
        steps = np.diff(values) / math.sqrt(2)
        sigma = 1.4826 * np.median(np.abs(steps - np.median(steps, axis=1, keepdims=True)), axis=1)
        max_splits, limits = size - 1, np.maximum(1.3 * sigma * math.sqrt(2 * math.log(size)), _ROUNDING)
    splits, gains = np.zeros((count, max_splits), np.int64), np.zeros((count, max_splits + 1))
    find_splits(values, limits, splits, gains)
    if stop == "ssic":  # the strengthened Schwarz criterion
        rss = (values * values).cumsum(axis=1)[:, -1:] - gains.cumsum(axis=1)
        scores = size / 2 * np.log(np.maximum(rss / size, _ROUNDING**2))
        kept = (scores + np.arange(max_splits + 1) * math.log(size) ** 1.01).argmin(axis=1)
        splits[np.arange(max_splits) >= kept[:, None]] = 0
    starts = np.zeros(paths.shape, np.bool_)
    starts[:, 0] = starts[np.arange(count)[:, None], splits] = True
    return starts
