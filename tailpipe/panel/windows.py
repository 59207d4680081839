"""Rolling windows, anchored at the first row so that new rows never move an old window."""

from itertools import count, takewhile

import numpy as np
import pandas as pd

from tailpipe.errors import InputError
from tailpipe.messages import worded
from tailpipe.settings.run import WindowSettings

_UNITS = {"Y": "years", "M": "months", "W": "weeks", "D": "days", "h": "hours"}
_INSTANT = pd.Timedelta(1, "us")


def window_rows(times: np.ndarray, settings: WindowSettings) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of each complete window, and the row after its last."""
    window, step, rows = settings.window, settings.step, len(times)
    if window is None or step is None:
        return np.array([0]), np.array([rows])
    if times.dtype.kind != "M" and not (isinstance(window, int) and isinstance(step, int)):
        raise InputError(
            worded("a calendar span needs dates, and this table has none; give {window} and {step} in rows")
        )
    index = pd.Index(times.astype("M8[us]") if times.dtype.kind == "M" else times)
    # A calendar span is complete only once a row beyond it has arrived.
    if window > rows if isinstance(window, int) else index[0] + _span(window) > index[-1]:
        raise InputError(
            worded("the {} rows do not fill one {window} of {}; shorten it or add history", f"{rows:,}", window)
        )
    if isinstance(step, int):
        first = window if isinstance(window, int) else index.searchsorted(index[0] + _span(window))
        stops = np.arange(first, rows + 1, step)
        ends = index[stops - 1] + _INSTANT if isinstance(window, str) else None
    else:
        anchor = index[window - 1] + _INSTANT if isinstance(window, int) else index[0] + _span(window)
        later = takewhile(lambda end: end <= index[-1], (anchor + _span(step, k) for k in count(1)))
        ends = pd.DatetimeIndex([anchor, *later])
        stops = index.searchsorted(ends)
    starts = stops - window if isinstance(window, int) else index.searchsorted(ends - _span(window))
    filled = starts < stops
    stops, first_of_each = np.unique(stops[filled], return_index=True)  # a weekend adds no window
    return starts[filled][first_of_each], stops


def _span(span: str, times: int = 1) -> pd.DateOffset:
    """Return a calendar span such as 4Y, taken so many times, as an offset."""
    return pd.DateOffset(**{_UNITS[span[-1]]: int(span[:-1]) * times})
