"""Decide for `--values auto` what kind of values a whole panel holds."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.messages import worded
from tailpipe.panel.placeholders import placeholders
from tailpipe.panel.prices import Behaviour, behaviour, follows_the_seasons, is_often_negative, moves_like_a_yield
from tailpipe.text import listed

MOST_JUDGED = 500  # series, spread over the panel; a judgement
TAKEN_AS = {
    "prices": "prices, whose log returns are analysed",
    "changes": "rates, whose changes from row to row are analysed",
    "raw": "raw observations",
}
# A yield that stays well above zero behaves just like an exchange rate, so only a name can raise a doubt.
_RATE_NAME = re.compile(
    r"(?<![a-z])(yields?|yld|spreads?|rendite|(li|euri)bor|sofr|dgs\d+|vix|vstoxx)(?![a-z])"
    r"|(?<![a-z0-9.])\d\d?[ -]?(y|yr|years?|mo|months?)$",
    re.IGNORECASE,
)
_CURE = worded(
    "give {values=prices} for log returns, {values=changes} for differences, or {values=raw} to use them as they are"
)


class Verdict(NamedTuple):
    """A Verdict gives the kind of a panel's values, the reason for it, and a warning if it is in doubt."""

    kind: str
    reason: str
    doubt: str = ""


def judge_values(panel: xr.DataArray) -> Verdict:
    """Choose between prices and raw values by how most series behave."""
    times = panel["time"].to_numpy()
    if times.dtype.kind != "M":
        return Verdict("raw", "the table has no dates")
    behaving, signed = _sort_series(panel)
    total = sum(map(len, behaving.values()))

    def most(names: list[str]) -> bool:
        return 2 * len(names) > total

    crossing, measured, ratios = (
        behaving[kind] for kind in (Behaviour.CROSSING, Behaviour.MEASUREMENT, Behaviour.RATIO)
    )
    if most(crossing):
        reason = f"{len(crossing)} of {total} series wander through zero"
        return _in_doubt("raw", reason, crossing, "yields or spreads")
    if most(signed):
        return Verdict("raw", f"{len(signed)} of {total} series are often negative")
    if most(ratios):
        return _in_doubt("raw", f"{len(ratios)} of {total} series scatter round 1", ratios, "gross returns")
    reverting, unlike = behaving[Behaviour.REVERTING], [*measured, *ratios, *behaving[Behaviour.SIGNED]]
    if most(unlike) or (measured and not (behaving[Behaviour.PRICE] or behaving[Behaviour.YIELD])):
        count = len(unlike) + len(reverting)
        return Verdict("raw", f"{count} of {total} series keep returning to their usual range, as prices do not")
    if signed and 2 * len(signed) == total:
        raise InputError(
            f"half of the series are often negative ({listed(signed)}) and half look like prices; " + _CURE
        )
    reason = f"the table is dated and {'mostly ' if (panel.to_numpy() <= 0).any() else ''}positive"
    files = [re.split(r"[/\\]", source)[-1] for source in panel.attrs.get("sources", [])]
    in_file_name = bool(files) and all(map(_RATE_NAME.search, files))
    named = [name for name in [*behaving[Behaviour.PRICE], *reverting] if in_file_name or _RATE_NAME.search(name)]
    rates = [*crossing, *behaving[Behaviour.YIELD], *named]
    if rates and 4 * len(rates) >= total:
        return _in_doubt("prices", reason, rates, "yields, spreads or volatilities")
    if (odd := [*unlike, *reverting]) and 2 * len(odd) >= total:
        return _in_doubt("prices", reason, odd, "measurements or volatilities, which return to a usual range")
    return Verdict("prices", reason)


def _sort_series(panel: xr.DataArray) -> tuple[dict[Behaviour, list[str]], list[str]]:
    """Return the names of the series by their behaviour, and the names of those that are often negative."""
    times, names, values = panel["time"].to_numpy(), panel["series"].to_numpy(), panel.to_numpy()
    behaving: dict[Behaviour, list[str]] = defaultdict(list)
    signed = []
    for column in range(0, len(names), 1 + len(names) // MOST_JUDGED):
        series = values[:, column]
        usable = ~np.isnan(series) & ~np.isin(series, placeholders(series))
        if usable.any():
            spacings = np.diff(times[usable]) / np.timedelta64(1, "D")
            days = float(np.median(spacings)) if len(spacings) else 1.0
            found = behaviour(series[usable], days)
            if found in (Behaviour.PRICE, Behaviour.REVERTING, Behaviour.CROSSING):
                if follows_the_seasons(series[usable], times[usable]):
                    found = Behaviour.MEASUREMENT
                elif found is not Behaviour.CROSSING and moves_like_a_yield(series[usable]):
                    found = Behaviour.YIELD
            behaving[found].append(names[column])
            if is_often_negative(series[usable]):
                signed.append(names[column])
    return behaving, signed


def _in_doubt(kind: str, reason: str, names: list[str], resembled: str) -> Verdict:
    doubt = f"The kind of values is in doubt: {listed(names, 3)} may be {resembled}. They are taken as {TAKEN_AS[kind]}"
    return Verdict(kind, reason, worded("{}; {}.", doubt, _CURE))
