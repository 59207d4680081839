"""Draw a return curve, or a return level, over the data."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter, FixedLocator

from tailpipe.chances.text import once_in
from tailpipe.errors import InputError
from tailpipe.plot.labels import return_ticks
from tailpipe.plot.lettering import shortened
from tailpipe.plot.palette import BLUE, LIGHT_GREY, SKY, VERMILION
from tailpipe.plot.style import add_legend, prepare_axes


def plot_return_curve(curve: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a return curve and its band over the observations. One member's return level is drawn over time.

    Parameters
    ----------
    curve : xarray.Dataset
        What `return_curve` returns.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new pyplot figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> cell = tailpipe.select_threshold(tailpipe.simulate.model("logistic").sample(3000))
    >>> tailpipe.plot.plot_return_curve(tailpipe.return_curve(cell, rows=500)).get_title("left")
    'Passed together once in 500 rows'
    """
    if not (isinstance(curve, xr.Dataset) and "outer" in curve):
        raise InputError("this is no return curve; give what tailpipe.return_curve returns")
    tails, is_pair = curve["tail"].to_numpy(), curve.sizes["member"] == 2
    names = [
        shortened(f"|{name}|" if tail == "abs" else name, 40)
        for name, tail in zip(curve["member"].values, tails, strict=True)
    ]
    title = f"Passed{' together' if is_pair else ''} {once_in(curve)}"
    ax = prepare_axes(ax, curve, title, names[0] if is_pair else "", names[-1], (5.6, 4.6))
    seen = np.where(tails == "abs", abs(curve["observations"]), curve["observations"])
    value, inner, outer = (curve[name].to_numpy() for name in ("value", "inner", "outer"))
    signs = np.where(tails == "lower", -1, 1)
    beyond = np.any([(signs * seen >= signs * point).all(axis=1) for point in value], axis=0)
    across = seen[:, 0] if is_pair else curve["time"].to_numpy()
    ax.plot(across[~beyond], seen[~beyond, -1], ".", color=LIGHT_GREY, markersize=3, rasterized=True)
    ax.plot(across[beyond], seen[beyond, -1], ".", color=VERMILION, markersize=6, label=f"beyond it ({beyond.sum():,})")
    band = {"color": SKY, "alpha": 0.35, "linewidth": 0, "label": "90% band"}
    if is_pair:
        ax.plot(*value.T, color=BLUE, linewidth=1.8, label="estimate")
        ax.fill(*np.vstack([inner, outer[::-1]]).T, **band)  # type: ignore[arg-type]
    else:
        ax.axhline(value.item(), color=BLUE, linewidth=1.8, label="estimate")
        ax.axhspan(inner.item(), outer.item(), **band)  # type: ignore[arg-type]
    for axis in [ax.xaxis, ax.yaxis][-len(names) :] if curve.attrs["values"] == "prices" else ():
        ticks = return_ticks(*axis.get_view_interval())
        axis.set(major_locator=FixedLocator(list(ticks)), major_formatter=FixedFormatter(list(ticks.values())))
    add_legend(ax, loc="best")
    return ax
