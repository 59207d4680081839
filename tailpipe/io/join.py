"""Put values in their place by time and name. Repeats merge if they agree, and are refused if they do not."""

from collections.abc import Callable, Sequence

import numpy as np

from tailpipe.errors import InputError
from tailpipe.io.limits import check_filled_shape
from tailpipe.io.table import Part
from tailpipe.messages import worded
from tailpipe.text import listed, quoted
from tailpipe.times import time_in_words


def place_values(
    slots: np.ndarray, values: np.ndarray, size: int, conflict: Callable[[int, int], InputError]
) -> np.ndarray:
    """Return an array with values[i] at slots[i]. A missing value gives way to a present one."""
    present = ~np.isnan(values)
    gathered = np.full(size, np.nan)
    gathered[slots] = values
    if np.count_nonzero(~np.isnan(gathered)) == np.count_nonzero(present):  # nothing was overwritten
        return gathered
    gathered[slots[present]] = values[present]
    if (clashes := present & (gathered[slots] != values)).any():
        one = clashes.argmax()
        other = (present & (slots == slots[one]) & (values != values[one])).argmax()
        raise conflict(int(min(one, other)), int(max(one, other)))
    return gathered


def join(parts: Sequence[Part]) -> Part:
    """Join several inputs on the union of their times. One series may be spread over several inputs."""
    if len(parts) == 1:
        return parts[0]
    undated = [part for part in parts if part.times.dtype.kind != "M"]
    if undated and (len(undated) < len(parts) or len({len(part.times) for part in parts}) > 1):
        raise InputError(
            f"{undated[0].source} has no dates, so its rows cannot be matched with the other inputs'; "
            + worded("give {time_column}, or put the series in one table")
        )
    times = np.unique(np.concatenate([part.times for part in parts]))
    places = {name: at for at, name in enumerate(dict.fromkeys(name for part in parts for name in part.names))}
    check_filled_shape(len(times), len(places), sum(part.values.nbytes for part in parts))
    values = np.full((len(times), len(places)), np.nan)
    for number, part in enumerate(parts):
        block = np.ix_(np.searchsorted(times, part.times), np.array([places[name] for name in part.names]))
        earlier = values[block]
        if (clash := abs(earlier - part.values) > 0).any():
            row, column = np.argwhere(clash)[0]
            name = part.names[column]
            sources = listed(other.source for other in parts[:number] if name in other.names)
            raise InputError(
                f"{quoted(name)} at {time_in_words(part.times[row])} is {earlier[row, column]} in {sources} but "
                f"{part.values[row, column]} in {part.source}; drop one, or rename it if they are different series"
            )
        values[block] = np.where(np.isnan(part.values), earlier, part.values)
    return Part(times, list(places), values, zoned=any(part.zoned for part in parts))
