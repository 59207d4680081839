"""Find lasting changes in a pair's joint tail by comparing its rolling windows.

A window's alerts depend on earlier windows only, so new data never change an old alert.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.method.status import UNFINISHED, WITH_LEVEL, Status
from tailpipe.settings import alert_kinds as kinds
from tailpipe.store.schema import ALERT_VARIABLES
from tailpipe.times import NO_TIME, time_label

COMPARED_VARIABLES = ("status", "selected_quantile", "chi_common", "chi_common_se")
# For each alert variable: the compared variable, and the alert kinds for a rise and a fall.
_KINDS = {
    "chi_alert": ("chi_common", kinds.DEPENDENCE_ROSE.name, kinds.DEPENDENCE_FELL.name),
    "threshold_alert": ("selected_quantile", kinds.THRESHOLD_REGAINED.name, kinds.THRESHOLD_LOST.name),
}
# Chosen by judgement. benchmarks/alerts.py measures the resulting false alerts and delays.
# The largest overlaps of a window with its two reference windows. The first detects jumps early, the second drifts.
_REFERENCE_OVERLAPS = (0.5, 0.0)
_RESET_SCORE = 0.5  # a pair can alert again once its change falls below this many standard errors
_LASTING_WINDOWS = 3  # a new status must last this many windows...
_LASTING_OVERLAP = 0.5  # ...and until the overlap with the first of them is at most this fraction

STATE_SIZE = 2  # the length of each pair's state


def find_alerts(
    cells: Mapping[str, np.ndarray],
    starts: np.ndarray,
    stops: np.ndarray,
    times: np.ndarray,
    strength: float,
    first: int = 0,
    states: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Compute ALERT_VARIABLES from the cells' COMPARED_VARIABLES, the windows' bounds and the panel's times.

    The results begin at window `first`, and continue from each pair's row of `states`, which is updated in place.
    """
    states = np.zeros((len(cells["status"]), STATE_SIZE), np.int8) if states is None else states
    needed = slice(earliest_compared(starts, stops, first), len(stops))
    cells, starts, stops = {name: cells[name][:, needed] for name in cells}, starts[needed], stops[needed]
    first -= needed.start
    finished = ~np.logical_or.accumulate(np.isin(cells["status"], UNFINISHED), axis=1)
    chi, status = np.where(finished, cells["chi_common"], np.nan), np.where(finished, cells["status"], Status.pending)
    variables = {}
    for name, (strengths, references) in {
        "chi_alert": _chi_alerts(chi, cells["chi_common_se"], starts, stops, strength, first, states[:, 0]),
        "threshold_alert": _threshold_alerts(status, starts, stops, first, states[:, 1]),
    }.items():
        before, raised = np.take_along_axis(cells[_KINDS[name][0]], references, axis=1), ~np.isnan(strengths)
        variables[name] = strengths
        variables[f"{name}_before"] = np.where(raised, before, np.nan)
        variables[f"{name}_reference"] = np.where(raised, times[stops - 1][references], NO_TIME)
    return {name: values[:, first:] for name, values in variables.items()}


def earliest_compared(starts: np.ndarray, stops: np.ndarray, first: int) -> int:
    """Return the earliest window whose cells bear on the alerts from window `first` on, given the pairs' states."""
    unshared = int(np.searchsorted(stops, starts[first - 1], side="right")) - 1 if first else 0
    return max(unshared - _LASTING_WINDOWS, 0)


def _chi_alerts(
    chi: np.ndarray,
    se: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    strength: float,
    first: int,
    active: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the signed strength of each alert about χ (NaN where there is none), and its reference window.

    `active` holds the sign of each pair's last alert, until its score falls below _RESET_SCORE.
    """
    lengths = stops - starts
    scores, references = np.zeros(chi.shape), np.zeros(chi.shape, np.int64)
    for max_overlap in _REFERENCE_OVERLAPS:
        reference = np.searchsorted(stops, starts + max_overlap * lengths, side="right") - 1
        # Shared observations affect both estimates alike, so they add nothing to the variance of the change.
        unshared = 1 - np.clip((stops[reference] - starts) / lengths, 0, max_overlap)
        change_se = np.sqrt((se**2 + se[:, reference] ** 2) * unshared)
        score = np.divide(chi - chi[:, reference], change_se, out=np.zeros(chi.shape), where=change_se > 0)
        stronger = (reference >= 0) & (np.abs(score) > np.abs(scores))
        scores, references = np.where(stronger, score, scores), np.where(stronger, reference, references)
    alerts = np.full(chi.shape, np.nan)
    for window, score in enumerate(scores.T[first:], first):
        active[(score * active < _RESET_SCORE) & ~np.isnan(chi[:, window])] = 0
        new = (np.abs(score) >= strength) & (active == 0)
        active[new] = np.sign(score[new])
        alerts[new, window] = score[new]
    return alerts, references


def _threshold_alerts(
    status: np.ndarray, starts: np.ndarray, stops: np.ndarray, first: int, settled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the signed length of each lasting change of status (NaN where there is none), and its reference window.

    `settled` holds the sign of each pair's last lasting status: 1 with a threshold, and -1 without.
    """
    alerts, references = np.full(status.shape, np.nan), np.zeros(status.shape, np.int64)
    sign = np.isin(status, WITH_LEVEL).astype(np.int8) - (status == Status.no_threshold)
    began = np.zeros(len(status), np.int64)
    for window, now in enumerate(sign.T):
        began[now != sign[:, max(window - 1, 0)]] = window
        run = window - began + 1
        overlap = (stops[began] - starts[window]) / (stops[began] - starts[began])
        lasting = (window >= first) & (now != 0) & (run >= _LASTING_WINDOWS) & (overlap <= _LASTING_OVERLAP)
        changed = lasting & (now == -settled)
        alerts[changed, window], references[changed, window] = (now * run)[changed], began[changed] - 1
        settled[lasting] = now[lasting]
    return alerts, references


def window_alerts(results: xr.Dataset, first_window: int = 0) -> list[dict[str, Any]]:
    """Return the records of all alerts that compare windows, selected or not, oldest first."""
    cells = results[[*ALERT_VARIABLES, *(compared for compared, _, _ in _KINDS.values())]]
    cells = (cells.isel(window=slice(first_window, None)) if first_window else cells).compute()
    cells = cells.expand_dims([dim for dim in ("pair", "window") if dim not in cells.dims]).transpose("window", "pair")
    values = {name: variable.to_numpy() for name, variable in cells.variables.items()}
    # A running or killed writer may have written only one of the two variables.
    raised = np.stack([~np.isnan(values[name]) & ~np.isnan(values[f"{name}_reference"]) for name in _KINDS], axis=-1)

    def rounded(value: float) -> float | None:
        return None if np.isnan(value) else round(float(value), 4)

    alerts = []
    for window, pair, which in np.argwhere(raised):
        name, (compared, up, down) = list(_KINDS.items())[which]
        strength = float(values[name][window, pair])
        alerts.append(
            {
                "pair": str(values["pair"][pair]),
                "date": time_label(values["window"][window]),
                "kind": up if strength > 0 else down,
                "reference": time_label(values[f"{name}_reference"][window, pair]),
                "before": rounded(values[f"{name}_before"][window, pair]),
                "after": rounded(values[compared][window, pair]),
                "strength": round(abs(strength), 2),
                "scope": "pair",
            }
        )
    return alerts
