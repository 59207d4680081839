"""Extract a cell's observations from a prepared panel."""

import json
import operator
from collections.abc import Sequence
from functools import cached_property, lru_cache, reduce

import numpy as np
import xarray as xr

from tailpipe.method.members import Series
from tailpipe.panel.returns import ObservationTransform, is_usable
from tailpipe.panel.ticks import Ticks
from tailpipe.panel.years import longer_season

CACHED_OBSERVATIONS = 3_000_000  # about 100 MB with their ranks, and enough for 500 series of 5,000 days


class Columns:
    """A prepared panel, read one series at a time. A subclass reads a store's panel without loading all of it."""

    def __init__(self, panel: xr.DataArray) -> None:
        self._panel, self.attrs = panel, panel.attrs
        self.times: np.ndarray = panel["time"].to_numpy()
        self.names: list[str] = panel["series"].to_numpy().tolist()

    @cached_property
    def panel(self) -> xr.DataArray:
        return self._panel

    @staticmethod
    def of(panel: "xr.DataArray | Columns") -> "Columns":
        return panel if isinstance(panel, Columns) else Columns(panel)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of time steps and of series."""
        return len(self.times), len(self.names)

    def column(self, position: int) -> np.ndarray:
        """Return the values of one series. Never modify them."""
        return np.ascontiguousarray(self.panel.data[:, position])


class ObservationExtractor:
    """Extracts the observations of any group in any window, using only the data inside that window.

    Results are cached, because a series has the same observations in all groups that have the same dates.
    """

    def __init__(self, panel: xr.DataArray | Columns, drop_bad_ticks: bool, months: str | None = None) -> None:
        columns = Columns.of(panel)
        self._ticks = Ticks(columns.panel) if drop_bad_ticks else None  # a spike is judged among all the series
        self.times, self._times = columns.times, columns.times.view(np.int64)
        self._columns = {name: column for column, name in enumerate(columns.names)}
        self._kind, self._months = columns.attrs["values"], months or columns.attrs.get("months")
        cache_size = min(max(CACHED_OBSERVATIONS // max(len(self._times), 1), 2), 4096)
        self._values = lru_cache(cache_size)(columns.column)
        self._window, self._series = lru_cache(cache_size)(self._make_window), lru_cache(cache_size)(self._make_series)
        self._transform = lru_cache(cache_size // 8 + 1)(self._make_transform)

    def __call__(self, names: Sequence[str], start: int, stop: int) -> list[Series]:
        """Return the observations of the named series on their common dates, between the indices `start` and `stop`."""
        common_mask = reduce(operator.and_, [self._window(name, start, stop)[1] for name in names])
        return [self._series(name, start, stop, common_mask) for name in names]

    def _make_window(self, name: str, start: int, stop: int) -> tuple[np.ndarray, int]:
        """Return a series' values in the window, and a bit mask of the usable values as a hashable integer."""
        values = self._values(self._columns[name])[start:stop]
        if self._ticks:
            values = np.where(self._ticks.of(self._columns[name], slice(start, stop)), np.nan, values)
        return values, int.from_bytes(np.packbits(is_usable(values, self._kind)).tobytes())

    def _make_transform(self, start: int, stop: int, common_mask: int) -> ObservationTransform:
        bits = np.frombuffer(common_mask.to_bytes(-(-(stop - start) // 8)), np.uint8)
        usable = np.unpackbits(bits, count=stop - start).view(np.bool_)
        return ObservationTransform(self._times[start:stop], usable, self._kind, self._months)

    def _make_series(self, name: str, start: int, stop: int, common_mask: int) -> Series:
        transform = self._transform(start, stop, common_mask)
        return Series(name, transform.of(self._window(name, start, stop)[0]), transform.times)


def with_observations(cell: xr.Dataset, panel: xr.DataArray | Columns) -> xr.Dataset:
    """Load one cell of a store, remove its padding and add its observations, to match `select_threshold`'s result."""
    cell = cell.compute()
    cell = cell.isel(member=cell["member_name"].to_numpy() != "")
    cell = cell.isel(exceedance=slice(int(cell["n_exceedances"].fillna(0))))
    settings = json.loads(cell.attrs["settings"])
    extract = ObservationExtractor(panel, settings["drop_bad_ticks"], settings.get("months"))
    times = extract.times
    start, last = np.searchsorted(times, [cell["window_start"].to_numpy(), cell["window"].to_numpy()])
    series = extract(cell["member_name"].to_numpy().tolist(), int(start), int(last) + 1)
    values = np.array([member.values for member in series])
    observed = series[0].times.view(times.dtype)
    cell = cell.assign(observations=(("time", "member"), values.T)).assign_coords(time=observed)
    season = longer_season(observed, times[start : last + 1], panel.attrs["values"], settings.get("months"))
    return cell.assign_attrs(season=season) if season else cell
