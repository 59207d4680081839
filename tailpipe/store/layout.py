"""Build the zarr layout of a plan in memory: all metadata, the coordinates and the input panel."""

import hashlib
import json
import warnings
from collections.abc import Container
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from xarray.backends.zarr import FillValueCoder
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from tailpipe._version import __version__
from tailpipe.method.path import STREAM_VERSION
from tailpipe.method.variables import Variable
from tailpipe.store.chunks import COMPRESSION
from tailpipe.store.formats import FORMAT_VERSION
from tailpipe.store.plan import Plan
from tailpipe.store.schema import COORDINATE_MEANINGS, grids, units_of
from tailpipe.times import NO_TIME

TITLE = "tailpipe threshold selection"  # with format_version, what marks a store of any format
INPUT = "input"
LABELS = "labels"
MEMBER_INDEX = f"{LABELS}/member_index"

# Chunk shapes never change, so that a reader of the old metadata still reads a growing store rightly.
_LABEL_CHUNK = 4096
_ALERT_CHUNK = {"alert_pair": 4096, "alert_window": 32}
_TIME_UNITS = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


def describe(plan: Plan) -> dict[str, Any]:
    """Return the root attributes that follow from a plan. Nested ones are JSON text, which netCDF can hold too."""
    return {
        "title": TITLE,
        "format_version": FORMAT_VERSION,
        "stream_version": STREAM_VERSION,
        "settings": json.dumps(plan.settings.flat()),
        "versions": json.dumps(
            {"tailpipe": __version__} | {name: version(name) for name in ("numpy", "numba", "dask", "xarray", "zarr")}
        ),
        "input_fingerprint": plan.fingerprint,
        "input_group": input_group(plan.panel, plan.fingerprint),
        "pairs_fingerprint": pairs_fingerprint(plan),
        "values": plan.panel.attrs["values"],
        "sources": json.dumps(plan.panel.attrs.get("sources", [])),
        "reading": json.dumps(plan.panel.attrs.get("reading", [])),
        "warnings": json.dumps(plan.warnings),
        "reselections": "[]",
        "chosen_by_eye": "[]",
    }


def input_group(panel: xr.DataArray, fingerprint: str) -> str:
    """Name the group that holds a panel by its content, so that an update writes its panel beside the one in force."""
    content = json.dumps([fingerprint, panel["series"].to_numpy().tolist()])
    return f"{INPUT}/{hashlib.sha256(content.encode()).hexdigest()[:16]}"


def pairs_fingerprint(plan: Plan) -> str:
    """Hash a plan's groups in their order."""
    return hashlib.sha256(json.dumps(plan.groups).encode()).hexdigest()[:16]


def is_plan_of(attrs: dict[str, Any], plan: Plan) -> bool:
    """Say whether these root attributes describe a plan's panel and groups, as far as they record them."""
    return (
        attrs["input_group"] == input_group(plan.panel, plan.fingerprint)
        and attrs.get("pairs_fingerprint") in (None, pairs_fingerprint(plan))
        and {name for group in plan.groups for name in group} == set(plan.panel["series"].to_numpy())
    )


def first_chunks(plan: Plan) -> dict[str, int]:
    """Return the chunk length along each dimension, for a new store."""
    alerts = _ALERT_CHUNK | {"alert_pair": min(_ALERT_CHUNK["alert_pair"], max(plan.shape[0], 256))}
    return plan.sizes | alerts | dict(zip(("pair", "window"), plan.block_shape(), strict=True))


def has_own_file_per_window(name: str, chunks: dict[str, int]) -> bool:
    """Say whether a variable is cut by window, so that a new window does not rewrite its neighbours' replicates."""
    return name == "pvalue" and chunks["pair"] >= 16


def coordinates(plan: Plan) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Return the dimensions and the values of each coordinate."""
    starts, stops = plan.windows
    members = [group + ("",) * (plan.sizes["member"] - len(group)) for group in plan.groups]
    return {name: ((name,), grid) for name, grid in grids(plan.settings.path.levels).items()} | {
        "pair": (("pair",), np.array([":".join(group) for group in plan.groups], object)),
        "member_name": (("pair", "member"), np.array(members, object)),
        "window": (("window",), plan.times[stops - 1]),
        "window_start": (("window",), plan.times[starts]),
    }


def build(
    plan: Plan, attrs: dict[str, Any], chunks: dict[str, int], checksums: bool, only: Container[str] | None = None
) -> dict[str, bytes]:
    """Return the files of a store in which no cell is computed. `only` names the arrays of one that lacks some.

    Chunks are never rewritten, so a store keeps the `chunks` and the `checksums` that it began with.
    """
    files: dict[str, Any] = {}
    chunks, dated = plan.sizes | chunks, plan.times.dtype.kind == "M"
    root = zarr.create_group(MemoryStore(files), attributes=attrs | {"chunks": json.dumps(chunks)})
    arrays = _Arrays(root, checksums)
    for name, spec in (plan.cell_variables | plan.alert_variables).items():
        if only is not None and name not in only:
            continue
        dims = ("pair", "window", *spec.dims)
        chunk = [chunks[dim] for dim in dims]
        if name in plan.alert_variables:
            chunk = [chunks[f"alert_{dim}"] for dim in dims]
        elif has_own_file_per_window(name, chunks):
            chunk[1] = 1
        extra = {"coordinates": "window_start member_name" if "member" in dims else "window_start"}
        extra |= {"units": units_of(plan.settings.path, attrs["values"])} if name == "threshold_value" else {}
        extra |= _TIME_UNITS if dated and spec.fill == NO_TIME else {}
        arrays.create(name, spec, dims, [plan.sizes[dim] for dim in dims], chunk, extra)
    labels = coordinates(plan)
    for name, (dims, values) in labels.items():
        arrays.write(name, dims, values, [_LABEL_CHUNK if dim in ("pair", "window") else chunks[dim] for dim in dims])

    group, series = attrs["input_group"], plan.panel["series"].to_numpy()
    rows, columns = plan.panel.shape
    root.create_group(group)
    chunk = [rows, min(max(2**20 // rows, 1), columns)]
    arrays.write(f"{group}/values", ("time", "series"), plan.panel.to_numpy(), chunk, long_name="the prepared input")
    arrays.write(f"{group}/time", ("time",), plan.times, [rows])
    arrays.write(f"{group}/series", ("series",), series, [columns])
    if only is None or MEMBER_INDEX in only:  # for readers that have no arrays of text
        dims, members = labels["member_name"]
        index = pd.Index(series, dtype=object).get_indexer(members.ravel()).reshape(members.shape)
        meaning = "position of each member in the attribute series, or -1"
        arrays.write(
            MEMBER_INDEX, dims, index, [16 * _LABEL_CHUNK, chunks["member"]], long_name=meaning, series=list(series)
        )
    with warnings.catch_warnings():
        # zarr warns that consolidated metadata is not in its specification; xarray warns without it.
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        zarr.consolidate_metadata(root.store)
    return {key: file.to_bytes() for key, file in sorted(files.items())}


@dataclass(frozen=True)
class _Arrays:
    """Creates the arrays of a store."""

    root: zarr.Group
    checksums: bool

    def create(
        self,
        name: str,
        spec: Variable,
        dims: tuple[str, ...],
        shape: list[int],
        chunk: list[int],
        attrs: dict[str, Any],
    ) -> zarr.Array:
        """Create an empty array for a variable."""
        if spec.dtype.startswith("float"):
            attrs = attrs | {"_FillValue": FillValueCoder.encode(np.nan, np.dtype(spec.dtype))}
        elif spec.fill == NO_TIME:
            attrs = attrs | {"_FillValue": int(spec.fill)}
        return self.root.create_array(
            name,
            shape=shape,
            chunks=tuple(chunk),
            dtype=spec.dtype,
            fill_value=spec.fill,
            dimension_names=dims,
            attributes=spec.attrs | attrs,
            compressors=[BloscCodec(**COMPRESSION, shuffle="bitshuffle"), *([Crc32cCodec()] if self.checksums else [])],
            chunk_key_encoding={"name": "default", "separator": "."},  # no folder for each chunk
        )

    def write(self, name: str, dims: tuple[str, ...], values: np.ndarray, chunk: list[int], **attrs: Any) -> None:
        """Create an array and write its values."""
        kinds = {"f": ("float64", np.nan), "i": ("int64", 0), "M": ("int64", 0)}
        meaning = COORDINATE_MEANINGS.get(name, name.rpartition("/")[2])
        spec, dated = Variable(meaning, dims, *kinds.get(values.dtype.kind, ("str", ""))), values.dtype.kind == "M"
        array = self.create(name, spec, dims, list(values.shape), chunk, attrs | (_TIME_UNITS if dated else {}))
        # zarr skips a chunk of fill values, which would leave an older one in force.
        array.with_config({"write_empty_chunks": True})[:] = values.view(np.int64) if dated else values
