"""Write tables as an Excel workbook, in which numbers keep their values and text stays text."""

import io
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from tailpipe._version import __version__
from tailpipe.errors import InputError
from tailpipe.results.export import with_dates_as_text

MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384  # Excel's limits, less the header
_FIRST_DATE = pd.Timestamp("1900-03-01")  # spreadsheets disagree on earlier days
_MOST_DECIMALS = 7
_WIDTHS = (11, 60)  # characters
# Characters that XML forbids are escaped as _xHHHH_. So is the underscore of text that looks like such an escape.
_TO_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_sheet_size(rows: int, columns: int = 1, cure: str | None = None) -> None:
    """Raise InputError if a table of this size is too large for a sheet."""
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        size = f"{rows:,} rows" if rows > MOST_ROWS else f"{columns:,} columns"
        raise InputError(
            f"a sheet holds {MOST_ROWS:,} rows of {MOST_COLUMNS:,} columns, and this table has {size}; "
            + (cure or "ask for fewer, or write .csv or .parquet")
        )


def workbook(tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any], percent: Collection[str] = ()) -> bytes:
    """Return an .xlsx file with a sheet for each table, and a last one for the settings that have a value.

    The columns named in `percent` are shown as percentages. Raises InputError if a table is too large for a sheet.
    """
    for table in tables.values():
        check_sheet_size(*table.shape)
    given = [
        (name, ", ".join(map(str, value)) if isinstance(value, list | tuple) else value)
        for name, value in {**settings, "written_by": f"tailpipe {__version__}"}.items()
    ]
    listing = pd.DataFrame([row for row in given if row[1] not in (None, "")], columns=["setting", "value"])
    workbook, file = Workbook(write_only=True), io.BytesIO()
    for name, table in {**tables, "settings": listing}.items():
        _fill(workbook.create_sheet(name), table, percent)
    workbook.save(file)
    return file.getvalue()


def _fill(sheet: Any, table: pd.DataFrame, percent: Collection[str]) -> None:
    """Write a table to a sheet, with a frozen header row that has filters."""
    too_early = [name for name, times in table.select_dtypes("datetime").items() if times.min() < _FIRST_DATE]
    table = table.assign(**with_dates_as_text(table[too_early]))
    for place, (name, column) in enumerate(table.items(), 1):
        longest = 0 if pd.api.types.is_numeric_dtype(column) else column.dropna().astype(str).str.len().max()
        width = np.nanmax([len(str(name)) + 4, longest + 2])
        sheet.column_dimensions[get_column_letter(place)].width = float(np.clip(width, *_WIDTHS))
    sheet.freeze_panes = "B2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    header = [_cell(sheet, str(name), "@", 0) for name in table.columns]
    for cell in header:
        cell.font = Font(name="Calibri", size=11, bold=True)
    sheet.append(header)
    formats = [_format(column, name in percent) for name, column in table.items()]
    for row in table.astype(object).where(table.notna(), None).itertuples(index=False, name=None):
        fields = zip(row, formats, strict=True)
        sheet.append([None if value in (None, "") else _cell(sheet, value, *form) for value, form in fields])


def _format(column: pd.Series, percent: bool) -> tuple[str, float]:
    """Return an Excel format that shows three digits of the column's median, and the smallest number it can show."""
    if pd.api.types.is_datetime64_dtype(column):
        return "yyyy-mm-dd" if column.dt.normalize().equals(column) else "yyyy-mm-dd hh:mm:ss", 0
    if pd.api.types.is_integer_dtype(column):
        return "#,##0", 0
    if not pd.api.types.is_float_dtype(column):
        return "General", 0
    scale, sizes = 100 if percent else 1, column[np.isfinite(column) & (column != 0)].abs()
    decimals = int(np.clip(2 - np.floor(np.log10(scale * sizes.median())), 0, _MOST_DECIMALS)) if len(sizes) else 2
    return f"#,##{0:.{decimals}f}" + "%" * percent, 10.0**-decimals / scale


def _cell(sheet: Any, value: Any, number_format: str, smallest: float) -> Any:
    if isinstance(value, str) or (isinstance(value, float) and math.isinf(value)):
        cell = WriteOnlyCell(sheet, _TO_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value)))
        cell.data_type, cell.number_format = "s", "@"  # never read as a formula, even after an edit
    else:
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = "0.00E+00" if smallest and 0 < abs(value) < smallest else number_format
    return cell
