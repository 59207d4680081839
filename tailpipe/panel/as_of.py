"""Cut a panel back to what was known at a date, so that later data can affect nothing."""

import numpy as np
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.io.array import as_panel
from tailpipe.messages import named
from tailpipe.panel.alignment import period_ends
from tailpipe.panel.prepare import is_up_to, keep_dates, series_dated_early
from tailpipe.settings.data import parse_date
from tailpipe.times import describe_time


def known_by(panel: xr.DataArray, last: str | None, setting: str, every: str | None = None) -> xr.DataArray:
    """Keep the values that were known by `last`, a date or row number that the user gave as `setting`.

    If the panel was resampled to periods of `every`, a period's value is known only when that period has ended.
    """
    if last is None:
        return panel
    times = panel["time"].to_numpy()
    is_dated = times.dtype.kind == "M"
    try:
        end = parse_date(last) if is_dated else ""
        if every and every[-1] in "DWM":  # a day's label, which is its midnight, stands for the whole day
            end = end.removesuffix("T00:00:00")
        kept = is_up_to(period_ends(times, every) if every else times, end) if is_dated else times <= int(last)
    except ValueError:
        wanted = "a date, as in 2015-01-31" if is_dated else "a row number, as the data have no dates"
        raise InputError(named(setting) + f" cannot be {last}: give {wanted}") from None
    if not kept.any():
        raise InputError(named(setting, last) + f" is before the data, which begin at {describe_time(times[0])}")
    panel, names = panel.isel(time=kept), panel["series"].to_numpy().tolist()
    if not (early := series_dated_early(panel)):
        return panel
    times, values = keep_dates(times[kept], panel.to_numpy().copy(), np.isin(names, early), None, end)
    return as_panel(values, times, names, panel.attrs)
