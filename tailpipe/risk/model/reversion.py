"""Series whose moves are soon reversed, as under a peg, so that their variance grows more slowly than the horizon.

They are found by the variance ratio (Lo and MacKinlay, 1988), and their simulated shocks fade so as to match it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import toeplitz

_HORIZONS = 2 ** np.arange(7)
# These are chosen by judgement. A series reverts if its ratio is below both limits at some horizon.
_LARGEST_RATIO, _STANDARD_ERRORS = 0.5, 3.25
_FEWEST_PERIODS = 8  # the history must be this many times as long as a horizon that is measured


def reverting_variances(moves: np.ndarray) -> list[float]:
    """Return the variances of a series' totals over 1, 2, 4, ... time steps, over the first, or [] unless it reverts.

    The evidence is the winsorised mean absolute total, because a few bad ticks make the variance look reverting.
    """
    levels = np.cumsum(moves[~np.isnan(moves)])
    horizons = _HORIZONS[len(levels) >= _HORIZONS * _FEWEST_PERIODS]
    totals = [abs(levels[horizon:] - levels[:-horizon]) for horizon in horizons]
    sizes = np.array([np.minimum(total, np.quantile(total, 0.98)).mean() for total in totals]) ** 2
    limits = np.minimum(_LARGEST_RATIO, np.exp(-_STANDARD_ERRORS * np.sqrt(4 * horizons / (3 * len(levels)))))
    if not (sizes < limits * horizons * sizes[:1]).any():
        return []
    variances = np.array([total @ total / len(total) for total in totals])
    growth = np.maximum(variances / variances[0], sizes / sizes[0])
    return list(np.maximum.accumulate(np.minimum(growth, horizons)).tolist())


def lasting_fractions(variances: Sequence[float], horizon: int) -> np.ndarray:
    """Return the fraction of a shock that remains after 0, 1, ... time steps, so that totals have these variances."""
    horizons = _HORIZONS[: len(variances)]
    slopes = np.minimum(np.diff(variances, prepend=0) / np.diff(horizons, prepend=0), 1)
    return np.asarray(np.sqrt(slopes[np.searchsorted(horizons[:-1], np.arange(1, horizon + 1))]))


def with_reversals(shocks: np.ndarray, lasting: np.ndarray) -> np.ndarray:
    """Return the (path, step) moves in which each shock fades to its `lasting_fractions`."""
    return np.asarray(shocks @ np.triu(toeplitz(np.diff(lasting, prepend=0))))
