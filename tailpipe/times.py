"""Spell times the same way everywhere. A time is a date, or the row number in a table without dates."""

from typing import Any

import numpy as np

NO_TIME = np.iinfo(np.int64).min  # NaT, seen as an integer


def time_label(time: Any) -> str:
    """Return a date in ISO 8601, with the time of day only if it has one, or else a row number."""
    time = np.asarray(time)
    return str(np.datetime_as_string(time, unit="auto") if time.dtype.kind == "M" else int(time))


def time_in_words(time: Any) -> str:
    """Return a time as it reads in a sentence: its label, with "row" in front of a row number."""
    return time_label(time) if np.asarray(time).dtype.kind == "M" else f"row {time_label(time)}"
