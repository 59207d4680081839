"""Select the observations in given calendar months, and find the gaps that this leaves between seasons."""

import numpy as np


def in_season(times: np.ndarray, months: str) -> np.ndarray:
    """Return a mask of the times that fall in these months, which are written as in "6,7,8"."""
    return _month_mask(months)[_months_since_1970(times) % 12]


def spans_off_season(times: np.ndarray, months: str | None) -> np.ndarray:
    """Return a mask of the steps between these times that cross a month outside `months`."""
    if not months:
        return np.zeros(max(len(times) - 1, 0), dtype=bool)
    left_out = np.cumsum(~_month_mask(months))
    years, month = np.divmod(_months_since_1970(times), 12)
    return np.diff(years * left_out[-1] + left_out[month]) > 0


def _month_mask(months: str) -> np.ndarray:
    return np.isin(np.arange(1, 13), [int(month) for month in months.split(",")])


def _months_since_1970(times: np.ndarray) -> np.ndarray:
    return times.view("M8[ns]").astype("M8[M]").astype(np.int64)
