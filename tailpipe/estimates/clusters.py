"""Clusters of exceedances in time, and the extremal index (Ferro and Segers, 2003)."""

from collections.abc import Sequence

import numpy as np

from tailpipe.method.block import Block, RaggedLayout
from tailpipe.method.members import Member, once_per_member
from tailpipe.method.variables import Arrays, Variable, computes
from tailpipe.panel.returns import spans_gap


@computes(
    needs_level=True,
    n_clusters=Variable("clusters that the exceedances form in time"),
    extremal_index=Variable("1 if exceedances come alone, else about 1 over a cluster's mean size"),
)
def count_clusters(block: Block, n_exceedances: np.ndarray) -> Arrays:
    """Count the clusters that each cell's exceedances form in time, and estimate the extremal index."""
    runs = RaggedLayout(n_exceedances)
    rows = [np.sort(sample.rows[:top]) for sample, top in zip(block.samples, runs.counts, strict=True)]
    starts, index = find_clusters(rows, [sample.members for sample in block.samples], block.settings.decluster)
    return {"n_clusters": runs.sums(starts), "extremal_index": index}


@np.errstate(divide="ignore", invalid="ignore")
def find_clusters(rows: list[np.ndarray], cells: Sequence[Sequence[Member]], gap: int) -> tuple[np.ndarray, np.ndarray]:
    """Mark the exceedances that begin a cluster, and return each cell's intervals estimate of the extremal index.

    `rows` holds each cell's exceedances as ascending time steps. The index is 1 if exceedances occur singly, and
    otherwise about 1 / (mean cluster size). A cluster ends after more than `gap` time steps without an exceedance. If
    `gap` is 0, the index determines the number of clusters. Data sorted by value have no clusters and a NaN index.
    """
    runs = RaggedLayout([len(steps) for steps in rows])
    is_first = np.diff(runs.cells, prepend=-1) > 0
    waits = np.where(is_first, 0, np.diff(np.concatenate(rows), prepend=0))
    count, total, squares = runs.counts - 1, runs.sums(waits), runs.sums(waits * waits)
    # If any waiting time T exceeds 2, use the bias-corrected form: T - 1 replaces T, and (T - 1)(T - 2) replaces T².
    corrected = 2 * (total - count) ** 2 / (count * (squares - 3 * total + 2 * count))
    index = np.minimum(np.where(runs.sums(waits > 2), corrected, 2 * total**2 / (count * squares)), 1)
    index[[any(member.is_sorted for member in members) for members in cells]] = np.nan
    starts = is_first.copy()
    for cell, (members, first, stop) in enumerate(zip(cells, runs.edges[:-1], runs.edges[1:], strict=True)):
        gaps = waits[first:stop]
        if np.isnan(index[cell]):
            starts[first:stop] = True
            continue
        # The first exceedance's waiting time of 0 is the cutoff when every exceedance is its own cluster.
        starts[first:stop] |= gaps > (gap or np.sort(gaps)[max(len(gaps) - int(index[cell] * len(gaps)) - 1, 0)])
        if len(holes := _holes(members[0])):  # a long gap, such as the end of a season, always ends a cluster
            starts[first + 1 : stop] |= np.diff(holes.searchsorted(rows[cell])) > 0
    return starts, index


@once_per_member
def _holes(member: Member) -> np.ndarray:
    """Return the indices of the observations that are followed by a gap of over 5 days and 10 median steps."""
    return np.flatnonzero(spans_gap(member.times))
