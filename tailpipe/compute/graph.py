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


def reselecting(store_ref: StoreRef, by_eye: np.ndarray) -> BlockGraph:
    """Return the graph that selects again from a block's stored paths."""
    return lambda cells, _: _task(tasks.reselect_block, store_ref, cells, by_eye[tuple(cells.T)])


def upgrading(store_ref: StoreRef, lacking: list[str]) -> BlockGraph:
    """Return the graph that gives a block of an older store the variables that it lacks."""
    return lambda cells, _: _task(tasks.fill_lacking, store_ref, cells, lacking)


def backtesting(store_ref: StoreRef) -> BlockGraph:
    """Return the graph that backtests a block's cells."""
    return lambda cells, _: _task(tasks.backtest_block, store_ref, cells)


def failing(store_ref: StoreRef, note: str) -> BlockGraph:
    """Return the graph that marks a block's cells as failed, with this note."""
    return lambda cells, _: _task(tasks.mark_failed, store_ref, cells, note)
