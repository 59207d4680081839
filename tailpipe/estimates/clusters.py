"""Clusters of exceedances in time, and the extremal index (Ferro and Segers, 2003)."""

import numpy as np

from tailpipe.estimates.blocks import is_sorted
from tailpipe.method.sample import Sample
from tailpipe.panel.returns import spans_hole


def find_clusters(rows: np.ndarray, sample: Sample, gap: int) -> tuple[np.ndarray, float]:
    """Number the clusters of these ascending rows from 1, and estimate the extremal index.

    The index is 1 if exceedances come alone, and about one over a cluster's mean size otherwise. A cluster
    ends after more than `gap` rows without an exceedance. With a gap of 0 the index decides how many there are.
    Rows that are sorted by size have no clusters, and no index.
    """
    waits = np.diff(rows).astype(float)
    if not len(waits) or is_sorted(sample.values):
        return np.arange(1, len(rows) + 1), np.nan
    # Rows either side of a hole in the times, such as the end of a season, are far apart.
    across_hole = np.diff(np.searchsorted(np.flatnonzero(spans_hole(sample.times)), rows)) > 0
    if waits.max() <= 2:
        index = 2 * waits.sum() ** 2 / (len(waits) * (waits @ waits))
    else:
        index = 2 * (waits - 1).sum() ** 2 / (len(waits) * ((waits - 1) @ (waits - 2)))
    index = min(float(index), 1.0)
    if not gap:
        breaks = int(index * len(rows))
        gap = int(np.sort(waits)[-breaks - 1]) if breaks < len(waits) else 0
    return np.concatenate([[1], 1 + np.cumsum((waits > gap) | across_hole)]), index
