"""Read the prepared input that a store holds: whole, or only the series that are needed."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
import zarr

from tailpipe.io.array import as_panel
from tailpipe.panel.observations import Columns

_CACHED_BYTES = 200e6


class StoredInput(Columns):
    """A store's input. Its times and names are read at once, and its values when they are needed."""

    def __init__(self, array: Callable[[str], zarr.Array], group: str, attrs: dict[str, Any]) -> None:
        times, self._values = array(f"{group}/time"), array(f"{group}/values")
        self.times = np.asarray(times[...]).view("M8[ns]" if "units" in times.attrs else np.int64)
        self.names, self.attrs = np.asarray(array(f"{group}/series")[...]).tolist(), attrs
        self._width = self._values.chunks[1]
        self._chunk = lru_cache(max(int(_CACHED_BYTES / (8 * len(self.times) * self._width)), 2))(self._read_chunk)

    @cached_property
    def panel(self) -> xr.DataArray:
        values = np.empty((len(self.names), len(self.times)))
        for first in range(0, len(self.names), self._width):
            values[first : first + self._width] = self._read_chunk(first // self._width)
        return as_panel(values.T, self.times, self.names, self.attrs)

    def column(self, position: int) -> np.ndarray:
        if "panel" in vars(self):
            return super().column(position)
        return self._chunk(position // self._width)[position % self._width].copy()  # a view would keep the chunk alive

    def _read_chunk(self, index: int) -> np.ndarray:
        """Return the (series, time) values of the series that share their files."""
        return np.ascontiguousarray(np.asarray(self._values[:, index * self._width : (index + 1) * self._width]).T)
