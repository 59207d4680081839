"""Find where the joint tail begins: Wan and Davis's threshold selection over whole panels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tailpipe._version import __version__
from tailpipe.errors import InputError, RunError, TailpipeError

if TYPE_CHECKING:
    from tailpipe.kernels.dcov import distance_covariance_sqr
    from tailpipe.method.alerts import list_alerts
    from tailpipe.method.segmentation import wbs
    from tailpipe.method.single import joint_exceedance, select_threshold
    from tailpipe.panel.read import read_panel
    from tailpipe.pipeline.monitor import monitor
    from tailpipe.pipeline.reselect import reselect
    from tailpipe.pipeline.results import open_cell, open_input, open_results
    from tailpipe.pipeline.run import run
    from tailpipe.report.page import write_report
    from tailpipe.report.table import results_table

# Imported on first use, so that `tailpipe --help` does not wait for numba, xarray and Dask.
_HOMES = {
    "distance_covariance_sqr": "kernels.dcov",
    "joint_exceedance": "method.single",
    "list_alerts": "method.alerts",
    "monitor": "pipeline.monitor",
    "open_cell": "pipeline.results",
    "open_input": "pipeline.results",
    "open_results": "pipeline.results",
    "read_panel": "panel.read",
    "reselect": "pipeline.reselect",
    "results_table": "report.table",
    "run": "pipeline.run",
    "select_threshold": "method.single",
    "wbs": "method.segmentation",
    "write_report": "report.page",
}

__all__ = [
    "InputError",
    "RunError",
    "TailpipeError",
    "__version__",
    "distance_covariance_sqr",
    "joint_exceedance",
    "list_alerts",
    "monitor",
    "open_cell",
    "open_input",
    "open_results",
    "read_panel",
    "reselect",
    "results_table",
    "run",
    "select_threshold",
    "wbs",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in ("plot", "simulate"):
        return import_module(f"tailpipe.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'tailpipe' has no attribute {name!r}")
    return getattr(import_module(f"tailpipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
