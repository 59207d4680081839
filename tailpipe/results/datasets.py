"""Read values from a Dataset of results, or from any selection of one."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.estimates.computing import needed_for
from tailpipe.method.members import as_series
from tailpipe.method.sample import Sample, make_sample
from tailpipe.method.status import Status
from tailpipe.settings.method import PathSettings
from tailpipe.store.completing import missing_variables
from tailpipe.store.opening import cell_at, find_pair
from tailpipe.store.schema import VARIABLES
from tailpipe.times import time_label


def with_cell_dims(results: xr.Dataset) -> xr.Dataset:
    """Return the results with `pair` and `window` as every variable's first dimensions, even if they were dropped."""
    _check_is_results(results)
    if "pair" not in results.coords:  # from select_threshold
        times = results["time"].to_numpy() if results["time"].size else [0]
        results = results.assign_coords(pair=cell_label(results), window=times[-1], window_start=times[0])
    results = with_all_variables(results.drop_dims("time", errors="ignore"))
    for dim, companion in (("window", "window_start"), ("pair", "member_name")):
        if dim not in results.dims:
            results = results.reset_coords(companion).expand_dims(dim).set_coords(companion)
    if not (results.sizes["pair"] and results.sizes["window"]):
        raise InputError("this selection of the results contains no cell; select at least one pair and window")
    leading = all(results[name].dims[:2] == ("pair", "window") for name in results.data_vars)
    return results if leading else results.transpose("pair", "window", ...)


def as_cell(cell: xr.Dataset) -> xr.Dataset:
    """Return one cell without the dimensions `pair` and `window`. Raise InputError if there are several cells."""
    _check_is_results(cell)
    if cell["status"].size != 1:
        raise InputError(f"this function takes one cell, not {cell['status'].size:,}; get one with tailpipe.open_cell")
    return with_all_variables(cell.squeeze([dim for dim in ("pair", "window") if dim in cell.dims]))


def one_pair(results: xr.Dataset, pair: str | None) -> xr.Dataset:
    """Select one pair, keeping the `pair` dimension. `pair` may be None if the results have only one."""
    results = with_cell_dims(results)
    known = pair_labels(results)
    if pair is None and len(known) > 1:
        raise InputError(f"the results hold {len(known):,} pairs; name one, as in pair={known[0]!r}")
    return results.isel(pair=[0 if pair is None else find_pair(results, pair)])


def _check_is_results(results: Any) -> None:
    if not (isinstance(results, xr.Dataset) and "status" in results and "settings" in results.attrs):
        raise InputError("these are not results; pass the output of open_results, open_cell or select_threshold")


def with_all_variables(results: xr.Dataset) -> xr.Dataset:
    """Add the variables that a summary or an older store lacks, filled with NaN."""
    if not (lacking := missing_variables(results)):
        return results
    sizes, leading = {**results.sizes, "other_member": results.sizes["member"]}, results["status"].dims
    absent = {name: (*leading, *VARIABLES[name].dims) for name in lacking if name not in results}
    absent = {name: dims for name, dims in absent.items() if sizes.keys() >= set(dims)}  # a subset may lack dims
    blanks = {name: (dims, np.broadcast_to(np.nan, [sizes[dim] for dim in dims])) for name, dims in absent.items()}
    return results.assign(blanks).assign_attrs(lacking=" ".join(lacking))


def last_cells(results: xr.Dataset, panel: xr.DataArray, pairs: np.ndarray, *names: str) -> Iterator[xr.Dataset]:
    """Yield these pairs' cells in the last window, with their observations, exceedances and the variables named.

    Each variable is read once for all the pairs, since they share chunks.
    """
    needed = ["status", "selected_quantile", "threshold", "n_exceedances", "exceedance_time", "share", *names]
    needed += [*needed_for(missing_variables(results)), "by_eye"]
    results = with_all_variables(results)
    chosen = results[[*(name for name in dict.fromkeys(needed) if name in results), "marginal_quantile"]]
    chosen = chosen.isel(pair=pairs, window=[-1]).compute()
    return (cell_at(chosen, panel, position, 0) for position in range(len(pairs)))


def settings_of(results: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(results.attrs["settings"]))


def is_rolling(results: xr.Dataset) -> bool:
    return results.sizes.get("window", 1) > 1


def pair_labels(results: xr.Dataset) -> list[str]:
    """Return the label of each pair or group, such as "GBP:CHF"."""
    return list(results["pair"].to_numpy().tolist())


def groups(results: xr.Dataset) -> list[list[str]]:
    """Return the names of the members of each pair or group."""
    return [list(filter(None, names)) for names in results["member_name"].to_numpy().tolist()]


def members(cell: xr.Dataset) -> list[str]:
    return list(filter(None, cell["member_name"].to_numpy().tolist()))


def cell_label(cell: xr.Dataset) -> str:
    return ":".join(members(cell))


def observations_of(cell: xr.Dataset) -> np.ndarray:
    """Return a cell's observations as a (member, observation) array."""
    if "observations" not in cell:
        raise InputError("this needs the cell's observations; get the cell with tailpipe.open_cell")
    return np.ascontiguousarray(cell["observations"].to_numpy().T)


def sample_of(cell: xr.Dataset) -> Sample:
    """Rank a cell's observations as its run did. Raises UntestableCell if the method cannot use them."""
    series = as_series(observations_of(cell), cell["time"].to_numpy(), members(cell))
    return make_sample(series, PathSettings.pick(settings_of(cell)))


def status_of(cell: xr.Dataset) -> Status:
    return Status(int(cell["status"]))


def cell_values(results: xr.Dataset, *names: str) -> list[np.ndarray]:
    """Read variables that have one number per cell, with NaN for pending cells.

    A killed run may have written part of a cell that is still pending.
    """
    status = results["status"].to_numpy()
    pending = status == Status.pending
    return [status if name == "status" else np.where(pending, np.nan, results[name].to_numpy()) for name in names]


def last_window_values(results: xr.Dataset, *names: str) -> list[np.ndarray]:
    """Read variables that have one number per cell, in the last window only."""
    return cell_values(results.isel(window=-1), *names)


def period_text(start: Any, end: Any) -> str:
    """Describe a period by its first and last date or row."""
    period = f"{time_label(start)} to {time_label(end)}"
    return period if np.asarray(end).dtype.kind == "M" else f"rows {period}"
