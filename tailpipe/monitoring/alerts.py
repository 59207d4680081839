"""List the alerts of a rolling run as records, whether a window or a single row raised them."""

import json
from collections.abc import Container, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.messages import named
from tailpipe.monitoring.windows import window_alerts
from tailpipe.store.backends import locate
from tailpipe.store.formats import recorded_settings
from tailpipe.store.store import Store
from tailpipe.times import time_label

Alert = dict[str, Any]
MOVER_RARITY = 100  # rows, a judgement; a member that moved less rarely than this took no part in an extreme move


def list_alerts(results: xr.Dataset, since: Any = None) -> list[Alert]:
    """List the alerts of a rolling run, oldest first.

    Parameters
    ----------
    results : xarray.Dataset
        What `run` or `open_results` returns, or any selection of its pairs and windows. An alert that a row
        raised belongs to the first window that holds the row, or to the last window if none does yet.
    since : str, date or int, optional
        List only the alerts from the start of this year, month, day or row on.

    Returns
    -------
    list of dict
        One record for each alert and pair, which JSON can hold. All have the keys `pair`, `date`, `kind`,
        `reference`, `before`, `after` and `strength`, and those raised by a row have more. The list is empty
        for results without rolling windows.

    Examples
    --------
    >>> results = tailpipe.run("ecb", "watch.zarr", base="USD", pairs="EUR:CHF", window=1000, step=250, end="2015-01")
    >>> alert = tailpipe.list_alerts(results, since="2015-01-15")[0]
    >>> alert["date"], alert["kind"], alert["movers"]
    ('2015-01-15', 'extreme_move', ['CHF'])
    """
    if "chi_alert" not in results:
        return []
    kinds, dtype = recorded_settings(results.attrs).alerts.alerts, results["window"].dtype
    start = None if since is None else start_of(since, results)
    heading, *lines = _row_lines(results) or ['{"windows": []}']
    ends, chosen = _times(json.loads(heading)["windows"], dtype), np.atleast_1d(results["window"].to_numpy())
    dates = _times((line.split('"', 4)[3] for line in lines), dtype)  # each line begins with its date
    wanted = np.append(np.isin(ends, chosen), bool(len(ends)) and chosen.max(initial=ends[0]) >= ends[-1])
    alerts = [alert for alert in window_alerts(results) if alert["kind"] in kinds]
    kept = wanted[np.searchsorted(ends, dates)]
    if start is not None:
        kept &= dates.astype(start.dtype) >= start
        alerts = [alert for alert in alerts if np.array(alert["date"]).astype(start.dtype) >= start]
    return in_order([*row_alerts(results, (lines[day] for day in np.flatnonzero(kept))), *alerts], dtype)


def in_order(alerts: list[Alert], dtype: np.dtype) -> list[Alert]:
    """Sort alerts by their dates, which have this type, and keep the order within a date."""
    return [alerts[place] for place in np.argsort(_times((alert["date"] for alert in alerts), dtype), kind="stable")]


def row_alerts(results: xr.Dataset, lines: Iterable[str], dates: Container[str] | None = None) -> Iterator[Alert]:
    """Yield the records of the results' pairs from lines of the row log, or only from the lines of these dates."""
    settings = recorded_settings(results.attrs)
    labels, names = np.atleast_1d(results["pair"].to_numpy()), np.atleast_2d(results["member_name"].to_numpy())
    groups = {label: list(filter(None, group)) for label, group in zip(labels.tolist(), names.tolist(), strict=True)}
    for day in (json.loads(line) for line in lines if dates is None or line.split('"', 4)[3] in dates):
        for pair, kind, reference, before, after, strength, *reversed_series in day["alerts"]:
            if pair not in groups:
                continue
            alert = {"pair": pair, "date": day["date"], "kind": kind, "reference": reference}
            alert |= {"before": before, "after": after, "strength": strength}
            alert |= {"tail": settings.path.tail, "base": settings.data.base}
            if kind == "extreme_move":
                sides = zip(groups[pair], settings.path.tails(len(groups[pair])), strict=True)
                alert |= _about_members({name: day["series"][f"{tail}:{name}"] for name, tail in sides})
            yield alert | ({"movers": reversed_series} if reversed_series else {})


def _about_members(members: dict[str, list[Any]]) -> Alert:
    """Return what an extreme move's record says of the members, given each one's move, rarity and whether it undoes."""
    rarities = {name: rarity for name, (_, rarity, _) in members.items()}
    least = min(MOVER_RARITY, max(rarities.values()) / 2)
    movers = sorted((name for name in members if rarities[name] >= least), key=lambda name: -rarities[name])
    return {
        "movers": movers,
        "together": len(movers) > 1,
        "moves": {name: move for name, (move, _, _) in members.items()},
        "rarities": rarities,
        "undoing": [name for name in movers if members[name][2]],
    }


def _row_lines(results: xr.Dataset) -> list[str]:
    """Return the row log's lines, from the store itself if xarray opened it without them."""
    if "row_alerts" not in results.attrs and "source" in results.encoding:
        return Store(locate(results.encoding["source"])).row_alerts().splitlines()
    return str(results.attrs.get("row_alerts", "")).splitlines()


def _times(labels: Iterable[str], dtype: np.dtype) -> np.ndarray:
    return np.array(list(labels), str).astype(dtype)


def start_of(since: Any, results: xr.Dataset) -> Any:
    """Return where a year, month, day or row begins."""
    dated = results["window"].dtype.kind == "M"
    try:
        start = np.datetime64(str(since), "us") if dated else np.int64(since)
        if not dated or np.datetime64("1000") < start < np.datetime64("9999"):
            return start
    except (TypeError, ValueError):
        pass
    example = time_label(results["window"].max().values)
    raise InputError(named("since") + f" cannot be {since!r}: give a time such as {example}")
