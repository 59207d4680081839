"""Draw whole figures that combine several plots."""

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
from tailpipe.plot.lettering import shortened, text_keywords
from tailpipe.plot.pairs import map_size, plot_chi_map, plot_level_map, plot_selections, selections_size
from tailpipe.plot.style import prepare_figure
from tailpipe.results.datasets import (
    as_cell,
    cell_label,
    is_rolling,
    members,
    one_pair,
    pair_labels,
    period_text,
    settings_of,
    status_of,
    with_cell_dims,
)
from tailpipe.results.matrix import matrix_of
from tailpipe.results.statuses import STATUSES
from tailpipe.simulate.base import Model


def plot_diagnostic(cell: xr.Dataset, figure: Figure | None = None, model: Model | None = None) -> dict[str, Axes]:
    """Draw every plot that applies to one cell, under a heading that states its result.

    Parameters
    ----------
    cell : xarray.Dataset
        One cell, from `open_cell` or `select_threshold`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on, which is resized. By default a new pyplot figure is made.
    model : tailpipe.simulate.Model, optional
        The model that the data came from. Its true limit is drawn too, where it is known.

    Returns
    -------
    dict of str to matplotlib.axes.Axes
        The axes by name: "scatter", "loglog" and "polar", and those of "path", "angular_cdf", "chi",
        "angular_density", "pickands" and "shares" that apply to the cell.

    Examples
    --------
    >>> cell = tailpipe.select_threshold(tailpipe.simulate.model("logistic").sample(1000))
    >>> axes = tailpipe.plot.plot_diagnostic(cell)
    >>> axes["path"].get_title("left")
    'Mean p-value path'
    """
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
    _add_heading(figure, f"{shortened(cell_label(cell), 60)}, {_observations_text(cell)}\n{_result_text(cell)}")
    return {name: draw[name](cell, ax) for name, ax in axes.items()}


def plot_history(results: xr.Dataset, pair: str | None = None, figure: Figure | None = None) -> dict[str, Axes]:
    """Draw one pair's selected level, χ and paths over its rolling windows.

    Parameters
    ----------
    results : xarray.Dataset
        The results of a run with rolling windows, or a selection from them.
    pair : str, optional
        The pair to draw, such as "GBP:CHF". It may be left out if the results hold only one.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on, which is resized. By default a new pyplot figure is made.

    Returns
    -------
    dict of str to matplotlib.axes.Axes
        The axes by name: "level", "chi" and "paths". A group of more than two has no "chi".

    Examples
    --------
    >>> x = tailpipe.simulate.model("logistic").sample(1000)
    >>> results = tailpipe.run(x, "small.zarr", window=600, step=200, replicates=8, null_draws=8)
    >>> list(tailpipe.plot.plot_history(results))
    ['level', 'chi', 'paths']
    """
    results = one_pair(results, pair)
    draw = {"level": plot_level_history, "chi": plot_chi_history, "paths": plot_path_history}
    if results["chi_common"].isnull().all():
        del draw["chi"]
    figure = prepare_figure(figure, 10.5, 0.6 + 2.6 * len(draw))
    axes = dict(zip(draw, figure.subplots(len(draw), sharex=True), strict=True))
    for name, ax in axes.items():
        draw[name](results, None, ax).label_outer()
    _add_heading(figure, f"{shortened(pair_labels(results)[0], 60)}, {results.sizes['window']:,} rolling windows")
    return axes


def plot_overview(results: xr.Dataset, figure: Figure | None = None) -> dict[str, Axes]:
    """Draw heat maps of all pairs' selected level and χ in the last window.

    A rolling run gets its timeline below them. Results that hold only groups of more than two get the plot of
    `plot_selections` instead.

    Parameters
    ----------
    results : xarray.Dataset
        The results of `run` or `open_results`, or a selection from them.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on, which is resized. By default a new pyplot figure is made.

    Returns
    -------
    dict of str to matplotlib.axes.Axes
        The axes by name: "level" and "chi", with "timeline" for a rolling run; or "selections" alone.

    Examples
    --------
    >>> x = tailpipe.simulate.model("logistic:dim=3").sample(1000)
    >>> results = tailpipe.run(x, "small.zarr", replicates=8, null_draws=8)
    >>> list(tailpipe.plot.plot_overview(results))
    ['level', 'chi']
    """
    results = with_cell_dims(results)
    period = period_text(results["window_start"].to_numpy()[-1], results["window"].to_numpy()[-1])
    matrix = matrix_of(results)
    if not matrix:
        figure = prepare_figure(figure, *selections_size(results))
        _add_heading(figure, period)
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
    _add_heading(figure, f"Last window, {period}" if is_rolling(results) else period)
    return {"level": plot_level_map(results, maps[0]), "chi": plot_chi_map(results, maps[1]), **axes}


def _add_heading(figure: Figure, text: str) -> None:
    figure.suptitle(**text_keywords(text, "t"), x=0.008, ha="left", fontsize=11, linespacing=1.5)


def _observations_text(cell: xr.Dataset) -> str:
    """Say how many observations the cell has, and their dates if it has any."""
    times = cell["time"].to_numpy() if "time" in cell.coords else np.array([])
    count = len(times) if cell["n_obs"].isnull() else int(cell["n_obs"])
    dated = len(times) and times.dtype.kind == "M"
    return f"{count:,} observations" + (f", {period_text(times[0], times[-1])}" if dated else "")


def _result_text(cell: xr.Dataset) -> str:
    """State the cell's status and main numbers, for the heading of its diagnostic."""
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
