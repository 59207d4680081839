"""Read the sheet of an Excel workbook that holds the table into a Grid."""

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
from tailpipe.io.table import Grid, sample_rows
from tailpipe.messages import worded
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import listed, quoted

XLS = b"\xd0\xcf\x11\xe0"
# A sheet's rectangle may be this many times its filled fields, or else have this many fields.
SPARSEST, STRAY_ALLOWANCE = 200, 8_000_000
_ENTRY = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]{1,9})(\d{1,12})["'][^>]*(?<!/)>""")

Rows = list[list[Any]]  # a blank row is an empty list
Sheets = dict[str, Rows]


def field_text(value: Any) -> str:
    """Write a typed value as text that reads back as the same value."""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e16:
            return str(int(value))
        return re.sub(r"(?<=\.\d{3})$", "0", repr(float(value)))  # 1.234 could be taken for thousands
    return value.isoformat() if isinstance(value, date | time) else "" if value is None else str(value)


def read_xlsx(data: bytes, settings: ReadSettings) -> Sheets:
    """Return the rows of the wanted sheet, or of every sheet, of an xlsx workbook."""
    members, wanted = unzip(data), settings.sheet
    _check_extent(members)
    sheets = workbook_sheets(_zipped(members), wanted)
    misformatted = {name: _numbers_shown_as_dates(rows) for name, rows in sheets.items()}
    if any(misformatted.values()):  # without its styles, a workbook gives every date as the number that it stores
        bare = workbook_sheets(_zipped({name: members[name] for name in members if name != "xl/styles.xml"}), wanted)
        for name, places in misformatted.items():
            for row, column in places:
                sheets[name][row][column] = bare[name][row][column]
    return sheets


def _zipped(members: dict[str, bytes]) -> bytes:
    """Pack a workbook anew, because calamine refuses harmless oddities of the archive that Excel accepts."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def _check_extent(members: dict[str, bytes]) -> None:
    """Refuse a sheet with an entry far from the rest, since calamine fills the whole rectangle up to it."""
    for name, content in members.items():
        if name.startswith("xl/worksheets/") and name.endswith(".xml") and (places := _ENTRY.findall(content)):
            letters = max({letters.upper() for letters, _ in places}, key=lambda letters: (len(letters), letters))
            rows = max(int(row) for _, row in places)
            columns = sum((letter & 31) * 26**place for place, letter in enumerate(letters[::-1]))
            if rows * columns > max(SPARSEST * len(places), STRAY_ALLOWANCE if columns < 1000 else 0):
                raise InputError(
                    f"a sheet has only {len(places):,} filled fields, yet reaches to row {rows} and column "
                    f"{letters.decode()}; delete the stray entry out there, or save the table as CSV"
                )
            check_shape(rows, columns, MAX_SHEET_FIELDS)


def _numbers_shown_as_dates(rows: Rows) -> list[tuple[int, int]]:
    """Find the dates in columns of numbers. They are numbers that were given a date's format by mistake."""
    places = []
    filled = [at for at, row in enumerate(rows) if row]
    for column, values in enumerate(zip(*(rows[at] for at in filled), strict=True)):
        dates = [row for row, value in enumerate(values) if isinstance(value, date | time | timedelta)]
        numbers = [row for row, value in enumerate(values) if type(value) in (int, float)] if dates else []
        if len(numbers) > len(dates):  # a date above the numbers belongs to a heading, unless it is absurdly early
            first, last = numbers[0], numbers[-1] + 1
            places += [
                (filled[row], column)
                for row in dates
                if first < row <= last or (row == first - 1 and getattr(values[row], "year", 0) < 1920)
            ]
    return places


def sheet_grid(sheets: Sheets, notes: list[str]) -> Grid:
    """Return the grid of the one sheet that holds a table."""
    sheets = {name: [list(map(field_text, row)) for row in rows] for name, rows in sheets.items()}
    ranks = {name: sheet_rank(rows) for name, rows in sheets.items()}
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
    kept = [at for at, row in enumerate(rows) if row or (at and rows[at - 1])]  # one blank row stands for many
    return replace(Grid.from_rows([rows[at] for at in kept]), lines=np.add(kept, 1))


def workbook_sheets(data: bytes, wanted: str | None) -> Sheets:
    """Return the rows of the wanted sheet, or of every sheet, of a workbook's file."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with refusing_damage("the workbook"), CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in chosen(names, wanted)}
    return {name: [row if row.count("") < len(row) else [] for row in rows] for name, rows in sheets.items()}


def chosen(names: list[str], wanted: str | None) -> list[str]:
    """Return the sheet that is wanted, by its name or else its number, or all if none is."""
    known = {str(number): name for number, name in enumerate(names, 1)} | {name: name for name in names}
    if wanted and names and wanted not in known:
        raise unknown("sheet", wanted, names)
    return [known[wanted]] if wanted and names else names


def sheet_rank(rows: Rows) -> int:
    """Rank a sheet of text: 2 for a dated table, 1 for other numbers, 0 for notes."""
    rows = [row for row in rows if row]
    numeric = [rows[at] for at in sample_rows(len(rows)) if any(map(is_number, rows[at]))]
    dated = sum(any(map(is_date, row)) for row in numeric)
    return 0 if len(numeric) < 2 else 2 if 2 * dated > len(numeric) else 1
