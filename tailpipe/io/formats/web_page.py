"""Read the tables of an HTML page, which many sites offer as an "xls" file."""

import re
from html.parser import HTMLParser

from tailpipe.errors import InputError
from tailpipe.io.formats.encodings import refuse_nul_bytes
from tailpipe.io.formats.excel import Rows, Sheets, choose_sheets, rank_sheet
from tailpipe.io.limits import MAX_SHEET_FIELDS, check_shape
from tailpipe.settings.reading import ReadSettings


def is_markup(text: bytes) -> bool:
    """Return whether the text is HTML or XML. A header such as `<DATE>,<CLOSE>` is not."""
    known_tag = re.match(rb"\s*<(!doctype|!--|html|\?xml|table|head|body)", text[:1000], re.IGNORECASE)
    has_cells = re.match(rb"\s*<[!?a-zA-Z]", text[:1000]) and re.search(rb"<t[dh][\s>]", text, re.IGNORECASE)
    return bool(known_tag or has_cells)


def read_html(text: bytes, settings: ReadSettings) -> Sheets:
    """Return the page's tables of numbers as sheets, numbered from 1."""
    refuse_nul_bytes(text)
    parser = _TableParser()
    parser.feed(text.decode())
    tables = ([[field.strip() for field in row] for row in rows] for rows in parser.tables)
    sheets = {str(number): rows for number, rows in enumerate(filter(rank_sheet, tables), 1)}
    if not sheets:
        raise InputError("this is a web page or XML without a table of numbers; download the data as CSV or Excel")
    return {name: sheets[name] for name in choose_sheets(list(sheets), settings.sheet)}


class _TableParser(HTMLParser):
    """Collects the text of each table. As in a spreadsheet, a merged field's text goes in its first position only.

    pandas.read_html would copy a merged value into other series, and would read 7.5<sup>1</sup> as 7.51.
    """

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[Rows] = []
        # Each unclosed table, with the last row that a rowspan covers in each of its columns.
        self._open: list[tuple[Rows, dict[int, int]]] = []
        self._field: tuple[list[str], int] | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append([])
            self._open.append((self.tables[-1], {}))
        if tag in ("table", "tr", "script", "style"):
            self._field = None
        if tag in ("br", "sup"):  # a footnote's number must not join the digits before it
            self.handle_data(" ")
        if not self._open or tag not in ("tr", "td", "th"):
            return
        rows, merged = self._open[-1]
        if tag == "tr" or not rows:
            rows.append([])
        if tag != "tr":
            row = rows[-1]
            spans = {name: int(size) for name, size in attrs if size and re.fullmatch("[0-9]{1,4}", size)}
            while merged.get(len(row), 0) >= len(rows):
                row.append("")
            self._field = row, len(row)
            for _ in range(max(spans.get("colspan", 1), 1)):
                merged[len(row)] = len(rows) + spans.get("rowspan", 1) - 1
                row.append("")
            check_shape(len(rows), len(row), MAX_SHEET_FIELDS)

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._field = None
        if tag == "table" and self._open:
            self._open.pop()

    def handle_data(self, data: str) -> None:
        if self._field:
            row, at = self._field
            row[at] += re.sub(r"[ \t\r\n]+", " ", data)
