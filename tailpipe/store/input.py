"""Read the prepared input that a store holds: whole, or only the series that are needed.

A rolling store holds it in segments of time steps, so that an update writes only the segments that change.
"""

import json
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
import zarr

from tailpipe.io.array import as_panel
from tailpipe.panel.observations import Columns

_CACHED_BYTES = 200e6
# Chosen by judgement. Four segments of one length are merged into one of the next, so that they stay few.
_SEGMENT_ROWS = (16_384, 4096, 1024, 256, 64)
_RECENT_ROWS = 30  # the fewest in the last segment, since a feed often corrects its latest rows


def segment_stops(rows: int) -> list[int]:
    """Return the stop (exclusive) of each segment of a history. Older segments are longer."""
    stops = [0]
    for length in _SEGMENT_ROWS:
        stops += range(stops[-1] + length, rows - _RECENT_ROWS + 1, length)
    return [*stops[1:], rows]


def segments_of(root_attrs: Mapping[str, Any]) -> dict[str, slice]:
    """Return the time steps in each zarr group that holds a store's `values` and `time`, in order."""
    stops = json.loads(root_attrs.get("input_segments", "null")) or {root_attrs["input_group"]: None}
    return dict(zip(stops, map(slice, [0, *stops.values()], stops.values()), strict=True))


class StoredInput(Columns):
    """A store's input. Its times and names are read at once, and its values when they are needed."""

    def __init__(
        self, array: Callable[[str], zarr.Array], root_attrs: Mapping[str, Any], attrs: dict[str, Any]
    ) -> None:
        segments = segments_of(root_attrs)
        times = [array(f"{group}/time") for group in segments]
        self._values = [(rows, array(f"{group}/values")) for group, rows in segments.items()]
        dtype = "M8[ns]" if "units" in times[0].attrs else "int64"
        self.times = np.hstack([np.asarray(part[...]) for part in times]).view(dtype)
        self.names, self.attrs = np.asarray(array(f"{root_attrs['input_group']}/series")[...]).tolist(), attrs
        self._width = self._values[0][1].chunks[1]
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
        columns = slice(index * self._width, (index + 1) * self._width)
        chunk = np.empty((len(self.names[columns]), len(self.times)))
        for rows, values in self._values:
            chunk[:, rows] = np.asarray(values[:, columns]).T
        return chunk
