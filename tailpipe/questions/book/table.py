"""Find a book's table in a file or a DataFrame: its headings, its rows and its column of names."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from tailpipe.errors import InputError
from tailpipe.io.currency_codes import CODES, MAIN_CODES
from tailpipe.io.formats import archives, excel, registry
from tailpipe.io.formats.delimited import text_grid
from tailpipe.io.infer.numbers import Numbers, is_missing, is_number
from tailpipe.io.table import InputColumn, Table
from tailpipe.questions.book.headings import AMOUNTS, number_role, text_role, words_of
from tailpipe.questions.book.market import Market
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import listed, quoted

LARGEST_FRACTION = 5  # a larger weight is an amount of money
Rows = list[list[str]]
_UNIT = "|".join([*sorted(MAIN_CODES), "GBX", "GBp"])
_UNIT_OF_FIELD = re.compile(rf"^({_UNIT}) ?(?=[-+(\d])|(?<=[\d)])\s?({_UNIT}|Stk\.?|St\.|Stück)$")
_YEAR, _COMPACT_DATE = re.compile(r"(19|20)\d\d"), re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_TRADES = re.compile(r"\b(trade date|transaction|proceeds|date time)\b")


@dataclass(frozen=True)
class BookTable:
    """The text of a book's rows, under their headings."""

    headings: list[str]
    cells: np.ndarray
    name_column: int
    separator: str
    market: Market
    notes: list[str]

    @property
    def names(self) -> np.ndarray:
        return self.cells[:, self.name_column]

    @cached_property
    def is_series(self) -> np.ndarray:
        return np.array([name in self.market.names for name in self.names], bool)

    @cached_property
    def number_roles(self) -> dict[int, str]:
        """The role of each column that holds numbers."""
        rows = self.cells[self.is_series] if self.is_series.any() else self.cells
        columns = (at for at, column in enumerate(rows.T) if at != self.name_column and any(map(is_amount, column)))
        roles = {at: number_role(self.headings[at]) for at in columns}
        for at, role in roles.items():
            form = _YEAR if words_of(self.headings[at]) == "year" else _COMPACT_DATE
            if role in ("", "never") and len(roles) > 1 and all(map(form.fullmatch, rows[:, at])):
                roles[at] = "compact date"
        return roles

    @cached_property
    def text_roles(self) -> dict[int, str]:
        """The role of each other column, apart from the names."""
        taken = {*self.number_roles, self.name_column}
        return {at: text_role(heading) for at, heading in enumerate(self.headings) if at not in taken}

    def columns(self, *roles: str) -> list[int]:
        """Return the columns of numbers that have one of these roles."""
        return [at for role in roles for at, own in self.number_roles.items() if own == role]

    def title(self, column: int) -> str:
        return quoted(self.headings[column]) if self.headings[column] else f"column {column + 1}"

    def keep(self, rows: np.ndarray) -> Self:
        return replace(self, cells=self.cells[rows])

    def numbers(self, column: int, strict: bool = False) -> np.ndarray:
        """Return a column's numbers. Other text is refused if `strict`, and is otherwise NaN."""
        fields = [field if strict or is_amount(field) else "" for field in self.cells[:, column]]
        others = [field for at in self.number_roles if at != column for field in self.cells[:, at] if is_amount(field)]
        return parse_numbers(fields, self.separator, self.headings[column], others)

    def numbers_of(self, *roles: str, default: float = np.nan) -> np.ndarray:
        """Return the numbers in the first column with one of these roles, and `default` where there are none."""
        with suppress(IndexError, InputError):
            return np.asarray(np.nan_to_num(self.numbers(self.columns(*roles)[0]), nan=default))
        return np.full(len(self.cells), default)


def is_amount(field: str) -> bool:
    """Return whether a field is a number, perhaps with a currency's code."""
    return is_number(_UNIT_OF_FIELD.sub("", field))


def parse_numbers(fields: list[str], separator: str, heading: str = "", others: Sequence[str] = ()) -> np.ndarray:
    """Parse numbers that may have thousands separators or currencies. 60% is 0.6. `others` show the decimal mark."""
    own, rest = ([_UNIT_OF_FIELD.sub("", x).replace("%", "").strip() for x in part] for part in (fields, others))
    has_point = separator == "," and all(map(_commas_are_thousands, own + rest))
    texts = own if has_point or any(re.search(r"[.,](\d\d?|\d{4,})\D*$", field) for field in own) else own + rest
    column, sample = (InputColumn(pa.array(part, pa.string()), 1, (heading or "weight",)) for part in (own, texts))
    table = Table([], None, [sample], np.arange(1, len(texts) + 1), "position", separator)
    try:
        values = Numbers(table, ReadSettings(decimal="." if has_point else None), []).read(column)
    except InputError as error:  # the original cure may name a flag that applies only to the price data
        raise InputError(error.cause, cure="write plain numbers") from None
    signed = np.array(["%" in field for field in fields], bool)
    if signed.any() and (~signed & (abs(values) > LARGEST_FRACTION)).any():
        raise InputError("some weights are percentages and others are not; write them all the same way")
    return np.asarray(values / np.where(signed, 100, 1))


def _commas_are_thousands(field: str) -> bool:
    """Return whether every comma in a number could be a thousands separator."""
    return not re.search(r",(?!\d{3}(?!\d))|(?<!\d)0,|\.\d*,", field)


def read_table(source: Path | pd.DataFrame, market: Market) -> BookTable:
    """Return the table of positions, which may run down or across, below any title."""
    rows, separator = (_frame_rows(source), "\t") if isinstance(source, pd.DataFrame) else _file_rows(source, market)
    rows, notes = [[field.strip() for field in row] for row in rows if any(map(str.strip, row))], []
    if section := [row for row in rows if row[0] == "Open Positions" and row[2:3] != ["Lot"]]:  # Interactive Brokers
        if len({row[0] for row in rows}) > 1:
            notes.append("Only the statement's Open Positions were read, so its cash balances are not counted.")
        rows = section
    width = max(map(len, rows), default=0)
    headings, rows = _headed_rows([row + [""] * (width - len(row)) for row in rows], market)
    grid = np.array(rows, object).reshape(-1, width or 1)
    if not any(map(is_amount, grid.ravel())):
        raise InputError("it has no weights; give two columns, the series' names and their weights")
    if not headings:
        headings, grid = _without_known_headings(grid, market)
    return BookTable(headings, grid, _name_column(headings, grid, market), separator, market, notes)


def _frame_rows(frame: pd.DataFrame) -> Rows:
    frame = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    headings = [] if list(frame) == list(range(frame.shape[1])) else [[str(name) for name in frame]]
    return headings + [list(map(excel.field_text, row)) for row in values]


def _file_rows(path: Path, market: Market) -> tuple[Rows, str]:
    """Return the rows and the separator of a file. Of several sheets or separators, the one naming most series wins."""

    def named(rows: Rows) -> int:
        return sum(field.strip() in market.names for row in rows for field in row)

    content = registry.read_file(path.read_bytes(), ReadSettings(), [])
    if isinstance(content, pd.DataFrame):
        return _frame_rows(content), "\t"
    if isinstance(content, bytes):
        grids = [text_grid(content, None)]
        for separator in sorted({",", ";", "\t"} - {grids[0].separator}):
            with suppress(InputError):
                grids.append(text_grid(content, separator))
        # Prose in titles can make spaces seem to be the separator, so they come last.
        grid = max(grids, key=lambda grid: (named(grid.rows()), grid.separator != " " or len(grid.columns) < 4))
        return grid.rows(), grid.separator
    if isinstance(content, archives.Archive) or not isinstance(content, dict):
        raise InputError("it is not one table; give a CSV or Excel file")
    sheets = [[list(map(excel.field_text, row)) for row in rows] for rows in content.values()] or [[]]
    counts = list(map(named, sheets))
    if max(counts) and counts.count(max(counts)) > 1:
        raise InputError("several sheets name equally many series; keep only the sheet of positions, or save it as CSV")
    return sheets[int(np.argmax(counts))], "\t"


def _is_header(row: list[str]) -> bool:
    """Return whether a row has a known heading for the names, and another for an amount."""
    if any(map(is_number, row)):
        return False
    fields = [field for field in row if 0 < len(field) <= 50]
    amounts = {field for field in fields if number_role(field) in AMOUNTS}
    names = {field for field in fields if text_role(field) in ("ticker", "name")}
    return bool(amounts and names and len(amounts | names) > 1)


def _headed_rows(rows: Rows, market: Market) -> tuple[list[str], Rows]:
    """Return the known headings and the rows under them, leaving out any table of trades. Headings may be repeated."""
    tables: dict[tuple[str, ...], Rows] = {(): []}
    current = tables[()]
    for row in rows:
        if _is_header(row):
            current = tables.setdefault(tuple(row), [])
        else:
            current.append(row)
    has_untitled = sum(any(x in market.names and x not in CODES for x in row) for row in tables[()]) > 1
    found = [key for key, part in tables.items() if (key or has_untitled) and any(map(is_amount, np.ravel(part)))]
    found = [key for key in found if not any(_TRADES.search(words_of(field)) for field in key)] or found
    if len(found) > 1:
        raise InputError("it has several tables with different headings; put the positions in one table")
    return (list(found[0]), tables[found[0]]) if found else ([], rows)


def _without_known_headings(grid: np.ndarray, market: Market) -> tuple[list[str], np.ndarray]:
    """Return the row above the first position, or blanks, and the rows from there on. The table may run across."""
    is_name, is_numeric = (np.vectorize(test, otypes=[bool])(grid) for test in (market.names.__contains__, is_amount))
    is_across = is_name.sum(axis=1).max() > is_name.sum(axis=0).max() and not is_numeric[is_name.any(axis=1)].any()
    if is_across or (len(grid) == 2 and is_numeric[1].all()):
        grid, is_name, is_numeric = grid.T, is_name.T, is_numeric.T
    names = _name_column([""] * grid.shape[1], grid, market)
    is_numeric[:, names] = False
    first = int((is_name[:, names] if is_name.any() else is_numeric.any(axis=1)).argmax())
    while first and is_numeric[first - 1, is_numeric[first]].any():
        if text_role(above := grid[first - 1, names]) and " " not in above:
            break  # a heading such as a year, and not a position with an unknown name
        first -= 1
    return list(grid[first - 1]) if first else [""] * grid.shape[1], grid[first:]


def _name_column(headings: list[str], grid: np.ndarray, market: Market) -> int:
    """Return the column that names the most series. That of currencies can be it only in a book of currencies."""
    roles, named = list(map(text_role, headings)), [market.names.intersection(column) for column in grid.T]
    may_be_stocks = "name" in roles and market.names - CODES and len(named[0]) < len(grid)
    may_be_stocks = may_be_stocks or any(names for names, role in zip(named, roles, strict=True) if role == "name")
    if "ticker" in roles or may_be_stocks or any(names - CODES for names in named):
        for at, column in enumerate(grid.T):
            is_codes = CODES.issuperset(field for field in column if not is_missing(field))
            if roles[at].endswith("currency") or (is_codes and roles[at] not in ("ticker", "name")):
                named[at] = frozenset()
    if not any(named):
        headed = [at for role in ("ticker", "name") for at, own in enumerate(roles) if own == role]
        return headed[0] if headed else int(np.argmin([sum(map(is_amount, column)) for column in grid.T]))
    best = max(range(len(named)), key=lambda at: (len(named[at]), roles[at] == "ticker"))
    if rivals := [at for at, names in enumerate(named) if len(names) == len(named[best]) and names != named[best]]:
        which = listed(quoted(headings[at]) if headings[at] else f"column {at + 1}" for at in [best, *rivals])
        raise InputError(f"several columns name equally many series: {which}; keep only one of them")
    return best
