"""Collect the numbers that the report embeds, within bounds that keep the file small."""

import base64
import json
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.alerts.api import list_alerts
from tailpipe.alerts.text import digest
from tailpipe.estimates.angular import ANGLES
from tailpipe.method.status import WITH_LEVEL, WITH_PATH
from tailpipe.panel.observations import ObservationExtractor
from tailpipe.plot.history import MOST_TIMELINE_PAIRS, timeline_pairs
from tailpipe.plot.ranking import alert_counts, rank_pairs
from tailpipe.report.declarations import declarations
from tailpipe.report.page_alerts import page_alerts
from tailpipe.report.page_curves import page_curve
from tailpipe.results.cloud import cloud_of
from tailpipe.results.datasets import (
    cell_values,
    groups,
    is_rolling,
    last_cells,
    last_window_values,
    member_places,
    members,
    observations_of,
    pair_labels,
    settings_of,
    status_of,
    with_details,
)
from tailpipe.results.export import plain_rows
from tailpipe.results.matrix import chi_scale_top, level_scale, matrix_of, member_matrix, shared_chi_top
from tailpipe.results.table import results_table
from tailpipe.results.text.units import time_step_word, value_text
from tailpipe.results.text.wording import NO_CURVE, Wording, short_labels, uses_fallback_level
from tailpipe.store.completing import MOST_ON_DEMAND, is_summary, missing_variables
from tailpipe.times import time_label

MOST_ROWS = 5_000  # pairs in the table
MOST_PATH_VALUES = 1_500_000  # pairs × levels, in the last window
MOST_CLOUDS = 200  # pairs with scatter plots
MOST_POINTS = 1_500  # in each of them
MOST_RETURN_CURVES = 50
FEWEST_STRIP_POINTS = 200  # per member of a group; the members divide a pair's allowance of points among them
MOST_HISTORY_CELLS = 200_000  # pairs × windows with level and χ over time
MOST_HISTORY_PATH_VALUES = 3_000_000  # pairs × windows × levels
MOST_MAP_SERIES = 600
_LEADERS = 100  # this many top-ranked pairs come first, followed by each series' closest partners
_DIGITS = 6  # digits of numbers that the page rounds again, so that it agrees with `show`
_DATED_EXCEEDANCES = 5  # the page gives the dates of this many largest exceedances

_CURVES = (
    *("mean_pvalue", "mean_pvalue_se", "fitted_pvalue", "chi_by_level"),
    *("angular_cdf", "angular_density", "pickands"),
)
_PATHS = ("mean_pvalue", "fitted_pvalue")
_HISTORY = (
    *("status", "selected_quantile", "selected_lower", "selected_upper", "fragile", "by_eye", "grid_start"),
    *("resampled_lower", "resampled_upper", "chi_common", "chi_common_lower", "chi_common_upper"),
)


def page_data(
    results: xr.Dataset, panel: xr.DataArray, series: pd.DataFrame | None
) -> tuple[dict[str, Any], list[str]]:
    """Return the data for the page's script, and a sentence for each size limit that left something out."""
    bounds = []
    alerts = list_alerts(results)
    counts = alert_counts(results, alerts)
    ranked = _by_priority(results, counts)
    total, windows, levels = len(ranked), results.sizes["window"], results.sizes["quantile"]

    def pairs_that_fit(most: int, what: str, cells_per_pair: int = 1) -> np.ndarray:
        """Return the positions of the `most` highest-ranked pairs, and note in `bounds` if others are left out."""
        most = min(most, MOST_ROWS, MOST_ON_DEMAND // cells_per_pair if is_summary(results) else most)
        if most < total:
            bounds.append(f"{what}: {most:,} of {total:,} pairs.")
        return np.sort(ranked[:most])

    listed = pairs_that_fit(MOST_ROWS, "Rows of the table")
    rows = with_details(results.isel(pair=listed, window=[-1]), panel=panel)
    last = rows.isel(window=0)
    details: dict[int, dict[str, Any]] = {pair: {} for pair in listed}
    with_paths = pairs_that_fit(MOST_PATH_VALUES // levels, "Paths and estimates")
    for pair, name, curve in _by_pair(last, listed, with_paths, *_CURVES):
        details[pair][name] = _rounded(curve)
    for pair, largest in zip(listed, _largest(last, panel), strict=True):
        details[pair]["largest"] = largest
    with_cloud = pairs_that_fit(MOST_CLOUDS, "Scatter plots")
    with_curve = pairs_that_fit(min(MOST_RETURN_CURVES, MOST_CLOUDS), "Return curves")
    for pair, cell in zip(
        with_cloud,
        last_cells(rows, panel, listed.searchsorted(with_cloud), "threshold_value", "chi_pairwise"),
        strict=True,
    ):
        details[pair] |= {"cloud": _cloud(cell), "pairwise": _pairwise(cell)}
        if pair in with_curve and details[pair]["cloud"] and (entry := page_curve(cell)):
            edges = {name: _rounded(entry[name], _decimals(cell)) for name in ("value", "inner", "outer")}
            details[pair]["returnCurve"] = entry | edges
    if is_rolling(results):
        chosen = pairs_that_fit(MOST_HISTORY_CELLS // windows, "Level and χ over time", windows)
        followed = with_details(results.isel(pair=chosen), only=[*_HISTORY, *_PATHS], panel=panel)
        history = dict(zip(_HISTORY, cell_values(followed, *_HISTORY), strict=True))
        for position, pair in enumerate(chosen):
            details[pair]["history"] = {name: _rounded(values[position], _DIGITS) for name, values in history.items()}
        with_paths = pairs_that_fit(
            min(MOST_HISTORY_PATH_VALUES // (windows * levels), len(chosen)), "Paths of earlier windows"
        )
        for pair, name, curve in _by_pair(followed, chosen, with_paths, *_PATHS):
            details[pair]["history"][name] = _rounded(curve, 2)
        if total > MOST_TIMELINE_PAIRS:
            bounds.append(f"Rows of the timeline: {MOST_TIMELINE_PAIRS} of {total:,} pairs.")

    table = results_table(rows).drop(columns=["window", "window_start"])
    wording, names = Wording(results), groups(rows)
    thresholds = [
        ["–" if text == "-" else text for text in wording.threshold_values(values[: len(group)])]
        for values, group in zip(table.filter(like="threshold_value_").to_numpy(), names, strict=True)
    ]
    table["label"] = short_labels(names)
    table["uses_fallback_level"] = uses_fallback_level(table)
    if "chi_alert" in results:
        table["alerts"] = counts[listed]
    all_messages = digest(alerts, results)
    messages, message_count = page_alerts(all_messages, results, table["pair"].tolist()), len(all_messages)
    if len(messages) < message_count:
        bounds.append(f"Alerts: the latest {len(messages):,} of {message_count:,}.")
    row_of = np.full(total + 1, -1)  # one entry longer, so that -1 (a square without a pair) maps to -1
    row_of[listed] = np.arange(len(listed))
    settings, same_period = settings_of(results), None if series is None else series.attrs["same_period"]
    known, places = member_places(results)
    series_names = [known[place] for place in pd.unique(places.ravel()) if place >= 0]
    data = {
        "columns": list(table.columns),
        "rows": _rounded_rows(table),
        "members": names,
        "thresholds": thresholds,
        "details": [_packed(details[pair]) for pair in listed],
        "matrix": _matrix(results, len(series_names), row_of, bounds),
        "timeline": _timeline(results, counts) if is_rolling(results) else None,
        "alerts": messages,
        "alertCount": message_count,
        "hiddenAlerts": len(alerts) - sum(len(message.alerts) for message in all_messages),
        "series": [] if series is None else [dict(zip(series, row, strict=True)) for row in _rounded_rows(series)],
        "seriesNames": series_names,
        "samePeriod": same_period,
        "seeded": wording.seeded,
        "windows": [time_label(time) for time in results["window"].to_numpy()],
        "dated": results["window"].dtype.kind == "M",
        "levels": _rounded(results["quantile"].to_numpy(), 7),
        "angles": _rounded(ANGLES),
        "cutoff": settings["cutoff"],
        "chiLevel": settings["chi_level"],
        "observed": wording.observed,
        "returns": wording.observed_kind == "prices",
        "outdated": "chance" in missing_variables(rows),
        "wording": {
            "heading": "Pair" if any(len(group) == 2 for group in names) else "Group",
            "tail": wording.tail,
            "ends": wording.ends(0.99, results.sizes["member"]) if wording.is_mixed else None,
            "row": time_step_word(panel["time"].to_numpy()),
            "shortTail": wording.short_tail,
            "threshold": wording.threshold_meaning,
            "extremes": {f"{at:g}": wording.extreme(at) for at in results["marginal_quantile"].to_numpy()},
            "noCurve": NO_CURVE if wording.filtered else None,
        },
    }
    return data | declarations(results, same_period), bounds


def _by_priority(results: xr.Dataset, alerts: np.ndarray) -> np.ndarray:
    """Order pairs by priority: the top-ranked, then every series' closest partner, second closest and so on."""
    ranked = rank_pairs(results, alerts)
    (chi,), names = last_window_values(results, "chi_common"), member_places(results)[1][:, :2]
    sides = pd.Series(np.repeat(np.nan_to_num(chi), 2))
    closeness = sides.groupby(names.ravel()).rank(method="first", ascending=False).to_numpy().reshape(-1, 2).min(axis=1)
    rest = ranked[_LEADERS:]
    return np.concatenate([ranked[:_LEADERS], rest[np.argsort(closeness[rest], kind="stable")]])


def _rounded_rows(table: pd.DataFrame) -> list[list[Any]]:
    return plain_rows(table.apply(lambda column: _significant(column, _DIGITS) if column.dtype == float else column))


def _largest(last: xr.Dataset, panel: xr.DataArray) -> Iterator[list[list[str]]]:
    """Yield each pair's most extreme observations in one window, each as its date followed by the members' values."""
    observe, times = ObservationExtractor(panel, settings_of(last)["drop_bad_ticks"]), panel["time"].to_numpy()
    start, end = np.searchsorted(times, [last["window_start"].to_numpy(), last["window"].to_numpy()]).tolist()
    dates = last["exceedance_time"].isel(exceedance=slice(_DATED_EXCEEDANCES)).to_numpy()
    for names, when in zip(groups(last), dates, strict=True):
        when = when[~np.isnan(when)].astype(times.dtype)
        members = observe(names, start, end + 1)
        values = np.transpose([member.values[member.times.searchsorted(when.view(np.int64))] for member in members])
        yield [
            [time_label(time), *(value_text(value, last.attrs["values"]) for value in row)]
            for time, row in zip(when, values, strict=True)
        ]


def _by_pair(
    results: xr.Dataset, held: np.ndarray, pairs: np.ndarray, *names: str
) -> Iterator[tuple[int, str, np.ndarray]]:
    """Yield (pair, name, values) for some of the pairs `held` by the results, reading each variable once."""
    for name in names if len(pairs) else ():
        for pair, row in zip(pairs, results[name].isel(pair=held.searchsorted(pairs)).to_numpy(), strict=True):
            yield pair, name, row


def _cloud(cell: xr.Dataset) -> dict[str, Any] | None:
    """Return the points of a cell's scatter plots, or None if it has none."""
    if not (cloud := cloud_of(cell)):
        return None
    size, has_level = len(cloud.points), status_of(cell) in WITH_LEVEL
    shown = cloud.thinned_positions(max(2 * MOST_POINTS // size, FEWEST_STRIP_POINTS))
    entry: dict[str, Any] = {
        "total": len(cloud.radii),
        "exceeding": int(np.sum(shown < cell_values(cell, "n_exceedances")[0])),
        "radii": _significant(cloud.radii[shown], 3).tolist(),
        "angles": _rounded(cloud.angles[shown]),
        "cdfs": [[f"{level:.2g}", _rounded(cdf)] for level, cdf in cloud.cdfs_by_level().items()],
    }
    if size > 2:
        return entry | {
            "strips": _rounded(cloud.within_ranges(cloud.observations[:, shown])),
            "marks": _rounded(cloud.threshold_marks(*cell_values(cell, "threshold_value"))),
            "cdf": _rounded(cloud.cdf_at(float(cell["selected_quantile"]))) if has_level else None,
        }
    decimals = _decimals(cell)
    curve = cloud.threshold_curve(float(cell["threshold"])) if has_level else None
    return entry | {
        "observations": _rounded(cloud.observations[:, shown], decimals),
        "curve": None if curve is None else _rounded(curve, decimals),
    }


def _decimals(cell: xr.Dataset) -> int:
    """Choose how many decimals to keep from the data's range, so that data far from 0 are not rounded too coarsely."""
    return 3 - int(np.floor(np.log10(np.ptp(observations_of(cell), axis=1).min())))


def _pairwise(cell: xr.Dataset) -> dict[str, Any] | None:
    """Return the heat map of a group's members, or None for a pair or a cell without a path."""
    names, chi = members(cell), cell["chi_pairwise"].to_numpy()
    if len(names) == 2 or status_of(cell) not in WITH_PATH:
        return None
    matrix = member_matrix(names, chi)
    squares = matrix.squares(chi.ravel())
    return {"names": matrix.rows, "chi": _rounded(squares, 4), "top": chi_scale_top(squares)}


def _matrix(results: xr.Dataset, series: int, row_of: np.ndarray, bounds: list[str]) -> str | None:
    """Return the packed data of the heat maps, or None if there are no pairs or too many series."""
    if series > MOST_MAP_SERIES:
        bounds.append(f"No heat maps: the limit is {MOST_MAP_SERIES} series, and these results have {series:,}.")
    if series > MOST_MAP_SERIES or not (matrix := matrix_of(results)):
        return None
    names = ("status", "selected_quantile", "fragile", "chi_common")
    squares = dict(zip(names, map(matrix.squares, last_window_values(results, *names)), strict=True))
    scales = {
        "selected_quantile": level_scale(squares["selected_quantile"]),
        "chi_common": (0, shared_chi_top(results)),
    }
    layout = {"rows": matrix.rows, "columns": matrix.columns, "row": row_of[matrix.pairs].tolist()}
    return _packed(layout | {name: _rounded(squares[name], _DIGITS) for name in names} | {"scales": scales})


def _timeline(results: xr.Dataset, alerts: np.ndarray) -> str:
    top, results = shared_chi_top(results), results.isel(pair=timeline_pairs(results, alerts))
    (chi,) = cell_values(results, "chi_common")
    return _packed({"names": pair_labels(results), "chi": _rounded(chi, 2), "top": top})


def _rounded(numbers: np.ndarray, decimals: int = 3) -> Any:
    """Round an array into nested lists, with None for what is not finite."""
    return np.where(np.isfinite(numbers), np.round(numbers, decimals).astype(object), None).tolist()  # type: ignore[call-overload]


def _significant(numbers: Any, digits: int) -> np.ndarray:
    """Round each number to this many significant digits."""
    return np.array([float(f"{value:.{digits}g}") for value in np.ravel(numbers).tolist()]).reshape(np.shape(numbers))


def _packed(content: Any) -> str:
    """Compress content as JSON in base 64. The page unpacks a pair's data only when the pair is opened."""
    return base64.b64encode(
        zlib.compress(json.dumps(content, separators=(",", ":"), allow_nan=False).encode())
    ).decode()
