"""Judge tied values by what they do to the tail: refuse a pegged member, and find the levels that one value fills."""

import numpy as np

from tailpipe.method.status import Status, Unusable

# These limits are judgements, which tests/method/test_ties.py holds to examples of each kind.
FEWEST_DISTINCT = 20
# A value that most observations share is harmless if this share of them lies beyond it, in the tail.
# Less is needed beyond a floor, such as a dry day, than beyond a value with others on both sides, such as a peg.
_BEYOND_FLOOR, _BEYOND_PEG = 0.1, 0.3


def refuse_pegged(name: str, values: np.ndarray, tail: str) -> None:
    """Raise Unusable if a member's values, before they are turned, leave too little of this tail to rank."""
    edges, size = np.append(0, np.unique(values, return_counts=True)[1].cumsum()), len(values)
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
    several = np.flatnonzero(edges[1:] - edges[:-1] > 2)  # a level under five is never tested
    starts, stops = edges[several], edges[several + 1]
    long = 2 * stops > 3 * starts
    return list(zip(starts[long].tolist(), stops[long].tolist(), strict=True))
