"""Keep a store's log of alerts up to date, decide which are news, and announce those once."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.alerts.api import Alert, logged_alerts
from tailpipe.alerts.detection import Judge
from tailpipe.alerts.early_warning import STATE_SIZE
from tailpipe.alerts.log import AlertLog, Key, compact, date_of, keys_of
from tailpipe.alerts.windows import JUDGED, find_alerts, window_alerts
from tailpipe.method.status import UNFINISHED, Status
from tailpipe.settings.alert_kinds import ALERT_KINDS, EXTREME_MOVE, ROW_ALERT_KINDS, WINDOW_ALERT_KINDS
from tailpipe.store.formats import FORMAT_VERSION
from tailpipe.store.plan import Plan
from tailpipe.store.store import Store
from tailpipe.times import time_label

Tell = Callable[[list[Alert], xr.Dataset], None]  # is given the new alerts, and the results that they belong to

_GRADUAL_KINDS = set(ALERT_KINDS) - {EXTREME_MOVE.name}  # a revision of the data may shift their dates


def store_alerts(store: Store, plan: Plan) -> None:
    """Write the alerts, unless a cell is still pending. So of several shards, the last to finish writes them.

    Those of a store that has no log yet are history, and are never announced.
    """
    if not plan.alert_variables or (store.read("status") == Status.pending).any():
        return
    if store.format < FORMAT_VERSION and not alerts_are_due(store):  # its own release can go on reading it
        return
    cells = {name: store.read(name) for name in (*JUDGED, "threshold")}
    store.write_alerts(_compared_windows(plan, cells, store.settings.alerts.alert_strength))
    old = AlertLog.read(store)
    if (new := _judged(store, plan, cells, old)) != old:
        new.write(store)


def alerts_are_due(store: Store) -> bool:
    """Say whether a rolling store's alerts lag behind its data, as after a kill or while a run is at work."""
    if not store.settings.windows.window:
        return False
    log, unfinished, asked = AlertLog.read(store), store.unfinished(), store.settings.alerts
    if log and log.job is not None:
        return log.job != _job(store) or log.failed_cells != unfinished.sum()
    if set(asked.alerts) & set(ROW_ALERT_KINDS) and not (log and log.rows == len(store.plan.times)):
        return True
    cells = {name: store.read(name) for name in JUDGED}
    found = _compared_windows(store.plan, cells, asked.alert_strength)
    return bool((cells["status"] == Status.pending).any()) or any(
        (np.isnan(found[name]) != np.isnan(store.read(name))).any() for name in ("chi_alert", "threshold_alert")
    )


def is_all_told(store: Store) -> bool:
    """Say whether every alert of a store was found and announced. A current log says so without a cell being read."""
    log = AlertLog.read(store)
    if log is None or log.unannounced:
        return False
    if log.job is not None:
        return log.job == _job(store) and not log.failed_cells
    return not alerts_are_due(store) and set(map(_key, window_alerts(store.open(chunks=None)))) <= log.keys()


def note_changing_cells(store: Store) -> None:
    """Note in the log that cells are about to become pending, so that a kill leaves the store's alerts due."""
    if (log := AlertLog.read(store)) and log.job:
        log.job = ""
        log.write(store)


def announce(store: Store, tell: Tell) -> list[Alert]:
    """Tell of the alerts not yet told, and only then record that: a kill may repeat one, never lose one."""
    log = AlertLog.read(store)
    if not (log and log.unannounced):
        return []
    results, waiting = store.open(chunks=None), set(map(tuple, log.unannounced))
    dates = {date for _, _, date in waiting}
    alerts = logged_alerts(results, log.lines[0], (line for line in log.lines[1:] if date_of(line) in dates))
    if news := [alert for alert in alerts if _key(alert) in waiting]:
        tell(news, results)
    log.unannounced = []
    log.write(store)
    return news


def _compared_windows(plan: Plan, cells: Mapping[str, np.ndarray], strength: float) -> dict[str, np.ndarray]:
    return find_alerts(cells, *plan.windows, plan.times.view(np.int64), strength)


def _judged(store: Store, plan: Plan, cells: Mapping[str, np.ndarray], old: AlertLog | None) -> AlertLog:
    """Return the log of the whole store, which goes on from the old one if nothing that it judged has changed."""
    asked, rows, (pairs, windows) = store.settings.alerts, len(plan.times), plan.shape
    choices = [list(asked.alerts), asked.alert_rarity, asked.alert_strength]
    goes_on = old and old.choices == choices and old.digest == _digest(plan, cells, old.rows, old.windows)
    start = old if old and goes_on else AlertLog(states=np.zeros((pairs, STATE_SIZE)).tolist())
    states, days = np.array(start.states), []
    if start.rows < rows:
        of_windows = window_alerts(store.open(chunks=None), start.windows) if start.windows < windows else []
        days = Judge(plan, asked, cells).days(start.rows, states, of_windows)
    heading = {"windows": [time_label(time) for time in plan.times[plan.windows[1] - 1]], "pairs": pairs}
    found = [key for day in days for key in keys_of(day)]
    kept = start.lines[1:] if goes_on or not old else old.book_lines()
    log = AlertLog(
        rows=rows,
        windows=windows,
        pairs=pairs,
        last_time=int(plan.times.view(np.int64)[-1]),
        choices=choices,
        digest=_digest(plan, cells, rows, windows),
        job=_job(store),
        failed_cells=int(np.isin(cells["status"], UNFINISHED).sum()),
        states=states.tolist(),
        unannounced=[*old.unannounced, *(found if goes_on else _news(plan, found, old, choices))] if old else [],
        forecasts=old.forecasts if old else [],
        lines=[compact(heading), *kept, *map(compact, days)],
    )
    log.sort(plan.times.dtype)
    return log


def _news(plan: Plan, found: list[Key], old: AlertLog, choices: list[Any]) -> list[Key]:
    """Return the news in a history that was judged anew: the alerts of new rows or windows, and of revised data.

    The past of a new pair or series, or under new settings, is not news. Nor is an alert that has only moved.
    """
    known, groups = old.keys(), plan.groups[: old.pairs] if old.choices == choices else []
    followed = {*map(":".join, groups), *(name for group in groups for name in group)}
    followed |= {"market"} if groups == plan.groups else set()
    vanished = defaultdict(list)
    gone = [key for key in known - set(found) - set(map(tuple, old.unannounced)) if key[1] in _GRADUAL_KINDS]
    for (pair, kind, _), time in zip(gone, _times(plan, gone), strict=True):
        vanished[pair, kind].append(np.searchsorted(plan.times, time))
    stops, news = plan.windows[1], []
    for key, row in zip(found, np.searchsorted(plan.times, _times(plan, found)).tolist(), strict=True):
        if key[1] in WINDOW_ALERT_KINDS:
            is_new, reach = np.searchsorted(stops, row + 1) >= old.windows, stops[0] / 2
        else:
            is_new, reach = old.last_time is None or plan.times.view(np.int64)[row] > old.last_time, stops[0] / 4
        has_moved = any(abs(row - other) <= reach for other in vanished[key[:2]])
        if key not in known and (is_new or key[0] in followed) and not has_moved:
            news.append(key)
    return news


def _times(plan: Plan, keys: Iterable[Key]) -> np.ndarray:
    return np.array([date for _, _, date in keys], str).astype(plan.times.dtype)


def _digest(plan: Plan, cells: Mapping[str, np.ndarray], rows: int, windows: int) -> str:
    """Hash all that the alerts of the first so many rows and windows depend on."""
    digest = hashlib.sha256(json.dumps(plan.groups).encode())
    of_cells = (values[:, :windows] for values in cells.values())
    for array in plan.times[:rows].view(np.int64), plan.panel.to_numpy()[:rows], *of_cells:
        digest.update(np.nan_to_num(array, nan=np.inf).tobytes())
    return digest.hexdigest()


def _job(store: Store) -> str:
    """Hash what the root's metadata say of the store's input, settings and cells."""
    job = [store.attrs["input_fingerprint"], store.attrs["reselections"], store.attrs["settings"], store.shape]
    return hashlib.sha256(json.dumps(job).encode()).hexdigest()


def _key(alert: Alert) -> Key:
    return alert["pair"], alert["kind"], alert["date"]
