"""Intraday seasonality: how volatility varies with the hour of the day and of the week."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

_HOUR = 3600 * 10**9
_WEEK = 168 * _HOUR
PRIOR_ROWS = 30  # the weight, in observations, of the hour-of-day prior on each hour of the week; by judgement


@dataclass(frozen=True)
class IntradayPattern:
    """A factor on each series' volatility, indexed by the hour of the week of the previous observation.

    The previous time is known when forecasting, and it gives the first observation after a closure its own factor.
    """

    factors: np.ndarray  # (hour, series); one row of ones if there is no pattern
    is_open: np.ndarray  # (hour,): whether the hour usually has observations
    spacing: int  # nanoseconds

    @classmethod
    def none(cls, series: int) -> Self:
        """Return a pattern with no seasonality."""
        return cls(np.ones((1, series)), np.ones(1, bool), 0)

    @classmethod
    def fit(cls, values: np.ndarray, times: np.ndarray) -> Self:
        """Estimate each hour's factor from its absolute returns relative to those of the surrounding week."""
        stamps = times.view(np.int64)
        spacing = int(np.median(np.diff(stamps)))
        if times.dtype.kind != "M" or spacing > 12 * _HOUR:
            return cls.none(values.shape[1])
        hours, seen = stamps[:-1] % _WEEK // _HOUR, ~np.isnan(values[1:])
        sizes = np.nan_to_num(abs(values[1:]))
        week = min(max(round(len(stamps) * _WEEK / (int(stamps[-1]) - int(stamps[0]))), 20), len(stamps))
        around, present = (uniform_filter1d(part, week, axis=0) for part in (sizes, 1.0 * seen))
        ratios = np.minimum(sizes * present / np.maximum(around, 1e-300), 10)
        totals, counts = np.zeros((2, 168, values.shape[1]))
        np.add.at(totals, hours, ratios)
        np.add.at(counts, hours, seen)
        daily = (totals.reshape(7, 24, -1).sum(axis=0) + 3) / (counts.reshape(7, 24, -1).sum(axis=0) + 3)
        rows = np.bincount(hours, minlength=168)
        factors = (totals + PRIOR_ROWS * np.tile(daily, (7, 1))) / (counts + PRIOR_ROWS)
        return cls(factors, rows > 0.4 * np.median(rows[rows > 0]), spacing)

    def after(self, stamps: np.ndarray) -> np.ndarray:
        """Return the factors of the observations that follow these times, which are in nanoseconds."""
        return self.factors[stamps // _HOUR % len(self.factors)]

    def forecast(self, stamp: int, rows: int) -> np.ndarray:
        """Return the factors of the next `rows` observations, skipping the hours in which the market is closed."""
        later = stamp + self.spacing * np.arange(1, 8 * rows + _WEEK // max(self.spacing, 60 * 10**9))
        later = later[self.is_open[later // _HOUR % len(self.factors)]] if rows > 1 else later
        return self.after(np.resize(np.append(stamp, later), rows))
