"""Settings that select and transform the input data before the analysis."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, TypedDict

from tailpipe.errors import InputError
from tailpipe.messages import named, worded
from tailpipe.settings.fields import Section, choice, expects, integer, names, setting, switch, text


@expects("a date as 2015, 2015-01, 2015-01-31 or 2015-01-31T16:00")
def parse_date(value: Any) -> str:
    """Parse a year, month, day or time into an ISO 8601 string. A time with a time zone is converted to UTC."""
    string = str(value).strip()
    if re.fullmatch(r"\d{4}(-\d\d)?", string):
        date.fromisoformat(f"{string}-01-01"[:10])
        return string
    if len(string) <= 10:
        return date.fromisoformat(string).isoformat()
    time = datetime.fromisoformat(string)
    return (time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time).isoformat()


def _every(value: Any) -> str:
    units = {"s": "s", "min": "min", "h": "h", "H": "h", "d": "D", "D": "D", "w": "W", "W": "W", "M": "M"}
    match = re.fullmatch(r"([1-9]\d{0,3})?([A-Za-z]+)", str(value))
    if not match or match[2] not in units:
        raise ValueError("a count and one of s, min, h, D, W or M (months), as in 1D")
    return (match[1] or "1") + units[match[2]]


def _months(value: Any) -> str:
    """Parse months and ranges of months, such as "12-2", into a sorted list such as "1,2,12"."""
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    ranges = [re.fullmatch(r"(0?[1-9]|1[012])(?: ?[-–:] ?(0?[1-9]|1[012]))?", str(item).strip()) for item in items]
    if not ranges or not all(ranges):
        raise ValueError("months from 1 to 12, as in 6-8, 12-2 or 1,4,7")
    ends = [(int(match[1]), int(match[2] or match[1])) for match in ranges if match]
    months = {(first + offset - 1) % 12 + 1 for first, last in ends for offset in range((last - first) % 12 + 1)}
    return ",".join(map(str, sorted(months)))


def _renames(value: Any) -> tuple[str, ...]:
    """Parse entries such as META=FB. They are split at the = later, because a series' name may itself contain one."""
    if isinstance(value, str) and '"' not in value:
        # A comma separates two entries only if both contain an =. Otherwise it is part of a name, like "Korea, South".
        value = [entry.strip() for entry in re.findall(r"(?:^|,)([^=]*(?:=[^,]*(?:, [^,=]*(?=,)|,[^=]+$)*|$))", value)]
    entries = names([f"{new}={old}" for new, old in value.items()] if isinstance(value, Mapping) else value)
    if not all("=" in entry[1:-1] for entry in entries):
        raise ValueError("NEW=OLD, or several with commas between them")
    return entries


def _lags(value: Any) -> tuple[str, ...]:
    """Parse entries such as A or A=2. They are split at the = later, because a series' name may itself contain one."""
    if not isinstance(value, Mapping):
        return names(value)
    with expects("a whole number of time steps, 0 or more, for each series"):
        steps = {str(name): integer(0)(count) for name, count in value.items()}
    return names(name if count == 1 else f"{name}={count}" for name, count in steps.items() if count)


def lag_steps(entries: Iterable[str], series: Collection[str]) -> dict[str, int]:
    """Return the number of time steps by which each series is delayed. An entry that is a series' name means one."""
    steps: dict[str, int] = {}
    for entry in entries:
        name, _, count = entry.rpartition("=")
        if entry in series or not (name in series or (name and count.strip().isdecimal())):
            name, count = entry, "1"
        if not count.strip().isdecimal() or name in steps:
            raise InputError(
                named("lag") + f" cannot hold {entry!r}: name each series once, with a whole number of time steps, "
                "as in A=2. To move a series earlier, delay the others"
            )
        steps[name] = int(count)
    return steps


@dataclass(frozen=True)
class DataSettings(Section):
    """Which part of the input is used, and how its values are converted to observations."""

    title = "data"

    values: str = setting(
        "auto",
        choice("auto", "prices", "changes", "raw"),
        "analyse log returns (prices), differences (changes, for yields or spreads), or the values themselves (raw)",
    )
    rename: tuple[str, ...] = setting(
        (), _renames, "rename the input's series NEW to OLD, for example after a ticker changed", "NEW=OLD"
    )
    base: str | None = setting(None, text, "convert exchange rates to prices in this currency", "CCY")
    quoted_per: str | None = setting(None, text, "the rates are quoted per one unit of this currency (ecb: EUR)", "CCY")
    invert: tuple[str, ...] = setting((), names, worded("take 1/x of these series, before {base}"), "A,B")
    start: str | None = setting(None, parse_date, "first date to use", "DATE")
    end: str | None = setting(None, parse_date, "last date to use, inclusive", "DATE")
    months: str | None = setting(None, _months, "use only these months of each year: 6-8, 12-2 or 1,4,7", "MONTHS")
    every: str | None = setting(None, _every, "resample to the last price of each period: 4h, 1D, 1W, 1M", "PERIOD")
    lag: tuple[str, ...] = setting(
        (), _lags, "delay these series by one time step, as for a market that closes late, or by N steps", "A,B=N"
    )
    drop_bad_ticks: bool = setting(False, switch, "leave out price spikes that reverse at once")
    drop_signs: bool = setting(False, switch, "ignore minus signs on prices, which in CRSP mark a bid-ask midpoint")
    rates: tuple[str, ...] = setting(
        (), names, worded("the exchange rates that {base} converts (among other prices: those named by a code)"), "A,B"
    )

    class Keywords(TypedDict, total=False):
        values: str
        rename: str | Sequence[str]
        base: str | None
        quoted_per: str | None
        invert: str | Sequence[str]
        start: str | int | date | None
        end: str | int | date | None
        months: str | int | Sequence[int] | None
        every: str | None
        lag: str | Sequence[str] | Mapping[str, int]
        drop_bad_ticks: bool
        drop_signs: bool
        rates: str | Sequence[str]

    def _check(self) -> None:
        if self.rates and not self.base:
            raise InputError(worded("{rates} names the series that {base} converts; give {base} too"))
        if self.start and self.end and self.start[: len(self.end)] > self.end:
            raise InputError(worded("{} is after {}; swap them", named("start", self.start), named("end", self.end)))
