"""Reading a result Dataset, however it was sliced."""

import json
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.errors import InputError, unknown
from tailpipe.method.status import Status
from tailpipe.monitoring.alerts import list_alerts
from tailpipe.times import time_label


def as_grid(results: xr.Dataset) -> xr.Dataset:
    """With `pair` and `window` in front of every variable, even if a selection dropped them."""
    _refuse_other(results)
    if "pair" not in results.coords:  # from select_threshold
        times = results["time"].to_numpy() if results["time"].size else [0]
        results = results.assign_coords(pair=label(results), window=times[-1], window_start=times[0])
    results = results.drop_dims("time", errors="ignore")
    for dim, companion in (("window", "window_start"), ("pair", "member_name")):
        if dim not in results.dims:
            results = results.reset_coords(companion).expand_dims(dim).set_coords(companion)
    if not (results.sizes["pair"] and results.sizes["window"]):
        raise InputError("this selection of the results holds no cell; widen it")
    leading = all(results[name].dims[:2] == ("pair", "window") for name in results.data_vars)
    return results if leading else results.transpose("pair", "window", ...)


def as_cell(cell: xr.Dataset) -> xr.Dataset:
    _refuse_other(cell)
    if cell["status"].size != 1:
        raise InputError(f"this figure shows one cell, not {cell['status'].size:,}; get one with tailpipe.open_cell")
    return cell.squeeze([dim for dim in ("pair", "window") if dim in cell.dims])


def one_pair(results: xr.Dataset, pair: str | None) -> xr.Dataset:
    """A grid of that pair alone. It need not be named if there is no other."""
    results = as_grid(results)
    known = labels(results)
    if pair is None and len(known) > 1:
        raise InputError(f"the results hold {len(known):,} pairs; name one, as in pair={known[0]!r}")
    if pair is not None and pair not in known:
        raise unknown("pair", pair, known)
    return results.isel(pair=[0 if pair is None else known.index(pair)])


def _refuse_other(results: Any) -> None:
    if not (isinstance(results, xr.Dataset) and "status" in results and "settings" in results.attrs):
        raise InputError("these are not results; give what open_results, open_cell or select_threshold returns")


def settings_of(results: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(results.attrs["settings"]))


def is_rolling(results: xr.Dataset) -> bool:
    return results.sizes.get("window", 1) > 1


def labels(results: xr.Dataset) -> list[str]:
    return list(results["pair"].to_numpy().tolist())


def groups(results: xr.Dataset) -> list[list[str]]:
    """The members of each pair or larger group."""
    return [list(filter(None, names)) for names in results["member_name"].to_numpy().tolist()]


def members(cell: xr.Dataset) -> list[str]:
    return list(filter(None, cell["member_name"].to_numpy().tolist()))


def label(cell: xr.Dataset) -> str:
    return ":".join(members(cell))


def status_of(cell: xr.Dataset) -> Status:
    return Status(int(cell["status"]))


def values(results: xr.Dataset, *names: str) -> list[np.ndarray]:
    """Variables with one number to a cell. A killed run may have written part of a cell that is still pending."""
    status = results["status"].to_numpy()
    pending = status == Status.pending
    return [status if name == "status" else np.where(pending, np.nan, results[name].to_numpy()) for name in names]


def latest(results: xr.Dataset, *names: str) -> list[np.ndarray]:
    """Those of a grid's last window."""
    return values(results.isel(window=-1), *names)


def span(start: Any, end: Any) -> str:
    """The dates or rows of a window, in words."""
    period = f"{time_label(start)} to {time_label(end)}"
    return period if np.asarray(end).dtype.kind == "M" else f"rows {period}"


def by_interest(results: xr.Dataset) -> np.ndarray:
    """Positions along `pair`: most alerts first, then levels chosen by eye, then the highest latest χ."""
    chi, by_eye = np.nan_to_num(latest(results, "chi_common", "by_eye"))
    return np.lexsort((-chi, -by_eye, -alert_counts(results)))


def alert_counts(results: xr.Dataset) -> np.ndarray:
    """Count each pair's alerts in all windows."""
    counts = Counter(alert["pair"] for alert in list_alerts(results))
    return np.array([counts[pair] for pair in labels(results)])
