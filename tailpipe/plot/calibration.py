"""Plot how well a backtest's predicted counts matched the observed counts."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tailpipe.chances.backtest.text import ESTIMATOR_WORDS
from tailpipe.errors import InputError
from tailpipe.plot.palette import BLUE, DARK_GREY, INK, ORANGE, SKY, VERMILION
from tailpipe.plot.style import add_heading, add_legend, prepare_axes, prepare_figure
from tailpipe.results.text.units import percent
from tailpipe.results.text.wording import Wording

_STYLES = {
    "tailpipe": (BLUE, "o"),
    "counting": (DARK_GREY, "s"),
    "gaussian": (ORANGE, "v"),
    "t": (SKY, "^"),
    "never_fades": (VERMILION, "x"),
    "fixed_level": (INK, "."),
}
_BINS = 8


def plot_calibration(scores: xr.Dataset, figure: Figure | None = None) -> dict[str, Axes]:
    """Plot a backtest: each estimator's ratio of predicted to observed counts, its deviance, and the counts.

    Parameters
    ----------
    scores : xarray.Dataset
        What `backtest` returns.
    figure : matplotlib.figure.Figure, optional
        The figure to draw in, which is resized. By default a new one is made.

    Returns
    -------
    dict of matplotlib.axes.Axes
        The plots by name: "ratio", "deviance" and "counts".

    Examples
    --------
    >>> x = tailpipe.simulate.model("t-copula").sample(2000)
    >>> list(tailpipe.plot.plot_calibration(tailpipe.backtest(x)))
    ['ratio', 'deviance', 'counts']
    """
    if not (isinstance(scores, xr.Dataset) and "deviance" in scores):
        raise InputError("these are not a backtest's scores; pass the output of tailpipe.backtest")
    figure = prepare_figure(figure, 11, 4.2)
    axes = dict(zip(("ratio", "deviance", "counts"), figure.subplots(1, 3), strict=True))
    x_label = "all members in their most extreme"
    prepare_axes(axes["ratio"], scores, "Predicted / observed", x_label, "1 is ideal")
    prepare_axes(axes["deviance"], scores, "Mean Poisson deviance", x_label, "lower is better")
    prepare_axes(axes["counts"], scores, "Counts at 1% and 0.5%, in groups", "mean predicted", "mean observed")
    far = scores.sel(share=scores["share"] <= 0.01)
    for estimator, (colour, marker) in _STYLES.items():
        if scores["deviance"].sel(estimator=estimator).isnull().all():
            continue
        ours = estimator == "tailpipe"
        style = {"color": colour, "marker": marker, "ms": 4.5, "linewidth": 2.2 if ours else 1, "zorder": 2 + ours}
        axes["ratio"].plot(scores["ratio"].sel(estimator=estimator), label=ESTIMATOR_WORDS[estimator], **style)
        axes["deviance"].plot(scores["deviance"].sel(estimator=estimator), **style)
        axes["counts"].plot(*_grouped(far["predicted"].sel(estimator=estimator).values, far["seen"].values), **style)
    for name in ("ratio", "deviance"):
        axes[name].set_xticks(range(scores.sizes["share"]), map(percent, scores["share"].values))
    axes["ratio"].axhline(1, color=INK, linestyle="--", linewidth=0.8)
    axes["ratio"].set_ylim(bottom=0)
    axes["deviance"].set_ylim(bottom=0)
    axes["counts"].axline((0, 0), slope=1, color=INK, linestyle="--", linewidth=0.8)
    add_legend(axes["ratio"], loc="lower left", ncols=2)
    add_heading(figure, f"Backtest of joint {Wording(scores).short_tail}, on held-out observations")
    return axes


def _grouped(predicted: np.ndarray, seen: np.ndarray) -> tuple[list[float], list[float]]:
    """Sort the predictions into groups of equal size, and return each group's mean prediction and mean count."""
    known = ~np.isnan(predicted)
    predicted, seen = predicted[known], seen[known]
    groups = np.array_split(np.argsort(predicted), np.clip(len(predicted) // 4, 1, _BINS)) if known.any() else []
    return [predicted[group].mean() for group in groups], [seen[group].mean() for group in groups]
