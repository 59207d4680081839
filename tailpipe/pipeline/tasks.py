"""What workers do. A task carries only a store's address and some cells' positions.

Each worker reads the panel from the store once, so one that joins late or replaces another needs nothing sent.
"""

import hashlib
import json
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tailpipe._version import __version__
from tailpipe.errors import InputError, RunError
from tailpipe.method.cell import Tested, Values, compute_path, select_level
from tailpipe.method.path import STREAM_VERSION
from tailpipe.method.sample import make_sample
from tailpipe.method.variables import SELECTION_VARIABLES, Status
from tailpipe.pipeline.location import locate
from tailpipe.pipeline.store import Cells, Store
from tailpipe.pipeline.writing import cannot_write, refuse_replaced

_opening = threading.Lock()
_lent: dict[str, Store] = {}


def _release() -> str:
    return f"{__version__} (streams {STREAM_VERSION})"


@dataclass(frozen=True)
class Ticket:
    """Names a store in one state, and the tailpipe that may write to it."""

    url: str
    state: str
    release: str

    @classmethod
    def of(cls, store: Store) -> "Ticket":
        # Not the account of how the input was read: each shard may give its own.
        decisive = [store.attrs[name] for name in ("input_fingerprint", "settings", "chunks")]
        state = json.dumps([decisive, store.array("status").shape, store.read("pair").tolist()])
        return cls(store.location.url, hashlib.sha256(state.encode()).hexdigest(), _release())


@dataclass(frozen=True)
class Batch:
    """What a map task hands to the reduction."""

    tested: list[Tested]
    seconds: float


@dataclass(frozen=True)
class Receipt:
    """All that returns to the client from a block."""

    statuses: Counter[int]
    method_seconds: float = 0.0


def compute_paths(ticket: Ticket, cells: Cells) -> Batch:
    """The map: p-values for a batch of cells."""
    plan = _open(ticket).plan
    began, tested = time.perf_counter(), []
    for pair, window in cells.tolist():
        try:
            values, times = plan.observations(pair, window)
            tested.append(compute_path(values, times, plan.groups[pair], plan.settings.path, plan.settings.rule))
        except Exception as error:
            tested.append(Tested(_failure(error)))
    return Batch(tested, time.perf_counter() - began)


def select_and_write(ticket: Ticket, cells: Cells, *batches: Batch) -> Receipt:
    """The reduction: segment each path of a block, select, estimate and write."""
    store = _open(ticket)
    began, results = time.perf_counter(), []
    for cell in (cell for batch in batches for cell in batch.tested):
        try:
            found = (
                select_level(cell.sample, cell.values, store.settings.path, store.settings.rule) if cell.sample else {}
            )
            results.append(cell.values | found)
        except Exception as error:
            results.append(_failure(error))
    seconds = time.perf_counter() - began + sum(batch.seconds for batch in batches)
    return Receipt(_write(store, cells, results, list(store.plan.cell_variables)), seconds)


def mark_failed(ticket: Ticket, cells: Cells, note: str) -> Receipt:
    store = _open(ticket)
    results = [{"status": Status.failed, "note": note}] * len(cells)
    return Receipt(_write(store, cells, results, list(store.plan.cell_variables)))


def reselect_block(ticket: Ticket, cells: Cells, by_eye: np.ndarray) -> Receipt:
    """Select again from stored paths. `by_eye` holds each cell's chosen level, or NaN to follow the rule."""
    store = _open(ticket)
    plan, results = store.plan, []
    paths = store.read_cells(cells, ["mean_pvalue", "mean_pvalue_se", "n_replicates"])
    for (pair, window), path, level in zip(cells.tolist(), paths, by_eye.tolist(), strict=True):
        sample = make_sample(*plan.observations(pair, window), plan.groups[pair], plan.settings.path)
        results.append(
            select_level(sample, path, plan.settings.path, plan.settings.rule, None if np.isnan(level) else level)
        )
    return Receipt(_write(store, cells, results, list(SELECTION_VARIABLES)))


def _failure(error: Exception) -> Values:
    return {"status": Status.failed, "note": f"{type(error).__name__}: {error}"}


def _write(store: Store, cells: Cells, results: list[Values], names: list[str]) -> Counter[int]:
    try:
        refuse_replaced(store)
        store.write_cells(cells, results, names)
    except store.location.errors as error:
        raise cannot_write(store.location, error) from error
    return Counter(int(result["status"]) for result in results)


@contextmanager
def lent(store: Store) -> Iterator[None]:
    """Let tasks in this process use a store that is already open."""
    _ = store.plan  # read once, before any thread needs it
    _lent[store.location.url] = store
    try:
        yield
    finally:
        _lent.pop(store.location.url, None)


def _open(ticket: Ticket) -> Store:
    if ticket.release != _release():
        raise RunError(
            f"a worker has tailpipe {_release()} and this command has {ticket.release}; install the same on both"
        )
    with _opening:
        return _lent.get(ticket.url) or _open_once(ticket)


@lru_cache(maxsize=2)
def _open_once(ticket: Ticket) -> Store:
    try:
        store = Store(locate(ticket.url))
    except InputError as error:
        raise RunError(f"a worker cannot open the store, which must be on a shared disk or in S3 ({error})") from None
    if Ticket.of(store) != ticket:
        raise RunError(f"{ticket.url} was changed by another writer during this run; let that finish, then run again")
    _ = store.plan
    return store
