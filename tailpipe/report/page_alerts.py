"""Collect the alerts that the report lists and marks."""

from typing import Any

import numpy as np
import xarray as xr

from tailpipe.monitoring.alerts import Alert
from tailpipe.results.words.alert_messages import alert_messages

MOST_MESSAGES = 5_000


def page_alerts(alerts: list[Alert], results: xr.Dataset, rows: list[str]) -> tuple[list[dict[str, Any]], int]:
    """Return the latest messages, latest first, and the number of all messages.

    Each has its `rows` among those of the table, the strongest first, and its `place` along the windows,
    which is a fraction for an alert between two windows' ends.
    """
    messages, ends = alert_messages(alerts, results), results["window"].to_numpy()
    row_of = {pair: row for row, pair in enumerate(rows)}
    # Within a day, what happened on it goes before the slower findings.
    messages.sort(key=lambda message: message.alerts[0]["kind"] == "extreme_move")
    times = np.array([message.alerts[0]["date"] for message in messages], str).astype(ends.dtype).view(np.int64)
    places = np.interp(times, ends.view(np.int64), np.arange(len(ends)))
    found = []
    for position in np.argsort(times, kind="stable")[::-1][:MOST_MESSAGES]:
        text, records = messages[position]
        pairs = [alert["pair"] for alert in sorted(records, key=lambda alert: -alert["strength"])]
        listed = [row_of[pair] for pair in pairs if pair in row_of]
        found.append({"text": text, "kind": records[0]["kind"], "rows": listed, "place": round(places[position], 3)})
    return found, len(messages)
