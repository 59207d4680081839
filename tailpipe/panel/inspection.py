"""Report how an input is understood, and what in it would distort a tail analysis."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Unpack

import numpy as np
import xarray as xr

from tailpipe.io.read import read_inputs
from tailpipe.panel.checks import check_panel
from tailpipe.panel.groups import choose_series
from tailpipe.panel.prepare import prepare
from tailpipe.settings.data import DataSettings
from tailpipe.settings.keywords import takes_settings
from tailpipe.settings.reading import ReadSettings
from tailpipe.settings.run import InputKeywords, PairSettings
from tailpipe.times import describe_time


@takes_settings(DataSettings, ReadSettings)
def inspect_input(panel: Any, series: str | Sequence[str] = (), **settings: Unpack[InputKeywords]) -> dict[str, Any]:
    """Read an input as `run` would, and check it for bad ticks, stale prices, placeholders and the like.

    Parameters
    ----------
    panel : path, URL, DataFrame, DataArray, Dataset or 2-d array, or a list of these
        The input, as `read_panel` takes it.
    series : str or list of str, optional
        Describe and check only these series.
    {settings}

    Returns
    -------
    dict
        The JSON of `tailpipe inspect`: `reading` says how the input was understood, `series` gives the extent of
        each series, and `findings` lists what the checks found.

    Examples
    --------
    >>> tailpipe.inspect_input("ecb", series="GBP,CHF", end=2020)["values"]
    'prices'
    """
    data = DataSettings.pick(settings)
    as_read = read_inputs(panel, ReadSettings.pick(settings))
    prepared = prepare(as_read, data)
    if series:
        chosen = choose_series(prepared.indexes["series"].tolist(), PairSettings.pick({"series": series}))
        prepared = prepared.sel(series=list(chosen))
    return {
        **{name: prepared.attrs[name] for name in ("sources", "reading", "values")},
        **_extent(as_read["time"].to_numpy()),
        "series": _series(prepared),
        "findings": [asdict(finding) for finding in check_panel(prepared)],
    }


def _extent(times: Any) -> dict[str, Any]:
    """Return the number of time steps, and the first and last time."""
    first, last = (describe_time(times[0]), describe_time(times[-1])) if len(times) else (None, None)
    return {"rows": len(times), "first": first, "last": last}


def _series(panel: xr.DataArray) -> list[dict[str, Any]]:
    """Describe each series by its extent and its smallest and largest value."""
    times, described = panel["time"].to_numpy(), []
    for name, values in zip(panel["series"].to_numpy(), panel.to_numpy().T, strict=True):
        present = ~np.isnan(values)
        low, high = (float(np.nanmin(values)), float(np.nanmax(values))) if present.any() else (None, None)
        described.append({"name": name, **_extent(times[present]), "min": low, "max": high})
    return described
