"""Small data, and ways to compare stores, that several test files share."""

import numpy as np
import pandas as pd
import xarray as xr

import tailpipe
from tailpipe.method.status import UNFINISHED, WITH_PATH

QUICK = {"replicates": 16, "null_draws": 16, "levels": (0.1, 0.3, 12)}
QUICK_FLAGS = ["--replicates", "16", "--null-draws", "16", "--levels", "0.1:0.3:12"]


def prices(names="ABC", rows=500, seed=0):
    """Daily prices with a common heavy-tailed factor."""
    rng = np.random.default_rng(seed)
    returns = 0.005 * (rng.standard_t(3, (rows, 1)) + rng.standard_t(3, (rows, len(names))))
    dates = pd.bdate_range("2001-01-01", periods=rows, name="date")
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, list(names))


def assert_same_results(first, second):
    """Every variable and coordinate of two stores, whatever the order of their pairs."""
    a, b = (tailpipe.open_results(store).load().sortby("pair") for store in (first, second))
    xr.testing.assert_equal(a, b)
    assert a["status"].isin(WITH_PATH).any(), "stores in which no cell has a path are equal whatever their data"
    assert_finished(first)


def assert_finished(store):
    """No cell is pending or failed."""
    results = tailpipe.open_results(store)
    assert not results["status"].isin(UNFINISHED).any(), results["note"].values


def files(store):
    return {str(path.relative_to(store)): path.read_bytes() for path in store.rglob("*") if path.is_file()}
