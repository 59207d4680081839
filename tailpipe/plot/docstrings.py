"""Complete the figures' docstrings with the parts that they share."""

import inspect
from collections.abc import Callable
from typing import NamedTuple, TypeVar

_F = TypeVar("_F", bound=Callable[..., object])


class Subject(NamedTuple):
    """What a figure is drawn from: its description, an example's lines that make one, and what a plot of it returns."""

    description: str
    making: str
    returned: str = "The axes drawn on."


CELL = Subject(
    "One cell, from `open_cell` or `select_threshold`.",
    '>>> model = tailpipe.simulate.model("logistic")\n>>> cell = tailpipe.select_threshold(model.sample(1000))',
    "The axes drawn on. If the cell has nothing to draw, a text in them says why.",
)
GROUP = CELL._replace(making=CELL.making.replace("logistic", "logistic:dim=3"))
RESULTS = Subject(
    "The results of `run` or `open_results`, or a selection from them.",
    '>>> x = tailpipe.simulate.model("logistic:dim=3").sample(1000)\n'
    '>>> results = tailpipe.run(x, "small.zarr", replicates=8, null_draws=8)',
)
ROLLING = Subject(
    "The results of a run with rolling windows, or a selection from them.",
    '>>> x = tailpipe.simulate.model("logistic").sample(1000)\n'
    '>>> results = tailpipe.run(x, "small.zarr", window=600, step=200, replicates=8, null_draws=8)',
)
_OPTIONS = {
    "ax": ("matplotlib.axes.Axes", "The axes to draw on. By default a new pyplot figure is made."),
    "figure": (
        "matplotlib.figure.Figure",
        "An empty figure to draw on, which is resized. By default a new pyplot figure is made.",
    ),
    "level": (
        "float",
        "The share of observations that count as exceedances, above 0 and at most 1. By default, the selected level.",
    ),
    "model": (
        "tailpipe.simulate.Model",
        "The model that the data came from. Its true limit is drawn too, where it is known.",
    ),
    "pair": ("str", 'The pair to draw, such as "GBP:CHF". It may be left out if the results hold only one.'),
}


def documented(subject: Subject) -> Callable[[_F], _F]:
    """Decorate a figure whose docstring holds a description, any Returns of its own, and the end of its example."""

    def decorate(function: _F) -> _F:
        text, prompt, example = inspect.cleandoc(function.__doc__ or "").partition("\n\n>>> ")
        description, _, own_returns = text.partition("\n\nReturns\n-------\n")
        first, *options = inspect.signature(function).parameters
        entries = [f"{first} : xarray.Dataset\n    {subject.description}"]
        entries += ["{} : {}, optional\n    {}".format(name, *_OPTIONS[name]) for name in options]
        sections = {
            "Parameters": "\n".join(entries),
            "Returns": own_returns or f"matplotlib.axes.Axes\n    {subject.returned}",
            "Examples": f"{subject.making}\n{prompt.lstrip()}{example}",
        }
        headed = (f"{title}\n{'-' * len(title)}\n{body}" for title, body in sections.items())
        function.__doc__ = "\n\n".join([description, *headed])
        return function

    return decorate
