"""Advise what to do about each status and flag, suggesting only options that suit the data and are not yet in use."""

import xarray as xr

from tailpipe.messages import flag
from tailpipe.results.datasets import settings_of
from tailpipe.results.text.advice import no_threshold_advice

_MOST_REFINEMENT = 1000


def next_steps(results: xr.Dataset) -> dict[str, str]:
    """Return the advice for these results, by the name of the status or flag."""
    settings, is_raw = settings_of(results), results.attrs["values"] == "raw"
    is_dated, levels = results["window"].dtype.kind == "M", flag("levels")
    more_data = _either("Add history", f"lengthen {flag('window')}" if settings["window"] else "", f"raise {levels}")
    spacing = f"{flag('every')} 1W" if is_dated and not is_raw and not settings.get("every") else ""
    budget = min(max(8, 4 * settings["refine"]), _MOST_REFINEMENT)
    refined = f"run again into a new store with {flag('refine')} {budget}" if budget > settings["refine"] else ""
    return {
        "selected": "Check that the path stays near 0.5 up to the level and falls after it. "
        "If you disagree, set the level with tailpipe reselect.",
        "grid_limit": f"Use this level, or run again with higher {levels}. "
        "In a small sample the test may only lack power.",
        "no_threshold": "The probabilities use a fallback level, so check them against the observed counts; "
        f"χ at the common level is still valid. {no_threshold_advice(results.attrs, is_dated)}",
        "too_few": f"{more_data}.",
        "degenerate": "Look at the series with tailpipe inspect. "
        + _either("Leave it out", spacing and f"use a longer spacing such as {spacing}")
        + ".",
        "pending": "Wait for the run, or repeat its command to finish it.",
        "failed": "Fix the cause and repeat the run's command; it computes only unfinished cells.",
        "fragile": f"{_either('Choose the level by eye', refined)}.",
        "grid_start": f"Look at the path, and run again with lower {levels} if there are enough observations.",
        "by_eye": f"To return to automatic selection, run tailpipe reselect with {flag('level')} auto.",
        "overstates_risk": "Go by the chance. The figure if dependence never fades can be above or below it.",
    }


def _either(*choices: str) -> str:
    *others, last = filter(None, choices)
    return f"{', '.join(others)} or {last}" if others else last
