"""Typed inputs to a Table: pandas, xarray and NumPy objects, and Parquet, netCDF and zarr files."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from tailpipe.errors import InputError, unknown
from tailpipe.io.formats.excel import cell_text
from tailpipe.io.infer import vocabulary as words
from tailpipe.io.infer.headers import tidy
from tailpipe.io.infer.time_columns import Sample, choose_time
from tailpipe.io.limits import check_bytes, check_shape
from tailpipe.io.table import Cells, Column, Table, find_column, spread, texts
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import listed, one_line

PARQUET = b"PAR1"
NETCDF = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}
ZARR_FILES = ("zarr.json", ".zgroup")


@contextmanager
def _readable(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # on consolidation and encodings: not the user's concern
            yield
    except InputError:
        raise
    except Exception as error:  # these libraries raise anything on a damaged file
        raise InputError(f"it cannot be read as {kind} ({one_line(str(error))}); write it again") from None


def parquet_frame(data: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    with _readable("Parquet"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        check_bytes(sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups)))
        return file.read().to_pandas()


def stored_dataset(source: bytes | Path, settings: ReadSettings) -> xr.Dataset:
    """The wanted variables of a netCDF file's bytes or of a zarr folder, in memory."""
    with _readable("zarr" if isinstance(source, Path) else "netCDF"):
        if isinstance(source, Path):
            opened = xr.open_dataset(source, engine="zarr", create_default_indexes=False)
        else:
            opened = xr.open_dataset(io.BytesIO(source), engine=NETCDF[source[:4]], create_default_indexes=False)
        with opened:
            wanted = _variables(opened, settings)
            check_shape(sum(variable.size for variable in wanted.variables.values()), 1)
            wanted.load()
            return wanted.assign_coords({dim: wanted[dim].to_numpy() for dim in wanted.dims if dim in wanted.coords})


def _variables(dataset: xr.Dataset, settings: ReadSettings) -> xr.Dataset:
    asked = [name for name in settings.value_column if name in dataset.data_vars]
    return dataset[asked or [str(name) for name, variable in dataset.data_vars.items() if variable.ndim]]


def from_xarray(data: xr.DataArray | xr.Dataset, settings: ReadSettings) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A frame with time as its index, and those of --value-column that did not name a variable."""
    if isinstance(data, xr.DataArray):
        arrays, remaining = {data.name: data}, settings.value_column
    else:
        arrays = dict(_variables(data, settings).data_vars)
        remaining = tuple(name for name in settings.value_column if name not in arrays)
    if not arrays:
        raise InputError("it holds no variable; check the input")
    most = max(array.ndim for array in arrays.values())
    arrays = {name: array for name, array in arrays.items() if array.ndim == most}
    if len({frozenset(array.dims) for array in arrays.values()}) > 1:
        raise InputError(f"the variables {listed(arrays)} differ in their dimensions; choose with --value-column")
    frames = {name: _frame(array, settings) for name, array in arrays.items()}
    if most == 1:
        return pd.concat([frame.set_axis([name or ""], axis=1) for name, frame in frames.items()], axis=1), remaining
    return (pd.concat(frames, axis=1) if len(frames) > 1 else next(iter(frames.values()))), remaining


def _frame(array: xr.DataArray, settings: ReadSettings) -> pd.DataFrame:
    if array.ndim > 2:
        array = array.squeeze()
    if array.ndim not in (1, 2):
        raise InputError(f"it has the dimensions ({listed(array.dims)}); select down to time and series")
    check_shape(array.size, 1)
    along = {str(name): coord for name, coord in array.coords.items() if coord.ndim == 1}
    wanted = [name for name in settings.time_column if name != "none"]
    if wanted and wanted[0] not in along:
        raise unknown("coordinate", wanted[0], along)
    dates = wanted or [name for name, coord in along.items() if coord.dtype.kind == "M"]
    named = [dim for dim in array.dims if words.plain(str(dim)) in words.TIME]
    name = next((name for name in dates if name in array.dims), (dates or named or array.dims)[0])
    array = array.transpose(array[name].dims[0], ...)
    times = array[name].to_numpy()
    index = pd.Index(times.astype(str) if times.dtype.kind in "OS" else times, name=str(name))
    values = array.to_numpy().reshape(len(index), array.size // max(1, len(index)))
    labels = array[array.dims[1]].to_numpy() if array.ndim == 2 and array.dims[1] in array.coords else None
    return pd.DataFrame(values, index, labels, copy=False)


def frame_table(frame: pd.DataFrame, settings: ReadSettings) -> Table:
    if frame.empty:
        raise InputError("it is empty; check the input")
    check_shape(*frame.shape)
    numbered = isinstance(frame.columns, pd.RangeIndex)  # pandas' way of having no names
    columns = [
        Column(_cells(frame.iloc[:, at]), at + 1, () if numbered else _header(name))
        for at, name in enumerate(frame.columns)
    ]
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
        columns = [Column(_cells(level.to_series()), 0, _header(level.name)) for level in levels] + columns
    given = None
    if settings.time_column:
        wanted = [name for name in settings.time_column if name != "none"]
        given = [columns.index(find_column(name, columns)) for name in wanted]
    elif columns[0].number == 0 and pa.types.is_timestamp(columns[0].cells.type):
        given = [0]
    if given and pa.types.is_timestamp(columns[given[0]].cells.type):
        time, time_format = given, None
    else:
        rows = spread(len(frame))
        # An index without a name that counts rows must not pass for years or serial dates.
        samples = [Sample(column.name, texts(column.cells, rows)) for column in columns]
        if columns[0].number == 0 and not columns[0].name and not any(len(cell) > 5 for cell in samples[0].cells):
            samples[0] = Sample("", ["0"] * len(rows))
        time, time_format = choose_time(samples, given, settings)
    rest = [column for at, column in enumerate(columns) if at not in time]
    return Table([columns[at] for at in time], time_format, rest, np.arange(len(frame)), "row")


def _header(name: Any) -> tuple[str, ...]:
    parts = name if isinstance(name, tuple) else (name,)
    return tuple(
        tidy(part.decode(errors="replace") if isinstance(part, bytes) else "" if part is None else str(part))
        for part in parts
    )


def _cells(series: pd.Series) -> Cells:
    """Numbers and timestamps as they are; anything else as text, to be read like a file's."""
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind in "fiu":
        return pa.array(series.to_numpy(np.float64, na_value=np.nan) if series.dtype.kind == "f" else series)
    if series.dtype.kind == "M" or isinstance(series.dtype, pd.StringDtype):
        cells = pa.array(series)
        return cells if pa.types.is_timestamp(cells.type) else cells.cast(pa.string()).fill_null("")
    return pa.array([cell_text(cell) for cell in series.astype(object).where(series.notna(), None)], pa.string())
