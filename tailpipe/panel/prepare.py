"""Turn a panel as it was read into the panel that is analysed."""

import re
from calendar import month_name
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.errors import InputError, unknown
from tailpipe.io.array import as_panel
from tailpipe.messages import named, worded
from tailpipe.panel.kinds import TAKEN_AS, Verdict, judge_values
from tailpipe.panel.renaming import renamed
from tailpipe.panel.seasons import in_season
from tailpipe.settings.data import DataSettings
from tailpipe.text import listed
from tailpipe.times import time_in_words

_FOR_PRICES = ("invert", "base", "drop_bad_ticks")


def prepare(
    panel: xr.DataArray, settings: DataSettings, *, stored_kind: str | None = None, may_be_empty: bool = False
) -> xr.DataArray:
    """Rename, cut, invert, rebase and resample a panel, and settle what kind its values are.

    The result has attrs["values"], which is "prices", "changes" or "raw". It has attrs["doubt"] if that kind was
    a doubtful guess, and attrs["months"] if only a season was kept.

    `stored_kind` is the kind that an existing store holds, which `--values auto` then keeps. With `may_be_empty`,
    rows that all lie outside the season give an empty panel, as the latest rows of a feed may.
    """
    for name in ("start", "end", "every", "months"):
        if getattr(settings, name) and panel["time"].dtype.kind != "M":
            raise InputError(
                worded("{} needs dates and this table has none; drop it or give {time_column}", named(name))
            )
    panel = renamed(panel, settings.rename, strict=stored_kind is None)  # a store's later inputs may lack a series
    attrs = {key: value for key, value in panel.attrs.items() if key not in ("doubt", "months")}
    kind, reason, doubt = _kind_of_values(panel, settings, stored_kind)  # before any cut, which could sway it
    panel = _between(panel, settings.start, settings.end)
    times, names = panel["time"].to_numpy(), panel["series"].to_numpy().tolist()
    values = panel.to_numpy().astype(np.float64)
    notes = []
    for name in settings.invert:
        column = _position(name, names)
        values[:, column] = _ratio(1.0, values[:, column])
    if settings.invert:
        notes.append(f"Inverted {listed(settings.invert)}.")
    if settings.base:
        old_base = _quoted_per(settings.quoted_per, attrs.pop("quoted_per", None))
        values, names = _rebase(values, names, old_base, settings.base)
        notes.append(f"Turned units per {old_base} into prices in {settings.base}.")
    filled = ~np.isnan(values).all(axis=1)
    times, values = times[filled], values[filled]
    if not len(times):
        raise InputError(worded("no row has a value; check {start}, {end} and {base} against `tailpipe inspect`"))
    times, values = _of_season(times, values, settings.months)
    if settings.every and len(times):
        times, values = _last_of_bins(times, values, settings.every, prices=kind == "prices")
        notes.append(f"Kept the last {'price' if kind == 'prices' else 'value'} of every {settings.every}.")
    if settings.months:
        times, values = _of_season(times, values, settings.months)  # a week may end outside the season
        if not (len(times) or may_be_empty):
            raise InputError(
                named("months", settings.months) + " leaves no row; choose other months, or give more dates"
            )
        attrs["months"] = settings.months
        notes.append(f"Kept only {listed((month_name[int(month)] for month in settings.months.split(',')), 12)}.")
    notes.append(f"Values are taken as {TAKEN_AS[kind]}, because {reason}.")
    if doubt:
        attrs["doubt"] = doubt
    return as_panel(values, times, names, attrs | {"values": kind, "reading": [*attrs.get("reading", []), *notes]})


def just_after(period: Any) -> np.datetime64:
    """Return the first instant after a year, month, day or time, which lasts one of its own unit."""
    start = np.datetime64(period)
    return start + np.ones((), start.dtype.str.replace("M8", "m8"))


def _between(panel: xr.DataArray, start: str | None, end: str | None) -> xr.DataArray:
    """Keep the rows from `start` to `end`, both included."""
    if not (start or end):
        return panel
    times = panel["time"].to_numpy()
    coarse = times.astype("M8[us]")  # nanoseconds would wrap round for a bound such as 9999
    keep = np.ones(len(times), dtype=bool)
    if start:
        keep &= coarse >= np.datetime64(start)
    if end:
        keep &= coarse <= np.datetime64(end) if "T" in end else coarse < just_after(end)
    if len(times) and not keep.any():
        raise InputError(
            worded("{start} and {end} leave no row; the data run from {} to {}", *map(time_in_words, times[[0, -1]]))
        )
    return panel.isel(time=keep)


def _kind_of_values(panel: xr.DataArray, settings: DataSettings, stored_kind: str | None) -> Verdict:
    """Settle the kind of values, and refuse the settings that do not apply to it."""
    if settings.values != "auto":
        verdict = Verdict(settings.values, named("values", settings.values) + " was given")
    else:
        verdict = Verdict(stored_kind, "the store holds them so") if stored_kind else judge_values(panel)
    needing_prices = {"prices": (), "changes": _FOR_PRICES, "raw": (*_FOR_PRICES, "every")}[verdict.kind]
    for name in needing_prices:
        if getattr(settings, name):
            raise InputError(
                named(name)
                + f" is for prices, and the values are taken as {verdict.kind} because "
                + worded("{}; drop it or give {values=prices}", verdict.reason)
            )
    return verdict


def _of_season(times: np.ndarray, values: np.ndarray, months: str | None) -> tuple[np.ndarray, np.ndarray]:
    kept = in_season(times, months) if months else slice(None)
    return times[kept], values[kept]


def _position(name: str, names: list[str]) -> int:
    if name not in names:
        raise unknown("series", name, names)
    return names.index(name)


def _ratio(top: np.ndarray | float, prices: np.ndarray) -> np.ndarray:
    """Divide `top` by the prices. A price that is not positive stays as it is, for the checks to report."""
    return np.divide(top, prices, out=prices.copy(), where=prices > 0)


def _quoted_per(given: str | None, known: str | None) -> str:
    if given and known and given != known:
        raise InputError(f"these rates are units per {known}, not per {given}; " + worded("drop {quoted_per}"))
    currency = given or known
    if not currency:
        raise InputError(worded("{base} needs to know what the rates are units per; give {quoted_per}, such as EUR"))
    return currency


def _rebase(values: np.ndarray, names: list[str], old: str, new: str) -> tuple[np.ndarray, list[str]]:
    """Turn units per the currency `old` into prices in the currency `new`."""
    if old in names and not np.isin(np.nan_to_num(values[:, names.index(old)], nan=1.0), 1.0).all():
        raise InputError(
            f"the rates cannot be units per {old}, as the series {old} is not 1; " + worded("check {quoted_per}")
        )
    others = [column for column, name in enumerate(names) if name not in (old, new)]
    kept = [names[column] for column in others]
    if new == old:
        return _ratio(1.0, values[:, others]), kept
    rate = values[:, [_position(new, [*names, old])]]
    return np.hstack([_ratio(np.where(rate > 0, rate, np.nan), values[:, others]), rate]), [*kept, old]


def _last_of_bins(times: np.ndarray, values: np.ndarray, every: str, prices: bool) -> tuple[np.ndarray, np.ndarray]:
    """Keep each series' last value in every period. Periods count from 1970.

    Days, weeks and months are labelled by their last day, and shorter periods by their start.
    """
    digits, unit = re.split(r"(?<=\d)(?=\D)", every)
    count, unit = (7 * int(digits), "D") if unit == "W" else (int(digits), unit.replace("min", "m"))
    shift = 3 if every.endswith("W") else 0  # 1970 began on a Thursday, and weeks begin on Monday
    bins = (times.astype(f"M8[{unit}]").astype(np.int64) + shift) // count
    starts = np.flatnonzero(np.diff(bins, prepend=bins[0] - 1))
    first, following = (((bins[starts] + ahead) * count - shift).astype(f"M8[{unit}]") for ahead in (0, 1))
    labels = following.astype("M8[D]") - np.timedelta64(1, "D") if unit in "DM" else first
    # Of prices the last positive one wins; failing that the last entry, so that the checks still see it.
    rows = np.arange(len(times))[:, None]
    rank = np.where((values > 0) & prices, rows + len(times), np.where(np.isnan(values), -1, rows))
    best = np.maximum.reduceat(rank, starts, axis=0)
    last = np.take_along_axis(values, best % len(times), axis=0)
    return labels.astype("M8[ns]"), np.where(best < 0, np.nan, last)
