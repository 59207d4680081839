"""Opening a store to read."""

import os
import warnings
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.errors import InputError, unknown
from tailpipe.panel.observations import with_observations
from tailpipe.panel.prepare import just_after
from tailpipe.store.backends import locate
from tailpipe.store.schema import status_name
from tailpipe.store.store import Store
from tailpipe.times import time_label

StorePath = str | os.PathLike[str]


def open_results(store: StorePath) -> xr.Dataset:
    """A store's results as a lazy Dataset. It may be opened during a run; unfinished cells are `pending`."""
    opened = Store(locate(store))
    if "reselecting" in opened.attrs:
        warnings.warn(f"a reselection of {store} is unfinished; `tailpipe reselect` on it finishes it", stacklevel=2)
    return opened.open()


def open_input(store: StorePath) -> xr.DataArray:
    """The (time, series) panel that a store was computed from, after --base, --invert and the like."""
    return Store(locate(store)).panel


def open_cell(store: StorePath, pair: str, window: Any = None) -> xr.Dataset:
    """One cell in the form that `select_threshold` gives, to plot or to take further.

    `window` is a date or a row number: the last window that ends by then. By default the latest.
    """
    results = open_results(store)
    position = -1 if window is None else find_window(results, window)
    cell = with_observations(results.isel(pair=find_pair(results, pair), window=position), open_input(store))
    return cell.assign(status_name=status_name(cell["status"]))[["status_name", *cell.variables]]


def find_pair(results: xr.Dataset, pair: str) -> int:
    labels: list[str] = results["pair"].to_numpy().tolist()
    if pair in labels:
        return labels.index(pair)
    turned = [label for label in labels if sorted(label.split(":")) == sorted(pair.split(":"))]
    raise (
        InputError(f"unknown pair {pair!r}; did you mean {turned[0]!r}?") if turned else unknown("pair", pair, labels)
    )


def find_window(results: xr.Dataset, window: Any) -> int:
    ends = results["window"].to_numpy()
    dated = ends.dtype.kind == "M"
    try:
        if dated and isinstance(window, int):
            raise TypeError
        beyond = just_after(window) if dated else int(window) + 1
        position = int(np.sum((ends.astype("M8[us]") if dated else ends) < beyond)) - 1
    except (TypeError, ValueError):
        raise InputError(f"the window cannot be {window!r}: give its end, such as {time_label(ends[-1])}") from None
    if position < 0:
        raise InputError(f"no window ends by {window}; the first ends at {time_label(ends[0])}")
    return position
