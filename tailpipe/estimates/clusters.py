"""Clusters of exceedances in time, and the extremal index (Ferro and Segers, 2003)."""

from collections.abc import Sequence

import numpy as np

from tailpipe.method.block import Block, Runs
from tailpipe.method.members import Member, once_per_member
from tailpipe.method.variables import Arrays, Variable, computes
from tailpipe.panel.returns import spans_hole


@computes(
    needs_level=True,
    n_clusters=Variable("clusters that the exceedances form in time"),
    extremal_index=Variable("1 if exceedances come alone, else about 1 over a cluster's mean size"),
)
def count_clusters(block: Block, n_exceedances: np.ndarray) -> Arrays:
    """Count the episodes that each cell's exceedances form."""
    runs = Runs(n_exceedances)
    rows = [np.sort(sample.rows[:top]) for sample, top in zip(block.samples, runs.counts, strict=True)]
    starts, index = find_clusters(rows, [sample.members for sample in block.samples], block.settings.decluster)
    return {"n_clusters": runs.sums(starts), "extremal_index": index}


@np.errstate(divide="ignore", invalid="ignore")
def find_clusters(rows: list[np.ndarray], cells: Sequence[Sequence[Member]], gap: int) -> tuple[np.ndarray, np.ndarray]:
    """Mark which of each cell's ascending rows begin a cluster, and estimate each one's extremal index.

    The index is 1 if exceedances come alone, and about one over a cluster's mean size otherwise. A cluster
    ends after more than `gap` rows without an exceedance. With a gap of 0 the index decides how many there are.
    Rows that are sorted by size have no clusters, and no index.
    """
    runs = Runs([len(own) for own in rows])
    is_first = np.diff(runs.cells, prepend=-1) > 0
    waits = np.where(is_first, 0, np.diff(np.concatenate(rows), prepend=0))
    count, total, squares = runs.counts - 1, runs.sums(waits), runs.sums(waits * waits)
    # With a wait above 2, the same is taken of each wait less 1, with (wait - 1)(wait - 2) for its square.
    corrected = 2 * (total - count) ** 2 / (count * (squares - 3 * total + 2 * count))
    index = np.minimum(np.where(runs.sums(waits > 2), corrected, 2 * total**2 / (count * squares)), 1)
    index[[any(member.is_sorted for member in members) for members in cells]] = np.nan
    starts = is_first.copy()
    for cell, (members, first, stop) in enumerate(zip(cells, runs.edges[:-1], runs.edges[1:], strict=True)):
        own = waits[first:stop]
        if np.isnan(index[cell]):
            starts[first:stop] = True
            continue
        # The first row's wait of 0 serves when every row is a cluster.
        starts[first:stop] |= own > (gap or np.sort(own)[max(len(own) - int(index[cell] * len(own)) - 1, 0)])
        if len(holes := _holes(members[0])):  # rows either side of one, such as a season's end, are far apart
            starts[first + 1 : stop] |= np.diff(holes.searchsorted(rows[cell])) > 0
    return starts, index


@once_per_member
def _holes(member: Member) -> np.ndarray:
    """Return the rows that a hole in the times follows."""
    return np.flatnonzero(spans_hole(member.times))
