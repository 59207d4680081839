"""Arrange values by time and series. Repeated values are merged if they agree, and refused if they differ."""

from collections.abc import Callable, Sequence

import numpy as np

from tailpipe.errors import InputError
from tailpipe.io.limits import check_filled_shape
from tailpipe.io.table import Part
from tailpipe.messages import worded
from tailpipe.text import listed, quoted
from tailpipe.times import describe_time


def place_values(
    slots: np.ndarray, values: np.ndarray, size: int, conflict: Callable[[int, int], InputError]
) -> np.ndarray:
    """Return an array with values[i] at slots[i]. Where slots repeat, NaN is ignored and other values must agree."""
    present = ~np.isnan(values)
    placed = np.full(size, np.nan)
    placed[slots] = values
    if np.count_nonzero(~np.isnan(placed)) == np.count_nonzero(present):  # nothing was overwritten
        return placed
    placed[slots[present]] = values[present]
    if (clashes := present & (placed[slots] != values)).any():
        first = clashes.argmax()
        second = (present & (slots == slots[first]) & (values != values[first])).argmax()
        raise conflict(int(min(first, second)), int(max(first, second)))
    return placed


def join(parts: Sequence[Part]) -> Part:
    """Join several inputs on the union of their times. One series may be spread over several inputs."""
    if len(parts) == 1:
        return parts[0]
    undated = [part for part in parts if part.times.dtype.kind != "M"]
    if undated and (len(undated) < len(parts) or len({len(part.times) for part in parts}) > 1):
        raise InputError(
            f"{undated[0].source} has no dates, so its rows cannot be matched with those of the other inputs; "
            + worded("give {time_column}, or put the series in one table")
        )
    times = np.unique(np.concatenate([part.times for part in parts]))
    positions = {name: at for at, name in enumerate(dict.fromkeys(name for part in parts for name in part.names))}
    check_filled_shape(len(times), len(positions), sum(part.values.nbytes for part in parts))
    values = np.full((len(times), len(positions)), np.nan)
    for number, part in enumerate(parts):
        block = np.ix_(np.searchsorted(times, part.times), np.array([positions[name] for name in part.names]))
        earlier = values[block]
        if (clash := abs(earlier - part.values) > 0).any():
            row, column = np.argwhere(clash)[0]
            name = part.names[column]
            sources = listed(other.source for other in parts[:number] if name in other.names)
            raise InputError(
                f"{quoted(name)} at {describe_time(part.times[row])} is {earlier[row, column]} in {sources} but "
                f"{part.values[row, column]} in {part.source}; remove one, or rename it if the series are distinct"
            )
        values[block] = np.where(np.isnan(part.values), earlier, part.values)
    return Part(times, list(positions), values, zoned=any(part.zoned for part in parts))
