"""Read a large, regular text file fast: infer its form from a few lines, then parse typed columns at once.

Anything unexpected makes this way give up, and the file is then read field by field.
"""

import codecs
import io
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tailpipe.io.formats.delimited import text_grid
from tailpipe.io.formats.encodings import to_utf8
from tailpipe.io.formats.registry import DELIMITED, find_format
from tailpipe.io.infer import vocabulary as words
from tailpipe.io.infer.numbers import MISSING, Numbers, is_whole, matching
from tailpipe.io.infer.several_tables import side_by_side
from tailpipe.io.infer.structure import find_table
from tailpipe.io.limits import check_shape
from tailpipe.io.table import Column, Table
from tailpipe.settings.reading import ReadSettings

# These values are judgements. benchmarks/reading.py measures the speed that they give.
SMALLEST_BYTES = 2**20  # below this, nothing is gained
HEAD_LINES, SPREAD_LINES, TAIL_LINES = 100, 100, 10
LONGEST_LINE = 2**20
NULLS = sorted({spell(marker) for marker in MISSING for spell in (str.lower, str.upper, str.title)} | {"NaN"})


def regular_table(text: Path | bytes, settings: ReadSettings, notes: list[str]) -> Table | None:
    """Return the table of a UTF-8 text if every line below its header is a plain row, and otherwise None.

    Its line numbers are not exact.
    """
    size = len(text) if isinstance(text, bytes) else text.stat().st_size
    if size < SMALLEST_BYTES or settings.data_rows:
        return None
    with io.BytesIO(text) if isinstance(text, bytes) else text.open("rb") as file:
        lines = _probe(file, size)
    sample = b"".join(lines).removeprefix(codecs.BOM_UTF8)
    if not lines or to_utf8(sample, None if isinstance(text, bytes) else settings.encoding, []) != sample:
        return None
    if find_format(sample, "text") is not DELIMITED:
        return None
    grid = text_grid(sample, settings.separator)
    if side_by_side(grid, settings):
        return None
    probe = find_table(grid, settings, notes)
    first, width = int(probe.lines[0]), len(grid.columns)
    if (
        probe.separator == " "
        or probe.row_word != "line"
        or first > HEAD_LINES
        or len(probe.lines) != len(lines) - first + 1
        or probe.time_format
        or any(b'" ' in line or b' "' in line for line in lines)
    ):
        return None
    mark = Numbers(probe, settings, []).mark
    if mark is None:
        return None
    check_shape(size * len(lines) // len(sample), width)
    types = {str(column.number): _value_type(column, mark, settings) for column in probe.columns}
    types |= {str(column.number): _time_type(probe, settings) for column in probe.time}
    stream = pa.BufferReader(text) if isinstance(text, bytes) else pa.OSFile(os.fsencode(text))
    stream.seek(sum(map(len, lines[: first - 1])))
    try:
        parsed = pyarrow.csv.read_csv(
            stream,
            pyarrow.csv.ReadOptions(
                column_names=sorted(types, key=int), use_threads=False, block_size=max(2**20, 2**13 * width)
            ),
            pyarrow.csv.ParseOptions(delimiter=probe.separator),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=NULLS, decimal_point=mark),
        )
    except pa.ArrowInvalid:
        return None
    check_shape(*parsed.shape)
    numeric = [fields for fields in parsed.columns if pa.types.is_floating(fields.type)]
    if not probe.time and all(fields.null_count for fields in numeric):  # an empty row would get a number
        return None
    time, columns = (
        [replace(column, fields=parsed[str(column.number)], written=column.fields) for column in group]
        for group in (probe.time, probe.columns)
    )
    return replace(probe, time=time, columns=columns, lines=np.arange(first, first + len(parsed)), decimal=mark)


def _probe(file: BinaryIO, size: int) -> list[bytes]:
    """Return the first lines, lines spread evenly, and the last lines; or none if the file has few lines."""
    lines = {}
    for _ in range(HEAD_LINES):
        start = file.tell()
        lines[start] = file.readline(LONGEST_LINE)
        if not lines[start].endswith(b"\n") or b"\0" in lines[start]:
            return []
    tail = max(file.tell(), size - TAIL_LINES * max(map(len, lines.values())))
    for place in np.linspace(file.tell(), tail, SPREAD_LINES).astype(int):
        file.seek(place - 1)
        start = place - 1 + len(file.readline(LONGEST_LINE))
        lines[start] = file.readline(LONGEST_LINE)
    lines[file.tell()] = file.read()
    return b"".join(lines[start] for start in sorted(lines)).rstrip(b"\r\n").splitlines(keepends=True)


def _value_type(column: Column, mark: str, settings: ReadSettings) -> pa.DataType:
    """Choose floats for a column whose sample has nothing else. Names stay text, or 007 would become 7."""
    fields = [field.strip() for field in column.fields.to_pylist() if field.strip() not in NULLS]
    given_as_names = {column.name.casefold(), str(column.number)} & {name.casefold() for name in settings.name_column}
    if fields and not (given_as_names or (words.names_a_code(column.name) and all(map(is_whole, fields)))):
        with suppress(pa.ArrowInvalid):
            pointed = [field.replace(".", "?").replace(",", ".") for field in fields] if mark == "," else fields
            return pa.array(pointed).cast(pa.float64()).type
    return pa.string()


def _time_type(probe: Table, settings: ReadSettings) -> pa.DataType:
    """Choose timestamps if Arrow can parse the sampled dates by itself, and otherwise text."""
    fields = probe.time[0].fields
    if len(probe.time) == 1 and not settings.date_order:
        in_utc = not settings.time_zone and matching(fields, r"(Z|\+00:00)$").all()
        with suppress(pa.ArrowInvalid):
            return fields.cast(pa.timestamp("ns", "UTC" if in_utc else None)).type
    return pa.string()
