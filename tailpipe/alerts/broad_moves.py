"""Detect broad falls and rises: time steps at which most series are far out in the same tail.

No series need be extreme on its own, and a series is ranked among its recent observations only. A rolling window that
holds an earlier crisis would make such a day look ordinary.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

FEWEST_IN_MARKET = 11  # series needed for an alert of the market; with fewer, a message can name the movers
# These were chosen by `python benchmarks/digest.py FTSE --tune`.
RECENT_ROWS, TAIL_FRACTION = 250, 0.05
# Chosen by judgement.
_FEWEST_RECENT = 60
# Series that move as one, or with the seasons, are often in their tails together. So a broad move must also be among
# this fraction of the most extreme of the last _COMPARED_ROWS time steps.
_MOST_OFTEN, _COMPARED_ROWS = 0.03, 1000


class BroadMove(NamedTuple):
    """A time step at which most series are in one tail."""

    row: int
    tail: str  # "lower" or "upper"
    series: list[int]  # those in the tail, the most extreme first
    fraction: float  # of the series that could be ranked


def tails_watched(tail: str) -> list[str]:
    """Return the tails in which a store with this `tail` setting has broad moves. Two tails share TAIL_FRACTION."""
    return [side for side in ("lower", "upper") if {side, "abs"} & set(tail.split(":"))]


def broad_moves(
    moves: np.ndarray, tail: str, first_row: int, recent: int = RECENT_ROWS, fraction: float = TAIL_FRACTION
) -> Iterator[BroadMove]:
    """Yield the broad moves from `first_row` on, given (series, time) observations and a store's `tail` setting."""
    if len(moves) < FEWEST_IN_MARKET:
        return
    tails = tails_watched(tail)
    start = max(first_row - _COMPARED_ROWS - recent, 0)
    windows = pd.DataFrame(moves[:, start:].T).rolling(recent, _FEWEST_RECENT)
    for side in tails:
        # The fraction of a series' recent observations that are at least as extreme. Ties count against a move.
        depths = windows.rank("max", ascending=side == "lower", pct=True)
        ranked = depths.count(axis=1)
        median = depths[ranked >= FEWEST_IN_MARKET].median(axis=1).reindex(depths.index)
        compared = median.rolling(_COMPARED_ROWS, 1)
        is_rare = compared.rank("max") - 1 <= _MOST_OFTEN / len(tails) * compared.count()
        for at in np.flatnonzero(is_rare & (median <= fraction / len(tails))).tolist():
            if start + at >= first_row:
                in_tail = depths.loc[at, depths.loc[at] <= fraction / len(tails)].sort_values(kind="stable")
                yield BroadMove(start + at, side, in_tail.index.tolist(), len(in_tail) / int(ranked[at]))
