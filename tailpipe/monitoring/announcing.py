"""Keeping a store's alerts up to date, and remembering which were announced."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.method.status import Status
from tailpipe.monitoring.alerts import Alert, in_order, row_alerts
from tailpipe.monitoring.row_log import RowLog, judge_rows
from tailpipe.monitoring.windows import JUDGED, find_alerts, window_alerts
from tailpipe.store.plan import Plan
from tailpipe.store.store import Store
from tailpipe.store.writing import ANNOUNCED

Tell = Callable[[list[Alert], xr.Dataset], None]  # is given the new alerts, and the results that they belong to


def store_alerts(store: Store, plan: Plan) -> None:
    """Write the alerts, unless a cell is still pending. So of several shards, the last to finish writes them."""
    if not plan.alert_variables or (store.read("status") == Status.pending).any():
        return
    cells, times = {name: store.read(name) for name in JUDGED}, plan.times.view(np.int64)
    store.write_alerts(find_alerts(cells, *plan.windows, times, plan.settings.alerts.alert_strength))
    judge_rows(store, plan, cells["status"], announcing=store.location.get(ANNOUNCED) is not None)


def mark_alerts_seen(store: Store) -> None:
    """Record the alerts of a store that `run` made as announced, so that `monitor` does not repeat history."""
    rolling = store.settings.windows.window
    if rolling and store.location.get(ANNOUNCED) is None and not (store.read("status") == Status.pending).any():
        announce(store, lambda *_: None)


def announce(store: Store, tell: Tell) -> list[Alert]:
    """Tell of the alerts not yet told, and only then record them: a kill may repeat one, never lose one."""
    record = store.location.get(ANNOUNCED)
    told: list[list[str]] = json.loads(record or "[]")
    results = store.open(chunks=None)
    alerts = window_alerts(results)
    unmatched = set(map(tuple, told)) - {_key(alert) for alert in alerts}
    known = set(map(tuple, told))
    ends = results["window"].to_numpy()
    length = (ends - results["window_start"].to_numpy()).max()
    unseen = [a for a in alerts if _key(a) not in known and not _was_moved(a, unmatched, length / 2, ends.dtype)]
    # Kinds that are not asked for are recorded too, so that asking for them later does not replay them.
    news = [alert for alert in unseen if alert["kind"] in store.settings.alerts.alerts]
    log = RowLog.read(store) or RowLog()
    waiting = set(map(tuple, log.unannounced))
    of_rows = row_alerts(results, log.lines[1:], {date for _, _, date in waiting})
    news = in_order([*(alert for alert in of_rows if _key(alert) in waiting), *news], ends.dtype)
    if news:
        tell(news, results)
    if unseen or record is None:
        store.location.put(ANNOUNCED, json.dumps([*told, *map(_key, unseen)]).encode())
    if waiting:
        log.unannounced = []
        log.write(store)
    return news


def _key(alert: Alert) -> tuple[str, ...]:
    return alert["pair"], alert["kind"], alert["date"]


def _was_moved(alert: Alert, unmatched: set[tuple[str, ...]], reach: Any, dtype: np.dtype) -> bool:
    """Say whether this is an announced alert that a revision of the data has shifted to a window nearby."""
    return any(
        (pair, kind) == _key(alert)[:2] and abs(np.diff(np.array([date, alert["date"]]).astype(dtype))[0]) <= reach
        for pair, kind, date in unmatched
    )
