"""Detect tied values that make a member's tail untestable, such as those of a pegged currency."""

import numpy as np

from tailpipe.method.status import Status, UntestableCell

# These limits were chosen by judgement. tests/method/test_ties.py checks them on examples of each kind.
FEWEST_DISTINCT = 20
# One value may make up most observations, provided this fraction of the observations lies beyond it in the tail. The
# fraction is smaller if the value is a bound, such as zero rainfall, than if it is interior, such as a peg.
_BEYOND_FLOOR, _BEYOND_PEG = 0.1, 0.3


def refuse_pegged(name: str, values: np.ndarray, tail: str) -> None:
    """Raise UntestableCell if ties leave too few values to rank in this `tail`. The `values` keep their signs."""
    edges, size = np.append(0, np.unique(values, return_counts=True)[1].cumsum()), len(values)
    commonest = np.diff(edges).argmax()
    below, above = edges[commonest], size - edges[commonest + 1]
    beyond = {"upper": above, "lower": below, "abs": max(above, below)}[tail]
    if 2 * (below + above) < size and beyond < size * (_BEYOND_PEG if below and above else _BEYOND_FLOOR):
        fraction = 1 - (below + above) / size
        raise UntestableCell(Status.degenerate, f"{name} has one and the same value in {fraction:.0%} of observations")
    if len(edges) - 1 < FEWEST_DISTINCT:
        raise UntestableCell(Status.degenerate, f"{name} takes only {len(edges) - 1} different values")


def long_runs(edges: np.ndarray) -> list[tuple[int, int]]:
    """Return the (start, stop) of each run of ties that could make up most of some level's exceedances."""
    several = np.flatnonzero(edges[1:] - edges[:-1] > 2)  # a level with fewer than five exceedances is never tested
    starts, stops = edges[several], edges[several + 1]
    long = 2 * stops > 3 * starts
    return list(zip(starts[long].tolist(), stops[long].tolist(), strict=True))
