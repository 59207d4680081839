"""The Dask graph of one block: map tasks for p-values, and one reduction that alone writes its files.

Dask is imported only when a graph is made. From then on each new xarray object needs `dask.array`,
which is slow to import, and a small run makes none.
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

# Takes a block's cells and the number of threads that should find work in it, and returns its last task.
BlockGraph = Callable[[Cells, int], "Delayed"]


def _task(function: Callable[..., Any], *arguments: Any) -> "Delayed":
    """Wrap a function call as a Dask task."""
    from dask.delayed import delayed

    return delayed(function)(*arguments)


def computing(store_ref: StoreRef, cell_seconds: float) -> BlockGraph:
    """Return the graph that computes a block's paths in batches, and then selects and writes them."""

    def graph(cells: Cells, threads: int) -> "Delayed":
        batches = min(max(math.ceil(len(cells) * cell_seconds / _TASK_SECONDS), threads), len(cells))
        paths = [_task(tasks.compute_paths, store_ref, batch) for batch in np.array_split(cells, batches)]
        return _task(tasks.select_and_write, store_ref, cells, *paths)

    return graph


def one_task(task: Callable[..., tasks.BlockResult], store_ref: StoreRef, *arguments: Any) -> BlockGraph:
    """Return the graph that is one call of a task, with a block's cells and then these arguments."""
    return lambda cells, _: _task(task, store_ref, cells, *arguments)
