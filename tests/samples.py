"""Small data, and ways to compare stores, that several test files share."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailpipe
from tailpipe.compute import tasks
from tailpipe.estimates.computing import compute_cells
from tailpipe.method.members import as_series
from tailpipe.method.sample import make_sample
from tailpipe.method.status import UNFINISHED, WITH_PATH
from tailpipe.panel.returns import ObservationTransform, is_usable
from tailpipe.store.backends import Folder

QUICK = {"replicates": 16, "null_draws": 16, "levels": (0.1, 0.3, 12)}
QUICK_FLAGS = ["--replicates", "16", "--null-draws", "16", "--levels", "0.1:0.3:12"]


def prices(names="ABC", rows=500, seed=0):
    """Daily prices with a common heavy-tailed factor."""
    rng = np.random.default_rng(seed)
    returns = 0.005 * (rng.standard_t(3, (rows, 1)) + rng.standard_t(3, (rows, len(names))))
    dates = pd.bdate_range("2001-01-01", periods=rows, name="date")
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, list(names))


def sample_of(x, settings):
    """The sample of (row, member) observations."""
    return make_sample(as_series(x.T, np.arange(len(x)), "abcdefghijkl"[: x.shape[1]]), settings)


def before_each_path(hook, patch=setattr):
    """Have the tasks of this process call `hook` with the names of each cell whose path they compute."""

    def hooked(cells, out, *rest):
        for cell in cells if "mean_pvalue" in out else ():
            hook(tuple(series.name for series in cell))
        return compute_cells(cells, out, *rest)

    patch(tasks, "compute_cells", hooked)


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
    return {path.relative_to(store).as_posix(): path.read_bytes() for path in store.rglob("*") if path.is_file()}


def killed_at_writes(monkeypatch, start, job, count=None, only=""):
    """Yield copies of a store, each left by `job(copy)` dying at another of `count` writes, spread over all.

    Without a count it dies at every write. `only` is a pattern for the keys of the writes that count.
    """
    copy, writes = start.with_name("killed.zarr"), {"left": 10**6}

    def mortal(write):
        def counted(*args, **options):
            writes["left"] -= bool(re.search(only, args[1]))
            if writes["left"] < 0:
                raise RuntimeError("killed")
            return write(*args, **options)

        return counted

    for name in "put", "delete":
        monkeypatch.setattr(Folder, name, mortal(getattr(Folder, name)))
    job(shutil.copytree(start, copy))
    total = 10**6 - writes["left"]
    for moment in np.linspace(0, total - 1, count or total).astype(int):
        shutil.rmtree(copy)
        writes["left"] = moment
        with pytest.raises(RuntimeError, match="killed"):
            job(shutil.copytree(start, copy))
        writes["left"] = 10**6
        yield copy


def failed(note):
    """The status and note of one failed cell, as `write_cells` takes them."""
    return {"note": np.array([note], object), "status": np.array([6], np.int8)}


def observations(members, times, kind):
    """The (member, observation) moves of these values on their common rows, and the times of those."""
    moves = ObservationTransform(times, is_usable(members, kind).all(axis=0), kind, None)
    return np.array([moves.of(member) for member in members]), moves.times
