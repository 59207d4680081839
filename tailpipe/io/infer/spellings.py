"""Parse a single date or time of day. Ambiguities, such as day or month first, are resolved by dates.py."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from tailpipe.io.infer.vocabulary import DATE_FILLERS, MONTH_NUMBERS, unaccented

SECOND = 10**9
# Splits a lower-case field into its date and its time of day, in syntax that both re and RE2 accept.
# For an interval, only the start is captured.
_END_CLOCK = r"[ ](?:-|–|to|bis)[ ][0-9]{1,2}:[0-9]{2}.*"
_END_DAY = r"(?:[ ](?:-|–|to|bis)[ ][0-9]{1,4}[-./][0-9]{1,2}[-./]|/[0-9]{4}-[0-9]{2}-)[0-9].*"
DAY_AND_CLOCK = (
    r"^(?P<day>.*?)(?:(?:t|[ ,_]+|[ ]-[ ])"
    r"(?P<clock>[0-9]{1,2}:[0-9]{2}.*?|[0-9]{6}(?:[0-9]{3})?z?|[0-9]{1,2}(?:[- ]?[ap][.]?m[.]?|h[0-9]{0,2}))"
    f"(?:{_END_CLOCK})?)?(?:{_END_DAY})?$"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:h]?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,:]?(?P<fraction>\d{1,9}))?)?|h)?"
    r" ?(?:-?(?P<half>[ap])\.?m\.?)?(?: uhr)? ?"
    r"(?P<zone>z|utc|msk|mes?z|[a-z]{1,4}t|[a-z]+/[a-z/_]+|) ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
# Three ways to write a timestamp from the year down to the second.
_COMPACT = re.compile(r"((?:1[89]|2[01])\d\d)(0[1-9]|1[012])([012]\d|3[01])(?:([01]\d|2[0-3])([0-5]\d)([0-5]\d)?)?")
_PUNCTUATED = re.compile(
    r"([12]\d{3})[-/._]?([01]\d)[-/._]?([0-3]\d)"
    r"(?:[-_: t]([01]\d|2[0-4])(?:[-_.h]?([0-5]\d)(?:[-_.]?([0-5]\d))?)?|(?<=_\d\d_\d\d))"
)
_SPACED = re.compile(r"([12]\d{3}) (\d\d?) (\d\d?) ([01]?\d|2[0-4])(?: ([0-5]?\d))?(?: ([0-5]?\d))?")
# Hours east of UTC. Abbreviations with several meanings, such as CST and IST, are left out.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3}
ZONES |= {"hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "pdt": -7}


class Day(NamedTuple):
    """The three numbers of a date as written, and the orders of day, month and year that they could be in."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]
    named_month: bool = False
    seconds: int = 0  # the time of day in a compact timestamp such as 20200131160000


class Clock(NamedTuple):
    """A time of day, with its offset from UTC if the text gives a known time zone."""

    nanoseconds: int
    offset: int | None  # nanoseconds east of UTC
    unknown_zone: bool


@lru_cache(maxsize=2**16)
def parse_day(text: str, packed: bool = False) -> Day | None:
    """Parse a lower-case date. With `packed`, digits such as 310120 and 31012020 are accepted as dates too."""
    if len(text) > 40:
        return None
    text = text if text.isascii() else unaccented(text)
    is_number = text.isascii() and (digits := text.removesuffix(".0")).isdigit()
    if is_number and packed:
        digits = digits.zfill(len(digits) + len(digits) % 2)  # a spreadsheet drops the leading zero
        return _day_from_numbers(digits[:2], digits[2:4], digits[4:]) if len(digits) in (6, 8) else None
    if match := re.fullmatch(r"(\d{4}|\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?", text):
        return _day_from_numbers(match[1], match[3], match[4])
    if match := _COMPACT.fullmatch(digits) if is_number else _PUNCTUATED.fullmatch(text) or _SPACED.fullmatch(text):
        year, month, day, hour, minute, second = map(int, match.groups("0"))
        return Day((year, month, day), ("ymd",), seconds=3600 * hour + 60 * minute + second)
    return None if is_number else _parse_period(text) or _parse_date_with_words(text)


def _day_from_numbers(first: str, middle: str, last: str) -> Day | None:
    if len(first) == 4:
        orders: tuple[str, ...] = ("ymd",) if len(last) <= 2 else ()
    else:
        orders = {4: ("dmy", "mdy"), 2: ("dmy", "mdy", "ymd")[: 1 + len(first)]}.get(len(last), ())
    written_year = first if len(first) == 4 else last
    if not orders or (len(written_year) == 4 and int(written_year) < 100):
        return None
    return Day((int(first), int(middle), int(last)), orders)


def _parse_period(text: str) -> Day | None:
    """Parse a month, quarter or ISO week as its first day."""
    if match := re.fullmatch(r"([12]\d{3})(?:[-/ ]|[- ]?m)(\d\d?)|(\d\d?)[-/]([12]\d{3})", text):
        return Day((int(match[1] or match[4]), int(match[2] or match[3]), 1), ("ymd",))
    if match := re.fullmatch(r"(\d{4})[- :/]?q([1-4])|q([1-4])[- /]?(\d{4})", text):
        return Day((int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1), ("ymd",))
    if match := re.fullmatch(r"([12]\d{3})-?w(0[1-9]|[1-4]\d|5[0-3])", text):
        first_monday = date.fromisocalendar(int(match[1]), 1, 1).toordinal()
        monday = date.fromordinal(first_monday + 7 * (int(match[2]) - 1))
        return Day((monday.year, monday.month, monday.day), ("ymd",))
    return None


def _parse_date_with_words(text: str) -> Day | None:
    """Parse a date that contains words, such as the name of a month or a weekday."""
    if not re.fullmatch(r"\w(?:[-\w/.,' ]*[\w.])?", text):
        return None
    tokens = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal() and token not in DATE_FILLERS]
    if any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    if not words and len(numbers) < len(tokens):  # Mon 31/01/2020, or 2020年1月31日
        if len(numbers) == 2 and tokens[-1] in "月월":
            numbers.append("1")
        return _day_from_numbers(*numbers) if len(numbers) == 3 else None
    if len(words) != 1 or words[0] not in MONTH_NUMBERS:
        return None
    month = MONTH_NUMBERS[words[0]]
    if len(numbers) == 1 and len(numbers[0]) > 1:
        return Day((int(numbers[0]), month, 1), ("ymd",), named_month=True)
    day = _day_from_numbers(numbers[0], str(month), numbers[1]) if len(numbers) == 2 else None
    return day and Day(day.numbers, tuple(order for order in day.orders if order != "mdy"), named_month=True)


def parse_clock(text: str) -> Clock | None:
    """Parse a lower-case time of day with its zone. Empty text is midnight."""
    if not text:
        return Clock(0, None, False)
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    if minute > 59 or second > 59 or (hour, minute, second) > ((12, 59, 59) if match["half"] else (24, 0, 0)):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    nanoseconds = (3600 * hour + 60 * minute + second) * SECOND + int((match["fraction"] or "").ljust(9, "0"))
    if match["sign"]:
        east = int(match["sign"] + "1") * (3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0))
        return Clock(nanoseconds, east * SECOND, False) if abs(east) <= 14 * 3600 else None
    if match["zone"] in ZONES:
        return Clock(nanoseconds, ZONES[match["zone"]] * 3600 * SECOND, False)
    return Clock(nanoseconds, None, bool(match["zone"]))


_cannot_be_date = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*|\D*").fullmatch  # a quick answer for most fields
_day_and_clock = re.compile(DAY_AND_CLOCK).match


def is_date(field: str, packed: bool = False) -> bool:
    if len(field) > 80 or _cannot_be_date(field):
        return False
    match = _day_and_clock(field.lower())
    return bool(match and parse_day(match["day"], packed) and parse_clock(match["clock"] or ""))


def is_interval(field: str) -> bool:
    """Return whether a field is a time interval, written as its start and its end."""
    return bool(re.search(f":[0-9]{{2}}{_END_CLOCK}|{_END_DAY}", field))


def is_clock(field: str) -> bool:
    start = re.sub(rf"{_END_CLOCK}|-\d\d?:\d\d$", "", field.lower())
    return (":" in start or start.endswith(("am", "pm"))) and parse_clock(start) is not None
