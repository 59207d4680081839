"""Whole figures made of several plots. Each sizes its figure and returns its axes by name."""

import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tailpipe.method.status import WITH_LEVEL, WITH_PATH, Status
from tailpipe.plot import cell as plots
from tailpipe.plot.history import plot_chi_history, plot_level_history, plot_path_history, plot_timeline, timeline_size
from tailpipe.plot.lettering import literal, shortened
from tailpipe.plot.pairs import list_size, map_size, plot_chi_map, plot_level_map, plot_selections
from tailpipe.plot.style import prepare_figure
from tailpipe.results.datasets import (
    as_cell,
    as_grid,
    is_rolling,
    label,
    labels,
    members,
    one_pair,
    settings_of,
    span,
    status_of,
)
from tailpipe.results.matrix import matrix_of
from tailpipe.results.statuses import STATUSES
from tailpipe.simulate.base import Model


def plot_diagnostic(cell: xr.Dataset, figure: Figure | None = None, model: Model | None = None) -> dict[str, Axes]:
    """Every panel that applies to one cell. A `model` from tailpipe.simulate adds its true limiting law."""
    cell = as_cell(cell)
    status, is_pair = status_of(cell), len(members(cell)) == 2
    draw: dict[str, Callable[[xr.Dataset, Axes], Axes]] = {
        "scatter": plots.plot_scatter,
        "loglog": plots.plot_loglog,
        "polar": plots.plot_polar,
        "path": plots.plot_path,
        "angular_cdf": partial(plots.plot_angular_cdf, model=model),
        "chi": partial(plots.plot_chi, model=model),
        "angular_density": partial(plots.plot_angular_density, model=model),
        "pickands": partial(plots.plot_pickands, model=model),
        "shares": plots.plot_shares,
    }
    applies = {
        "chi": is_pair and status in WITH_PATH,
        "angular_density": status in WITH_LEVEL,
        "pickands": bool(cell["pickands"].notnull().any()),
        "shares": not is_pair and status in WITH_LEVEL,
    }
    rows: list[Any] = [["scatter", "loglog", "polar"]]
    if status in WITH_PATH:
        rows.append(["path", "path", "angular_cdf"])
    if last := [name for name, shown in applies.items() if shown]:
        rows.append([last[0]] * (3 - len(last)) + last if len(last) > 1 else [*last, *last, "."])
    figure = prepare_figure(figure, 10.5, 0.7 + 2.85 * len(rows))
    axes = figure.subplot_mosaic(rows)
    _heading(figure, f"{shortened(label(cell), 60)}, {_period(cell)}\n{_verdict(cell)}")
    return {name: draw[name](cell, ax) for name, ax in axes.items()}


def plot_history(results: xr.Dataset, pair: str | None = None, figure: Figure | None = None) -> dict[str, Axes]:
    """One pair over rolling windows: its level, its χ and its paths."""
    results = one_pair(results, pair)
    draw = {"level": plot_level_history, "chi": plot_chi_history, "paths": plot_path_history}
    if results["chi_common"].isnull().all():
        del draw["chi"]
    figure = prepare_figure(figure, 10.5, 0.6 + 2.6 * len(draw))
    axes = dict(zip(draw, figure.subplots(len(draw), sharex=True), strict=True))
    for name, ax in axes.items():
        draw[name](results, None, ax).label_outer()
    _heading(figure, f"{shortened(labels(results)[0], 60)}, {results.sizes['window']:,} rolling windows")
    return axes


def plot_overview(results: xr.Dataset, figure: Figure | None = None) -> dict[str, Axes]:
    """Both heat maps of the last window, above the timeline of a rolling run. Larger groups get a list instead."""
    results = as_grid(results)
    period = span(results["window_start"].to_numpy()[-1], results["window"].to_numpy()[-1])
    matrix = matrix_of(results)
    if not matrix:
        figure = prepare_figure(figure, *list_size(results))
        _heading(figure, period)
        return {"selections": plot_selections(results, figure.add_subplot())}
    width, height = map_size(matrix)
    if is_rolling(results):
        wide, below = timeline_size(results)
        figure = prepare_figure(figure, max(2 * width, wide), height + below + 0.4)
        above, under = np.asarray(figure.subfigures(2, height_ratios=[height + 0.4, below]))
        maps, axes = above.subplots(1, 2), {"timeline": plot_timeline(results, under.add_subplot())}
    else:
        figure = prepare_figure(figure, 2 * width, height + 0.4)
        maps, axes = figure.subplots(1, 2), {}
    _heading(figure, f"Last window, {period}" if is_rolling(results) else period)
    return {"level": plot_level_map(results, maps[0]), "chi": plot_chi_map(results, maps[1]), **axes}


def _heading(figure: Figure, text: str) -> None:
    figure.suptitle(**literal(text, "t"), x=0.008, ha="left", fontsize=11, linespacing=1.5)


def _period(cell: xr.Dataset) -> str:
    times = cell["time"].to_numpy() if "time" in cell.coords else np.array([])
    count = len(times) if cell["n_obs"].isnull() else int(cell["n_obs"])
    dated = len(times) and times.dtype.kind == "M"
    return f"{count:,} observations" + (f", {span(times[0], times[-1])}" if dated else "")


def _verdict(cell: xr.Dataset) -> str:
    status = status_of(cell)
    if status == Status.no_threshold:
        words = "no_threshold, fragile" if cell["fragile"] == 1 else "no_threshold"
        words += ": the angle keeps changing with the radius"
        chi, level = float(cell["chi_common"]), settings_of(cell)["chi_level"]
        return f"{words}; χ = {chi:.2f} at level {level:g}" if np.isfinite(chi) else words
    if status not in WITH_LEVEL:
        note = shortened(str(cell["note"].item()), 200)
        return textwrap.fill(f"{status.name}: {note or STATUSES[status].meaning}", 120)
    remarks = {
        "chosen by eye": cell["by_eye"] == 1,
        "the last one tested": status == Status.grid_limit,
        "fragile": cell["fragile"] == 1,
    }
    words = f"{status.name}: level {float(cell['selected_quantile']):.3f}"
    words += "".join(f", {remark}" for remark, holds in remarks.items() if holds)
    if cell["chi"].notnull():
        words += f"; χ = {float(cell['chi']):.2f} ({float(cell['chi_lower']):.2f} to {float(cell['chi_upper']):.2f})"
        words += f"; η = {float(cell['eta']):.2f}"
    return f"{words}, so extrapolation may overstate joint risk" if cell["overstates_risk"] == 1 else words
