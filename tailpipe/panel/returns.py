"""Turn the values of a group's series into its observations."""

import numpy as np

HOLE_SPACINGS = 10
SHORTEST_HOLE = np.timedelta64(5, "D") // np.timedelta64(1, "ns")  # a weekend in hourly data is no hole


def spans_hole(times: np.ndarray) -> np.ndarray:
    """Mark the steps between these times (int64 nanoseconds) that are far longer than the usual spacing."""
    steps = np.diff(times)
    if not steps.size:
        return np.zeros(0, dtype=bool)
    usual = np.partition(steps, steps.size // 2)[steps.size // 2]
    return steps > max(HOLE_SPACINGS * int(usual), int(SHORTEST_HOLE))


def observations(members: np.ndarray, times: np.ndarray, prices: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the observations of a (member, time) array, and their times.

    Only times at which every member has a value count, so that all returns span the same dates.
    """
    usable = np.isfinite(members)
    if prices:
        usable &= members > 0
    complete = usable.all(axis=0)
    members, times = members.compress(complete, axis=1), times[complete]
    if not prices:
        return members, times
    whole = ~spans_hole(times)
    return np.log(members[:, 1:] / members[:, :-1]).compress(whole, axis=1), times[1:][whole]
