"""Build the zarr layout of a plan in memory: all metadata, the coordinates and the input panel."""

import hashlib
import json
import warnings
from importlib.metadata import version
from typing import Any

import numpy as np
import zarr
from xarray.backends.zarr import FillValueCoder
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from tailpipe._version import __version__
from tailpipe.method.path import STREAM_VERSION
from tailpipe.store.plan import Plan
from tailpipe.store.schema import COORDINATE_MEANINGS, Variable, grids, units_of
from tailpipe.times import NO_TIME

FORMAT_VERSION = 2
TITLE = "tailpipe threshold selection"  # with format_version, what marks a store of any format
ROOT = "zarr.json"
STATE = "state"  # a group for what is not a result: the claim, the lock, the alerts already announced
INPUT = "input"

# Chunk shapes never change, so that a reader of the old metadata still reads a growing store rightly.
_LABEL_CHUNK = 4096
_ALERT_CHUNK = (256, 256)
_TIME_UNITS = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


def describe(plan: Plan) -> dict[str, Any]:
    """Return the root attributes that follow from a plan. Nested ones are JSON text, which netCDF can hold too."""
    content = json.dumps([plan.fingerprint, plan.panel["series"].to_numpy().tolist()])
    return {
        "title": TITLE,
        "format_version": FORMAT_VERSION,
        "stream_version": STREAM_VERSION,
        "settings": json.dumps(plan.settings.flat()),
        "versions": json.dumps(
            {"tailpipe": __version__} | {name: version(name) for name in ("numpy", "numba", "dask", "xarray", "zarr")}
        ),
        "input_fingerprint": plan.fingerprint,
        # Named by content, so that an update writes its panel beside the one in force.
        "input_group": f"{INPUT}/{hashlib.sha256(content.encode()).hexdigest()[:16]}",
        "values": plan.panel.attrs["values"],
        "sources": json.dumps(plan.panel.attrs.get("sources", [])),
        "reading": json.dumps(plan.panel.attrs.get("reading", [])),
        "warnings": json.dumps(plan.warnings),
        "reselections": "[]",
    }


def first_chunks(plan: Plan) -> dict[str, int]:
    """Return the chunk length along each dimension, for a new store."""
    return plan.sizes | dict(zip(("pair", "window"), plan.block_shape(), strict=True))


def build(plan: Plan, attrs: dict[str, Any], chunks: dict[str, int]) -> dict[str, bytes]:
    """Return the files of a store in which no cell is computed, with the root's metadata last."""
    files: dict[str, Any] = {}
    root = zarr.create_group(MemoryStore(files), attributes=attrs | {"chunks": json.dumps(chunks)})
    dated = plan.times.dtype.kind == "M"
    labels = "window_start member_name"
    for name, spec in (plan.cell_variables | plan.alert_variables).items():
        dims = ("pair", "window", *spec.dims)
        chunk = [chunks[dim] for dim in dims]
        if name in plan.alert_variables:
            chunk = list(_ALERT_CHUNK)
        elif name == "pvalue" and chunks["pair"] >= 16:
            chunk[1] = 1  # so that a new window does not rewrite its neighbours' replicates
        extra = {"coordinates": labels if "member" in dims else "window_start"}
        extra |= {"units": units_of(plan.settings.path, attrs["values"])} if name == "threshold_value" else {}
        extra |= _TIME_UNITS if dated and spec.fill == NO_TIME else {}
        _create_array(root, name, spec, dims, [plan.sizes[dim] for dim in dims], chunk, extra)

    starts, stops = plan.windows
    members = np.array([[*group, *[""] * (plan.sizes["member"] - len(group))] for group in plan.groups], object)
    for name, grid in grids(plan.settings.path.levels).items():
        _write_coordinate(root, name, (name,), grid, [len(grid)])
    _write_coordinate(
        root, "pair", ("pair",), np.array([":".join(group) for group in plan.groups], object), [_LABEL_CHUNK]
    )
    _write_coordinate(root, "member_name", ("pair", "member"), members, [_LABEL_CHUNK, chunks["member"]])
    _write_coordinate(root, "window", ("window",), plan.times[stops - 1], [_LABEL_CHUNK])
    _write_coordinate(root, "window_start", ("window",), plan.times[starts], [_LABEL_CHUNK])

    root.create_group(INPUT)
    panel = root.create_group(attrs["input_group"])
    rows, columns = plan.panel.shape
    chunk = [rows, min(max(2**20 // rows, 1), columns)]
    values = _create_array(
        panel, "values", Variable("the prepared input"), ("time", "series"), [rows, columns], chunk, {}
    )
    values[:] = plan.panel.to_numpy()
    _write_coordinate(panel, "time", ("time",), plan.times, [rows])
    _write_coordinate(panel, "series", ("series",), plan.panel["series"].to_numpy(), [columns])
    with warnings.catch_warnings():
        # zarr warns that consolidated metadata is not in its specification; xarray warns without it.
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        zarr.consolidate_metadata(root.store)
    return {key: files[key].to_bytes() for key in sorted(files, key=lambda key: key == ROOT)}


def _create_array(
    group: zarr.Group,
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
    return group.create_array(
        name,
        shape=shape,
        chunks=tuple(chunk),
        dtype=spec.dtype,
        fill_value=spec.fill,
        dimension_names=dims,
        attributes=spec.attrs | attrs,
        compressors=BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle"),
        chunk_key_encoding={"name": "default", "separator": "."},  # no folder for each chunk
    )


def _write_coordinate(
    group: zarr.Group, name: str, dims: tuple[str, ...], values: np.ndarray, chunk: list[int]
) -> None:
    """Create a coordinate array and write its values."""
    kinds = {"f": ("float64", np.nan), "i": ("int64", 0), "M": ("int64", 0)}
    spec = Variable(COORDINATE_MEANINGS.get(name, name), dims, *kinds.get(values.dtype.kind, ("str", "")))
    dated = values.dtype.kind == "M"
    array = _create_array(group, name, spec, dims, list(values.shape), chunk, _TIME_UNITS if dated else {})
    # zarr skips a chunk of fill values, which would leave an older one in force.
    array.with_config({"write_empty_chunks": True})[:] = values.view(np.int64) if dated else values
