"""Models to simulate from, with their true limiting laws."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tailpipe.simulate.catalogue import MODELS, Model, model

__all__ = ["MODELS", "Model", "model"]


def __getattr__(name: str) -> Any:
    """NumPy and SciPy are imported on first use."""
    if name not in __all__:
        raise AttributeError(f"module 'tailpipe.simulate' has no attribute {name!r}")
    return getattr(import_module("tailpipe.simulate.catalogue"), name)
