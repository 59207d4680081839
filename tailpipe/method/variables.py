"""Declare result variables. Each is declared once, on the function that computes it for a block of cells."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]  # maps a variable's name to an array with one row per cell


@dataclass(frozen=True)
class Variable:
    """What a variable means, and how it is stored. `dims` are those after `pair` and `window`."""

    meaning: str
    dims: tuple[str, ...] = ()
    dtype: str = "float64"
    fill: Any = np.nan
    extra_attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def attrs(self) -> dict[str, Any]:
        return {"long_name": self.meaning, **self.extra_attrs}

    def blank(self, cells: int, sizes: Mapping[Any, int]) -> np.ndarray:
        """Return an array of fill values for `cells` cells. `sizes` gives the length of each dimension."""
        shape = (cells, *(sizes[dim] for dim in self.dims))
        return np.full(shape, self.fill, object if self.dtype == "str" else self.dtype)


@dataclass(frozen=True)
class Stage:
    """A function that computes the variables in `gives` for a block of cells, from the variables in `needs`."""

    function: Callable[..., Arrays]
    gives: dict[str, Variable]
    needs: list[str]
    needs_level: bool


STAGES: list[Stage] = []


def computes(*, needs_level: bool = False, **gives: Variable) -> Callable[[Callable[..., Arrays]], Any]:
    """Declare the variables that the decorated function computes.

    The function's first parameter is a `Block`, and each further parameter is named after a variable that it needs. It
    returns a dictionary of its results by name. A variable that it omits keeps its fill value. With `needs_level`, so
    do all its variables in cells that have no threshold.
    """

    def declare(function: Callable[..., Arrays]) -> Callable[..., Arrays]:
        STAGES.append(Stage(function, gives, list(inspect.signature(function).parameters)[1:], needs_level))
        return function

    return declare


def stages_for(names: Iterable[str] | None = None) -> list[Stage]:
    """Return the stages that compute any of the named variables (by default all stages), in dependency order."""

    def rank(stage: Stage) -> tuple[int, str, str]:
        earlier = [rank(other)[0] for other in STAGES if other.gives.keys() & stage.needs]
        return max(earlier, default=0) + 1, stage.function.__module__, stage.function.__name__

    return sorted((stage for stage in STAGES if names is None or stage.gives.keys() & names), key=rank)
