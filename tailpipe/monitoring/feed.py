"""Protect a store's history from faulty input: truncated lines, shifted times and renamed series."""

import logging

import numpy as np
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.messages import ANOTHER_STORE, named, worded
from tailpipe.times import describe_time, time_label

log = logging.getLogger("tailpipe")

# The two counts were chosen by judgement, not by a benchmark.
_FEWEST_MATCHES = 3  # distinct values that must match exactly to rule out coincidence
_ROWS_COMPARED = 200
_ZONE_SHIFTS = np.arange(-104, 105) * np.timedelta64(15, "m")  # zones lie up to 26 hours apart


def hold_back_cut_lines(read: xr.DataArray) -> xr.DataArray:
    """Set to missing any last line that an interrupted download may have truncated, and log a warning."""
    for line in read.attrs["suspect_last_rows"]:
        time = np.array(line["time"]).astype(read["time"].dtype)
        read = read.where(~((read["time"] == time) & read["series"].isin(line["series"])))
        log.warning(
            "held back the last line, of %s, since %s. The next complete download will add it; "
            "if the line is correct, end the file with a line break after it",
            describe_time(time),
            line["reason"],
        )
    return read


def check_joinable(history: xr.DataArray, new: xr.DataArray) -> None:
    """Raise InputError if the input's times or names do not continue the history's."""
    if history["time"].dtype != new["time"].dtype:
        raise InputError("either the store or the input has no dates; check the input with `tailpipe inspect`")
    if history["time"].dtype.kind == "M":
        _refuse_shifted_times(history, new)
    elif new.sizes["time"] < history.sizes["time"]:
        raise InputError("rows without dates cannot be joined to a history; give the whole table each time")
    _refuse_renaming(history, new)


def _refuse_shifted_times(history: xr.DataArray, new: xr.DataArray) -> None:
    """Raise InputError if the input repeats stored values at shifted times, as when it gains or loses a time zone."""
    old_times, new_times = history["time"].to_numpy(), new["time"].to_numpy()
    cure = (
        worded("give {time_zone=local} to keep its times as they are written")
        if new.attrs["zoned"]
        else worded("if its times have lost their zone, give that with {time_zone}; otherwise correct them, or give ")
        + ANOTHER_STORE
    )
    timed = new_times[new_times != new_times.astype("M8[D]")]
    if len(timed) and (old_times == old_times.astype("M8[D]")).all():
        raise InputError(
            f"the store holds whole days, and the input has times such as {time_label(timed[-1])}; " + cure
        )
    for name in history.indexes["series"].intersection(new.indexes["series"])[:_FEWEST_MATCHES]:
        stored, given = (panel.sel(series=name).to_series().dropna() for panel in (history, new))
        given = given[given.index <= old_times[-1] + _ZONE_SHIFTS[-1]]
        unmatched = given[given != stored.reindex(given.index)].tail(_ROWS_COMPARED)
        for shift in _ZONE_SHIFTS if len(unmatched) >= _FEWEST_MATCHES else ():
            matches = unmatched[unmatched.to_numpy() == stored.reindex(unmatched.index - shift).to_numpy()]
            if matches.nunique() >= max(_FEWEST_MATCHES, len(unmatched) / 3):  # daylight saving gives two shifts
                time = matches.index.to_numpy()[-1]
                raise InputError(
                    f"the input's times are shifted: its {name} at {time_label(time)} equals the stored value at "
                    f"{time_label(time - shift)}; " + cure
                )


def _refuse_renaming(history: xr.DataArray, new: xr.DataArray) -> None:
    """Refuse an input that has one of the store's series under another name."""
    stored, given = history["series"].to_numpy().tolist(), new["series"].to_numpy().tolist()
    latest = new.isel(time=slice(-1, None))
    absent = set(stored) - set(latest["series"].to_numpy()[latest.notnull().any("time")])
    unknown = [name for name in given if name not in set(stored)] if absent else []
    before, after = xr.align(history.sel(series=sorted(absent)), new.sel(series=unknown), exclude=["series"])
    for name, column in zip(unknown, after.to_numpy().T, strict=True):
        for old_name, old_column in zip(sorted(absent), before.to_numpy().T, strict=True):
            respelled = old_name not in given and old_name.casefold() == name.casefold()
            if respelled or _is_same_series(old_column, column):
                reason = "" if respelled else ", with identical values"
                raise InputError(
                    f"the input has {name!r} where the store has {old_name!r}{reason}; "
                    + worded("if it was renamed, give {} once", named("rename", f"{name}={old_name}", is_name=True))
                )
    if not set(stored) & set(given):
        raise InputError(
            f"the input has none of the store's series, such as {stored[0]!r}; "
            + worded("name its columns (or one-series files) as before, or give {rename=NEW=OLD} or {}", ANOTHER_STORE)
        )


def _is_same_series(first: np.ndarray, second: np.ndarray) -> bool:
    both = ~np.isnan(first + second)
    return np.allclose(first[both], second[both], 1e-9, 0) and len(np.unique(first[both])) >= _FEWEST_MATCHES
