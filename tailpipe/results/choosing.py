"""Filter and sort a store's cells, reading only the variables that are needed to do so."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.errors import InputError, unknown
from tailpipe.messages import named
from tailpipe.method.status import Status
from tailpipe.results.columns import CELL_COLUMNS
from tailpipe.results.datasets import cell_values, with_all_variables
from tailpipe.results.table import number_columns, results_table
from tailpipe.times import time_label

# `--sort` accepts the terminal's headings as well as the exported column names. This maps the first to the second.
HEADINGS = {
    c.heading: c.name for c in CELL_COLUMNS if c.heading and c.beside in ("", c.heading) and c.heading != c.name
}
HEADINGS |= {"chance": "chance_0.99", "seen": "chance_observed_0.99"}
_FEW_WINDOWS = 50  # up to this many windows are read one by one, to skip chunks without a chosen cell


def with_series(results: xr.Dataset, series: Sequence[str]) -> xr.Dataset:
    """Keep the pairs and groups that have any of these series as a member."""
    members = pd.DataFrame(results["member_name"].to_numpy().astype(object))
    known = [name for name in pd.unique(members.to_numpy().ravel()) if name]
    for name in set(series) - set(known):
        raise unknown("series", name, known)
    return results.isel(pair=np.flatnonzero(members.isin(series).any(axis=1)))


def windows_since(results: xr.Dataset, since: str) -> xr.Dataset:
    """Keep the windows that end on or after a date or row."""
    start, ends = parse_since(since, results), results["window"].to_numpy()
    if not (kept := ends.astype(start.dtype) >= start).any():
        raise InputError(f"no window ends on or after {since}; the last ends at {time_label(ends[-1])}")
    return results.isel(window=slice(int(kept.argmax()), None))


def with_status(results: xr.Dataset, statuses: Sequence[str]) -> np.ndarray:
    """Return the (pair, window) mask of the cells with any of these statuses, or of all cells if none is given."""
    for name in set(statuses) - set(Status.__members__):
        raise unknown("status", name, list(Status.__members__))
    if not statuses:
        return np.ones(results["status"].shape, bool)
    return np.isin(results["status"].to_numpy(), [Status[name] for name in statuses])


def chosen_table(
    results: xr.Dataset, wanted: np.ndarray, sort: str | None, ascending: bool, top: int | None
) -> tuple[pd.DataFrame, xr.Dataset]:
    """Sort the wanted cells, and return a table of the first `top` and the part of the results that has them."""
    cells = np.flatnonzero(wanted)
    if sort:
        keys = pd.DataFrame({sort: _sort_keys(results, sort)[cells]})
        cells = cells[in_order(keys, sort, ascending, None).index]
    pairs, windows = np.divmod(cells[:top], wanted.shape[1])
    if not len(pairs):
        return results_table(first := results.isel(pair=[0], window=[0])).iloc[:0], first
    subset = results.isel(pair=_positions(pairs), window=_positions(windows))
    by_window = 1 < subset.sizes["window"] <= _FEW_WINDOWS and 2 * len(pairs) < subset["status"].size
    parts = [windows == window for window in np.unique(windows)] if by_window else [np.ones(len(pairs), bool)]
    tables = [_table_of(results, pairs[part], windows[part]).set_axis(np.flatnonzero(part)) for part in parts]
    return pd.concat(tables).sort_index(), subset


def in_order(table: pd.DataFrame, sort: str | None, ascending: bool, top: int | None) -> pd.DataFrame:
    """Sort a table by a column and keep its first `top` rows. Numbers are sorted largest first unless `ascending`."""
    if sort and sort not in table:
        raise unknown("column", sort, list(table.columns))
    if sort:
        ascending = ascending or not pd.api.types.is_numeric_dtype(table[sort])
        table = table.sort_values(sort, ascending=ascending, kind="stable")
    return table.iloc[:top]


def _sort_keys(results: xr.Dataset, column: str) -> np.ndarray:
    """Return the values of one column for all cells, without building the whole table."""
    if column in ("pair", "window", "window_start"):
        values = results[column].variable.set_dims(dict(results["status"].sizes)).to_numpy().ravel()
        return values if column == "pair" or values.dtype.kind == "M" else -values  # row numbers sort earliest first
    if column == "status":
        return np.array([status.name for status in Status])[results["status"].to_numpy().ravel()]
    columns = number_columns(results)
    if HEADINGS.get(column, column) not in columns:
        raise unknown("column", column, ["pair", "window", "status", *HEADINGS, *columns])
    name, place = columns[HEADINGS.get(column, column)]
    return cell_values(with_all_variables(results)[["status", name]].isel(place), name)[0].ravel()


def _table_of(results: xr.Dataset, pairs: np.ndarray, windows: np.ndarray) -> pd.DataFrame:
    """Return the table rows of the cells at these positions, in the order given."""
    subset = results.isel(pair=_positions(pairs), window=_positions(windows))
    rows, columns = (np.unique(positions, return_inverse=True)[1] for positions in (pairs, windows))
    return results_table(subset).iloc[rows * subset.sizes["window"] + columns]


def _positions(positions: np.ndarray) -> slice | np.ndarray:
    """Return the distinct positions in order, as a slice if they leave no gap, which zarr reads faster."""
    distinct = np.unique(positions)
    return slice(distinct[0], distinct[-1] + 1) if len(distinct) == distinct[-1] - distinct[0] + 1 else distinct


def parse_since(since: Any, results: xr.Dataset) -> Any:
    """Convert a year, month, day or row number to the first time that it covers."""
    dated = results["window"].dtype.kind == "M"
    try:
        start = np.datetime64(str(since), "us") if dated else np.int64(since)
        if not dated or np.datetime64("1000") < start < np.datetime64("9999"):
            return start
    except (TypeError, ValueError):
        pass
    example = time_label(results["window"].max().values)
    raise InputError(named("since") + f" cannot be {since!r}: give a time such as {example}")
