"""Open one window of a store, and align the observations of all its series in time."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.method.members import orient_to_upper_tail
from tailpipe.results.datasets import with_cell_dims
from tailpipe.results.same_period import aligned_values
from tailpipe.settings.method import PathSettings
from tailpipe.store.backends import locate
from tailpipe.store.opening import StorePath, find_window, store_of
from tailpipe.store.plan import Plan
from tailpipe.store.snapshots import open_snapshot
from tailpipe.store.store import Store


class StoreWindow(NamedTuple):
    """One window of a store."""

    store: Store
    results: xr.Dataset  # the caller's selection of pairs in this window, with `pair` and without `window` as dimension
    position: int  # among the store's windows


def open_window(results: StorePath | xr.Dataset, window: Any = None) -> StoreWindow:
    """Open the last window that ends by `window`, or the latest, of a store or of a selection from its results."""
    if isinstance(results, xr.Dataset):
        if "status" in results and "member_name" not in results:
            raise InputError("this selection of the results lacks member_name; select pairs, and keep all variables")
        selection, store = with_cell_dims(results), store_of(results)
    elif isinstance(results, str | os.PathLike):
        store = open_snapshot(locate(results))
        selection = store.open(chunks=None)
    else:
        raise InputError(f"give a store's path or its results, not a {type(results).__name__}; `run` makes a store")
    selection = selection.sortby("window") if not selection.indexes["window"].is_monotonic_increasing else selection
    selection = selection.isel(window=-1 if window in (None, "last") else find_window(selection["window"], window))
    ends = store.read("window").view(selection["window"].dtype)
    return StoreWindow(store, selection, int(np.searchsorted(ends, selection["window"].to_numpy())))


@dataclass(frozen=True)
class Observations:
    """The observations of every series in one window, after any volatility filter.

    Each series is taken on its own dates. So a return that spans a holiday of one series alone is set beside the other
    series' returns of one day, where a cell would compute both over the dates that they share.
    """

    names: list[str]
    times: np.ndarray
    values: np.ndarray  # (series, time), with their signs, and NaN where a series has no observation
    settings: PathSettings

    @classmethod
    def of(cls, plan: Plan, window: int = 0, names: list[str] | None = None) -> "Observations":
        """Return the observations of a plan's series, or of the named ones, in the window at this position."""
        names, path = names or plan.panel["series"].to_numpy().tolist(), plan.settings.path
        times = plan.times[plan.windows[0][window] : plan.windows[1][window]]
        values = np.empty((len(names), len(times)))
        for row, name in zip(values, names, strict=True):
            row[:] = aligned_values(plan.series([name], window), times.view(np.int64), path)[0]
        return cls(names, times, values, path)

    def in_tail(self, member: int = 0) -> np.ndarray:
        """Return the values, with the tail that a pair's first (0) or second (1) member has as their upper tail."""
        return orient_to_upper_tail(self.values, self.settings.tails(2)[member])

    def members(self, results: xr.Dataset) -> np.ndarray:
        """Return the (pair, member) rows in `values` of the results' groups, with -1 after a group's last member."""
        names = results["member_name"].to_numpy().astype(object)
        return np.asarray(pd.Index(self.names).get_indexer(names.ravel()).reshape(names.shape))
