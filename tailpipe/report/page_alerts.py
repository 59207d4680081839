"""Collect the alerts that the report lists and marks."""

from typing import Any

import numpy as np
import xarray as xr

from tailpipe.alerts.api import Alert, groups_of
from tailpipe.alerts.text import AlertMessage

MOST_MESSAGES = 5_000


def page_alerts(messages: list[AlertMessage], results: xr.Dataset, rows: np.ndarray) -> list[dict[str, Any]]:
    """Return the latest messages, latest first, and within a date the most important first.

    `rows` are the positions of the table's pairs. `rowsByKind` lists a message's pairs as rows of the table, strongest
    first. `place` is its position on the axis of windows, which may be fractional. `window` is the first window that
    contains its date, or the last if it is `late`.
    """
    if not messages:
        return []
    ends, members = results["window"].to_numpy(), groups_of(results)
    row_of = {pair: at for at, pair in enumerate(results["pair"].to_numpy()[rows].tolist())}
    times = np.array([message.alerts[0]["date"] for message in messages], str).astype(ends.dtype).view(np.int64)
    places = np.interp(times, ends.view(np.int64), np.arange(len(ends)))
    windows, entries = np.searchsorted(ends.view(np.int64), times).tolist(), []
    for position in np.argsort(-times, kind="stable")[:MOST_MESSAGES]:
        text, records = messages[position]
        by_kind: dict[str, list[int]] = {alert["kind"]: [] for alert in records}
        for alert in sorted(records, key=lambda alert: -(alert["strength"] or 0)):
            if alert["scope"] == "pair" and alert["pair"] in row_of:
                by_kind[alert["kind"]].append(row_of[alert["pair"]])
        entries.append(
            {
                "date": records[0]["date"],
                "text": text,
                "scope": records[0]["scope"],
                "series": sorted({name for alert in records for name in _series_of(alert, members)}),
                "rowsByKind": by_kind,
                "place": round(places[position], 3),
                "window": min(windows[position], len(ends) - 1),
                "late": windows[position] == len(ends),
            }
        )
    return entries


def _series_of(alert: Alert, members: dict[str, list[str]]) -> list[str]:
    """Return the series that an alert is about. If the alert lists the series that moved, return only those."""
    named = {"pair": members.get(alert["pair"], []), "series": [alert["pair"]]}
    return list(alert.get("movers") or named.get(alert["scope"], []))
