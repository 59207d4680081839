"""Describe parallel work in a form that both threads and Dask workers can run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Batch = np.ndarray  # the positions of some items, such as the (pair, window) of each cell in a block

_PART_SECONDS = 4.0


@dataclass(frozen=True)
class Work:
    """What to do with each batch of items: `function(load(batch))`, or a map step and then a reduction."""

    function: Callable[..., Any]
    load: Callable[[Batch], Any] = lambda batch: batch  # runs in the calling process, just before the batch is sent
    # If given, this is applied to parts of a batch in parallel, and `function` gets the batch and all their results.
    map_step: Callable[[Batch], Any] | None = None
    item_seconds: float = 0.0  # the estimated time of one item on one core

    def parts(self, batch: Batch, threads: int) -> list[Batch]:
        """Split a batch for the map step, into parts of a few seconds that keep all `threads` busy."""
        count = max(math.ceil(len(batch) * self.item_seconds / _PART_SECONDS), threads)
        return np.array_split(batch, min(count, len(batch)))
