"""Find change points by wild binary segmentation (Fryzlewicz, 2014), over every interval and not a random few."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.errors import InputError
from tailpipe.kernels.cusum import count_by_ssic, find_splits
from tailpipe.settings.method import RuleSettings

MOST_CHANGES = 50  # for ssic
_ROUNDING = 1e-7  # relative to the path's range


def wbs(path: ArrayLike, stop: str = "ssic") -> list[int]:
    """Find the points at which the mean of a path changes, by wild binary segmentation.

    Every interval is searched, and not a random few, so the result needs no seed.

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
        If the path is not one row of finite numbers, or `stop` is unknown.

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
        raise InputError("a path must be one row of finite numbers; drop its NaN or masked levels first")
    return _change_points(values, stop) if len(values) > 1 else []


def fit_steps(path: np.ndarray, stop: str) -> np.ndarray:
    """Return the path with each segment replaced by its mean."""
    edges = np.array([0, *_change_points(path, stop), len(path)])
    lengths = edges[1:] - edges[:-1]
    return (np.add.reduceat(path, edges[:-1]) / lengths).repeat(lengths)


def _change_points(path: np.ndarray, stop: str) -> list[int]:
    """Return the ascending change points of a path of finite numbers."""
    size, spread = len(path), path.max() - path.min()
    if not spread:
        return []
    values = (path - path.sum() / size) / spread
    most, limit = min(MOST_CHANGES, size - 2), _ROUNDING
    if stop == "threshold":
        steps = np.diff(values) / math.sqrt(2)
        sigma = 1.4826 * np.median(np.abs(steps - np.median(steps)))
        most, limit = size - 1, max(1.3 * sigma * math.sqrt(2 * math.log(size)), _ROUNDING)
    splits, gains = np.empty(most, np.int64), np.empty(most)
    kept = find_splits(values, limit, splits, gains)
    return sorted(splits[: count_by_ssic(values, gains[:kept], _ROUNDING) if stop == "ssic" else kept].tolist())
