"""Split delimited UTF-8 text into a TextGrid with Arrow's CSV parser, keeping ragged rows and line numbers."""

import csv
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tailpipe.errors import InputError
from tailpipe.io.formats.encodings import refuse_nul_bytes
from tailpipe.io.formats.fixed_width import spaced_grid, split_tokens
from tailpipe.io.infer.numbers import is_number
from tailpipe.io.infer.spellings import is_clock, is_date
from tailpipe.io.limits import MAX_COLUMNS, check_shape
from tailpipe.io.table import TextGrid
from tailpipe.settings.reading import SEPARATOR_NAMES

BLOCK_BYTES = 2**24  # the buffer size of Arrow's parser, which limits the length of a line
SAMPLE_LINES = 30


def text_grid(data: bytes, separator: str | None, data_rows: tuple[int, int] | None = None) -> TextGrid:
    """Split text into fields at `separator`, which is inferred if it is None."""
    if not data or data.isspace():
        raise InputError("the file is empty; check the download")
    refuse_nul_bytes(data)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = _sample_lines(data)
    if hint := re.match(rb'"?sep=([\t!-/:-@|])"?\n', data[:10]):  # Excel's way to declare the separator
        separator = separator or hint[1].decode()
    separator = separator or infer_separator(lines)
    if separator == " ":
        return spaced_grid(data.decode(), data_rows)
    check_shape(1, 1 + max((line.count(separator) for line in lines), default=0))
    if any(f'{separator} "' in line for line in lines):  # Arrow sees a quote only at a field's very start
        data = re.sub(re.escape(separator.encode()) + rb' +"(?=[^\n"]*")', lambda _: f'{separator}"'.encode(), data)
    width = Counter(len(split_line(line, separator)) for line in lines).most_common(1)[0][0] if lines else 1
    line_count = data.count(b"\n") + (not data.endswith(b"\n"))
    check_shape(line_count, width)
    try:
        grid = _parse(data, separator, width)
    except (pa.ArrowException, csv.Error):
        raise InputError("a line is too long, or a quote is never closed; correct the file") from None
    if len(grid.lines) != line_count:
        _correct_line_numbers(grid)
    return grid


def _sample_lines(data: bytes) -> list[str]:
    """Sample lines from the start and, so that title lines cannot outnumber data lines, from the middle."""
    lines = []
    for start, count in ((0, SAMPLE_LINES // 3), (data.find(b"\n", len(data) // 2) + 1, SAMPLE_LINES)):
        lines += data[start : start + 2**21].split(b"\n", count)[:count]
    return [line.decode(errors="ignore") for line in lines if line.strip()]


def split_line(line: str, separator: str) -> list[str]:
    """Split one line into its fields, respecting quotes."""
    if separator == " ":
        return [token[2] for token in split_tokens(line)]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator, MAX_COLUMNS)


def infer_separator(lines: list[str]) -> str:
    """Choose the separator that puts the most characters into fields that are valid dates, times or numbers."""

    def score(separator: str) -> int:
        rows = [split_line(line[:300], separator) for line in lines if separator in line]
        fields = [field.strip() for row in rows for field in row]
        valid = [f for f in fields if is_date(f) or is_clock(f) or (is_number(f) and not f.endswith(","))]
        return sum(len(re.findall(r"\w", field)) for field in valid)

    # In a tie, the comma comes second to last, since it may be a decimal mark, and the space last, since it may pad.
    scores = {separator: score(separator) for separator in sorted(SEPARATOR_NAMES, key=", ".find)}
    scores[" "] = scores[" "] * 2 // 3  # a penalty, since spaces often accompany the real separator
    best = max(scores, key=scores.__getitem__)
    tabs = Counter(line.count("\t") for line in lines if "\t" in line.strip())
    headings = [line for line in lines if not line.lstrip()[:1].isdigit()]
    if 2 * sum(bool(re.match(r" *\d{4}( +\d\d?){2,} *\t", line)) for line in lines) > len(lines):
        # Year, month and day are separate columns, unless the header has as many tabs as the data lines.
        return "\t" if any(line.count("\t") == max(tabs, key=tabs.__getitem__) for line in headings) else " "
    if best == "," and all(re.fullmatch(r"\d\S+ +\d+,\d+|[^,]*", line) for line in lines) and scores[" "] and headings:
        return " "  # in `2020-01-31 16,5` the value is 16.5, unless the header has a comma too
    if best == " " and 4 * max(tabs.values(), default=0) > 3 * len(lines):
        return "\t"  # most lines have the same number of tabs, so spaces lie inside fields, as in `1.21 p`
    lone_header = len(set(lines)) == 1 and re.search(r"[^\W\d],", lines[0])  # names may contain numbers: S&P 500
    seldom_spaced = 2 * sum(" " in line.strip() for line in lines) < len(lines)
    return "," if not scores[best] or (best == " " and (lone_header or seldom_spaced)) else best


def _parse(data: bytes, separator: str, width: int) -> TextGrid:
    """Parse the text as `width` columns. Rows of another width are parsed separately and then put back in order."""
    ragged: dict[int, str] = {}

    def collect_ragged(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = [str(at) for at in range(width)]
    columns = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        # Arrow reports row numbers only when it uses a single thread.
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=BLOCK_BYTES),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=b'"' in data,
            ignore_empty_lines=False,
            invalid_row_handler=collect_ragged,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    ).columns
    count = len(columns[0]) + len(ragged)
    widths = np.full(count, width, dtype=np.int32)
    if ragged:
        ragged_grid = TextGrid.from_rows([next(csv.reader([text], delimiter=separator)) for text in ragged.values()])
        check_shape(count, len(ragged_grid.columns))
        widths[list(ragged)] = ragged_grid.widths
        order = np.argsort(np.argsort(widths != width, kind="stable"))
        columns += [pa.chunked_array([pa.repeat("", len(columns[0]))])] * (len(ragged_grid.columns) - width)
        ragged_grid.columns += [pa.repeat("", len(ragged))] * (width - len(ragged_grid.columns))
        for at, extra in enumerate(ragged_grid.columns):
            columns[at] = pa.chunked_array([*columns[at].chunks, extra]).take(order)
    return TextGrid(columns, np.arange(1, count + 1), widths, separator)


def _correct_line_numbers(grid: TextGrid) -> None:
    """Correct the line numbers for quoted fields that span lines. Refuse an unclosed quote that encloses data."""
    inner = np.sum([np.asarray(pc.count_substring(column, "\n")) for column in grid.columns], axis=0)
    grid.lines = grid.lines + np.cumsum(inner) - inner
    spanning = np.flatnonzero(inner)
    for at, row in zip(spanning, grid.rows(spanning), strict=True):
        for line in (line for field in row for line in field.split("\n")[1:]):
            pieces = [piece.strip(' "') for piece in line.split(grid.separator)]
            if len(pieces) > 1 and 2 * sum(is_date(piece) or is_number(piece) for piece in pieces) >= len(pieces):
                raise InputError(f"line {grid.lines[at]} opens a quote that runs on into the data; close it")
