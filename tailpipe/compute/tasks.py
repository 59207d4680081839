"""The tasks that workers run. A task carries only a store's address and some cells' positions.

Each worker reads the panel from the store once, so one that joins late or replaces another needs nothing sent.
"""

import hashlib
import json
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from tailpipe._version import __version__
from tailpipe.errors import InputError, RunError
from tailpipe.estimates.cell import answers, select_and_estimate
from tailpipe.method.cell import PathResult, Values, compute_path
from tailpipe.method.path import STREAM_VERSION
from tailpipe.method.sample import Unusable, make_sample
from tailpipe.method.status import Status
from tailpipe.store.backends import locate
from tailpipe.store.schema import ANSWER_VARIABLES, SELECTION_VARIABLES
from tailpipe.store.store import Cells, Store, identity_of
from tailpipe.store.writing import cannot_write, refuse_replaced

_opening = threading.Lock()
_open_stores: dict[str, Store] = {}


def _release() -> str:
    return f"{__version__} (streams {STREAM_VERSION})"


@dataclass(frozen=True)
class StoreRef:
    """A reference to a store in one state, with the release of tailpipe that may write to it."""

    url: str
    state: str
    release: str

    @classmethod
    def of(cls, store: Store) -> "StoreRef":
        state = json.dumps([identity_of(store.attrs), store.array("status").shape, store.read("pair").tolist()])
        return cls(store.location.url, hashlib.sha256(state.encode()).hexdigest(), _release())


@dataclass(frozen=True)
class Batch:
    """What a map task hands to the reduction."""

    paths: list[PathResult]
    seconds: float


@dataclass(frozen=True)
class BlockResult:
    """What returns to the client from a block: counts, and never the values that it wrote."""

    statuses: Counter[int]
    method_seconds: float = 0.0
    # Of a backtest only: each cell's position, and its counts or the reason that it has none.
    backtests: list[tuple[int, int, np.ndarray | str]] = field(default_factory=list)


def compute_paths(store_ref: StoreRef, cells: Cells) -> Batch:
    """Compute the paths of a batch of cells. This is the map step."""
    plan = _open(store_ref).plan
    began, paths = time.perf_counter(), []
    for pair, window in cells.tolist():
        try:
            values, times = plan.observations(pair, window)
            paths.append(compute_path(values, times, plan.groups[pair], plan.settings.path, plan.settings.rule))
        except Exception as error:
            paths.append(PathResult(_failure(error)))
    return Batch(paths, time.perf_counter() - began)


def select_and_write(store_ref: StoreRef, cells: Cells, *batches: Batch) -> BlockResult:
    """Select a level for each cell of a block, estimate and write. This is the reduction step."""
    store = _open(store_ref)
    began, results = time.perf_counter(), []
    for cell in (cell for batch in batches for cell in batch.paths):
        try:
            found = (
                select_and_estimate(cell.sample, cell.values, store.settings.path, store.settings.rule)
                if cell.sample
                else {}
            )
            results.append(cell.values | found)
        except Exception as error:
            results.append(_failure(error))
    seconds = time.perf_counter() - began + sum(batch.seconds for batch in batches)
    return BlockResult(_write(store, cells, results, store.cell_variables), seconds)


def mark_failed(store_ref: StoreRef, cells: Cells, note: str) -> BlockResult:
    """Write these cells as failed, with a note that says why."""
    store = _open(store_ref)
    results = [{"status": Status.failed, "note": note}] * len(cells)
    return BlockResult(_write(store, cells, results, store.cell_variables))


def reselect_block(store_ref: StoreRef, cells: Cells, by_eye: np.ndarray) -> BlockResult:
    """Select again from stored paths. `by_eye` holds each cell's chosen level, or NaN to follow the rule."""
    store = _open(store_ref)
    plan, results = store.plan, []
    paths = store.read_cells(cells, ["mean_pvalue", "mean_pvalue_se", "n_replicates"])
    for (pair, window), path, level in zip(cells.tolist(), paths, by_eye.tolist(), strict=True):
        try:
            sample = make_sample(*plan.observations(pair, window), plan.groups[pair], plan.settings.path)
        except Unusable as finding:  # an earlier release judged its ties less strictly
            results.append({"status": finding.status, "note": str(finding)})
            continue
        results.append(
            select_and_estimate(
                sample, path, plan.settings.path, plan.settings.rule, None if np.isnan(level) else level
            )
        )
    return BlockResult(_write(store, cells, results, [*SELECTION_VARIABLES, "note"]))


def add_answers(store_ref: StoreRef, cells: Cells) -> BlockResult:
    """Compute the variables that format 2 added, for finished cells of an older store. Nothing else is rewritten."""
    store = _open(store_ref)
    plan, results = store.plan, store.read_cells(cells, ["status", "selected_quantile"])
    for (pair, window), result in zip(cells.tolist(), results, strict=True):
        with suppress(Unusable):  # judged usable by the release that computed it; it then has no answers
            sample = make_sample(*plan.observations(pair, window), plan.groups[pair], plan.settings.path)
            result |= answers(sample, float(np.nan_to_num(result["selected_quantile"])), plan.settings.path)
    return BlockResult(_write(store, cells, results, list(ANSWER_VARIABLES)))


def backtest_block(store_ref: StoreRef, cells: Cells) -> BlockResult:
    """Backtest a block's cells. The counts are few, so they return to the client and nothing is written."""
    from tailpipe.estimates.backtest import backtest_cell  # SciPy's statistics would slow every run's start

    plan, result = _open(store_ref).plan, BlockResult(Counter())
    for pair, window in cells.tolist():
        outcome: np.ndarray | str
        try:
            observed = plan.observations(pair, window)
            status, outcome = (
                Status.selected,
                backtest_cell(*observed, plan.groups[pair], plan.settings.path, plan.settings.rule),
            )
        except Unusable as finding:
            status, outcome = finding.status, str(finding)
        except Exception as error:
            status, outcome = Status.failed, _failure(error)["note"]
        result.statuses[status] += 1
        result.backtests.append((pair, window, outcome))
    return result


def _failure(error: Exception) -> Values:
    return {"status": Status.failed, "note": f"{type(error).__name__}: {error}"}


def _write(store: Store, cells: Cells, results: list[Values], names: list[str]) -> Counter[int]:
    """Write these variables of a block's cells, and count the cells by status."""
    try:
        refuse_replaced(store)
        store.write_cells(cells, results, names)
    except store.location.errors as error:
        raise cannot_write(store.location, error) from error
    return Counter(int(result["status"]) for result in results)


@contextmanager
def reuse_open_store(store: Store) -> Iterator[None]:
    """Let tasks in this process use a store that is already open."""
    _ = store.plan  # read once, before any thread needs it
    _open_stores[store.location.url] = store
    try:
        yield
    finally:
        _open_stores.pop(store.location.url, None)


def _open(store_ref: StoreRef) -> Store:
    """Return the referenced store, which each process opens only once."""
    if store_ref.release != _release():
        raise RunError(
            f"a worker has tailpipe {_release()} and this command has {store_ref.release}; install the same on both"
        )
    with _opening:
        return _open_stores.get(store_ref.url) or _open_once(store_ref)


@lru_cache(maxsize=2)
def _open_once(store_ref: StoreRef) -> Store:
    try:
        store = Store(locate(store_ref.url))
    except InputError as error:
        raise RunError(f"a worker cannot open the store, which must be on a shared disk or in S3 ({error})") from None
    if StoreRef.of(store) != store_ref:
        raise RunError(
            f"{store_ref.url} was changed by another writer during this run; let that finish, then run again"
        )
    _ = store.plan
    return store
