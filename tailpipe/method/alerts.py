"""When a pair's joint tail has changed, judged from its rolling windows.

A window's alerts depend on earlier windows only, so new data never move an old alert.
"""

from typing import Any

import numpy as np
import xarray as xr

from tailpipe.method.variables import ALERT_VARIABLES, UNFINISHED, WITH_LEVEL, Status

# References share at most these parts of a window's rows: the first sees a jump soon, the second a drift.
_REFERENCE_OVERLAPS = (0.5, 0.0)
_CALM = 0.5  # standard errors
_LASTING_WINDOWS = 3  # a status counts once it has held this long...
_LASTING_OVERLAP = 0.5  # ...and until no more than this part of the window in which it began is left


def find_alerts(
    chi: np.ndarray,
    se: np.ndarray,
    status: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    strength: float,
) -> dict[str, np.ndarray]:
    """ALERT_VARIABLES from (pair, window) results and each window's first and past-the-end row."""
    found = {name: np.full(status.shape, np.nan) for name in ALERT_VARIABLES}
    judged = ~np.logical_or.accumulate(np.isin(status, UNFINISHED), axis=1)
    _chi_alerts(np.where(judged, chi, np.nan), se, starts, stops, strength, found)
    _threshold_alerts(np.where(judged, status, Status.pending), starts, stops, found["threshold_alert"])
    return found


def _chi_alerts(
    chi: np.ndarray,
    se: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    strength: float,
    found: dict[str, np.ndarray],
) -> None:
    lengths = stops - starts
    scores, references = np.zeros(chi.shape), np.zeros(chi.shape, np.int64)
    for most in _REFERENCE_OVERLAPS:
        reference = np.searchsorted(stops, starts + most * lengths, side="right") - 1
        # Shared rows move both estimates alike, so they add nothing to the variance of the change.
        fresh = 1 - np.clip((stops[reference] - starts) / lengths, 0, most)
        spread = np.sqrt((se**2 + se[:, reference] ** 2) * fresh)
        score = np.divide(chi - chi[:, reference], spread, out=np.zeros(chi.shape), where=spread > 0)
        stronger = (reference >= 0) & (np.abs(score) > np.abs(scores))
        scores, references = np.where(stronger, score, scores), np.where(stronger, reference, references)
    in_force = np.zeros(len(chi))  # the direction of each pair's last alert, until its score has died down
    for window, score in enumerate(scores.T):
        in_force[(score * in_force < _CALM) & ~np.isnan(chi[:, window])] = 0
        new = (np.abs(score) >= strength) & (in_force == 0)
        in_force[new] = np.sign(score[new])
        found["chi_alert"][new, window], found["chi_alert_reference"][new, window] = score[new], references[new, window]


def _threshold_alerts(status: np.ndarray, starts: np.ndarray, stops: np.ndarray, out: np.ndarray) -> None:
    sign = np.isin(status, WITH_LEVEL).astype(np.int8) - (status == Status.no_threshold)
    settled, began = np.zeros(len(status), np.int8), np.zeros(len(status), np.int64)
    for window, now in enumerate(sign.T):
        began[now != sign[:, max(window - 1, 0)]] = window
        run = window - began + 1
        left = (stops[began] - starts[window]) / (stops[began] - starts[began])
        lasting = (now != 0) & (run >= _LASTING_WINDOWS) & (left <= _LASTING_OVERLAP)
        changed = lasting & (now == -settled)
        out[changed, window] = (now * run)[changed]
        settled[lasting] = now[lasting]


def list_alerts(results: xr.Dataset) -> list[dict[str, Any]]:
    """The alerts of a rolling run, oldest first, each a record that JSON can hold."""
    if "chi_alert" not in results:
        return []
    pairs, dates = results["pair"].to_numpy(), [window_label(time) for time in results["window"].to_numpy()]
    loaded = results[[*ALERT_VARIABLES, "chi_common", "selected_quantile"]].compute()
    scores, references, runs, chi, level = (loaded[name].to_numpy() for name in loaded.data_vars)
    alerts = []

    def add(kind: str, pair: int, window: int, reference: int, values: np.ndarray, strength: float) -> None:
        before, after = (None if np.isnan(v) else round(float(v), 4) for v in values[pair, [reference, window]])
        alerts.append(
            {"pair": str(pairs[pair]), "date": dates[window], "kind": kind, "reference": dates[reference]}
            | {"before": before, "after": after, "strength": round(abs(float(strength)), 2)}
        )

    for window, pair in np.argwhere((np.isfinite(scores) | np.isfinite(runs)).T):
        if np.isfinite(score := scores[pair, window]) and np.isfinite(references[pair, window]):
            kind = "dependence_rose" if score > 0 else "dependence_fell"
            add(kind, pair, window, int(references[pair, window]), chi, score)
        if np.isfinite(run := runs[pair, window]):
            kind = "threshold_regained" if run > 0 else "threshold_lost"
            add(kind, pair, window, window - int(abs(run)), level, run)
    return alerts


def describe_alert(alert: dict[str, Any]) -> str:
    def shown(value: float | None) -> str:
        return "none" if value is None else f"{value:.3f}"

    subject, change = alert["kind"].split("_")
    values = f"from {shown(alert['before'])} ({alert['reference']}) to {shown(alert['after'])}"
    if subject == "dependence":
        news = f"tail dependence {change}: χ went {values}, {alert['strength']:.1f} standard errors"
    else:
        news = f"{change} its threshold: the level went {values}, for {alert['strength']:.0f} windows in a row"
    return f"{alert['date']} {alert['pair']} {news}"


def window_label(time: Any) -> str:
    """A date, with the time of day only where there is one, or a row number."""
    time = np.asarray(time)
    return str(np.datetime_as_string(time, unit="auto") if time.dtype.kind == "M" else time)
