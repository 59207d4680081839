"""Draw the plots of one cell: its observations, its path and its estimates."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from tailpipe.errors import InputError
from tailpipe.estimates import angular
from tailpipe.estimates.angular import ANGLES
from tailpipe.method.sample import norm
from tailpipe.method.status import WITH_LEVEL, WITH_PATH
from tailpipe.plot.lettering import drawable_texts, shortened
from tailpipe.plot.palette import BLUE, GREY, INK, LIGHT_GREY, PALE, SKY, VERMILION
from tailpipe.plot.style import COLOUR_MAPS, LEVEL_LABEL, TRUE_LIMIT_STYLE, add_legend, explain_empty, prepare_axes
from tailpipe.results.cloud import Cloud, cloud_of
from tailpipe.results.datasets import as_cell, members, observations_of, settings_of, status_of
from tailpipe.results.statuses import STATUSES
from tailpipe.simulate.base import Model

_MOST_POINTS = 40_000
_BINS = np.linspace(0, 1, 21)


def plot_scatter(cell: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the first two members' observations against each other, with the exceedances in colour.

    Parameters
    ----------
    cell : xarray.Dataset
        One cell, from `open_cell` or `select_threshold`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. If the cell has nothing to draw, a text in them says why.

    Examples
    --------
    >>> cell = tailpipe.select_threshold(tailpipe.simulate.model("logistic").sample(1000))
    >>> ax = tailpipe.plot.plot_scatter(cell)
    >>> ax.get_title("left")
    'Observations'
    """
    cell = as_cell(cell)
    title = "Log returns" if cell.attrs.get("values") == "prices" else "Observations"
    ax = prepare_axes(ax, title + _two_members_note(cell), _short_names(cell)[0], _short_names(cell)[1])
    ax.locator_params(nbins=5)
    if cloud := cloud_of(cell):
        _draw_points(ax, cell, cloud, *cloud.observations[:2])
        add_legend(ax, loc="upper left", markerscale=1.5, handletextpad=0.1)
    elif cell.sizes["time"]:
        ax.plot(*observations_of(cell)[:2, :_MOST_POINTS], ".", color=GREY, markersize=4, rasterized=True)
    else:
        explain_empty(ax, "The members have no observation in common.")
    return ax


def plot_loglog(cell: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the first two members on logarithmic axes, with a pair's threshold as a curve.

    The values are those that the method works on: under rank margins, they are on the unit Fréchet scale.

    Parameters
    ----------
    cell : xarray.Dataset
        One cell, from `open_cell` or `select_threshold`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. If the cell has nothing to draw, a text in them says why.

    Examples
    --------
    >>> cell = tailpipe.select_threshold(tailpipe.simulate.model("logistic").sample(1000))
    >>> ax = tailpipe.plot.plot_loglog(cell)
    >>> ax.get_title("left")
    'Unit Fréchet scale'
    """
    cell = as_cell(cell)
    settings, cloud = settings_of(cell), cloud_of(cell)
    title = "Unit Fréchet scale" if settings["margins"] == "rank" else "Sizes, log-log"
    ax = prepare_axes(ax, title + _two_members_note(cell), _short_names(cell)[0], _short_names(cell)[1])
    if not cloud:
        return explain_empty(ax, _status_text(cell))
    sizes = np.abs(cloud.points[:2])
    sizes[sizes == 0] = np.nan
    ax.set(xscale="log", yscale="log")
    _draw_points(ax, cell, cloud, *sizes)
    if status_of(cell) in WITH_LEVEL and len(cloud.points) == 2:
        ratios = np.geomspace(1e-12, 1e12, 1000)
        directions = np.stack([ratios, np.ones_like(ratios)])
        curve = directions * float(cell["threshold"]) / norm(directions, settings["norm"])
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        ax.plot(*curve, color=VERMILION, linewidth=1.2)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_minor_formatter(NullFormatter())
    return ax


def plot_polar(cell: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot each observation's radius against its angle, with the threshold as a line.

    Above a good threshold, the spread of the angles no longer changes with the radius.

    Parameters
    ----------
    cell : xarray.Dataset
        One cell, from `open_cell` or `select_threshold`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. If the cell has nothing to draw, a text in them says why.

    Examples
    --------
    >>> cell = tailpipe.select_threshold(tailpipe.simulate.model("logistic").sample(1000))
    >>> ax = tailpipe.plot.plot_polar(cell)
    >>> ax.get_title("left")
    'Radius against angle'
    """
    cell = as_cell(cell)
    ax = prepare_axes(ax, "Radius against angle", _angle_label(cell), f"radius (p = {settings_of(cell)['norm']:g})")
    if not (cloud := cloud_of(cell)):
        return explain_empty(ax, _status_text(cell))
    ax.set(yscale="log", xlim=(-0.02, 1.02))
    _draw_points(ax, cell, cloud, cloud.angles, cloud.radii)
    if status_of(cell) in WITH_LEVEL:
        threshold = float(cell["threshold"])
        line = ax.axhline(threshold, color=VERMILION, linewidth=1.2, label=f"threshold {threshold:.4g}")
        add_legend(ax, handles=[line], loc="lower right")
    return ax


def plot_path(cell: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the mean p-value at each level, and the level selected from that path.

    The plot also shows the path's Monte Carlo noise, its fit, the cutoff and the selected level's 90% interval.

    Parameters
    ----------
    cell : xarray.Dataset
        One cell, from `open_cell` or `select_threshold`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. If the cell has nothing to draw, a text in them says why.

    Examples
    --------
    >>> cell = tailpipe.select_threshold(tailpipe.simulate.model("logistic").sample(1000))
    >>> tailpipe.plot.plot_path(cell).get_xlabel()
    'level (share of observations)'
    """
    cell = as_cell(cell)
    ax = prepare_axes(ax, "Mean p-value path", LEVEL_LABEL, "mean p-value", (7, 3.6))
    if status_of(cell) not in WITH_PATH:
        return explain_empty(ax, _status_text(cell))
    levels, mean, se, fit = (
        cell[name].to_numpy() for name in ("quantile", "mean_pvalue", "mean_pvalue_se", "fitted_pvalue")
    )
    cutoff = settings_of(cell)["cutoff"]
    highest, below_legend = max(np.nanmax(mean + 2 * se), cutoff, 0.55), 0.82
    ax.plot(levels, mean, "^", color=INK, markersize=2.8, markeredgewidth=0, label="mean p-value", zorder=3)
    ax.fill_between(levels, mean - 2 * se, mean + 2 * se, color=PALE, alpha=0.7, linewidth=0, label="± 2 s.e. of noise")
    ax.plot(levels, fit, drawstyle="steps-mid", color=BLUE, linewidth=1.8, label="fit", zorder=4)
    ax.axhline(cutoff, color=INK, linestyle="--", linewidth=0.8, label=f"cutoff {cutoff:g}")
    if status_of(cell) in WITH_LEVEL:
        level = float(cell["selected_quantile"])
        how = "chosen by eye" if cell["by_eye"] == 1 else "selected"
        ax.axvline(level, ymax=below_legend, color=VERMILION, linewidth=1.5, label=f"{how} {level:.3f}", zorder=5)
    lower, upper, fragile = float(cell["selected_lower"]), float(cell["selected_upper"]), cell["fragile"] == 1
    if upper > 0:
        words = f"90% interval {f'{lower:.3f}' if lower else 'none'} to {upper:.3f}" + (", fragile" if fragile else "")
        hatch = "//" if fragile else None
        ax.axvspan(
            lower, upper, 0, below_legend, color=(VERMILION, 0.14), hatch=hatch, linewidth=0, label=words, zorder=0
        )
    ax.set(xlim=(0, levels[-1] * 1.01), ylim=(-0.01, highest / below_legend))
    ax.set_yticks([tick / 10 for tick in range(11) if tick / 10 <= highest + 0.05])
    add_legend(ax, loc="upper right", ncols=3, borderaxespad=0, frameon=False)
    return ax


def plot_angular_cdf(cell: xr.Dataset, ax: Axes | None = None, model: Model | None = None) -> Axes:
    """Plot the distribution function of the exceedances' angles.

    A cell without a threshold gets a curve for each of several levels, to show how the distribution drifts.

    Parameters
    ----------
    cell : xarray.Dataset
        One cell, from `open_cell` or `select_threshold`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made.
    model : tailpipe.simulate.Model, optional
        The model that the data came from. Its true limit is drawn too, where it is known.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. If the cell has nothing to draw, a text in them says why.

    Examples
    --------
    >>> model = tailpipe.simulate.model("logistic")
    >>> cell = tailpipe.select_threshold(model.sample(1000))
    >>> ax = tailpipe.plot.plot_angular_cdf(cell, model=model)
    >>> ax.get_title("left")
    'Angular distribution'
    """
    cell = as_cell(cell)
    ax = prepare_axes(ax, "Angular distribution", _angle_label(cell), "distribution function")
    if status_of(cell) in WITH_LEVEL:
        words = f"{int(cell['n_exceedances']):,} exceedances"
        ax.plot(ANGLES, cell["angular_cdf"], color=BLUE, linewidth=1.8, label=words)
    elif status_of(cell) in WITH_PATH and (cloud := cloud_of(cell)):
        for position, (level, cdf) in enumerate(cloud.cdfs_by_level().items()):
            ax.plot(
                ANGLES,
                cdf,
                color=colormaps[COLOUR_MAPS["level"]](position * 0.28),
                linewidth=1.4,
                label=f"level {level:.2g}",
            )
    else:
        return explain_empty(ax, _status_text(cell))
    fine = np.linspace(0, 1, 501)
    if model and (truth := model.angular_cdf(fine, settings_of(cell)["norm"])) is not None:
        ax.plot(fine, truth, **TRUE_LIMIT_STYLE)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    add_legend(ax, loc="upper left")
    return ax


def plot_angular_density(
    cell: xr.Dataset, ax: Axes | None = None, model: Model | None = None, level: float | None = None
) -> Axes:
    """Plot a histogram and a density estimate of the exceedances' angles.

    Parameters
    ----------
    cell : xarray.Dataset
        One cell, from `open_cell` or `select_threshold`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made.
    model : tailpipe.simulate.Model, optional
        The model that the data came from. Its true limit is drawn too, where it is known.
    level : float, optional
        The share of observations that count as exceedances, above 0 and at most 1. By default it is the selected
        level.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. If the cell has nothing to draw, a text in them says why.

    Examples
    --------
    >>> cell = tailpipe.select_threshold(tailpipe.simulate.model("logistic").sample(1000))
    >>> ax = tailpipe.plot.plot_angular_density(cell, level=0.05)
    >>> ax.get_title("left")
    'Angular density at level 0.05'
    """
    cell = as_cell(cell)
    if level is not None and not 0 < level <= 1:
        raise InputError(f"the level cannot be {level}: give a share of the observations, such as 0.05")
    ax = prepare_axes(ax, "Angular density" + (f" at level {level:g}" if level else ""), _angle_label(cell), "density")
    cloud = cloud_of(cell)
    if not cloud or not (level or status_of(cell) in WITH_LEVEL):
        return explain_empty(ax, _status_text(cell))
    angles = cloud.angles_at(level or float(cell["selected_quantile"]))
    if not len(angles):
        return explain_empty(ax, "No observation lies above this level.")
    ax.stairs(np.histogram(angles, _BINS, density=True)[0], _BINS, fill=True, color=SKY, alpha=0.4, label="histogram")
    ax.plot(ANGLES, angular.density(angles), color=BLUE, linewidth=1.8, label="estimate")
    if model and (truth := model.angular_cdf(_BINS[1:], settings_of(cell)["norm"])) is not None:
        # Averaged over the same bins, as a limiting density may be infinite at 0 and 1.
        ax.stairs(np.diff(truth, prepend=0) / np.diff(_BINS), _BINS, baseline=None, **TRUE_LIMIT_STYLE)
    ax.set(xlim=(-0.02, 1.02), ylim=(0, ax.get_ylim()[1] * 1.25))
    add_legend(ax, loc="upper center", ncols=2)
    return ax


def plot_chi(cell: xr.Dataset, ax: Axes | None = None, model: Model | None = None) -> Axes:
    """Plot a pair's tail dependence χ at every level.

    A curve that sinks towards the smallest levels suggests that the dependence vanishes far out in the tail.

    Parameters
    ----------
    cell : xarray.Dataset
        One cell, from `open_cell` or `select_threshold`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made.
    model : tailpipe.simulate.Model, optional
        The model that the data came from. Its true limit is drawn too, where it is known.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. If the cell has nothing to draw, a text in them says why.

    Examples
    --------
    >>> model = tailpipe.simulate.model("logistic")
    >>> cell = tailpipe.select_threshold(model.sample(1000))
    >>> ax = tailpipe.plot.plot_chi(cell, model=model)
    >>> ax.get_title("left")
    'Tail dependence χ'
    """
    cell = as_cell(cell)
    ax = prepare_axes(ax, "Tail dependence χ", LEVEL_LABEL, "χ")
    if status_of(cell) not in WITH_PATH or len(members(cell)) > 2:
        return explain_empty(ax, "χ is defined for pairs only." if len(members(cell)) > 2 else _status_text(cell))
    levels, common = cell["quantile"].to_numpy(), settings_of(cell)["chi_level"]
    ax.plot(levels, cell["chi_by_level"], color=BLUE, linewidth=1.5)
    ax.plot(levels, levels, color=GREY, linestyle="--", linewidth=0.8, label="independence")
    for name, level, where, colour, marker in (
        ("chi", float(cell["selected_quantile"]), "selected level", VERMILION, "o"),
        ("chi_common", common, f"level {common:g}", INK, "s"),
    ):
        if np.isfinite(chi := float(cell[name])):
            ax.vlines(level, float(cell[f"{name}_lower"]), float(cell[f"{name}_upper"]), colour, linewidth=1.2)
            ax.plot(level, chi, marker, color=colour, markersize=4, label=f"{chi:.2f} at {where}")
    if model and model.chi is not None:
        ax.axhline(model.chi, **TRUE_LIMIT_STYLE)
    ax.set(xlim=(0, None), ylim=(-0.02, 1.02))
    add_legend(ax, loc="upper left" if cell["chi_common"] < 0.55 else "lower right")
    return ax


def plot_pickands(cell: xr.Dataset, ax: Axes | None = None, model: Model | None = None) -> Axes:
    """Plot a pair's Pickands dependence function between its two bounds.

    The upper bound, 1, means independence. The lower bound, shaped like a V, means complete dependence.

    Parameters
    ----------
    cell : xarray.Dataset
        One cell, from `open_cell` or `select_threshold`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made.
    model : tailpipe.simulate.Model, optional
        The model that the data came from. Its true limit is drawn too, where it is known.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. If the cell has nothing to draw, a text in them says why.

    Examples
    --------
    >>> model = tailpipe.simulate.model("logistic")
    >>> cell = tailpipe.select_threshold(model.sample(1000))
    >>> ax = tailpipe.plot.plot_pickands(cell, model=model)
    >>> ax.get_title("left")
    'Pickands function'
    """
    cell = as_cell(cell)
    ax = prepare_axes(ax, "Pickands function", f"w, the weight of {_short_names(cell)[1]}", "A(w)")
    if cell["pickands"].isnull().all():
        return explain_empty(ax, "It needs a pair with a threshold, rank margins, and angles on both sides of ½.")
    ax.plot([0, 0.5, 1, 0], [1, 0.5, 1, 1], color=GREY, linestyle="--", linewidth=0.8)
    ax.plot(ANGLES, cell["pickands"], color=BLUE, linewidth=1.8, label="estimate")
    if model and (truth := model.pickands(ANGLES)) is not None:
        ax.plot(ANGLES, truth, **TRUE_LIMIT_STYLE)
        add_legend(ax, loc="lower left")
    return ax


def plot_shares(cell: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a bar for each member's mean share of the exceedances.

    Parameters
    ----------
    cell : xarray.Dataset
        One cell, from `open_cell` or `select_threshold`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. If the cell has nothing to draw, a text in them says why.

    Examples
    --------
    >>> cell = tailpipe.select_threshold(tailpipe.simulate.model("logistic:dim=3").sample(1000))
    >>> ax = tailpipe.plot.plot_shares(cell)
    >>> ax.get_title("left")
    "Members' shares"
    """
    cell = as_cell(cell)
    ax = prepare_axes(ax, "Members' shares", "mean share of the exceedances", "")
    if status_of(cell) not in WITH_LEVEL:
        return explain_empty(ax, _status_text(cell))
    names, properties = drawable_texts(_short_names(cell))
    ax.barh(range(len(names)), cell["share"][: len(names)], color=BLUE, height=0.6)
    ax.axvline(1 / len(names), color=INK, linestyle="--", linewidth=0.8)
    ax.set_yticks(range(len(names)), names, **properties)
    ax.set_ylim(len(names) - 0.5, -0.5)
    return ax


def _draw_points(ax: Axes, cell: xr.Dataset, cloud: Cloud, x: np.ndarray, y: np.ndarray) -> None:
    """Draw the observations with the exceedances in colour, as an image so that a PDF or SVG stays small."""
    top = int(cell["n_exceedances"]) if status_of(cell) in WITH_LEVEL else 0
    shown = cloud.thinned_positions(_MOST_POINTS)
    bulk, tail = shown[shown >= top], shown[shown < top]
    ax.plot(x[bulk], y[bulk], ".", color=LIGHT_GREY if top else GREY, markersize=3, markeredgewidth=0, rasterized=True)
    if top:
        ax.plot(
            x[tail], y[tail], ".", color=BLUE, markersize=4.5, markeredgewidth=0, rasterized=True, label="exceedances"
        )


def _short_names(cell: xr.Dataset) -> list[str]:
    return [shortened(name) for name in members(cell)]


def _two_members_note(cell: xr.Dataset) -> str:
    """Return the note that a title needs when only two members of a larger group are drawn."""
    return f" (2 of {len(members(cell))} members)" if len(members(cell)) > 2 else ""


def _angle_label(cell: xr.Dataset) -> str:
    return f"angle: share of {shortened(members(cell)[0], 22)}"


def _status_text(cell: xr.Dataset) -> str:
    return f"{status_of(cell).name}: {STATUSES[status_of(cell)].meaning}"
