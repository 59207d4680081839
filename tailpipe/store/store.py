"""An existing store: its plan, and its cells block by block."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
import zarr

from tailpipe._version import __version__
from tailpipe.errors import InputError
from tailpipe.method.status import UNFINISHED
from tailpipe.settings.run import Analysis
from tailpipe.store.backends import Location
from tailpipe.store.layout import FORMAT_VERSION, ROOT, STATE, TITLE
from tailpipe.store.plan import Plan
from tailpipe.store.schema import ANSWER_VARIABLES, VARIABLES

CLAIM = f"{STATE}/{ROOT}"  # the first file of a new store, which says whose it is
ROW_ALERTS = f"{STATE}/row_alerts.jsonl"  # see monitoring/row_log.py

Cells = np.ndarray  # (cell, 2): the position of each along pair and along window


def root_attributes(location: Location) -> dict[str, Any] | None:
    """Return the root attributes of the tailpipe store at `location`, or None if there is no whole one."""
    try:
        attrs = json.loads(location.get(ROOT) or "")["attributes"]
        return dict(attrs) if attrs["title"] == TITLE and "format_version" in attrs else None
    except (ValueError, KeyError, TypeError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {location.name}: {error.strerror or error}; check the path and access") from None


def identity_of(attrs: Mapping[str, Any]) -> list[Any]:
    """Return the root attributes that decide what a store's cells hold and which files they lie in.

    The account of how the input was read is not among them, since each shard may give its own.
    """
    return [attrs.get(name) for name in ("input_fingerprint", "settings", "chunks")]


class Store:
    """An open store, through which its plan is read and its cells are read and written."""

    def __init__(self, location: Location, plan: Plan | None = None) -> None:
        """Open the store. Giving the `plan` that was just written there saves reading it back."""
        attrs = root_attributes(location)
        if attrs is None:
            if location.get(CLAIM):
                raise InputError(f"{location.name} is not fully created; wait for its run, or type that again")
            raise InputError(
                f"there is no tailpipe store at {location.name}; check the path, or make one with `tailpipe run`"
            )
        if attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{location.name} has store format {attrs['format_version']}, and tailpipe {__version__} "
                f"reads formats up to {FORMAT_VERSION}; upgrade tailpipe"
            )
        self.location, self.attrs = location, attrs
        self.chunks: dict[str, int] = json.loads(attrs["chunks"])
        self._arrays: dict[str, zarr.Array] = {}
        if plan:
            self.plan = plan

    @cached_property
    def settings(self) -> Analysis:
        return Analysis.stored(self.attrs["settings"])

    @cached_property
    def _root(self) -> zarr.Group:
        return zarr.open_group(self.location.zarr_store(read_only=False), mode="r+", use_consolidated=True)

    def array(self, name: str) -> zarr.Array:
        if name not in self._arrays:
            array = self._root[name]
            assert isinstance(array, zarr.Array)
            # Looking for an all-NaN chunk would cost more than writing the replicates.
            self._arrays[name] = array.with_config({"write_empty_chunks": name == "pvalue"})
        return self._arrays[name]

    def read(self, name: str) -> np.ndarray:
        return np.asarray(self.array(name)[...])

    def open(self, **options: Any) -> xr.Dataset:
        """Open the store as a Dataset, with these options of `xarray.open_zarr`."""
        opened = xr.open_zarr(self.location.zarr_store(read_only=True), consolidated=True, **options)
        if "chi_alert" in opened:
            opened.attrs["row_alerts"] = self.row_alerts()
        return opened

    def row_alerts(self) -> str:
        """Return the JSON lines of the alerts that single rows raised. They are too sparse for an array."""
        return (self.location.get(ROW_ALERTS) or b"").decode().partition("\n")[2]

    @cached_property
    def panel(self) -> xr.DataArray:
        """The prepared input that the store was computed from."""
        stored = self.open(group=self.attrs["input_group"], chunks=None)["values"].load()
        attrs = {name: json.loads(self.attrs[name]) for name in ("sources", "reading")}
        if self.settings.data.months:
            attrs["months"] = self.settings.data.months
        coords = {
            "time": stored["time"].to_numpy(),
            "series": np.array(stored["series"].to_numpy().tolist(), object),
        }
        values = np.asfortranarray(stored.to_numpy())  # a cell reads whole series
        return xr.DataArray(values, coords, ("time", "series"), attrs=attrs | {"values": self.attrs["values"]})

    @cached_property
    def plan(self) -> Plan:
        groups = [tuple(filter(None, names)) for names in self.read("member_name").tolist()]
        return Plan(self.panel, groups, self.settings)

    @property
    def cell_variables(self) -> list[str]:
        """The variables that this store has for each cell. One of format 1 lacks the newer ones."""
        lacking = ANSWER_VARIABLES if self.attrs["format_version"] == 1 else ()
        return [name for name in self.plan.cell_variables if name not in lacking]

    def unfinished(self) -> np.ndarray:
        """Return the (pair, window) mask of the cells that are pending or failed."""
        return np.isin(self.read("status"), UNFINISHED)

    def blocks(self, wanted: np.ndarray) -> Iterator[Cells]:
        """Yield the cells of a (pair, window) mask, block by block."""
        across, along = self.chunks["pair"], self.chunks["window"]
        for window in range(0, wanted.shape[1], along):
            for pair in range(0, wanted.shape[0], across):
                cells = np.argwhere(wanted[pair : pair + across, window : window + along])
                if len(cells):
                    yield cells + np.array([pair, window])

    def shard(self, index: int, count: int) -> np.ndarray:
        """Return the mask of one shard's cells. It has every `count`-th block, so that no file has two writers."""
        pairs, windows = self.array("status").shape
        rows, columns = np.arange(pairs) // self.chunks["pair"], np.arange(windows) // self.chunks["window"]
        return np.asarray(np.add.outer(rows, columns * (rows[-1] + 1)) % count == index)

    def read_cells(self, cells: Cells, names: Iterable[str]) -> list[dict[str, Any]]:
        """Read these variables of some cells of one block."""
        box, places = _box(cells)
        stored = {name: np.asarray(self.array(name)[box]) for name in names}
        return [{name: values[place] for name, values in stored.items()} for place in places]

    def write_cells(self, cells: Cells, results: Sequence[Mapping[str, Any]], names: Iterable[str]) -> None:
        """Write these variables of some cells of one block. What a result lacks is blanked.

        The status goes last, so a cell is marked done only once its data are in place.
        """
        box, places = _box(cells)
        shape = tuple(side.stop - side.start for side in box)
        for name in sorted(names, key=lambda name: name == "status"):
            array, fill = self.array(name), VARIABLES[name].fill
            whole = len(cells) == math.prod(shape)
            data = np.empty(shape + array.shape[2:], array.dtype) if whole else np.asarray(array[box])
            for place, result in zip(places, results, strict=True):
                value = result.get(name, fill)
                if np.shape(value) not in ((), array.shape[2:]):  # members and exceedances vary in number
                    data[place] = fill
                    data[place][tuple(map(slice, np.shape(value)))] = value
                else:
                    data[place] = value
            array[box] = data


def _box(cells: Cells) -> tuple[tuple[slice, ...], list[tuple[int, ...]]]:
    """Return the smallest rectangle around some cells, and their places in it."""
    first, last = cells.min(axis=0), cells.max(axis=0)
    return tuple(map(slice, first.tolist(), (last + 1).tolist())), list(map(tuple, (cells - first).tolist()))
