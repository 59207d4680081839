"""Settings for reading files. Each overrides something that is otherwise inferred from the file."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from tailpipe.errors import InputError
from tailpipe.messages import named, worded
from tailpipe.settings.fields import Section, choice, expects, integer, names, setting, text

SEPARATOR_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space"}
COMMA_NUMBER = re.compile(r"-?[0-9]+,[0-9]{1,3}")


def _separator(value: Any) -> str:
    by_name = {name: mark for mark, name in SEPARATOR_NAMES.items()} | {"\\t": "\t"}
    mark = by_name.get(str(value), str(value))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise ValueError("one punctuation mark, tab or space")
    return mark


@expects("the name of an encoding, such as utf-8, cp1252 or shift_jis")
def _encoding(value: Any) -> str:
    "".encode(value)  # refuses codecs that are not for text, such as base64
    return codecs.lookup(value).name


def _decimal(value: Any) -> str:
    if value not in (".", ",", "point", "comma"):
        raise ValueError("point or comma")
    return "." if value in (".", "point") else ","


def _date_format(value: Any) -> str:
    if not isinstance(value, str) or ("%" not in value and value not in ("excel", "unix")):
        raise ValueError("a strptime format such as %d.%m.%Y, or excel, or unix")
    return value


@expects("a zone such as UTC or Europe/London, or local")
def _time_zone(value: Any) -> str:
    from zoneinfo import ZoneInfo

    return "local" if value == "local" else ZoneInfo(value).key


def _columns(value: Any) -> tuple[str, ...]:
    return names(str(value) if isinstance(value, int | float) else value)


def _missing(value: Any) -> tuple[str, ...]:
    """Parse missing-value markers. "-99,99" is not split here, as its meaning depends on the file's decimal mark."""
    if isinstance(value, str) and value:
        value = [entry.strip() for entry in re.findall(rf"(?<![^,]) *{COMMA_NUMBER.pattern}(?![^,])|[^,]+", value)]
    return _columns(value)


@expects("FIRST:LAST, or FIRST: to read to the end, counting lines from 1")
def _data_rows(value: Any) -> tuple[int, int]:
    first, last = value.split(":") if isinstance(value, str) else value
    return integer(1)(first), integer(int(first))(last or 10**12)


@dataclass(frozen=True)
class ReadSettings(Section):
    """Overrides for what the reader would otherwise infer from a file."""

    title = "reading files (inferred unless given; a COLUMN is a name, or a number from 1)"

    encoding: str | None = setting(None, _encoding, "text encoding, such as cp1252", "NAME")
    separator: str | None = setting(None, _separator, "field separator: one character, tab or space", "MARK")
    decimal: str | None = setting(None, _decimal, "the decimal mark", "point|comma")
    missing: tuple[str, ...] = setting((), _missing, "additional words or numbers that mark a missing value", "A,B")
    sheet: str | None = setting(None, text, "sheet of a workbook, or file in a zip archive", "NAME")
    header_row: int | None = setting(None, integer(0), "line that names the columns; 0 for none", "LINE")
    data_rows: tuple[int, int] | None = setting(None, _data_rows, "lines that hold the data", "FIRST:LAST")
    time_column: tuple[str, ...] = setting(
        (), _columns, "column of dates, or columns such as year,month,day; none for an undated table", "COLUMN"
    )
    date_order: str | None = setting(None, choice("dmy", "mdy", "ymd"), "order of day, month and year")
    date_format: str | None = setting(
        None, _date_format, "strptime format of the dates, or excel or unix for numbers", "FORMAT"
    )
    time_zone: str | None = setting(
        None, _time_zone, "time zone of times that have none, for conversion to UTC; local converts no times", "ZONE"
    )
    layout: str | None = setting(
        None,
        choice("wide", "long", "ohlc", "transposed"),
        "the layout: wide (a column per series), long (date, name, value), ohlc, or transposed (a row per series)",
        "LAYOUT",
    )
    name_column: tuple[str, ...] = setting(
        (), _columns, "columns that hold the series' names in a long table", "COLUMN"
    )
    value_column: tuple[str, ...] = setting(
        (), _columns, "the columns, netCDF variables or OHLC field (such as close) to read", "COLUMN"
    )

    class Keywords(TypedDict, total=False):
        encoding: str | None
        separator: str | None
        decimal: str | None
        missing: str | float | Sequence[str | float]
        sheet: str | int | None
        header_row: int | None
        data_rows: str | tuple[int, int] | None
        time_column: str | int | Sequence[str | int]
        date_order: str | None
        date_format: str | None
        time_zone: str | None
        layout: str | None
        name_column: str | int | Sequence[str | int]
        value_column: str | int | Sequence[str | int]

    def _check(self) -> None:
        if self.name_column and self.layout in ("wide", "transposed"):
            raise InputError(worded("{name_column} is for long tables; drop it or {}", named("layout", self.layout)))
        if self.date_order and self.date_format:
            raise InputError(worded("{date_format} already fixes the order; drop {date_order}"))
