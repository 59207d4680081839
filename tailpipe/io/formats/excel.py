"""Read Excel workbooks with calamine, and convert the sheet that holds the table to a TextGrid."""

import io
import re
import zipfile
from dataclasses import replace
from datetime import date, time, timedelta
from typing import Any

import numpy as np

from tailpipe.errors import InputError, unknown
from tailpipe.io.formats.archives import unzip
from tailpipe.io.infer.numbers import is_number
from tailpipe.io.infer.spellings import is_date
from tailpipe.io.limits import MAX_SHEET_FIELDS, check_shape, refusing_damage
from tailpipe.io.table import TextGrid, sample_rows
from tailpipe.messages import worded
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import listed, quoted

XLS = b"\xd0\xcf\x11\xe0"
# A sheet's bounding rectangle may have 200 fields for each filled one, or 8 million fields if that is more.
MAX_SPARSITY, SPARSE_FIELDS_ALLOWED = 200, 8_000_000
_ENTRY = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]{1,9})(\d{1,12})["'][^>]*(?<!/)>""")

Rows = list[list[Any]]  # a blank row is an empty list
Sheets = dict[str, Rows]


def field_text(value: Any) -> str:
    """Convert a typed value to text that parses back to the same value."""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e16:
            return str(int(value))
        return re.sub(r"(?<=\.\d{3})$", "0", repr(float(value)))  # 1.234 could be read as 1234
    return value.isoformat() if isinstance(value, date | time) else "" if value is None else str(value)


def read_xlsx(data: bytes, settings: ReadSettings) -> Sheets:
    """Return the rows of the wanted sheet, or of every sheet, of an xlsx workbook."""
    members, wanted = unzip(data), settings.sheet
    _check_extent(members)
    sheets = workbook_sheets(_repack(members), wanted)
    misformatted = {name: _numbers_shown_as_dates(rows) for name, rows in sheets.items()}
    if any(misformatted.values()):  # without the styles file, calamine returns dates as the stored numbers
        unstyled = workbook_sheets(
            _repack({name: members[name] for name in members if name != "xl/styles.xml"}), wanted
        )
        for name, positions in misformatted.items():
            for row, column in positions:
                sheets[name][row][column] = unstyled[name][row][column]
    return sheets


def _repack(members: dict[str, bytes]) -> bytes:
    """Zip a workbook's files again, because calamine rejects harmless flaws in the archive that Excel accepts."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def _check_extent(members: dict[str, bytes]) -> None:
    """Refuse a sheet with an entry far from the others, since calamine allocates the whole rectangle up to it."""
    for name, content in members.items():
        if name.startswith("xl/worksheets/") and name.endswith(".xml") and (entries := _ENTRY.findall(content)):
            letters = max({letters.upper() for letters, _ in entries}, key=lambda letters: (len(letters), letters))
            rows = max(int(row) for _, row in entries)
            columns = sum((letter & 31) * 26**place for place, letter in enumerate(letters[::-1]))
            if rows * columns > max(MAX_SPARSITY * len(entries), SPARSE_FIELDS_ALLOWED if columns < 1000 else 0):
                raise InputError(
                    f"a sheet has only {len(entries):,} filled fields, yet reaches to row {rows} and column "
                    f"{letters.decode()}; delete the stray entry, or save the table as CSV"
                )
            check_shape(rows, columns, MAX_SHEET_FIELDS)


def _numbers_shown_as_dates(rows: Rows) -> list[tuple[int, int]]:
    """Return the (row, column) of each date in a column of numbers: a number formatted as a date by mistake."""
    positions = []
    filled = [at for at, row in enumerate(rows) if row]
    for column, values in enumerate(zip(*(rows[at] for at in filled), strict=True)):
        dates = [row for row, value in enumerate(values) if isinstance(value, date | time | timedelta)]
        numbers = [row for row, value in enumerate(values) if type(value) in (int, float)] if dates else []
        if len(numbers) > len(dates):  # a date above the numbers is part of the header, unless it is before 1920
            first, last = numbers[0], numbers[-1] + 1
            positions += [
                (filled[row], column)
                for row in dates
                if first < row <= last or (row == first - 1 and getattr(values[row], "year", 0) < 1920)
            ]
    return positions


def sheet_grid(sheets: Sheets, notes: list[str]) -> TextGrid:
    """Return the grid of the one sheet that holds a table."""
    sheets = {name: [list(map(field_text, row)) for row in rows] for name, rows in sheets.items()}
    ranks = {name: rank_sheet(rows) for name, rows in sheets.items()}
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if not best or (len(best) > 1 and not ranks[best[0]]):
        raise InputError("no sheet holds a table of numbers; check the file")
    if len(best) > 1:
        raise InputError(
            f"the sheets {listed(map(quoted, best))} all hold tables; " + worded("choose one with {sheet}")
        )
    others = [quoted(name) for name in sheets if name != best[0]]
    notes.append(f"Read the sheet {quoted(best[0])}" + (f", not {listed(others)}." if others else "."))
    rows = sheets[best[0]]
    kept = [at for at, row in enumerate(rows) if row or (at and rows[at - 1])]  # collapse runs of blank rows
    return replace(TextGrid.from_rows([rows[at] for at in kept]), lines=np.add(kept, 1))


def workbook_sheets(data: bytes, wanted: str | None) -> Sheets:
    """Return the rows of the wanted sheet, or of every sheet, of an xls or xlsx workbook."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with refusing_damage("the workbook"), CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in choose_sheets(names, wanted)
        }
    return {name: [row if row.count("") < len(row) else [] for row in rows] for name, rows in sheets.items()}


def choose_sheets(names: list[str], wanted: str | None) -> list[str]:
    """Return the name of the wanted sheet, which is given by name or by number. If none is wanted, return all names."""
    known = {str(number): name for number, name in enumerate(names, 1)} | {name: name for name in names}
    if wanted and names and wanted not in known:
        raise unknown("sheet", wanted, names)
    return [known[wanted]] if wanted and names else names


def rank_sheet(rows: Rows) -> int:
    """Return 2 for a sheet with a dated table, 1 for a sheet with other numbers, and 0 for a sheet of notes."""
    rows = [row for row in rows if row]
    numeric = [rows[at] for at in sample_rows(len(rows)) if any(map(is_number, rows[at]))]
    dated = sum(any(map(is_date, row)) for row in numeric)
    return 0 if len(numeric) < 2 else 2 if 2 * dated > len(numeric) else 1
