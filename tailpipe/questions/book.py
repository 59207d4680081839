"""Read portfolio weights from a mapping, from text such as A=0.6,B=0.4, or from a CSV or Excel file."""

import logging
import math
import os
import re
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import xarray as xr

from tailpipe.errors import InputError, unknown
from tailpipe.io.formats import archives, excel
from tailpipe.io.formats.delimited import text_grid
from tailpipe.io.formats.encodings import to_utf8
from tailpipe.io.infer.numbers import Numbers, is_number
from tailpipe.io.table import InputColumn, Table
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import listed, quoted

log = logging.getLogger("tailpipe")

Weights = Mapping[str, float] | str | os.PathLike[str]
_LARGEST_FRACTION = 5  # a larger weight is an amount of money
_WEIGHT = re.compile(r"weight|share|amount|value|position|exposure|notional|money|holding|allocation|%", re.IGNORECASE)
_NO_WEIGHT = re.compile(
    r"quantit|qty|units|number of|no\. of|price|lots|contracts|volume|\b(count|change|chg|return|yield|benchmark)\b",
    re.IGNORECASE,
)
_NAME_HEADING = re.compile(r"name|series|ticker|symbol|asset|currency|stock|instrument", re.IGNORECASE)
_SIDES = {"long": 1, "buy": 1, "bought": 1, "short": -1, "sell": -1, "sold": -1}
_TOTAL = re.compile(r"(grand |net )?(total|sum)\b.*", re.IGNORECASE)


def read_weights(weights: Weights, series: Collection[str], base: str | None = None) -> dict[str, float]:
    """Return the weight of each position, in the order given. Raises InputError for a name that is not a series."""
    if hasattr(weights, "items"):
        try:
            positions = [(str(name), float(weight)) for name, weight in weights.items()]
        except (TypeError, ValueError):
            raise InputError('every weight must be a number, as in {"GBP": 0.6, "AUD": 0.4}') from None
    elif not isinstance(weights, str | os.PathLike):
        raise InputError('name each series with its weight, as in {"GBP": 0.6, "AUD": 0.4}, or give a file')
    elif "=" in str(weights) and not os.path.exists(weights):  # noqa: PTH110 (Path's raises on a long name)
        names, fields = zip(*_split(str(weights)), strict=True)
        positions = list(zip(names, _numbers(list(fields), ","), strict=True))
    else:
        try:
            positions = _positions(*_rows(Path(weights).expanduser().read_bytes(), series), series)
        except OSError as error:
            cure = "give a CSV or Excel file, or weights as in A=0.6,B=0.4"
            raise InputError(f"cannot read the weights in {weights}: {error.strerror}; {cure}") from None
        except InputError as error:
            raise InputError(f"{weights}: " + error.message) from None
    book, known = dict[str, float](), set(series)
    for name, weight in positions:
        if name not in known:
            if name == base:
                raise InputError(f"the prices are in {base}, so holding it has no risk; leave it out of the portfolio")
            others = [other for other, _ in positions if other not in known and other != name]
            raise InputError(f"{unknown('series', name, series)}" + f" (nor are {listed(others)} known)" * bool(others))
        if not math.isfinite(weight):
            raise InputError(f"the weight of {name} is missing; give a number, or leave {name} out")
        book[name] = book.get(name, 0) + weight
    if repeated := [name for name, count in Counter(name for name, _ in positions).items() if count > 1]:
        log.warning("The portfolio lists %s more than once, so those weights are added up.", listed(repeated))
    if not any(book.values()):
        raise InputError("the portfolio holds nothing; give at least one series a weight, as in A=0.6,B=0.4")
    return book


def _split(text: str) -> list[tuple[str, str]]:
    """Split inline weights into (name, number). A name may contain a comma or an equals sign, and a number a comma."""
    entry = re.compile(r"\s*(.+?)\s*=\s*([^=,;]*\d[^=,;]*(?:,\d+%?(?:\.\d+)?(?=[,;]|$))*)\s*(?:[,;]\s*|$)")
    if entry.sub("", text):
        raise InputError(f"cannot read the weights {quoted(text)}; write them as in A=0.6,B=0.4, or name a file")
    return [(name, field.strip()) for name, field in entry.findall(text)]


def _rows(data: bytes, series: Collection[str]) -> tuple[list[list[str]], str]:
    """Return the rows and separator of a CSV file, or of the Excel sheet that names the most series."""
    if not data.startswith((*archives.ZIP, excel.XLS)):
        grid = text_grid(to_utf8(data, None, []), None)
        return grid.rows(), grid.separator
    sheets = [
        [[excel.field_text(value).strip() for value in row] for row in rows if row]
        for rows in excel.workbook_sheets(data, None).values()
    ]
    counts = [sum(field in series for row in rows for field in row) for rows in sheets]
    if max(counts) and counts.count(max(counts)) > 1:
        raise InputError("several sheets name equally many series; keep only the sheet of positions, or save it as CSV")
    return sheets[int(np.argmax(counts))], "\t"


def _positions(rows: list[list[str]], separator: str, series: Collection[str]) -> list[tuple[str, float]]:
    """Extract (name, weight) pairs from a table that runs down or across, skipping any title and total."""
    width, known = max(map(len, rows), default=0), set(series)
    grid = np.array([row + [""] * (width - len(row)) for row in rows if any(row)], object).reshape(-1, width or 1)
    is_name, is_numeric = (np.vectorize(test, otypes=[bool])(grid) for test in (known.__contains__, is_number))
    if not is_numeric.any():
        raise InputError("it has no weights; give two columns, the series' names and their weights")
    if is_name.sum(axis=1).max() > is_name.sum(axis=0).max() or (len(grid) == 2 and is_numeric[1].all()):
        grid, is_name, is_numeric = grid.T, is_name.T, is_numeric.T
    named = [known.intersection(column) for column in grid.T]
    names = int(np.argmax(list(map(len, named)) if any(named) else (~is_numeric).sum(axis=0)))
    if any(len(other) == len(named[names]) and other != named[names] for other in named):
        raise InputError("several columns name equally many series; keep only the positions' names and their weights")
    is_numeric[:, names] = False
    first = int((is_name[:, names] if is_name.any() else is_numeric.any(axis=1)).argmax())
    while (
        first and is_numeric[first - 1, is_numeric[first]].any() and not _NAME_HEADING.fullmatch(grid[first - 1, names])
    ):
        first -= 1  # include a position with an unknown name, but not a heading such as a year
    headings = grid[first - 1] if first else np.full(grid.shape[1], "")
    column = _weight_column(headings, np.flatnonzero(is_numeric[first:].any(axis=0)))
    body = grid[first:][(grid[first:, [names, column]] != "").any(axis=1)]
    body = body[:-1] if body[-1, names] not in known and _TOTAL.fullmatch(body[-1, names]) else body
    values = np.array(_numbers(list(body[:, column]), separator))
    if not body[-1, names] and math.isclose(values[-1], values[:-1].sum(), rel_tol=0.01, abs_tol=1e-9):
        body, values = body[:-1], values[:-1]
    if not body[:, names].all():
        raise InputError("a weight has no name, and is not the total of the others; name its series, or remove it")
    if "%" in headings[column] and "%" not in "".join(body[:, column]):
        if abs(values).sum() > _LARGEST_FRACTION:
            values /= 100
        else:  # Excel shows such a cell as 60%, and holds 0.6
            log.warning(
                "The weights are headed %s, but are so small that 1 is read as 100%%.", quoted(headings[column])
            )
    if _counts_stocks(values, headings[column], headings):
        cure = "give each position's worth in money, or its fraction of the portfolio, headed weight"
        raise InputError(f"{quoted(headings[column])} seems to count stocks; {cure}")
    others = [index for index in range(len(headings)) if index != names]
    return list(zip(body[:, names], _signed(values, body[:, others], headings[others]).tolist(), strict=True))


def _counts_stocks(values: np.ndarray, heading: str, headings: np.ndarray) -> bool:
    """Return whether a column seems to hold numbers of stocks held rather than amounts of money or percentages."""
    has_prices, gross = any("price" in other.lower() for other in headings), round(np.nansum(abs(values)), 1)
    may_count = re.search(r"\bshares\b" + "|^(position|holding)s?$" * has_prices, heading, re.IGNORECASE)
    are_counts = (values % 1 == 0).all() or gross > _LARGEST_FRACTION
    return bool(may_count and are_counts and (has_prices or gross not in (1, 2, 100)))


def _signed(values: np.ndarray, others: np.ndarray, headings: np.ndarray) -> np.ndarray:
    """Apply the signs from a long/short column to the weights, if the table has such a column."""
    for column, heading in zip(others.T, headings, strict=True):
        is_headed = heading.lower() in ("side", "direction", "l/s", "b/s", "long/short", "buy/sell")
        words = _SIDES | ({"l": 1, "b": 1, "s": -1} if is_headed else {})
        sides = np.array([words.get(re.sub(" (position|sale)$", "", field.lower()), 0) for field in column])
        if is_headed or sides.any():
            if not sides.all() or ((sides > 0) & (values < 0)).any():
                raise InputError("its long/short column leaves a position's sign unclear; keep only signed weights")
            return np.asarray(sides * abs(values))
    return values


def _weight_column(headings: np.ndarray, numeric: np.ndarray) -> int:
    """Choose the numeric column headed weight, else one with a similar heading, else the only candidate."""
    if any(re.match(r"short\b", headings[column], re.IGNORECASE) for column in numeric):
        raise InputError("its short positions have a column of their own; give one column of signed weights")
    possible = [column for column in numeric if not _NO_WEIGHT.search(headings[column])]
    headed = [column for column in possible if _WEIGHT.search(headings[column])]
    plain = [column for column in headed if re.fullmatch(r"weights?\W*", headings[column], re.IGNORECASE)]
    if len(best := plain or headed or possible) == 1:
        return int(best[0])
    candidates = listed(quoted(headings[column]) if headings[column] else f"column {column + 1}" for column in numeric)
    trouble = (
        "any could be the weights" if possible else "a weight is a fraction of the portfolio or an amount of money"
    )
    raise InputError(f"its numbers are in {candidates or 'no column'}, and {trouble}; keep one column, headed weight")


def _numbers(fields: list[str], separator: str) -> list[float]:
    """Parse numbers that may have thousands separators or currency signs. 60% is read as 0.6."""
    if len(signs := set(re.findall("[$€£¥₹]", "".join(fields)))) > 1:
        raise InputError(f"the amounts are in {listed(sorted(signs))}; give them all in the currency of the prices")
    column = InputColumn(pa.array([field.replace("%", "").strip() for field in fields], pa.string()), 1, ("weight",))
    table = Table([], None, [column], np.arange(1, len(fields) + 1), "position", separator)
    settings = ReadSettings(decimal="." if separator == "," and all(map(_commas_are_thousands, fields)) else None)
    try:
        values = Numbers(table, settings, []).read(column)
    except InputError as error:  # the original cure may name a flag that applies only to the price data
        raise InputError(error.cause, cure="write plain numbers") from None
    signed = np.array(["%" in field for field in fields], bool)
    if signed.any() and (~signed & (abs(values) > _LARGEST_FRACTION)).any():
        raise InputError("some weights are percentages and others are not; write them all the same way")
    return list((values / np.where(signed, 100, 1)).tolist())


def _commas_are_thousands(field: str) -> bool:
    """Return whether every comma in a number could be a thousands separator."""
    return not re.search(r",(?!\d{3}(?!\d))|(?<!\d)0,|\.\d*,", field)


def is_in_fractions(weights: xr.DataArray, kind: str) -> bool:
    """Return whether a portfolio's weights are fractions rather than money, so that its losses are percentages."""
    return bool(kind == "prices" and abs(weights).max() <= _LARGEST_FRACTION)
