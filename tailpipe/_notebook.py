"""Make a notebook show a summary of a cell, a store or an answer above its variables.

This is a display hook and not a subclass of Dataset, so that results still compare equal to plain Datasets.
"""

import html
import sys
from importlib import import_module
from typing import Any

# A variable that marks each kind of Dataset, with the module and the function that describe it. The first match counts.
_DESCRIPTIONS = {
    "status_name": ("results.text.summary", "summary"),
    "status": ("results.text.summary", "store_summary"),
    "member_probability": ("chances.text", "describe_answer"),
    "skill": ("risk.backtest.text", "forward_lines"),
    "contribution": ("risk.book_text", "risk_lines"),
    "observed": ("risk.text", "forecast_lines"),
    "spell_length": ("chances.text", "curve_lines"),
    "predicted": ("chances.backtest.text", "score_lines"),
    "own_chi": ("cross_section.pooling_text", "pooled_summary"),
}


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
    """Return the summary of a Dataset that tailpipe made, and nothing for any other."""
    for module, function in (where for name, where in _DESCRIPTIONS.items() if name in dataset.data_vars):
        try:
            lines = getattr(import_module(f"tailpipe.{module}"), function)(dataset)
        except (LookupError, RuntimeError, TypeError, ValueError):  # it is a part of such a Dataset, or not tailpipe's
            return ""
        return lines if isinstance(lines, str) else "\n".join(lines)
    return ""


def _as_html(dataset: Any) -> str:
    text = html.escape(_summary(dataset))
    return f'<pre style="white-space: pre-wrap">{text}</pre>' * bool(text) + str(dataset._repr_html_())


def _as_text(dataset: Any, printer: Any, _cycle: bool) -> None:
    printer.text(f"{_summary(dataset)}\n\n{dataset!r}".lstrip())
