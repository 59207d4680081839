"""Decide which columns date the rows, from a sample of each column and the words above it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailpipe.errors import InputError
from tailpipe.io.infer import vocabulary as words
from tailpipe.io.infer.dates import UNIX_SECONDS
from tailpipe.io.infer.numbers import is_missing, is_number
from tailpipe.io.infer.spellings import is_clock, is_date
from tailpipe.io.infer.vocabulary import mentions, plain
from tailpipe.messages import worded
from tailpipe.settings.reading import ReadSettings
from tailpipe.text import quoted

# Where dates written as numbers lie: Excel's 1927 to 2091, and Unix times from 1973 in any unit.
EXCEL_RANGE = (10_000, 70_000)
UNIX_RANGES = [(UNIX_SECONDS[0] * 1000**power, UNIX_SECONDS[1] * 1000**power) for power in range(4)]
_DAY, _MONTH, _YEAR = "(0[1-9]|[12][0-9]|3[01])", "(0[1-9]|1[012])", "(19|20)[0-9]{2}"

_is_fraction = re.compile(r"-?[0-9]{1,4}[.,][0-9]+").fullmatch


class ColumnSample(NamedTuple):
    """A ColumnSample holds some fields of one column, in order, and the word that heads them."""

    label: str
    fields: list[str]


def choose_time(
    samples: Sequence[ColumnSample], given: list[int] | None, settings: ReadSettings, typed: bool = False
) -> tuple[list[int], str | None]:
    """Return the positions of the time columns (none for an undated table), and their format if it must be told.

    The numbers of a `typed` table are dates only under a name that says so.
    """
    if given is not None:
        if len(given) == 0 or settings.date_format:
            return given, settings.date_format
        first = samples[given[0]]
        spelled = _number_format(first.fields) if not _mostly_dates(first.fields) else None
        return given, None if spelled == "%Y" and len(given) > 1 else spelled
    rows_with_numbers = sum(any(map(is_number, row)) for row in zip(*(s.fields for s in samples), strict=True))
    dates = {at: [field for field in sample.fields if is_date(field)] for at, sample in enumerate(samples)}
    dated = [
        at
        for at, found in dates.items()
        if found
        and (
            2 * len(found) > rows_with_numbers or (_names_time(samples[at].label) and _mostly_dates(samples[at].fields))
        )
    ]
    if dated:
        # Beside the date of an observation, that of its publication or expiry repeats more.
        most = max(len(set(dates[at])) for at in dated)
        varied = [at for at in dated if 2 * len(set(dates[at])) > most]
        at = max(varied, key=lambda at: (plain(samples[at].label) in words.TIME, len(set(dates[at])) == most))
        if settings.date_format or any(re.search(r":(?!00(:00)?(\.0+)?$)", field) for field in dates[at]):
            return [at], settings.date_format
        return [at, *_clock_columns(samples, at)], None
    if parts := _calendar_columns(samples):
        return parts, settings.date_format
    if len(parts := [*_called(samples, words.YEAR), *_called(samples, words.DAY_OF_YEAR)]) == 2:
        parts += _called(samples, words.CLOCK)
        return parts, settings.date_format or " ".join(("%Y", "%j", "%H")[: len(parts)])
    named = [at for at, sample in enumerate(samples) if _names_time(sample.label)]
    filled = [at for at, sample in enumerate(samples) if any(sample.fields)]
    if settings.date_format:
        return (named or filled)[:1], settings.date_format
    hinted = [at for at in filled if mentions(samples[at].label, words.DATE)]  # such as Data, which is also English
    for at in named if typed else [*named, *filled[:1], *hinted]:
        spelled = _numeric_dates(samples[at], at in named)
        # A `time` or `period` may just count rows, which pass through the ranges of years and of Excel's dates.
        telling = words.DATE - {"period", "quarter", "week"} if spelled == "excel" else words.DATE | words.YEAR
        if spelled and (not typed or spelled == "unix" or mentions(samples[at].label, telling)):
            return [at, *([] if "%" in spelled else _clock_columns(samples, at))], spelled
    for sample in samples:
        # An object's labels, such as claim numbers, are not mistaken for dates.
        if not typed or _names_time(sample.label) or any(field[:1].isdigit() for field in sample.fields[:1]):
            _refuse_unread_dates(sample)
    return [], None


def holds_dates(sample: ColumnSample, date_format: str | None = None) -> bool:
    """Tell whether a column holds dates: as text, or as numbers that its heading or their rhythm gives away."""
    if not _names_time(sample.label) and all(map(_is_fraction, sample.fields[-3:])):  # a quick answer for most
        return False
    present = [field for field in sample.fields if not is_missing(field)]
    if 2 * sum(map(is_date, present)) > sum(bool(re.search(r"\d", field)) for field in present):
        return True
    numbers = _numbers(present)
    if _names_time(sample.label):
        return bool(date_format or (len(numbers) and np.median(numbers) >= EXCEL_RANGE[0]))
    numbers = numbers[:40]
    steps = np.diff(numbers)
    if len(steps) <= 3 or abs(np.sign(steps).sum()) < len(steps):
        return False
    serial = EXCEL_RANGE[0] <= numbers.min() and numbers.max() < 100_000
    if serial and not (numbers % 1).any():
        return bool(np.median(abs(steps)) <= 31)
    # Interest accrues as steadily as a clock ticks, but not by whole minutes.
    minutes = np.median(abs(steps)) * 1440
    ticking = serial and abs(minutes - round(minutes)) < 0.02 and 1440 % max(round(minutes), 1) == 0
    unix = any(low <= numbers[0] <= high for low, high in UNIX_RANGES)
    closing = all(field.endswith("9") for field in present)  # the last instant of each bar, beside its first
    return (ticking or (unix and not closing)) and _in_rhythm(steps.round(4))


def _in_rhythm(steps: np.ndarray) -> bool:
    """Tell whether at least half of the steps between sorted numbers are equal, as those between times are."""
    sizes, counts = np.unique(steps[steps != 0][:40], return_counts=True)
    return bool(2 * counts.max(initial=0) >= counts.sum() > len(sizes))


def _names_time(label: str) -> bool:
    """Tell whether a label announces times. `Trade date` does; `Wave period`, `10 Year` and `Data` do not."""
    return plain(label) in words.TIME - {"data"} or mentions(
        label.rstrip("0123456789"), frozenset({"date", "datum", "fecha", "time", "timestamp"})
    )


def _mostly_dates(fields: list[str], packed: bool = False) -> bool:
    return 2 * sum(is_date(field, packed) for field in fields) > sum(bool(re.match(r"\d", field)) for field in fields)


def _clock_columns(samples: Sequence[ColumnSample], day: int) -> list[int]:
    """Return the columns that add the time of day to the dates in column `day`."""
    for at in sorted(range(len(samples)), key=lambda at: (abs(at - day), at < day)):
        label, fields = samples[at]
        count = sum(map(bool, fields))
        if at == day or not count:
            continue
        if 2 * sum(map(is_clock, fields)) > count and (abs(at - day) == 1 or mentions(label, words.CLOCK)):
            return [at]
        whole = 2 * sum(field.isdigit() for field in fields) > count
        if whole and plain(label) in words.CLOCK and not any(len(field) > 6 and field.isdigit() for field in fields):
            return [at, *_called(samples, words.MINUTE)]
        if not label and at == day + 1 and all(re.fullmatch(r"[0-2]\d[0-5]\d00|", field) for field in fields):
            return [at] if any(field.startswith("0") for field in fields) else []
    return []


def _called(samples: Sequence[ColumnSample], names: frozenset[str]) -> list[int]:
    return [at for at, sample in enumerate(samples) if plain(sample.label) in names][:1]


def _calendar_columns(samples: Sequence[ColumnSample]) -> list[int]:
    """Return the columns of year, month, day, hour and minute, as far as the table has them."""
    parts: list[int] = []
    for names in (words.YEAR, words.MONTH, words.DAY, words.CLOCK, words.MINUTE | {"mm", "mi"}, words.SECOND):
        # MM is the month where it comes first, and the minute where it comes again.
        if not (found := [at for at, sample in enumerate(samples) if plain(sample.label) in names and at not in parts]):
            break
        parts.append(found[0])
    years = _numbers(samples[parts[0]].fields) if len(parts) > 1 else np.array([])
    in_full = ((years >= 1000) & (years < 3000) & (years % 1 == 0)).any()
    return parts if in_full or (len(parts) > 2 and len(years) and np.isin(years, range(100)).all()) else []


def _numbers(fields: list[str]) -> np.ndarray:
    return np.array(
        [float(field.replace(",", ".")) for field in fields if re.fullmatch(r"\d+([.,]\d*)?(e\+\d+)?", field)]
    )


def _all_spelled(fields: list[str], pattern: str) -> bool:
    """Tell whether every field of digits has this pattern, once a dropped leading zero is put back."""
    digits = [field.zfill(len(field) + len(field) % 2) for field in fields if field.isdigit()]
    return (
        len(digits) > 1
        and 2 * len(digits) > sum(map(is_number, fields))
        and all(re.fullmatch(pattern, text) for text in digits)
    )


def _number_format(fields: list[str]) -> str | None:
    """Return the kind of date that most of these numbers could be, or None."""
    numbers = _numbers(fields)

    def most(mask: np.ndarray) -> bool:
        return bool(2 * mask.sum() > len(numbers))

    def within(low: float, high: float) -> np.ndarray:
        return (numbers >= low) & (numbers <= high)

    whole = numbers % 1 == 0
    if most(whole & within(1700, 2200)):
        return "%Y"
    six = numbers[whole & within(180_001, 220_012)]
    if 2 * len(six) > len(numbers) and np.isin(six % 100, range(1, 13)).mean() > 0.9:
        if len(set(six)) <= 12 and np.isin(six // 100 % 100, range(1, 13)).all():
            raise InputError(f"'{six[0]:.0f}' may be a month or a day; " + worded("give {date_format=%Y%m} or %y%m%d"))
        return "%Y%m"
    if most(within(*EXCEL_RANGE)) and not any(re.fullmatch(r"0\d{5}", field) for field in fields):
        return "excel"
    if _all_spelled(fields, f"{_YEAR}{_MONTH}{_DAY}([01][0-9]|2[0-3])"):  # as Unix times they would lie after 2030
        return "%Y%m%d%H"
    if most(np.any([within(low, high) for low, high in UNIX_RANGES], axis=0)):
        return "unix"
    return "packed" if _mostly_dates(fields, packed=True) else None


def _numeric_dates(sample: ColumnSample, named: bool) -> str | None:
    """Return the format of numbers that are dates: their heading says so, or they only rise or only fall."""
    numbers = _numbers(sample.fields)
    spelled = _number_format(sample.fields) if named or len(numbers) > 2 else None
    if named or spelled == "%Y%m%d%H" or (spelled == "%Y%m" and not sample.label):
        return spelled
    year = f"({_YEAR}|[0-9]{{2}})" if mentions(sample.label, words.TIME) else _YEAR
    if spelled == "packed" and _all_spelled(sample.fields, f"({_DAY}{_MONTH}|{_MONTH}{_DAY}){year}"):
        return spelled
    steps = np.diff(numbers)
    short = f"({_DAY}{_MONTH}|{_MONTH}{_DAY})[0-9]{{2}}|[0-9]{{2}}{_MONTH}{_DAY}"
    if spelled == "packed" and len(set(numbers)) > 31 and _all_spelled(sample.fields, short):
        raise _may_be_dates(sample)
    if spelled in (None, "packed") or not (steps.any() and ((steps >= 0).all() or (steps <= 0).all())):
        return None
    if sample.label and not mentions(sample.label, words.TIME):
        if not _in_rhythm(steps):
            return None
        raise _may_be_dates(sample)
    return spelled


def _may_be_dates(sample: ColumnSample) -> InputError:
    return InputError(
        f"{quoted(sample.label) if sample.label else 'the first column'} may hold dates written as numbers; "
        + worded("give it as {time_column} if so, and otherwise {time_column=none}")
    )


def _refuse_unread_dates(sample: ColumnSample) -> None:
    """Refuse dates of an unknown form, since the prices of an undated table would be analysed as raw values."""
    present = [field for field in sample.fields if not is_missing(field)]
    suspect = r"\d+\D+\d+\D+\d|\d:\d\d|\d/\d" + (r"|\d" if _names_time(sample.label) else "")
    odd = [field for field in present if not is_number(field) and re.search(suspect, field)]
    if plain(sample.label) in ("date", "datum", "fecha") and (_numbers(present) >= 1000).any():
        odd = [field for field in present if re.search(r"\d", field)]
    if 2 * len(odd) >= len(present) > 0:
        raise InputError(
            f"{quoted(odd[len(odd) // 2])} is not a known form of date; "
            + worded("give {date_format}, or {time_column=none}")
        )
