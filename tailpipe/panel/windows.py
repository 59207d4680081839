"""Compute rolling windows. They are anchored at the first observation, so new data never shift an old window."""

from itertools import count, takewhile

import numpy as np
import pandas as pd

from tailpipe.errors import InputError
from tailpipe.messages import worded
from tailpipe.settings.run import WindowSettings

_UNITS = {"Y": "years", "M": "months", "W": "weeks", "D": "days", "h": "hours"}
_INSTANT = pd.Timedelta(1, "us")


def window_rows(times: np.ndarray, settings: WindowSettings) -> tuple[np.ndarray, np.ndarray]:
    """Return the start indices and the stop indices (exclusive) of all complete windows."""
    window, step, rows = settings.window, settings.step, len(times)
    if window is None or step is None:
        return np.array([0]), np.array([rows])
    if times.dtype.kind != "M" and not (isinstance(window, int) and isinstance(step, int)):
        raise InputError(
            worded("a calendar span needs dates, and this table has none; give {window} and {step} in rows")
        )
    index = pd.Index(times.astype("M8[us]") if times.dtype.kind == "M" else times)
    # A calendar window is complete only when there is an observation after its end.
    if window > rows if isinstance(window, int) else index[0] + _offset(window) > index[-1]:
        raise InputError(
            worded("the {} time steps do not fill one {window} of {}; shorten it or add history", f"{rows:,}", window)
        )
    if isinstance(step, int):
        first = window if isinstance(window, int) else index.searchsorted(index[0] + _offset(window))
        stops = np.arange(first, rows + 1, step)
        ends = index[stops - 1] + _INSTANT if isinstance(window, str) else None
    else:
        anchor = index[window - 1] + _INSTANT if isinstance(window, int) else index[0] + _offset(window)
        later = takewhile(lambda end: end <= index[-1], (anchor + _offset(step, k) for k in count(1)))
        ends = pd.DatetimeIndex([anchor, *later])
        stops = index.searchsorted(ends)
    starts = stops - window if isinstance(window, int) else index.searchsorted(ends - _offset(window))
    nonempty = starts < stops
    stops, first_of_each = np.unique(stops[nonempty], return_index=True)  # drop repeats, as over a weekend
    return starts[nonempty][first_of_each], stops


def _offset(span: str, multiple: int = 1) -> pd.DateOffset:
    """Convert a calendar span such as "4Y", multiplied by `multiple`, to a pandas offset."""
    return pd.DateOffset(**{_UNITS[span[-1]]: int(span[:-1]) * multiple})
