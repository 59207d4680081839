"""Find the closing price in price bars (open, high, low, close), from the headers or else from the values."""

import re
from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np

from tailpipe.errors import InputError
from tailpipe.io.infer.vocabulary import CLOSES, ROLE_OF, normalise
from tailpipe.io.table import InputColumn
from tailpipe.messages import worded
from tailpipe.text import listed

# These values are judgements, which no benchmark measures.
MAX_BAR_COLUMNS = 14  # a table with more number columns is not one instrument's bars
MIN_ROWS = 5
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")


def instruments_and_roles(columns: Sequence[InputColumn]) -> list[tuple[str, str]]:
    """Split each header into its instrument and its role, as in `MSFT.Close`, `Close_MSFT` or two header rows."""
    splits = [[_split_header(column, role_first) for column in columns] for role_first in (False, True)]
    roles = [[role for _, role in split if role] for split in splits]
    return splits[(len(set(roles[1])), len(roles[1])) > (len(set(roles[0])), len(roles[0]))]


def _split_header(column: InputColumn, role_first: bool) -> tuple[str, str]:
    """Return the instrument and the role (open, close, ...) in a column's header, or two empty strings."""
    if len(column.header) > 1:
        parts = list(column.header)
        role = parts.pop(0 if role_first else -1)
        return (" ".join(parts).strip(), role) if _role(role) else ("", "")
    name = re.sub(r"^\d\w?\. | ?\([^)]*\)$", "", column.name) or column.name  # 4. close (USD)
    if _role(name):
        return "", name
    cuts = [(name[: gap.start()], name[gap.end() :]) for gap in _WORD_BREAK.finditer(name)]
    for instrument, role in [(right, left) for left, right in reversed(cuts)] if role_first else cuts:
        if _role(role) and normalise(instrument):
            return instrument.strip("()',\" "), role
    return "", ""


def _role(name: str) -> str | None:
    return ROLE_OF.get(normalise(name))


def closes_by_header(columns: Sequence[InputColumn]) -> dict[str, InputColumn]:
    """Return the close column of each instrument whose headers form a price bar. An unnamed instrument is ''."""
    bars: dict[str, dict[str, list[InputColumn]]] = {}
    split = instruments_and_roles(columns)
    for column, (ticker, name) in zip(columns, split, strict=True):
        if role := _role(name):
            bars.setdefault(ticker, {}).setdefault(role, []).append(column)
    # LOW and OPEN are also tickers, so one such header among unrecognised headers does not indicate a bar.
    only_roles = all(name for _, name in split) and any(len(bar) > 1 for bar in bars.values())
    closes = {}
    for ticker, bar in bars.items():
        best = next((bar[role] for role in CLOSES if role in bar), None)
        full = len(bar.keys() & {"open", "high", "low"}) >= 2 or bar.keys() >= {"adjusted", "close"}
        vague = bar.keys() <= {"price", "open", "high", "low"}  # PRICE and LOW may be tickers
        if best and (full or (only_roles and not vague)) and normalise(ticker) not in ("prev", "previous", "pre"):
            if len(best) > 1:
                raise InputError(
                    f"columns {listed(column.number for column in best)} are all called {best[0].title}",
                    cure=worded("put the instruments in the header, or choose with {value_column}"),
                )
            closes[ticker] = best[0]
    return closes


def close_by_shape(values: np.ndarray) -> int | None:
    """Return the column of the adjusted close, or else the close, if these rows in time order are price bars."""
    bar = _find_bar(values, list(range(values.shape[1])))
    if bar is None:
        return None
    first, high, low, second = bar
    rest = [at for at in range(values.shape[1]) if at not in bar]
    if _find_bar(values, rest):
        raise InputError(
            "the table holds several instruments' price bars", cure=worded("name the closes with {value_column}")
        )
    rows = values[np.isfinite(values[:, list(bar)]).all(axis=1)]
    # An open is near the previous close, whereas a close is two periods of price change away from the previous open.
    forward = np.mean(abs(rows[1:, first] - rows[:-1, second]))
    backward = np.mean(abs(rows[1:, second] - rows[:-1, first]))
    usual_order = (first, high, low) == (second - 3, second - 2, second - 1)
    if backward < 0.6 * forward:
        close = first
    elif forward < 0.6 * backward or usual_order:
        close = second
    else:
        raise InputError(
            "the open and close of these price bars cannot be distinguished", cure=worded("give {value_column}")
        )
    return next((at for at in rest if _is_adjusted(rows[:, at], rows[:, close])), close)


def _find_bar(values: np.ndarray, columns: list[int]) -> tuple[int, int, int, int] | None:
    """Find two columns that cross each other (open and close), and a high and a low that closely enclose both."""
    for four in (four for start in range(len(columns) - 3) for four in combinations(columns[start : start + 5], 4)):
        rows = values[:, four]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows) < MIN_ROWS:
            continue
        for high, low in permutations(range(4), 2):
            first, second = (at for at in range(4) if at not in (high, low))
            a, b, top, bottom = rows[:, first], rows[:, second], rows[:, high], rows[:, low]
            if (
                np.mean((top >= np.maximum(a, b)) & (bottom <= np.minimum(a, b))) >= 0.9
                and min(np.mean(a > b), np.mean(a < b)) >= 0.1
                and np.mean(top - bottom) <= 6 * np.mean(abs(np.diff(a)) + abs(np.diff(b))) / 2
                and _move_together(a, b, top, bottom)
            ):
                return four[first], four[high], four[low], four[second]
    return None


def _move_together(*columns: np.ndarray) -> bool:
    """Return whether the columns vary enough over time, compared with their differences, to be one instrument."""
    bars = np.column_stack(columns)
    return bool(bars.min() > 0 and np.ptp(bars.mean(axis=1)) > 0.5 * np.ptp(bars, axis=1).mean())


def _is_adjusted(other: np.ndarray, close: np.ndarray) -> bool:
    """Return whether `other` has the same returns as `close` on most days, as an adjusted close does."""
    both = (other > 0) & (close > 0)
    if both.sum() < MIN_ROWS:
        return False
    returns = np.diff(np.log(close[both]))
    return bool(np.median(abs(np.diff(np.log(other[both])) - returns)) < 0.05 * np.mean(abs(returns)))
