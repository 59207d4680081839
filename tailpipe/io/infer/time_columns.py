"""Which columns date the rows, judged from a sample of each column and the words above it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailpipe.errors import InputError
from tailpipe.io.infer import vocabulary as words
from tailpipe.io.infer.numbers import is_missing, is_number
from tailpipe.io.infer.spellings import is_clock, is_date
from tailpipe.io.infer.vocabulary import mentions, plain
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import quoted

# Where dates written as numbers lie: Excel's 1927 to 2091, and Unix times from 1973 in any unit.
EXCEL_RANGE = (10_000, 70_000)
UNIX_RANGES = [(1e8 * 1000**power, 4.2e9 * 1000**power) for power in range(4)]


class Sample(NamedTuple):
    """Some cells of one column, in order, and the word that heads them."""

    label: str
    cells: list[str]


def choose_time(
    samples: Sequence[Sample], given: list[int] | None, settings: ReadSettings
) -> tuple[list[int], str | None]:
    """The positions of the time columns (none for an undated table), and their format if it must be told."""
    if given is not None:
        if len(given) == 0 or settings.date_format:
            return given, settings.date_format
        first = samples[given[0]]
        spelled = _number_format(first.cells) if not _mostly_dates(first.cells) else None
        return given, None if spelled == "%Y" and len(given) > 1 else spelled
    rows_with_numbers = sum(any(map(is_number, row)) for row in zip(*(s.cells for s in samples), strict=True))
    dates = {at: [cell for cell in sample.cells if is_date(cell)] for at, sample in enumerate(samples)}
    dated = [
        at
        for at, found in dates.items()
        if found
        and (
            2 * len(found) > rows_with_numbers or (_names_time(samples[at].label) and _mostly_dates(samples[at].cells))
        )
    ]
    if dated:
        # Beside the date of an observation, that of its publication or expiry repeats more.
        most = max(len(set(dates[at])) for at in dated)
        varied = [at for at in dated if 2 * len(set(dates[at])) > most]
        at = max(varied, key=lambda at: (plain(samples[at].label) in words.TIME, len(set(dates[at])) == most))
        if settings.date_format or any(re.search(r":(?!00(:00)?(\.0+)?$)", cell) for cell in dates[at]):
            return [at], settings.date_format
        return [at, *_clock_columns(samples, at)], None
    if parts := _calendar_columns(samples):
        return parts, settings.date_format
    named = [at for at, sample in enumerate(samples) if _names_time(sample.label)]
    filled = [at for at, sample in enumerate(samples) if any(sample.cells)]
    if settings.date_format:
        return (named or filled)[:1], settings.date_format
    for at in [*named, *filled[:1]]:
        if spelled := _numeric_dates(samples[at], at in named):
            return [at, *([] if "%" in spelled else _clock_columns(samples, at))], spelled
    for sample in samples:
        _refuse_unread_dates(sample)
    return [], None


def _names_time(label: str) -> bool:
    """`Trade date` and `TIME_PERIOD` do; `Wave period`, `10 Year` and `Data` do not on their own."""
    return plain(label) in words.TIME - {"data"} or mentions(label, frozenset({"date", "time", "timestamp"}))


def _mostly_dates(cells: list[str], packed: bool = False) -> bool:
    return 2 * sum(is_date(cell, packed) for cell in cells) > sum(bool(re.match(r"\d", cell)) for cell in cells)


def _clock_columns(samples: Sequence[Sample], day: int) -> list[int]:
    for at in sorted(range(len(samples)), key=lambda at: (abs(at - day), at < day)):
        label, cells = samples[at]
        count = sum(map(bool, cells))
        if at == day or not count:
            continue
        if 2 * sum(map(is_clock, cells)) > count and (abs(at - day) == 1 or mentions(label, words.CLOCK)):
            return [at]
        whole = 2 * sum(cell.isdigit() for cell in cells) > count
        if whole and plain(label) in words.CLOCK and not any(len(cell) > 6 and cell.isdigit() for cell in cells):
            return [at, *_called(samples, words.MINUTE)]
        if not label and at == day + 1 and all(re.fullmatch(r"[0-2]\d[0-5]\d00|", cell) for cell in cells):
            return [at] if any(cell.startswith("0") for cell in cells) else []
    return []


def _called(samples: Sequence[Sample], names: frozenset[str]) -> list[int]:
    return [at for at, sample in enumerate(samples) if plain(sample.label) in names][:1]


def _calendar_columns(samples: Sequence[Sample]) -> list[int]:
    """Year, month, day, hour and minute in columns of their own, as far as they go."""
    parts: list[int] = []
    for names in (words.YEAR, words.MONTH, words.DAY, words.CLOCK, words.MINUTE):
        if not (found := _called(samples, names)):
            break
        parts += found
    return parts if len(parts) > 1 else []


def _numbers(cells: list[str]) -> np.ndarray:
    return np.array([float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"\d+([.,]\d*)?(e\+\d+)?", cell)])


def _number_format(cells: list[str]) -> str | None:
    """The kind of date that most of these numbers could be."""
    numbers = _numbers(cells)

    def most(mask: np.ndarray) -> bool:
        return bool(2 * mask.sum() > len(numbers))

    whole = numbers % 1 == 0
    if most(whole & (numbers >= 1700) & (numbers <= 2200)):
        return "%Y"
    six = numbers[whole & (numbers >= 180_001) & (numbers <= 220_012)]
    if 2 * len(six) > len(numbers) and np.isin(six % 100, range(1, 13)).mean() > 0.9:
        if len(set(six)) <= 12 and np.isin(six // 100 % 100, range(1, 13)).all():
            raise InputError(f"'{six[0]:.0f}' may be a month or a day; give --date-format %Y%m or %y%m%d")
        return "%Y%m"
    if most((numbers >= EXCEL_RANGE[0]) & (numbers <= EXCEL_RANGE[1])) and not any(
        re.fullmatch(r"0\d{5}", cell) for cell in cells
    ):
        return "excel"
    if any(most((numbers >= low) & (numbers <= high)) for low, high in UNIX_RANGES):
        return "unix"
    return "packed" if _mostly_dates(cells, packed=True) else None


def _numeric_dates(sample: Sample, named: bool) -> str | None:
    """Numbers are dates under a heading that says so, or when they lead the table and only rise or fall."""
    numbers = _numbers(sample.cells)
    if named:
        return _number_format(sample.cells)
    spelled = _number_format(sample.cells) if len(numbers) > 2 else None
    if spelled == "%Y%m" and not sample.label:
        return spelled
    steps = np.diff(numbers)
    if spelled in (None, "packed") or not (steps.any() and ((steps >= 0).all() or (steps <= 0).all())):
        return None
    if sample.label and not mentions(sample.label, words.TIME):
        sizes, counts = np.unique(steps[steps != 0][:40], return_counts=True)
        if 2 * counts.max() < counts.sum() or len(sizes) == counts.sum():  # sorted, but in no rhythm
            return None
        raise InputError(
            f"{quoted(sample.label)} may hold dates written as numbers; "
            "give it as --time-column if so, and otherwise --time-column none"
        )
    return spelled


def _refuse_unread_dates(sample: Sample) -> None:
    """Taking a dated table for an undated one would analyse prices as raw values."""
    present = [cell for cell in sample.cells if not is_missing(cell)]
    suspect = r"\d+\D+\d+\D+\d|\d:\d\d|\d/\d" + (r"|\d" if _names_time(sample.label) else "")
    odd = [cell for cell in present if not is_number(cell) and re.search(suspect, cell)]
    if plain(sample.label) in ("date", "datum", "fecha") and (_numbers(present) >= 1000).any():
        odd = [cell for cell in present if re.search(r"\d", cell)]
    if 2 * len(odd) >= len(present) > 0:
        raise InputError(
            f"{quoted(odd[len(odd) // 2])} is not a known form of date; give --date-format, or --time-column none"
        )
