"""Check the output path given with `-o` before computing, and write tables to it afterwards."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tailpipe.errors import InputError
from tailpipe.results import export, files

TABLE_FORMATS = ("csv", "json", "parquet", "xlsx")


def output_path(name: str, formats: Collection[str], inputs: Iterable[str] = (), store: str = ".") -> Path:
    """Return an output's path. Raises InputError if its suffix is not among `formats`, or it would replace an input."""
    path = files.local(name)
    if format_of(path) not in formats:
        *others, last = (f".{ending}" for ending in formats)
        raise InputError(f"cannot write {name}; end its name with {', '.join(others)}{' or ' * bool(others)}{last}")
    files.refuse_input(path, inputs, store)
    return path


def format_of(path: Path) -> str:
    return path.suffix[1:].lower()


def write_tables(
    path: Path,
    tables: Mapping[str, pd.DataFrame | export.Records | export.Pieces],
    settings: Mapping[str, Any],
    percent: Collection[str] = (),
    as_folder: bool = False,
) -> list[Path]:
    """Write named tables to `path`, and return the paths of the files written.

    A folder gets a CSV file for each table. A workbook gets a sheet for each and one for the `settings`, and shows the
    columns in `percent` as percentages. A file of any other format holds the last table only.
    """
    if as_folder:
        return [_write(path / f"{name}.csv", table) for name, table in tables.items()]
    if format_of(path) == "xlsx":
        from tailpipe.results.workbook import workbook  # openpyxl is slow to import

        return [files.write(path, workbook(tables, settings, percent))]
    return [_write(path, list(tables.values())[-1])]


def _write(path: Path, table: pd.DataFrame | export.Records | export.Pieces) -> Path:
    with files.replacing(path) as file:
        export.write(file, table, format_of(path))
    return files.local(str(path))
