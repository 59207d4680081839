"""Judge tied values by what they do to the tail: refuse a pegged member, and find the levels that one value fills."""

from collections.abc import Sequence

import numpy as np

from tailpipe.method.status import Status, Unusable

FEWEST_DISTINCT = 20
# A value that most observations share is harmless if this share of them lies beyond it, in the tail.
# Less is needed beyond a floor, such as a dry day, than beyond a value with others on both sides, such as a peg.
_BEYOND_FLOOR, _BEYOND_PEG = 0.1, 0.3
_SMALLEST_PILE = 10  # copies of a member's most extreme value; fewer only cost the levels that they fill


def run_edges(ordered: np.ndarray) -> np.ndarray:
    """Return where each run of equal values begins, and where the last one ends."""
    return np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))


def refuse_pegged(name: str, values: np.ndarray, tail: str) -> None:
    """Raise Unusable if a member's values, before they are turned, leave too little of this tail to rank."""
    edges, size = run_edges(np.sort(values)), len(values)
    commonest = np.diff(edges).argmax()
    below, above = edges[commonest], size - edges[commonest + 1]
    beyond = {"upper": above, "lower": below, "abs": max(above, below)}[tail]
    if 2 * (below + above) < size and beyond < size * (_BEYOND_PEG if below and above else _BEYOND_FLOOR):
        share = 1 - (below + above) / size
        raise Unusable(Status.degenerate, f"{name} has one and the same value in {share:.0%} of observations")
    if len(edges) - 1 < FEWEST_DISTINCT:
        raise Unusable(Status.degenerate, f"{name} takes only {len(edges) - 1} different values")


def long_runs(edges: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and stop of the runs in a descending order that are long enough to fill most of a level."""
    starts, stops = edges[:-1], edges[1:]
    long = 2 * (stops - starts) > np.maximum(starts, 4)
    return list(zip(starts[long].tolist(), stops[long].tolist(), strict=True))


def tied_levels(
    name: str, depths: np.ndarray, runs: Sequence[tuple[int, int]], extreme: float, tops: np.ndarray
) -> np.ndarray:
    """Mark the levels, of `tops` exceedances each, at which most exceedances share one value in a member's tail.

    `depths` are the member's at the exceedances, and `runs` its `long_runs`. Raises Unusable if that value is the
    member's `extreme`: it is then a cap or a code for missing data, and spoils every deeper level too.
    """
    tied = np.zeros(len(tops), np.bool_)
    for start, stop in runs:
        copies = np.concatenate([[0], np.cumsum(depths == (start + stop + 1) / 2)])[tops]
        filled = (2 * copies > tops) & (start < tops)
        if start == 0 and stop >= _SMALLEST_PILE and filled.any():
            raise Unusable(
                Status.degenerate,
                f"{name} has its most extreme value, {extreme:g}, {stop:,} times, which fills the tail; "
                f"if it stands for missing data, give --missing={extreme:g}",
            )
        tied |= filled
    return tied
