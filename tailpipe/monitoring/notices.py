"""Log what an update has to say that is no alert: flaws of the input, and what the alerts cannot see."""

import logging
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.alerts.api import MOST_PAIRS_TOLD_SINGLY
from tailpipe.alerts.bad_feeds import Feeds
from tailpipe.alerts.extreme_moves import fewest_moves, unjudged_series
from tailpipe.alerts.market import FEWEST_SERIES, FIRST_TESTED_ROW
from tailpipe.messages import worded
from tailpipe.panel.checks import EVENT_KINDS
from tailpipe.panel.prepare import end_of_period
from tailpipe.panel.seasons import in_season
from tailpipe.settings.alert_kinds import EXTREME_MOVE, MARKET_ALERT_KINDS
from tailpipe.store.plan import Plan
from tailpipe.text import listed
from tailpipe.times import time_label

log = logging.getLogger("tailpipe")

_DAY = np.timedelta64(1, "D")


def warn_of_news(old: Plan | None, plan: Plan, known: list[dict[str, Any]]) -> None:
    """Log only the findings that are new, so that an uneventful evening stays quiet."""

    def gist(finding: dict[str, Any]) -> tuple[str, str, int]:
        return finding["kind"], finding["series"], finding["count"] if finding["kind"] in EVENT_KINDS else 0

    seen = set(map(gist, known))
    findings = [finding for finding in plan.warnings if gist(finding) not in seen]
    if old and findings and EXTREME_MOVE.name in plan.settings.alerts.alerts:
        feeds = Feeds(plan)
        muted = {name for name, rows in zip(feeds.names, feeds.muted, strict=True) if rows[-1]}
        findings = [finding for finding in findings if finding["series"] not in muted]
    for finding in findings:
        log.warning("%s", finding["message"])
    _advise_on_kinds(old, plan)
    _warn_of_short_history(old, plan)
    warn_of_stalls(old, plan)


def tell_of_changes(old: Plan, new: Plan, revised: xr.DataArray) -> None:
    """Log the first revised value and each new series."""
    if revised.any():
        row, column = np.argwhere(revised.data)[0]
        first = revised["series"].data[column], time_label(revised["time"].data[row])
        log.info("Old values were revised or withdrawn, first %s at %s.", *first)
    for name in new.panel["series"].to_numpy()[old.panel.shape[1] :]:
        known = new.times[new.panel.sel(series=name).notnull().to_numpy()]
        late = len(known) and known[0] >= new.times[new.windows[1][0] - 1]
        advice = f" It begins at {time_label(known[0])}; give its history to fill the earlier windows." if late else ""
        log.info("%s is a new series.%s", name, advice)


def _advise_on_kinds(old: Plan | None, plan: Plan) -> None:
    """Say if kinds that were just chosen test a market that is too small or young, or leave a large one untested."""
    if old and old.settings.alerts.alerts == plan.settings.alerts.alerts:
        return
    has_market = set(plan.settings.alerts.alerts) & set(MARKET_ALERT_KINDS)
    if has_market and (plan.panel.shape[1] < FEWEST_SERIES or len(plan.times) < FIRST_TESTED_ROW):
        log.warning(
            "the market and its series are tested only among %d series or more, and after %d rows",
            FEWEST_SERIES,
            FIRST_TESTED_ROW,
        )
    if not has_market and len(plan.groups) > MOST_PAIRS_TOLD_SINGLY and plan.settings.alerts.alerts:
        log.info(worded("So many pairs' warnings are told only in sum; {alerts=all} tests the market and each series."))


def _warn_of_short_history(old: Plan | None, new: Plan) -> None:
    """Warn once if the windows are too short to compare, and whenever a new row's moves cannot be judged."""
    kinds, fewest = new.settings.alerts.alerts, fewest_moves(new)
    longest = np.subtract(*new.windows[::-1]).max() - (new.panel.attrs["values"] != "raw")
    if old is None and longest < fewest:
        log.warning(
            worded(
                "a window holds under {} observations, so it gets no χ or threshold, nor their alerts; "
                "single rows are judged by the longer history. Give a longer {window} for the rest",
                fewest,
            )
        )
    if EXTREME_MOVE.name not in kinds or (old and len(old.times) == len(new.times)):
        return
    names = unjudged_series(new)
    if old and len(names) < new.panel.shape[1]:  # among others that are judged, a new series is named once
        names = sorted(set(names) - set(unjudged_series(old))) if names else []
    if names:
        log.warning(
            "no extreme move of %s can be seen yet, since that needs %d earlier moves; give a longer history",
            listed(names),
            fewest,
        )


def warn_of_stalls(old: Plan | None, new: Plan) -> None:
    """Warn if the input or one series has stopped advancing, or if a gap follows the history."""
    times = new.times
    if times.dtype.kind != "M" or len(times) < 2:
        return
    limit = new.settings.alerts.stale_after or max(5, 3 * np.median(np.diff(times) / _DAY))
    now, end, months = np.datetime64("now", "us"), new.settings.data.end, new.settings.data.months

    def days(first: np.datetime64, last: np.datetime64) -> float:
        """Return the days from one time to another, without those outside the season."""
        off_season = (~in_season(np.arange(first, last, _DAY), months)).sum() if months else 0
        return float((last - first) / _DAY - off_season)

    # An --end in the past is the reason that the input stops.
    if days(times[-1], now) > limit and not (end and end_of_period(end) <= now):
        log.warning(
            "the input has stopped advancing: it ends on %s, %d days ago; check its source",
            time_label(times[-1]),
            (now - times[-1]) / _DAY,
        )
    if old is None:
        return
    for name, column in zip(new.panel["series"].to_numpy(), new.panel.to_numpy().T, strict=True):
        for last in times[~np.isnan(column)][-1:]:
            if last < times[-1] and days(last, old.times[-1]) <= limit < days(last, times[-1]):
                log.warning("%s has stopped advancing: its last value is of %s", name, time_label(last))
    for following in times[times > old.times[-1]][:1]:
        if days(old.times[-1], following) > limit:
            log.warning(
                "nothing lies between the history's end, %s, and %s; if rows are missing, give a longer input",
                *map(time_label, (old.times[-1], following)),
            )
