"""The Dask graph of one block: map tasks that compute p-values, and one reduction task that writes the files.

Dask is imported only when a graph is built. Once Dask is loaded, xarray also imports the slow `dask.array`, and a small
run needs neither.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from tailpipe.compute import tasks
from tailpipe.compute.tasks import StoreRef
from tailpipe.store.store import Cells

if TYPE_CHECKING:
    from dask.delayed import Delayed

_TASK_SECONDS = 4.0

# Takes a block's cells and the number of threads to keep busy, and returns the block's final task.
BlockGraph = Callable[[Cells, int], "Delayed"]


def _task(function: Callable[..., Any], *arguments: Any) -> "Delayed":
    """Wrap a function call as a Dask task."""
    from dask.delayed import delayed

    return delayed(function)(*arguments)


def computing(store_ref: StoreRef, cell_seconds: float) -> BlockGraph:
    """Return the graph that computes a block's paths in batches, then selects the levels and writes the block."""

    def graph(cells: Cells, threads: int) -> "Delayed":
        batches = min(max(math.ceil(len(cells) * cell_seconds / _TASK_SECONDS), threads), len(cells))
        paths = [_task(tasks.compute_paths, store_ref, batch) for batch in np.array_split(cells, batches)]
        return _task(tasks.select_and_write, store_ref, cells, *paths)

    return graph


def one_task(task: Callable[..., tasks.BlockResult], store_ref: StoreRef, *arguments: Any) -> BlockGraph:
    """Return the graph that makes the single call `task(store_ref, cells, *arguments)` for each block."""
    return lambda cells, _: _task(task, store_ref, cells, *arguments)
