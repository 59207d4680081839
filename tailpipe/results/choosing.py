"""Filter and sort a store's cells, reading only the variables that are needed to do so."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.errors import InputError, unknown
from tailpipe.messages import named
from tailpipe.method.status import Status
from tailpipe.results.columns import CELL_COLUMNS
from tailpipe.results.datasets import cell_values, member_pieces, pair_pieces, with_all_variables, with_details
from tailpipe.results.table import TABLE_VARIABLES, number_columns, stored_table, without_unstored
from tailpipe.store.completing import MOST_ON_DEMAND, is_summary, missing_variables
from tailpipe.times import time_label

# `--sort` accepts the terminal's headings as well as the exported column names. This maps the first to the second.
HEADINGS = {
    c.heading: c.name for c in CELL_COLUMNS if c.heading and c.beside in ("", c.heading) and c.heading != c.name
}
HEADINGS |= {"chance": "chance_0.99", "seen": "chance_observed_0.99"}
_ROWS_AT_ONCE = 2**16
_FEW_WINDOWS = 50  # up to this many windows are read one by one, to skip chunks without a chosen cell


def with_series(results: xr.Dataset, series: Sequence[str]) -> xr.Dataset:
    """Keep the pairs and groups that have any of these series as a member."""
    known, members = member_pieces(results)
    for name in set(series) - set(known):
        raise unknown("series", name, known)
    places = [known.index(name) for name in series]
    kept = [piece.start + np.flatnonzero(np.isin(members(piece), places).any(axis=1)) for piece in pair_pieces(results)]
    return results.isel(pair=np.concatenate(kept))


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
    status = results["status"].variable
    if not statuses:
        return np.broadcast_to(True, status.shape)
    codes = [Status[name] for name in statuses]
    return np.concatenate([np.isin(status[piece].to_numpy(), codes) for piece in pair_pieces(results)])


class ChosenCells:
    """The `wanted` cells of some results, sorted and cut to the first `top`. Their rows are read piece by piece."""

    def __init__(
        self, results: xr.Dataset, wanted: np.ndarray, sort: str | None, ascending: bool, top: int | None
    ) -> None:
        self._results, self._wanted = with_all_variables(results), wanted
        self.count = min(int(wanted.sum()), top or wanted.size)
        # Too many cells of a summary store are listed with only the columns that it keeps.
        self.lacks_columns = is_summary(results) and self.count > MOST_ON_DEMAND
        self._sorted = self._sorted_cells(sort, ascending, top) if sort else None

    def table(self) -> tuple[pd.DataFrame, xr.Dataset]:
        """Return the table of all the chosen cells, with every column, and the part of the results that has them."""
        cells = np.concatenate([np.empty(0, np.int64), *self._pieces()])
        pairs, windows = np.divmod(cells if len(cells) else [0], self._wanted.shape[1])
        subset = self._results.isel(pair=_positions(pairs), window=_positions(windows))
        return self._rows(pairs, windows).iloc[: len(cells)], subset

    def tables(self) -> Iterator[pd.DataFrame]:
        """Yield the table for export, in at least one piece."""
        if self.count <= MOST_ON_DEMAND:
            yield self.table()[0]
            return
        for cells in self._pieces():
            table = self._rows(*np.divmod(cells, self._wanted.shape[1]))
            yield without_unstored(table, self._results) if self.lacks_columns else table

    def _pieces(self) -> Iterator[np.ndarray]:
        """Yield the chosen cells' positions in the flattened (pair, window) array, in order."""
        if self._sorted is not None:
            yield from (self._sorted[at : at + _ROWS_AT_ONCE] for at in range(0, self.count, _ROWS_AT_ONCE))
            return
        left = self.count
        for piece in pair_pieces(self._results, _ROWS_AT_ONCE):
            if len(cells := self._wanted_in(piece)[:left]):
                left -= len(cells)
                yield cells

    def _wanted_in(self, piece: slice) -> np.ndarray:
        return np.asarray(piece.start * self._wanted.shape[1] + np.flatnonzero(self._wanted[piece]))

    def _sorted_cells(self, sort: str, ascending: bool, top: int | None) -> np.ndarray:
        results, kept = self._results, []
        variable = number_columns(results).get(HEADINGS.get(sort, sort), ("", {}))[0]
        if is_summary(results) and variable in missing_variables(results):
            if (cells := self._wanted.sum()) > MOST_ON_DEMAND:
                raise InputError(
                    f"this store keeps only a summary, and {cells:,} cells are too many to compute {sort} for; "
                    "sort by chi_common, chi, level, threshold_value or n_obs, or choose fewer with --series or --pair"
                )
            results = with_details(results, self._wanted, [variable])
        for piece in pair_pieces(results):
            keys = _sort_keys(results.isel(pair=piece), sort)[self._wanted[piece].ravel()]
            kept.append(pd.DataFrame({sort: keys}, self._wanted_in(piece)))
            kept = [in_order(pd.concat(kept), sort, ascending, top)] if top else kept
        return np.asarray(in_order(pd.concat(kept), sort, ascending, top).index.to_numpy())

    def _rows(self, pairs: np.ndarray, windows: np.ndarray) -> pd.DataFrame:
        """Return the table rows of the cells at these positions, in the order given."""
        distinct = np.unique(windows)
        is_sparse = 1 < len(distinct) <= _FEW_WINDOWS and 2 * len(pairs) < len(np.unique(pairs)) * len(distinct)
        parts = [windows == window for window in distinct] if is_sparse else [np.ones(len(pairs), bool)]
        tables = [self._rows_together(pairs[part], windows[part]).set_axis(np.flatnonzero(part)) for part in parts]
        return pd.concat(tables).sort_index()

    def _rows_together(self, pairs: np.ndarray, windows: np.ndarray) -> pd.DataFrame:
        subset = self._results.isel(pair=_positions(pairs), window=_positions(windows))
        rows, columns = (np.unique(positions, return_inverse=True)[1] for positions in (pairs, windows))
        if not self.lacks_columns:
            listed = np.zeros(subset["status"].shape, bool)
            listed[rows, columns] = True
            subset = with_details(subset, listed, TABLE_VARIABLES)
        return stored_table(subset).iloc[rows * subset.sizes["window"] + columns]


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
