"""Detect several tables in one TextGrid: side by side, each with its own dates, or one below another."""

import re
from dataclasses import replace
from functools import partial
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from tailpipe.errors import InputError
from tailpipe.io.infer import vocabulary as words
from tailpipe.io.infer.headers import tidy_name
from tailpipe.io.infer.numbers import NUMBER, is_number, match_mask
from tailpipe.io.infer.spellings import is_date
from tailpipe.io.infer.structure import column_samples
from tailpipe.io.infer.time_columns import YEAR, ColumnSample, holds_dates
from tailpipe.io.table import Part, TextGrid
from tailpipe.messages import joined, named
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import listed, quoted

# These values are judgements, which no benchmark measures.
HEADING_ROWS = 60
PROBED_COLUMNS = 500
MAX_LISTED_TABLES = 12  # the most tables that an error message lists


class _StackedTable(NamedTuple):
    heading: list[str]  # the lines of text above the table
    first: int  # the first line of data
    last: int


def split_side_by_side(grid: TextGrid, settings: ReadSettings) -> dict[str, TextGrid]:
    """Split a grid in which each instrument has its own column of dates, as Bloomberg exports do.

    Return each instrument's columns, keyed by its title or else by its column number. An instrument without values
    is left out. For any other kind of grid, return {}.
    """
    if settings.time_column or settings.layout == "transposed" or len(grid.columns) < 4:
        return {}
    if len(grid.columns) > PROBED_COLUMNS:  # a quick answer for a very wide table
        probe = grid.between(0, PROBED_COLUMNS)
        if sum(holds_dates(sample, settings.date_format) for sample in column_samples(probe, probe, settings)) < 2:
            return {}
    samples = column_samples(grid, grid, settings)
    starts = [at for at, sample in enumerate(samples) if holds_dates(sample, settings.date_format)]
    if not starts or any(sample.label and any(map(is_number, sample.fields)) for sample in samples[: starts[0]]):
        return {}
    if _is_time_word(label := samples[starts[0]].label):  # an instrument without data still has its heading
        starts = sorted({*starts, *(at for at, sample in enumerate(samples) if sample.label == label)})
    blocks = [range(start, stop) for start, stop in pairwise([*starts, len(samples)])]
    if len(blocks) < 2 or min(map(len, blocks)) < 2:
        return {}
    filled = [[at for at in block[1:] if any(map(is_number, samples[at].fields))] for block in blocks]
    labels = [
        (samples[block.start], samples[numeric[0] if numeric else block[1]])
        for block, numeric in zip(blocks, filled, strict=True)
    ]
    if not (any(filled) and _have_equivalent_headers(labels, filled)):
        return {}
    head = grid.rows(range(min(len(grid.lines), HEADING_ROWS)))
    heading = list(takewhile(lambda row: not any(is_date(row[at]) or is_number(row[at]) for at in starts), head))
    titled = zip(_titles(heading, blocks), blocks, filled, strict=True)
    return {title: grid.between(block.start, block.stop) for title, block, numeric in titled if numeric}


def _have_equivalent_headers(pairs: list[tuple[ColumnSample, ColumnSample]], filled: list[list[int]]) -> bool:
    """Return whether the date columns have equivalent headers. A trade date and a settlement date do not."""
    word_sets = {
        frozenset(
            "date" if word in words.DATE else word for word in re.findall(r"[^\d ]+", words.normalise(dates.label))
        )
        - set(words.normalise(values.label).split())
        for dates, values in pairs
    }
    if len(word_sets - {frozenset()}) == 1 and any(word_set & words.TIME for word_set in word_sets):
        return True
    titled = (
        not any(word_set & words.TIME for word_set in word_sets) and len({values.label for _, values in pairs}) == 1
    )
    return (titled or word_sets == {frozenset()}) and len(set(map(len, filled))) == 1


def _titles(heading: list[list[str]], blocks: list[range]) -> list[str]:
    """Return a title for each side-by-side table, from the first header row that differs, or else its position."""
    for row in heading:
        texts = [[row[at] for at in block if row[at] and not _is_time_word(row[at])] for block in blocks]
        titles = [tidy_name(block_texts[-1]) for block_texts in texts if block_texts]
        if len(set(titles)) == len(blocks):
            return titles
    return [f"column{block.start + 2}" for block in blocks]


def _is_time_word(label: str) -> bool:
    return re.sub(r" \d+$", "", words.normalise(label)) in words.TIME  # pandas numbers repeats, as in Date.1


def value_columns_in(block: TextGrid, settings: ReadSettings) -> tuple[str, ...]:
    """Return the entries of --value-column that name a column of this one of the side-by-side tables."""
    heading = {field.casefold() for row in block.rows(range(min(len(block.lines), HEADING_ROWS))) for field in row}
    numbers = {str(block.first_column + at) for at in range(len(block.columns))}
    return tuple(name for name in settings.value_column if name.casefold() in (numbers if name.isdigit() else heading))


def with_distinct_names(parts: dict[str, Part]) -> list[Part]:
    """If series in different side-by-side tables have the same name, rename all series using the tables' titles."""
    names = [name for part in parts.values() for name in part.names]
    if len(set(names)) == len(names):
        return list(parts.values())
    return [
        replace(part, names=[title] if len(part.names) == 1 else [f"{title} {name}" for name in part.names])
        for title, part in parts.items()
    ]


def refuse_stacked(grid: TextGrid) -> None:
    """Refuse a grid with several tables one below another, and say which --data-rows reads each."""
    numeric = np.zeros(len(grid.lines), dtype=bool)
    for column in grid.columns[1:20] or grid.columns:
        numeric |= match_mask(column, NUMBER) & ~match_mask(column, f"^{YEAR}$")  # years may head the columns
    edges = np.flatnonzero(np.diff(numeric, prepend=False, append=False)).reshape(-1, 2)
    tables: list[_StackedTable] = []
    for previous, (start, stop) in zip([0, *edges[:1000, 1]], edges[:1000], strict=False):
        rows = [[field for field in row if field] for row in grid.rows(range(max(previous, start - 5), start))]
        heading = [", ".join(row) for row in rows if row and not any(map(is_date, row[:1]))]
        # A new table starts at a header that follows a title or a blank line, unless it repeats the previous header.
        has_header = len(rows) > 1 and len(rows[-1]) > 1 and not is_number(re.sub(YEAR, "", rows[-1][0]))
        if heading and (not tables or (has_header and heading != tables[-1].heading[-len(heading) :])):
            tables.append(_StackedTable(heading, grid.lines[start], grid.lines[stop - 1]))
        elif tables:
            tables[-1] = tables[-1]._replace(last=grid.lines[stop - 1])
    if len(tables) > 1:
        suggestions = (
            f"{quoted(heading[-2:][0])} with " + named("data_rows", f"{first}:{last}")
            for heading, first, last in tables
        )
        raise InputError(
            f"the file holds several tables, the second with its header on line {tables[1].first - 1}; "
            "read one of them: " + joined(partial(listed, most=MAX_LISTED_TABLES), suggestions)
        ) from None
