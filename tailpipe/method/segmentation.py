"""Find change points by wild binary segmentation (Fryzlewicz, 2014), over every interval and not a random few."""

import heapq
import math
from collections.abc import Iterator
from itertools import islice, takewhile

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.errors import InputError
from tailpipe.kernels.cusum import strongest_split
from tailpipe.kernels.lanes import LANES
from tailpipe.settings.method import RuleSettings

MOST_CHANGES = 50  # for ssic
EVERY_INTERVAL_UP_TO = 500  # a longer stretch uses intervals that end on a grid of about 100 points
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
    if len(values) < 2 or not np.ptp(values):
        return []
    values = (values - values.mean()) / np.ptp(values)
    if stop == "threshold":
        steps = np.diff(values) / math.sqrt(2)
        sigma = 1.4826 * np.median(np.abs(steps - np.median(steps)))
        limit = 1.3 * sigma * math.sqrt(2 * math.log(len(values)))
        return sorted(split for split, _, _ in takewhile(lambda found: found[1] > limit, _splits(values)))
    found = list(islice(_splits(values), min(MOST_CHANGES, len(values) - 2)))
    residuals = np.sum(values**2) - np.cumsum([0.0] + [gain for _, _, gain in found])
    fit = len(values) / 2 * np.log(np.maximum(residuals / len(values), _ROUNDING**2))
    kept = np.argmin(fit + np.arange(len(fit)) * math.log(len(values)) ** 1.01)
    return sorted(split for split, _, _ in found[:kept])


def fit_steps(path: np.ndarray, stop: str) -> np.ndarray:
    """Return the path with each segment replaced by its mean."""
    edges = np.array([0, *wbs(path, stop), len(path)])
    return np.repeat(np.add.reduceat(path, edges[:-1]) / np.diff(edges), np.diff(edges))


def _splits(values: np.ndarray) -> Iterator[tuple[int, float, float]]:
    """Yield each split, with its CUSUM and its gain in fit, in the order that a falling threshold admits them."""
    prefix = np.concatenate([[0.0], np.cumsum(values), np.zeros(LANES)])
    sums = prefix.tolist()
    waiting: list[tuple[float, int, int, int]] = []

    def search(start: int, stop: int) -> None:
        if stop - start > 1:
            stride = 1 if stop - start <= EVERY_INTERVAL_UP_TO else (stop - start) // 100
            split, cusum = strongest_split(prefix, start, stop, stride)
            if cusum > _ROUNDING:
                heapq.heappush(waiting, (-cusum, split, start, stop))

    search(0, len(values))
    while waiting:
        negative_cusum, split, start, stop = heapq.heappop(waiting)
        left, right = split - start, stop - split
        jump = (sums[split] - sums[start]) / left - (sums[stop] - sums[split]) / right
        yield split, -negative_cusum, jump * jump * left * right / (left + right)
        search(start, split)
        search(split, stop)
