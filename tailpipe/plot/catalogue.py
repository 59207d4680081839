"""Which figures `tailpipe plot` draws for a store, and what their files are called."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from tailpipe.panel.observations import with_observations
from tailpipe.plot.figures import plot_diagnostic, plot_history, plot_overview
from tailpipe.plot.pairs import MOST_LABELS, list_size, plot_selections
from tailpipe.plot.style import prepare_figure
from tailpipe.results.datasets import is_rolling

Sheet = tuple[str, Callable[[Figure], Any]]  # a file's stem, and what draws it


def panel_sheets(results: xr.Dataset) -> Iterator[Sheet]:
    yield "overview", partial(plot_overview, results)
    if results.sizes["pair"] <= MOST_LABELS:
        yield (
            "selections",
            lambda figure: plot_selections(results, prepare_figure(figure, *list_size(results)).add_subplot()),
        )


def pair_sheets(results: xr.Dataset, panel: xr.DataArray, pair: int, stem: str, history: bool) -> Iterator[Sheet]:
    """The pair's history if it is wanted and there is one, and its diagnostic in the last window."""
    if history and is_rolling(results):
        yield f"{stem}.history", partial(plot_history, results.isel(pair=[pair]), None)
    yield stem, lambda figure: plot_diagnostic(with_observations(results.isel(pair=pair, window=-1), panel), figure)


def drawn(draw: Callable[[Figure], Any]) -> Figure:
    """On a figure that pyplot does not know, so that no display or backend is needed."""
    figure = Figure()
    draw(figure)
    return figure
