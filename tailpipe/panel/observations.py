"""Cut a cell's observations from a prepared panel."""

import json
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import xarray as xr

from tailpipe.method.members import members_to_keep
from tailpipe.panel.returns import observations
from tailpipe.panel.ticks import bad_ticks


class Observer:
    """An Observer gives the observations of any group in any window, from that window's rows alone."""

    def __init__(self, panel: xr.DataArray, drop_bad_ticks: bool) -> None:
        self._values = np.ascontiguousarray(panel.to_numpy().T)
        self._times = panel["time"].to_numpy().view(np.int64)
        self._columns = {name: column for column, name in enumerate(panel["series"].to_numpy())}
        self._kind, self._months = panel.attrs["values"], panel.attrs.get("months")
        self._drop_bad_ticks = drop_bad_ticks
        kept = members_to_keep(len(self._times))
        self._series, self._alone = lru_cache(kept)(self._cut), lru_cache(kept)(self._observe_alone)

    def __call__(self, names: Sequence[str], start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (member, observation) values and their int64 times, for the rows from `start` up to `stop`."""
        members, gaps = zip(*(self._series(name, start, stop) for name in names), strict=True)
        if len(set(gaps)) > 1:
            return observations(np.array(members), self._times[start:stop], self._kind, self._months)
        # Members that lack the same rows have the observations that each has alone.
        values, times = zip(*(self._alone(name, start, stop) for name in names), strict=True)
        return np.concatenate(values), times[0].copy()

    def _cut(self, name: str, start: int, stop: int) -> tuple[np.ndarray, bytes]:
        """Return a series' values in these rows, and which of them are usable, as bits."""
        values = self._values[self._columns[name], start:stop]
        if self._drop_bad_ticks:
            values = np.where(bad_ticks(values), np.nan, values)
        usable = np.isfinite(values) & (values > 0) if self._kind == "prices" else np.isfinite(values)
        return values, np.packbits(usable).tobytes()

    def _observe_alone(self, name: str, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        return observations(self._series(name, start, stop)[0][None], self._times[start:stop], self._kind, self._months)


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
