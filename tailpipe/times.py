"""Format times consistently. A time is a date, or the row number in a table without dates."""

from typing import Any

import numpy as np

NO_TIME = np.iinfo(np.int64).min  # the integer value of NaT


def time_label(time: Any) -> str:
    """Format a date in ISO 8601, with the time of day only if it has one. Format a row number as an integer."""
    time = np.asarray(time)
    return str(np.datetime_as_string(time, unit="auto") if time.dtype.kind == "M" else int(time))


def describe_time(time: Any) -> str:
    """Format a time for use in a sentence, such as "2015-01-31" or "row 12"."""
    return time_label(time) if np.asarray(time).dtype.kind == "M" else f"row {time_label(time)}"
