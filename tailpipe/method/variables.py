"""How a cell's variables are declared: each once, beside the function that computes it for a block of cells."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]  # variables by name, each with one row for each of some cells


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
        """Return the values of so many cells that were not computed, given the length of each dimension."""
        shape = (cells, *(sizes[dim] for dim in self.dims))
        return np.full(shape, self.fill, object if self.dtype == "str" else self.dtype)


@dataclass(frozen=True)
class Stage:
    """A function that computes some variables for a block of cells, from the variables that it `needs`."""

    function: Callable[..., Arrays]
    gives: dict[str, Variable]
    needs: list[str]
    needs_level: bool


STAGES: list[Stage] = []


def computes(*, needs_level: bool = False, **gives: Variable) -> Callable[[Callable[..., Arrays]], Any]:
    """Declare the variables that the decorated function computes.

    The function takes a `Block`, and then the variables that it needs, as parameters of their names. It returns its
    own by name. One that it leaves out stays blank, and with `needs_level` so do the cells that have no threshold.
    """

    def declare(function: Callable[..., Arrays]) -> Callable[..., Arrays]:
        STAGES.append(Stage(function, gives, list(inspect.signature(function).parameters)[1:], needs_level))
        return function

    return declare


def stages_for(names: Iterable[str] | None = None) -> list[Stage]:
    """Return the stages that compute any of these variables, or all stages. Each comes after those that it needs."""

    def rank(stage: Stage) -> tuple[int, str, str]:
        earlier = [rank(other)[0] for other in STAGES if other.gives.keys() & stage.needs]
        return max(earlier, default=0) + 1, stage.function.__module__, stage.function.__name__

    return sorted((stage for stage in STAGES if names is None or stage.gives.keys() & names), key=rank)
