"""Keep the alerts that single rows raise in one file of the store, which is replaced whole at each update.

The file holds JSON lines. The first says how far the rows were judged, so that an evening costs only its new
rows. The second names the windows. Each further line is one row's alerts.
"""

import hashlib
import json
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tailpipe.monitoring.early_warning import STATE_SIZE, early_warnings
from tailpipe.monitoring.moves import ExtremeRow, extreme_rows, undoes
from tailpipe.settings.run import ROW_ALERT_KINDS
from tailpipe.store.plan import Plan
from tailpipe.store.store import ROW_ALERTS, Store
from tailpipe.times import time_label

Key = tuple[str, str, str]  # an alert's pair, kind and date


@dataclass
class RowLog:
    """The content of the file."""

    rows: int = 0  # that were judged
    windows: int = 0
    pairs: int = 0
    last_time: int | None = None
    choices: list[Any] = field(default_factory=list)  # the settings that they were judged under
    digest: str = ""  # of all that their alerts depend on
    states: list[list[float]] = field(default_factory=list)  # of each pair's sequential test
    unannounced: list[Key] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, store: Store) -> "RowLog | None":
        if (content := store.location.get(ROW_ALERTS)) is None:
            return None
        progress, *lines = content.decode().splitlines()
        return cls(**json.loads(progress), lines=lines)

    def write(self, store: Store) -> None:
        progress = {name: value for name, value in vars(self).items() if name != "lines"}
        store.location.put(ROW_ALERTS, "\n".join([_compact(progress), *self.lines, ""]).encode())


def start_from_now(store: Store) -> None:
    """Note where the history ends in a store that has raised no alerts on rows, so that they will not replay it."""
    if not _choices(store)[0] and store.location.get(ROW_ALERTS) is None:
        RowLog(last_time=int(store.plan.times.view(np.int64)[-1])).write(store)


def judge_rows(store: Store, plan: Plan, status: np.ndarray, announcing: bool) -> None:
    """Bring the log up to date. With `announcing`, alerts that are news are kept as unannounced."""
    old, choices = RowLog.read(store), _choices(store)
    if old is None and not choices[0]:
        return
    old, threshold = old or RowLog(), store.read("threshold")
    goes_on = old.choices == choices and old.digest == _digest(
        plan, old.rows, status[:, : old.windows], threshold[:, : old.windows]
    )
    if goes_on and old.rows == len(plan.times):
        return
    first_row = old.rows if goes_on else 0
    states = np.array(old.states) if goes_on else np.zeros((len(plan.groups), STATE_SIZE))
    days = _judge(plan, first_row, states, status, threshold, *choices)
    windows = _compact({"windows": [time_label(time) for time in plan.times[plan.windows[1] - 1]]})
    RowLog(
        len(plan.times),
        *plan.shape[::-1],
        int(plan.times.view(np.int64)[-1]),
        choices,
        _digest(plan, len(plan.times), status, threshold),
        states.tolist(),
        [*old.unannounced, *(_news(plan, days, old, choices, goes_on) if announcing else [])],
        [windows, *(old.lines[1:] if goes_on else []), *(_compact(days[row]) for row in sorted(days))],
    ).write(store)


def _choices(store: Store) -> list[Any]:
    alerts = store.settings.alerts
    return [[kind for kind in ROW_ALERT_KINDS if kind in alerts.alerts], alerts.alert_rarity]


def _digest(plan: Plan, rows: int, status: np.ndarray, threshold: np.ndarray) -> str:
    """Hash all that the alerts of the first so many rows depend on."""
    digest = hashlib.sha256(json.dumps(plan.groups).encode())
    for array in plan.times[:rows].view(np.int64), plan.panel.to_numpy()[:rows], status, threshold:
        digest.update(np.nan_to_num(array, nan=np.inf).tobytes())
    return digest.hexdigest()


def _judge(
    plan: Plan,
    first_row: int,
    states: np.ndarray,
    status: np.ndarray,
    threshold: np.ndarray,
    kinds: list[str],
    rarity: int,
) -> dict[int, dict[str, Any]]:
    """Return the line of each row from this one on that raises an alert.

    An alert is its pair, kind, reference, before, after and strength. `series` holds the move of each series
    concerned, its rarity, and whether it undoes the move before it.
    """
    days: dict[int, dict[str, Any]] = defaultdict(lambda: {"alerts": [], "series": {}})
    if "extreme_move" in kinds:
        for extreme in extreme_rows(plan, first_row - 1, rarity, status, threshold):  # the row before may be reversed
            _add_move(days, plan, extreme, threshold)
            _add_reversal(days, plan, extreme)
    if set(kinds) - {"extreme_move"}:
        for alarm in early_warnings(plan, first_row, states):
            if (kind := "dependence_rising" if alarm.strength > 0 else "dependence_falling") in kinds:
                numbers = round(alarm.before, 4), round(alarm.after, 4), round(abs(alarm.strength), 2)
                reference = time_label(plan.times[alarm.reference_end])
                days[alarm.row]["alerts"].append([":".join(plan.groups[alarm.pair]), kind, reference, *numbers])
    return {
        row: {
            "date": time_label(plan.times[row]),
            "alerts": sorted(day["alerts"]),
            "series": dict(sorted(day["series"].items())),
        }
        for row, day in days.items()
        if row >= first_row
    }


def _add_move(days: dict[int, dict[str, Any]], plan: Plan, extreme: ExtremeRow, threshold: np.ndarray) -> None:
    day, reference = days[extreme.row], time_label(plan.times[plan.windows[1][extreme.window] - 1])
    for pair, radius, rarity in extreme.groups:
        numbers = _rounded(threshold[pair, extreme.window]), _rounded(radius), float(round(rarity))
        day["alerts"].append([":".join(plan.groups[pair]), "extreme_move", reference, *numbers])
    for name, tail in {side for pair, _, _ in extreme.groups for side in plan.sides_of(plan.groups[pair])}:
        before, move = plan.moves(name)[extreme.row - 1 : extreme.row + 1]
        day["series"][f"{tail}:{name}"] = [_rounded(move), round(extreme.rarities[name, tail]), undoes(move, before)]


def _add_reversal(days: dict[int, dict[str, Any]], plan: Plan, extreme: ExtremeRow) -> None:
    """Add an alert to the next row for each group whose rarest member comes straight back, as after a bad tick."""
    row = extreme.row + 1
    for pair, _, _ in extreme.groups if row < len(plan.times) else ():
        name, _ = max(plan.sides_of(plan.groups[pair]), key=extreme.rarities.__getitem__)
        move, back = plan.moves(name)[row - 1 : row + 1]
        if undoes(back, move):
            numbers = _rounded(move), _rounded(back), round(float(-back / move), 2)
            days[row]["alerts"].append(
                [":".join(plan.groups[pair]), "move_reversed", time_label(plan.times[row - 1]), *numbers, name]
            )


def _news(plan: Plan, days: dict[int, dict[str, Any]], old: RowLog, choices: list[Any], goes_on: bool) -> list[Key]:
    """Return the alerts that are news: those of new rows, and those that a revision of the data brought out.

    The past of a new pair, or under new settings, is not news. Nor is an early warning that has only moved.
    """
    times = plan.times.view(np.int64)
    found = {(pair, kind, day["date"]): row for row, day in days.items() for pair, kind, *_ in day["alerts"]}
    if goes_on or old.last_time is None:
        return list(found)
    known = {(pair, kind, day["date"]) for day in map(json.loads, old.lines[1:]) for pair, kind, *_ in day["alerts"]}
    vanished = defaultdict(list)
    for pair, kind, date in known - found.keys() - set(map(tuple, old.unannounced)):
        if kind.startswith("dependence"):
            vanished[pair, kind].append(np.searchsorted(plan.times, np.array(date).astype(plan.times.dtype)))
    old_pairs = {":".join(group) for group in plan.groups[: old.pairs]} if old.choices == choices else set()
    return [
        key
        for key, row in found.items()
        if key not in known
        and (times[row] > old.last_time or key[0] in old_pairs)
        and not any(abs(row - other) <= plan.windows[1][0] / 4 for other in vanished[key[:2]])
    ]


def _rounded(value: float) -> float | None:
    """Keep six digits, which a rescaling of the prices does not change."""
    return None if np.isnan(value) else float(f"{value:.6g}")


def _compact(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"))
