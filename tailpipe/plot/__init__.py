"""Figures. A panel takes and returns matplotlib axes; a whole sheet takes a figure and returns its axes by name."""

from tailpipe.plot.cell import (
    plot_angular_cdf,
    plot_angular_density,
    plot_chi,
    plot_loglog,
    plot_path,
    plot_pickands,
    plot_polar,
    plot_scatter,
    plot_shares,
)
from tailpipe.plot.figures import plot_diagnostic, plot_history, plot_overview
from tailpipe.plot.history import plot_chi_history, plot_level_history, plot_path_history, plot_timeline
from tailpipe.plot.pairs import plot_chi_map, plot_level_map, plot_selections

__all__ = [
    "plot_angular_cdf",
    "plot_angular_density",
    "plot_chi",
    "plot_chi_history",
    "plot_chi_map",
    "plot_diagnostic",
    "plot_history",
    "plot_level_history",
    "plot_level_map",
    "plot_loglog",
    "plot_overview",
    "plot_path",
    "plot_path_history",
    "plot_pickands",
    "plot_polar",
    "plot_scatter",
    "plot_selections",
    "plot_shares",
    "plot_timeline",
]
