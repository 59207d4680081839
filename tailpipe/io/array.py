"""The panel itself: a float64 array labelled by time and series."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def as_panel(values: np.ndarray, times: np.ndarray, names: list[str], attrs: dict[str, Any]) -> xr.DataArray:
    # Given plain arrays, xarray would import dask.array to ask whether they are Dask's: half a second.
    variable = xr.Variable(("time", "series"), values, fastpath=True)
    coords = xr.Coordinates({"time": pd.Index(times), "series": pd.Index(names, dtype=object)})
    return xr.DataArray(variable, coords=coords, attrs=attrs)
