"""The fast way through a large, regular text file: infer from a few lines, then parse typed columns at once.

Whatever it does not expect makes it give up, and the file is then read cell by cell.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tailpipe.panel import vocabulary as words
from tailpipe.panel.delimited import text_grid
from tailpipe.panel.limits import check_shape
from tailpipe.panel.numbers import MISSING, Numbers, matching
from tailpipe.panel.structure import find_table
from tailpipe.panel.table import Column, Table
from tailpipe.settings.reading import ReadSettings

SMALLEST_BYTES = 2**20  # below this, nothing is gained
HEAD_LINES, SPREAD_LINES, TAIL_LINES = 100, 100, 10
NULLS = sorted({spell(marker) for marker in MISSING for spell in (str.lower, str.upper, str.title)} | {"NaN"})


def regular_table(data: bytes, settings: ReadSettings, notes: list[str]) -> Table | None:
    """The table, if every line below the header is a plain row of it. Its line numbers are not exact."""
    if len(data) < SMALLEST_BYTES or settings.data_rows or not (lines := _probe(data)):
        return None
    grid = text_grid(b"".join(lines), settings.separator)
    probe = find_table(grid, settings, notes)
    first, width = int(probe.lines[0]), len(grid.columns)
    if (
        probe.separator == " "
        or probe.row_word != "line"
        or first > HEAD_LINES
        or len(probe.lines) != len(lines) - first + 1
        or probe.time_format
        or any(b'" ' in line or b' "' in line or b"\r" in line.rstrip() for line in lines)
    ):
        return None
    mark = Numbers(probe, settings, []).mark
    if mark is None:
        return None
    check_shape(len(data) * len(lines) // sum(map(len, lines)), width)
    types = {str(column.number): _value_type(column, mark, settings) for column in probe.columns}
    types |= {str(column.number): _time_type(probe, settings) for column in probe.time}
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[sum(map(len, lines[: first - 1])) :]),
            pyarrow.csv.ReadOptions(
                column_names=sorted(types, key=int), use_threads=False, block_size=max(2**20, 2**13 * width)
            ),
            pyarrow.csv.ParseOptions(delimiter=probe.separator),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=NULLS, decimal_point=mark, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    check_shape(*parsed.shape)
    numeric = [cells for cells in parsed.columns if pa.types.is_floating(cells.type)]
    if not probe.time and all(cells.null_count for cells in numeric):  # an empty row would get a number
        return None
    time, columns = (
        [replace(column, cells=parsed[str(column.number)]) for column in group] for group in (probe.time, probe.columns)
    )
    return replace(probe, time=time, columns=columns, lines=np.arange(first, first + len(parsed)), decimal=mark)


def _probe(data: bytes) -> list[bytes]:
    """The first lines, an even spread and the last lines; none if the file has too few."""
    end, starts = len(data), [0]
    while end and data[end - 1] in b"\r\n":
        end -= 1
    for _ in range(HEAD_LINES):
        starts.append(data.find(b"\n", starts[-1], end) + 1)
    tail = [end]
    for _ in range(TAIL_LINES):
        tail.append(data.rfind(b"\n", 0, max(0, tail[-1] - 1)) + 1)
    if not all(starts[1:]) or tail[-1] <= starts[-1]:
        return []
    middle = [data.rfind(b"\n", 0, int(at)) + 1 for at in np.linspace(starts[-1], tail[-1], SPREAD_LINES)]
    return [data[at : data.find(b"\n", at) + 1 or None] for at in sorted({*starts, *middle, *tail[1:]})]


def _value_type(column: Column, mark: str, settings: ReadSettings) -> pa.DataType:
    """Floats where the sample has nothing else. Names stay text, or 007 would become 7."""
    cells = [cell.strip() for cell in column.cells.to_pylist() if cell.strip() not in NULLS]
    maybe_names = settings.name_column or words.plain(column.name) in words.NAME
    if cells and not (maybe_names and all(map(str.isdigit, cells))):
        with suppress(pa.ArrowInvalid):
            pa.array([cell.replace(".", "?").replace(",", ".") for cell in cells] if mark == "," else cells).cast(pa.float64())
            return pa.float64()
    return pa.string()


def _time_type(probe: Table, settings: ReadSettings) -> pa.DataType:
    cells = probe.time[0].cells
    if len(probe.time) == 1 and not settings.date_order:
        in_utc = not settings.time_zone and matching(cells, r"(Z|\+00:00)$").all()
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.timestamp("ns", "UTC" if in_utc else None)).type
    return pa.string()
