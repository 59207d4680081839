"""Count a store's cells by status and by selected level, reading a piece at a time."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from tailpipe.method.status import Status
from tailpipe.store.store import Store

_MOST_FAILURES = 3


@dataclass
class Tally:
    """How far a store's cells have come, and what they found."""

    statuses: Counter[int] = field(default_factory=Counter)
    levels: Counter[float] = field(default_factory=Counter)  # of the cells with the status selected
    fragile: int = 0
    first_failures: list[list[int]] = field(default_factory=list)  # each as its pair and window

    @property
    def median_level(self) -> float:
        levels, counts = np.transpose(sorted(self.levels.items()))
        return float(
            np.mean([levels[counts.cumsum().searchsorted(counts.sum() / 2, side)] for side in ("left", "right")])
        )


def count_statuses(store: Store, among: np.ndarray | None = None) -> Tally:
    """Count all of a store's cells, or those of a (pair, window) mask."""
    tally = Tally()
    for piece in store.pieces(among):
        status, level, fragile = (
            np.asarray(store.array(name)[piece]) for name in ("status", "selected_quantile", "fragile")
        )
        counted = np.ones(status.shape, bool) if among is None else among[piece]
        tally.statuses.update(dict(enumerate(np.bincount(status[counted]).tolist())))
        levels, counts = np.unique(level[counted & (status == Status.selected)], return_counts=True)
        tally.levels.update(dict(zip(levels.tolist(), counts.tolist(), strict=True)))
        tally.fragile += int(np.sum(counted & (fragile == 1)))
        failures = np.argwhere(counted & (status == Status.failed)) + np.array([piece.start, 0])
        tally.first_failures += failures[: _MOST_FAILURES - len(tally.first_failures)].tolist()
    return tally
