"""List the observations beyond a cell's threshold."""

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.estimates import angular
from tailpipe.estimates.clusters import find_clusters
from tailpipe.method.sample import norm, on_margins
from tailpipe.method.status import WITH_LEVEL
from tailpipe.results.datasets import as_cell, cell_label, members, observations_of, sample_of, settings_of, status_of
from tailpipe.settings.method import PathSettings


def exceedances(cell: xr.Dataset) -> pd.DataFrame:
    """List the observations beyond a cell's threshold, in order of time.

    Parameters
    ----------
    cell : xarray.Dataset
        What `select_threshold` or `open_cell` returns.

    Returns
    -------
    pandas.DataFrame
        One row for each exceedance, indexed by `time`. Each member has a column of values under its name, and a
        column of shares, such as `share_GBP`. `radius` says how extreme the observation is, and rows with the same
        `cluster` belong to one episode.

    Raises
    ------
    InputError
        If the cell has no threshold.

    Examples
    --------
    >>> _ = tailpipe.run("ecb", "falls.zarr", base="USD", pairs="GBP:AUD", tail="lower", start=2015, end=2018)
    >>> rows = tailpipe.exceedances(tailpipe.open_cell("falls.zarr", "GBP:AUD"))
    >>> list(rows.columns)
    ['GBP', 'AUD', 'radius', 'share_GBP', 'share_AUD', 'cluster']
    >>> str(rows["GBP"].idxmin().date())
    '2016-06-24'
    """
    cell = as_cell(cell)
    if status_of(cell) not in WITH_LEVEL:
        raise InputError(
            f"{cell_label(cell)} has the status {status_of(cell).name}, so it has no exceedances; "
            "if it has a p-value path, you can choose a level by eye"
        )
    settings, names, observed = PathSettings.pick(settings_of(cell)), members(cell), observations_of(cell)
    times, sample = cell["time"].to_numpy(), sample_of(cell)
    stored = cell["exceedance_time"].to_numpy()[: int(cell["n_exceedances"])].astype(times.dtype)
    rows = np.flatnonzero(np.isin(sample.times, stored.view(np.int64)))
    points = np.array(on_margins(sample.members, settings))[:, rows]
    derived = {
        "radius": norm(points, settings.norm),
        **{f"share_{name}": shares for name, shares in zip(names, angular.shares(points, settings.norm), strict=True)},
        "cluster": find_clusters([rows], [sample.members], settings.decluster)[0].cumsum(),
    }
    labels = [f"{name} (value)" if name in derived else name for name in names]
    values = observed[:, -sample.size :][:, rows]  # a volatility filter uses up the first observations
    return pd.DataFrame(
        dict(zip(labels, values, strict=True)) | derived, pd.Index(times[-sample.size :][rows], name="time")
    )
