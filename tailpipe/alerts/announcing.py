"""Keep a store's alert log up to date, decide which alerts are new, and announce each of them once."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.alerts.api import Alert, logged_alerts
from tailpipe.alerts.detection import AlertDetector
from tailpipe.alerts.early_warning import STATE_SIZE
from tailpipe.alerts.log import AlertLog, Key, compact, date_of, keys_of, parse_times
from tailpipe.alerts.windows import COMPARED_VARIABLES, find_alerts, window_alerts
from tailpipe.method.status import UNFINISHED, Status
from tailpipe.settings.alert_kinds import ALERT_KINDS, EXTREME_MOVE, ROW_ALERT_KINDS, WINDOW_ALERT_KINDS
from tailpipe.store.formats import FORMAT_VERSION
from tailpipe.store.plan import Plan
from tailpipe.store.store import Store
from tailpipe.times import time_label

Notify = Callable[[list[Alert], xr.Dataset], None]  # receives the new alerts and the store's results

_GRADUAL_KINDS = set(ALERT_KINDS) - {EXTREME_MOVE.name}  # a revision of the data may shift their dates


def store_alerts(store: Store, plan: Plan) -> None:
    """Detect and write a store's alerts, unless a cell is pending. In a sharded run the last shard writes them.

    If the store has no alert log yet, its alerts count as history and are never announced.
    """
    if not plan.alert_variables or (store.read("status") == Status.pending).any():
        return
    if store.format < FORMAT_VERSION and not alerts_are_outdated(store):  # keep it readable by its own release
        return
    cells = {name: store.read(name) for name in (*COMPARED_VARIABLES, "threshold")}
    store.write_alerts(_compared_windows(plan, cells, store.settings.alerts.alert_strength))
    old = AlertLog.read(store)
    if (new := _updated_log(store, plan, cells, old)) != old:
        new.write(store)


def alerts_are_outdated(store: Store) -> bool:
    """Return whether a rolling store's alerts are out of date, as during a run or after an interrupted one."""
    if not store.settings.windows.window:
        return False
    log, unfinished, settings = AlertLog.read(store), store.unfinished(), store.settings.alerts
    if log and log.job is not None:
        return log.job != _metadata_checksum(store) or log.failed_cells != unfinished.sum()
    if set(settings.alerts) & set(ROW_ALERT_KINDS) and not (log and log.rows == len(store.plan.times)):
        return True
    cells = {name: store.read(name) for name in COMPARED_VARIABLES}
    expected = _compared_windows(store.plan, cells, settings.alert_strength)
    return bool((cells["status"] == Status.pending).any()) or any(
        (np.isnan(expected[name]) != np.isnan(store.read(name))).any() for name in ("chi_alert", "threshold_alert")
    )


def all_alerts_announced(store: Store) -> bool:
    """Return whether all alerts were detected and announced. Reads only the alert log, if that is up to date."""
    log = AlertLog.read(store)
    if log is None or log.unannounced:
        return False
    if log.job is not None:
        return log.job == _metadata_checksum(store) and not log.failed_cells
    return not alerts_are_outdated(store) and set(map(_key, window_alerts(store.open(chunks=None)))) <= log.keys()


def mark_alerts_outdated(store: Store) -> None:
    """Mark the alert log as out of date before cells are recomputed, in case the process is killed meanwhile."""
    if (log := AlertLog.read(store)) and log.job:
        log.job = ""
        log.write(store)


def announce(store: Store, notify: Notify) -> list[Alert]:
    """Announce the waiting alerts, then mark them as announced. A crash may repeat an alert but cannot lose one."""
    log = AlertLog.read(store)
    if not (log and log.unannounced):
        return []
    results, waiting = store.open(chunks=None), set(map(tuple, log.unannounced))
    dates = {date for _, _, date in waiting}
    alerts = logged_alerts(results, log.lines[0], (line for line in log.lines[1:] if date_of(line) in dates))
    if new_alerts := [alert for alert in alerts if _key(alert) in waiting]:
        notify(new_alerts, results)
    log.unannounced = []
    log.write(store)
    return new_alerts


def _compared_windows(plan: Plan, cells: Mapping[str, np.ndarray], strength: float) -> dict[str, np.ndarray]:
    return find_alerts(cells, *plan.windows, plan.times.view(np.int64), strength)


def _updated_log(store: Store, plan: Plan, cells: Mapping[str, np.ndarray], old: AlertLog | None) -> AlertLog:
    """Return the updated alert log. Only new data are tested, unless old data or the alert settings have changed."""
    settings, rows, (pairs, windows) = store.settings.alerts, len(plan.times), plan.shape
    choices = [list(settings.alerts), settings.alert_rarity, settings.alert_strength]
    continues = old and old.choices == choices and old.digest == _data_checksum(plan, cells, old.rows, old.windows)
    start = old if old and continues else AlertLog(states=np.zeros((pairs, STATE_SIZE)).tolist())
    states, days = np.array(start.states), []
    if start.rows < rows:
        from_windows = window_alerts(store.open(chunks=None), start.windows) if start.windows < windows else []
        days = AlertDetector(plan, settings, cells).log_lines(start.rows, states, from_windows)
    heading = {"windows": [time_label(time) for time in plan.times[plan.windows[1] - 1]], "pairs": pairs}
    keys = [key for day in days for key in keys_of(day)]
    kept = start.lines[1:] if continues or not old else old.book_lines()
    log = AlertLog(
        rows=rows,
        windows=windows,
        pairs=pairs,
        last_time=int(plan.times.view(np.int64)[-1]),
        choices=choices,
        digest=_data_checksum(plan, cells, rows, windows),
        job=_metadata_checksum(store),
        failed_cells=int(np.isin(cells["status"], UNFINISHED).sum()),
        states=states.tolist(),
        unannounced=[*old.unannounced, *(keys if continues else _keys_to_announce(plan, keys, old, choices))]
        if old
        else [],
        forecasts=old.forecasts if old else [],
        lines=[compact(heading), *kept, *map(compact, days)],
    )
    log.sort(plan.times.dtype)
    return log


def _keys_to_announce(plan: Plan, keys: list[Key], old: AlertLog, choices: list[Any]) -> list[Key]:
    """Return the alerts to announce after the whole history was tested again: those from new or revised data.

    Leaves out past alerts of a new pair or series or under new settings, and alerts whose date has only shifted.
    """
    known, groups = old.keys(), plan.groups[: old.pairs] if old.choices == choices else []
    monitored = {*map(":".join, groups), *(name for group in groups for name in group)}
    monitored |= {"market"} if groups == plan.groups else set()
    removed_rows = defaultdict(list)
    removed = [key for key in known - set(keys) - set(map(tuple, old.unannounced)) if key[1] in _GRADUAL_KINDS]
    for (pair, kind, _), time in zip(removed, _times(plan, removed), strict=True):
        removed_rows[pair, kind].append(np.searchsorted(plan.times, time))
    stops, new_keys = plan.windows[1], []
    for key, row in zip(keys, np.searchsorted(plan.times, _times(plan, keys)).tolist(), strict=True):
        if key[1] in WINDOW_ALERT_KINDS:
            is_new, max_shift = np.searchsorted(stops, row + 1) >= old.windows, stops[0] / 2
        else:
            is_new, max_shift = old.last_time is None or plan.times.view(np.int64)[row] > old.last_time, stops[0] / 4
        has_moved = any(abs(row - other) <= max_shift for other in removed_rows[key[:2]])
        if key not in known and (is_new or key[0] in monitored) and not has_moved:
            new_keys.append(key)
    return new_keys


def _times(plan: Plan, keys: Iterable[Key]) -> np.ndarray:
    return parse_times((date for _, _, date in keys), plan.times.dtype)


def _data_checksum(plan: Plan, cells: Mapping[str, np.ndarray], rows: int, windows: int) -> str:
    """Return a checksum of all the data that the alerts of the first `rows` time steps and `windows` depend on."""
    digest = hashlib.sha256("".join(plan.groups.as_json()).encode())
    of_cells = (values[:, :windows] for values in cells.values())
    for array in plan.times[:rows].view(np.int64), plan.panel.to_numpy()[:rows], *of_cells:
        digest.update(np.nan_to_num(array, nan=np.inf).tobytes())
    return digest.hexdigest()


def _metadata_checksum(store: Store) -> str:
    """Return a checksum of the metadata that describe the store's input, settings and cells."""
    job = [store.attrs["input_fingerprint"], store.attrs["reselections"], store.attrs["settings"], store.shape]
    return hashlib.sha256(json.dumps(job).encode()).hexdigest()


def _key(alert: Alert) -> Key:
    return alert["pair"], alert["kind"], alert["date"]
