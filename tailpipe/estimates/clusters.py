"""Clusters of exceedances in time, and the extremal index (Ferro and Segers, 2003)."""

from functools import lru_cache

import numpy as np

from tailpipe.estimates.blocks import is_sorted
from tailpipe.method.members import ByContent
from tailpipe.method.sample import Sample
from tailpipe.panel.returns import spans_hole


def find_clusters(rows: np.ndarray, sample: Sample, gap: int) -> tuple[np.ndarray, float]:
    """Number the clusters of these ascending rows from 1, and estimate the extremal index.

    The index is 1 if exceedances come alone, and about one over a cluster's mean size otherwise. A cluster
    ends after more than `gap` rows without an exceedance. With a gap of 0 the index decides how many there are.
    Rows that are sorted by size have no clusters, and no index.
    """
    waits = (rows[1:] - rows[:-1]).astype(float)
    if not len(waits) or is_sorted(member.values for member in sample.members):
        return np.arange(1, len(rows) + 1), np.nan
    count, total, squares = len(waits), float(rows[-1] - rows[0]), float((waits * waits).sum())
    if waits.max() <= 2:
        index = min(2 * total**2 / (count * squares), 1.0)
    else:  # the same of each wait less 1, with (wait - 1)(wait - 2) for its square
        index = min(2 * (total - count) ** 2 / (count * (squares - 3 * total + 2 * count)), 1.0)
    if not gap:
        breaks = int(index * len(rows))
        gap = int(np.sort(waits)[-breaks - 1]) if breaks < count else 0
    # Rows either side of a hole in the times, such as the end of a season, are far apart.
    stretches, starts = _holes(ByContent(sample.times)).searchsorted(rows), np.ones(len(rows), np.int64)
    starts[1:] = (waits > gap) | (stretches[1:] > stretches[:-1])
    return starts.cumsum(), index


@lru_cache(maxsize=4)
def _holes(times: ByContent) -> np.ndarray:
    """Return the rows that a hole follows. Most cells of a window share their times."""
    return np.flatnonzero(spans_hole(times.array))
