"""Make a notebook show a cell's summary above its variables.

This is a display hook and not a subclass of Dataset, so that cells still compare equal to plain Datasets.
"""

import html
import sys
from typing import Any


def show_summaries() -> None:
    """Register the hook, if IPython is running and nothing else displays Datasets."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is None:
        return
    for kind, hook in {"text/html": _as_html, "text/plain": _as_text}.items():
        formatter = shell.display_formatter.formatters[kind]
        if "xarray.core.dataset.Dataset" not in formatter:
            formatter.for_type("xarray.core.dataset.Dataset", hook)


def _summary(dataset: Any) -> str:
    """Return the summary of a whole cell, and nothing for any other Dataset."""
    from tailpipe.results.text.summary import summary

    try:
        return summary(dataset) if "status_name" in dataset else ""
    except (KeyError, TypeError, ValueError):  # the Dataset has only some of a cell's variables
        return ""


def _as_html(dataset: Any) -> str:
    lines = "<br>".join(map(html.escape, _summary(dataset).splitlines()))
    return f"<p>{lines}</p>{dataset._repr_html_()}" if lines else str(dataset._repr_html_())


def _as_text(dataset: Any, printer: Any, _cycle: bool) -> None:
    printer.text(f"{_summary(dataset)}\n\n{dataset!r}".lstrip())
