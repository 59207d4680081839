"""Take values and times from a Python object."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.errors import InputError


def read_observations(x: Any) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """(member, observation) values of the complete rows, their dates or row numbers, and names."""
    if isinstance(x, xr.DataArray) and x.ndim == 2:
        x = (x.transpose("time", ...) if "time" in x.dims else x).to_pandas()
    try:
        values = np.asarray(x.to_numpy(np.float64, na_value=np.nan) if isinstance(x, pd.DataFrame) else x, np.float64)
    except (TypeError, ValueError):
        raise InputError("the observations are not all numbers; drop text columns, or make them the index") from None
    if values.ndim != 2 or values.shape[1] < 2 or 1 < len(values) < values.shape[1]:
        raise InputError(f"the observations have shape {values.shape}; give one row each, and two or more columns")
    names, times = [f"x{i + 1}" for i in range(values.shape[1])], np.arange(len(values))
    if isinstance(x, pd.DataFrame):
        if any(kind.kind in "mM" for kind in x.dtypes):
            raise InputError("a column holds dates; make it the index with set_index")
        names = [str(name) for name in x.columns]
        if isinstance(x.index, pd.DatetimeIndex):
            order = np.argsort(x.index.to_numpy("datetime64[ns]"), kind="stable")
            values, times = values[order], x.index.to_numpy("datetime64[ns]")[order]
    members = np.ascontiguousarray(values.T)
    if np.isinf(members).any():
        raise InputError("the observations hold infinity, as the return from a price of 0 does; set it to NaN")
    complete = ~np.isnan(members).any(axis=0)
    return members.compress(complete, axis=1), times[complete], names
