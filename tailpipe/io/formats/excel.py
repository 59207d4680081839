"""Read the sheet of an Excel workbook that holds the table into a Grid."""

import io
import re
from datetime import date, time, timedelta
from typing import Any

from tailpipe.errors import InputError, unknown
from tailpipe.io.infer.numbers import is_number
from tailpipe.io.infer.spellings import is_date
from tailpipe.io.limits import MAX_SHEET_FIELDS, check_shape
from tailpipe.io.table import Grid, sample_rows
from tailpipe.text import listed, quoted

XLS = b"\xd0\xcf\x11\xe0"
XLSX_MEMBER = "xl/workbook.xml"


def field_text(value: Any) -> str:
    """Write a typed value as text that reads back as the same value."""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e16:
            return str(int(value))
        return re.sub(r"(?<=\.\d{3})$", "0", repr(float(value)))  # 1.234 could be taken for thousands
    if isinstance(value, timedelta):
        return str(value)
    return value.isoformat() if isinstance(value, date | time) else "" if value is None else str(value)


def check_extent(members: dict[str, bytes]) -> None:
    """Refuse a sheet with an entry so far out that calamine, which fills the whole rectangle, runs out of memory."""
    for name, content in members.items():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            rows = columns = 0
            for found in re.finditer(
                rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]{1,9})(\d{1,12})["'][^>]*(?<!/)>""", content
            ):
                rows = max(rows, int(found[2]))
                columns = max(columns, sum((letter & 31) * 26**place for place, letter in enumerate(found[1][::-1])))
            check_shape(rows, columns, MAX_SHEET_FIELDS)


def sheet_grid(data: bytes, wanted: str | None, notes: list[str]) -> Grid:
    sheets = _sheets(data, wanted)
    kinds = {name: _kind(rows) for name, rows in sheets.items()}
    best = [name for name, kind in kinds.items() if kind == max(kinds.values())]
    if not best or (len(best) > 1 and not kinds[best[0]]):
        raise InputError("no sheet holds a table of numbers; check the file")
    if len(best) > 1:
        raise InputError(f"the sheets {listed(map(quoted, best))} all hold tables; choose one with --sheet")
    others = [quoted(name) for name in sheets if name != best[0]]
    notes.append(f"Read the sheet {quoted(best[0])}" + (f", not {listed(others)}." if others else "."))
    return Grid.from_rows(sheets[best[0]])


def _sheets(data: bytes, wanted: str | None) -> dict[str, list[list[str]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            if wanted:
                numbered = {str(number): name for number, name in enumerate(names, 1)}
                if wanted not in names and wanted not in numbered:
                    raise unknown("sheet", wanted, names)
                names = [wanted if wanted in names else numbered[wanted]]
            fields = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in calamine's Rust is no Exception
        raise InputError("the workbook is damaged or has a password; save it again as xlsx or CSV") from None
    return {name: [[field_text(field) for field in row] for row in rows] for name, rows in fields.items()}


def _kind(rows: list[list[str]]) -> int:
    """Rank a sheet: 2 for a dated table, 1 for other numbers, 0 for notes."""
    numeric = [rows[at] for at in sample_rows(len(rows)) if any(map(is_number, rows[at]))]
    dated = sum(any(map(is_date, row)) for row in numeric)
    return 0 if len(numeric) < 2 else 2 if 2 * dated > len(numeric) else 1
