"""Cut a cell's observations from a prepared panel."""

import json
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import xarray as xr

from tailpipe.panel.returns import observations
from tailpipe.panel.ticks import bad_ticks


class Observer:
    """An Observer gives the observations of any group in any window, from that window's rows alone."""

    def __init__(self, panel: xr.DataArray, drop_bad_ticks: bool) -> None:
        self._values = np.ascontiguousarray(panel.to_numpy().T)
        self._times = panel["time"].to_numpy().view(np.int64)
        self._columns = {name: column for column, name in enumerate(panel["series"].to_numpy())}
        self._kind, self._months = panel.attrs["values"], panel.attrs.get("months")
        self._member = lru_cache(maxsize=128)(self._cleaned) if drop_bad_ticks else self._as_given

    def __call__(self, names: Sequence[str], start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (member, observation) values and their int64 times, for the rows from `start` up to `stop`."""
        members = np.stack([self._member(name, start, stop) for name in names])
        return observations(members, self._times[start:stop], self._kind, self._months)

    def _as_given(self, name: str, start: int, stop: int) -> np.ndarray:
        return self._values[self._columns[name], start:stop]

    def _cleaned(self, name: str, start: int, stop: int) -> np.ndarray:
        prices = self._as_given(name, start, stop)
        return np.where(bad_ticks(prices), np.nan, prices)


def with_observations(cell: xr.Dataset, panel: xr.DataArray) -> xr.Dataset:
    """Return one cell of a store as `select_threshold` gives it: loaded, trimmed, and with its observations."""
    cell = cell.compute()
    cell = cell.isel(member=cell["member_name"].to_numpy() != "")
    cell = cell.isel(exceedance=slice(int(cell["n_exceedances"].fillna(0))))
    times = panel["time"].to_numpy()
    start, last = np.searchsorted(times, [cell["window_start"].to_numpy(), cell["window"].to_numpy()])
    settings = json.loads(cell.attrs["settings"])
    observe = Observer(panel.assign_attrs(months=settings.get("months")), settings["drop_bad_ticks"])
    values, observed = observe(cell["member_name"].to_numpy().tolist(), int(start), int(last) + 1)
    return cell.assign(observations=(("time", "member"), values.T)).assign_coords(time=observed.view(times.dtype))
