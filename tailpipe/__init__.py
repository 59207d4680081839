"""Find where the joint tail begins: Wan and Davis's threshold selection over whole panels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tailpipe._version import __version__
from tailpipe.errors import InputError, RunError, TailpipeError

if TYPE_CHECKING:
    from tailpipe.panel.read import read_panel

# Imported on first use, so that `tailpipe --help` does not wait for numba, xarray and Dask.
_HOMES = {
    "read_panel": "panel.read",
}

__all__ = ["InputError", "RunError", "TailpipeError", "__version__", "read_panel"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tailpipe' has no attribute {name!r}")
    return getattr(import_module(f"tailpipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
