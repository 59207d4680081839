"""An existing store: its plan, and its cells block by block."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
import zarr

from tailpipe._version import __version__
from tailpipe.errors import InputError
from tailpipe.io.array import as_panel
from tailpipe.method.status import UNFINISHED
from tailpipe.settings.run import Analysis
from tailpipe.store import chunks
from tailpipe.store.backends import Location
from tailpipe.store.format_1 import UnrecordedFiles, check_root
from tailpipe.store.layout import FORMAT_VERSION, TITLE, input_group
from tailpipe.store.manifests import CLAIM, ROOT, ROOT_COPY, CheckedFiles, DamageError, fault_of, is_sealed
from tailpipe.store.manifests import ROW_ALERTS as ROW_ALERTS
from tailpipe.store.plan import Plan, fingerprint_of
from tailpipe.store.schema import ALERT_VARIABLES, VARIABLES
from tailpipe.store.zarr_view import ZarrView

CLAIM_KEY = "tailpipe_plan"  # the attribute of the claim, which is empty while a store is being cleared
# zarr gives text as NumPy's StringDType. Before 2.3, copying or indexing such an array can end the process.
_TEXT_ARRAYS_CRASH = np.lib.NumpyVersion(np.__version__) < "2.3.0"

Cells = np.ndarray  # (cell, 2): the position of each along pair and along window


def read_root(location: Location, key: str = ROOT) -> dict[str, Any] | None:
    """Return the root metadata of the tailpipe store at `location`, or None if there are none that are whole."""
    try:
        root = json.loads(text := location.get(key) or b"")
        attrs = root["attributes"]
        whole = is_sealed(text) or not ("checksum" in attrs or attrs["format_version"] == FORMAT_VERSION)
        if attrs["format_version"] == 1:
            check_root(root)
        return dict(root) if whole and attrs["title"] == TITLE else None
    except (ValueError, KeyError, TypeError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {location.name}: {error.strerror or error}; check the path and access") from None


def has_lost_root(location: Location) -> bool:
    """Say whether a store's root metadata are damaged or lost, rather than not yet written or being cleared."""
    if read_root(location):
        return False
    claim = location.get(CLAIM) or b""
    if f'"{CLAIM_KEY}": ""'.encode() in claim:
        return False
    was_written = CLAIM_KEY.encode() in claim and (has_cells(location) or location.get(ROOT) is not None)
    # Another shard may be creating the store, so look at the root last.
    return bool(was_written or read_root(location, ROOT_COPY)) and not read_root(location)


def has_cells(location: Location) -> bool:
    return any(name.startswith("c.") for name in location.children("status"))


def identity_of(attrs: Mapping[str, Any]) -> list[Any]:
    """Return the root attributes that decide what a store's cells hold and which files they lie in.

    The account of how the input was read is not among them, since each shard may give its own.
    """
    return [attrs.get(name) for name in ("input_fingerprint", "settings", "chunks")]


class Store:
    """An open store, through which its plan is read and its cells are read and written."""

    def __init__(self, location: Location | CheckedFiles, plan: Plan | None = None) -> None:
        """Open the store. Giving the `plan` that was just written there saves reading it back."""
        location = location.unchecked if isinstance(location, CheckedFiles) else location
        root = read_root(location)
        if root is None:
            if has_lost_root(location):
                raise DamageError(location.name, ROOT, fault_of(location.get(ROOT)))
            if location.get(CLAIM):
                raise InputError(f"{location.name} is not fully created; wait for its run, or type that again")
            raise InputError(
                f"there is no tailpipe store at {location.name}; check the path, or make one with `tailpipe run`"
            )
        attrs = root["attributes"]
        if attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{location.name} has store format {attrs['format_version']}, and tailpipe {__version__} "
                f"reads formats up to {FORMAT_VERSION}; upgrade tailpipe"
            )
        self.attrs: dict[str, Any] = attrs
        self.format: int = attrs["format_version"]
        self.location = (UnrecordedFiles if self.format == 1 else CheckedFiles)(location, root)
        self.shape: tuple[int, int] = tuple(self.location.nodes["status"]["shape"])  # pairs and windows
        self.chunks: dict[str, int] = json.loads(attrs["chunks"])
        self._arrays: dict[str, zarr.Array] = {}
        if plan:
            self.plan = plan

    @cached_property
    def settings(self) -> Analysis:
        return Analysis.stored(self.attrs["settings"])

    @cached_property
    def _root(self) -> zarr.Group:
        return zarr.open_group(ZarrView(self.location, read_only=False), mode="r+", use_consolidated=True)

    def array(self, name: str) -> zarr.Array:
        if name not in self._arrays:
            array = self._root[name]
            assert isinstance(array, zarr.Array)
            self._arrays[name] = array
        return self._arrays[name]

    def read(self, name: str) -> np.ndarray:
        return np.asarray(self.array(name)[...])

    def open(self, **options: Any) -> xr.Dataset:
        """Open the store as a Dataset, with these options of `xarray.open_zarr`."""
        opened = xr.open_zarr(ZarrView(self.location, read_only=True), consolidated=True, **options)
        if _TEXT_ARRAYS_CRASH:
            for name in "member_name", "note":
                opened[name].data = self.read(name).astype(object)
        if "chi_alert" in opened:
            opened.attrs["row_alerts"] = self.row_alerts()
        return opened

    def row_alerts(self) -> str:
        """Return the JSON lines of the alerts that single rows raised. They are too sparse for an array."""
        return (self.location.get(ROW_ALERTS) or b"").decode().partition("\n")[2]

    @property
    def panel_attrs(self) -> dict[str, Any]:
        """The attributes of the stored panel, as `prepare` set them."""
        attrs = {name: json.loads(self.attrs[name]) for name in ("sources", "reading")}
        months = self.settings.data.months
        return attrs | {"values": self.attrs["values"]} | ({"months": months} if months else {})

    @cached_property
    def panel(self) -> xr.DataArray:
        """The prepared input that the store was computed from."""
        group = self.attrs["input_group"]
        values, times, series = (self.read(f"{group}/{name}") for name in ("values", "time", "series"))
        times = times.view("M8[ns]") if "units" in self.array(f"{group}/time").attrs else times
        panel = as_panel(np.asfortranarray(values), times, series.tolist(), self.panel_attrs)  # cells read whole series
        if self.format == 1 and input_group(panel, fingerprint_of(panel)) != group:
            raise DamageError(self.location.name, group, "does not match its fingerprint")
        return panel

    @cached_property
    def plan(self) -> Plan:
        groups = [tuple(filter(None, names)) for names in self.read("member_name").tolist()]
        if self.format == 1 and set().union(*groups) != set(self.panel["series"].to_numpy()):
            raise DamageError(self.location.name, "member_name", "does not fit the input")
        return Plan(self.panel, groups, self.settings)

    @property
    def cell_variables(self) -> list[str]:
        """The variables that this store has for each cell. One of format 1 lacks the newer ones."""
        return [name for name in VARIABLES if name in self.location.nodes]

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
        """Return the mask of one shard's cells."""
        return shard_mask(self.shape, (self.chunks["pair"], self.chunks["window"]), index, count)

    def read_cells(self, cells: Cells, names: Iterable[str]) -> list[dict[str, Any]]:
        """Read these variables of some cells of one block."""
        box, places = _box(cells)
        stored = {name: np.asarray(self.array(name)[box]) for name in names}
        return [{name: values[place] for name, values in stored.items()} for place in places]

    def write_cells(self, cells: Cells, results: Sequence[Mapping[str, Any]], names: Iterable[str]) -> None:
        """Write these variables of some cells of one block. What a result lacks is blanked.

        The status goes last, so a cell is marked done only once its data are in place.
        """
        files: dict[str, bytes | None] = {}
        for name in names:
            across, along = self.location.chunk_shape(name)[:2]
            values, columns = [result.get(name) for result in results], cells[:, 1] // along
            for column in np.unique(columns).tolist():  # the replicates may have a chunk for each window
                mine, corner = np.flatnonzero(columns == column), (int(cells[0, 0]) // across * across, column * along)
                data = self._overlaid(name, corner, cells[mine] - corner, [values[at] for at in mine.tolist()])
                files |= self._encoded(name, corner, data)
        status = {key: files.pop(key) for key in list(files) if key.startswith("status/")}
        self.location.commit(files, status)

    def write_alerts(self, alerts: Mapping[str, np.ndarray]) -> None:
        """Write these alert variables of every cell. Only the files that change are touched."""
        files: dict[str, bytes | None] = {}
        for name, values in alerts.items():
            files |= self._encoded(name, (0, 0), values.astype(ALERT_VARIABLES[name].dtype, copy=False))
        self.location.commit(files)

    def _overlaid(self, name: str, corner: tuple[int, int], places: Cells, values: list[Any]) -> np.ndarray:
        """Return a variable for all cells of the chunk at `corner`, with new values at some places. None blanks."""
        spec, (across, along) = VARIABLES[name], self.location.chunk_shape(name)[:2]
        pairs, windows = min(across, self.shape[0] - corner[0]), min(along, self.shape[1] - corner[1])
        dtype = object if spec.dtype == "str" else spec.dtype
        data = np.full((pairs, windows, *self.location.nodes[name]["shape"][2:]), spec.fill, dtype)
        if len(places) < pairs * windows:
            data[...] = self.array(name)[corner[0] : corner[0] + pairs, corner[1] : corner[1] + windows]
            data[tuple(places.T)] = spec.fill
        if not spec.dims:
            data[tuple(places.T)] = [spec.fill if value is None else value for value in values]
            return data
        for place, value in zip(places.tolist(), values, strict=True):
            if value is not None:  # members and exceedances vary in number
                data[(*place, *map(slice, np.shape(value)))] = value
        return data

    def _encoded(self, name: str, corner: tuple[int, int], data: np.ndarray) -> dict[str, bytes | None]:
        """Return the files that hold some cells of a variable, from the first cell of a chunk on."""
        fill = (VARIABLES.get(name) or ALERT_VARIABLES[name]).fill
        return chunks.encode_all(name, corner, data, fill, self.location.nodes[name])


def shard_mask(shape: tuple[int, int], block: tuple[int, int], index: int, count: int) -> np.ndarray:
    """Return the mask of one shard's cells. It has every `count`-th block, so that no file has two writers."""
    rows, columns = np.arange(shape[0]) // block[0], np.arange(shape[1]) // block[1]
    mine = np.add.outer(np.arange(rows[-1] + 1), np.arange(columns[-1] + 1) * (rows[-1] + 1)) % count == index
    return np.asarray(mine[rows][:, columns])


def _box(cells: Cells) -> tuple[tuple[slice, ...], list[tuple[int, ...]]]:
    """Return the smallest rectangle around some cells, and their places in it."""
    first, last = cells.min(axis=0), cells.max(axis=0)
    return tuple(map(slice, first.tolist(), (last + 1).tolist())), list(map(tuple, (cells - first).tolist()))
