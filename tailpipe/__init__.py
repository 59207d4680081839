"""Find where the joint tail begins: Wan and Davis's threshold selection over whole panels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tailpipe._version import __version__
from tailpipe.errors import InputError, RunError, TailpipeError

if TYPE_CHECKING:
    from tailpipe.kernels.dcov import distance_covariance_sqr
    from tailpipe.method.segmentation import wbs
    from tailpipe.method.single import joint_exceedance, select_threshold
    from tailpipe.panel.read import read_panel

# Imported on first use, so that `tailpipe --help` does not wait for numba, xarray and Dask.
_HOMES = {
    "distance_covariance_sqr": "kernels.dcov",
    "joint_exceedance": "method.single",
    "read_panel": "panel.read",
    "select_threshold": "method.single",
    "wbs": "method.segmentation",
}

__all__ = [
    "InputError",
    "RunError",
    "TailpipeError",
    "__version__",
    "distance_covariance_sqr",
    "joint_exceedance",
    "read_panel",
    "select_threshold",
    "wbs",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tailpipe' has no attribute {name!r}")
    return getattr(import_module(f"tailpipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
