"""Fit the tail of some series of a store or an input file, as the command does."""

from collections.abc import Mapping, Sequence
from typing import Any

from tailpipe.errors import InputError, unknown
from tailpipe.messages import flag
from tailpipe.runs.plan import load_panel, log_plan_warnings, make_plan
from tailpipe.settings.data import DataSettings
from tailpipe.settings.reading import ReadSettings
from tailpipe.settings.run import Analysis
from tailpipe.store.backends import locate
from tailpipe.store.opening import find_window, is_store
from tailpipe.store.snapshots import open_snapshot
from tailpipe.tails.api import check_names, fit_series, inherited
from tailpipe.tails.fitted_tail import FittedTail


def fit_source(
    inputs: list[str], names: Sequence[str], given: Mapping[str, Any], level: Any, window: Any
) -> FittedTail:
    """Fit the named series, or all. A store gives its data and its tail, and by default its latest window."""
    if is_store(inputs[0]):
        for name in given.keys() & {*DataSettings.names(), *ReadSettings.names()}:
            raise InputError(f"a store's data are already prepared; drop {flag(name)}, or give the store's input files")
        plan = open_snapshot(locate(inputs[0]), finished=False).plan
        names, given = (
            _chosen(names, plan.input.names),
            inherited(plan.settings.flat()) | dict(given),
        )
    else:
        reading = {name: given[name] for name in given.keys() & {*DataSettings.names(), *ReadSettings.names()}}
        panel = load_panel(inputs, Analysis.pick(reading))
        names = _chosen(names, panel.indexes["series"].tolist())
        plan = make_plan(panel.sel(series=names), Analysis.pick(reading | {"group": "all"}))
        log_plan_warnings(plan)
    ends = plan.times[plan.windows[1] - 1]
    series = plan.series(names, len(ends) - 1 if window in (None, "last") else find_window(ends, window))
    return fit_series(series, plan.times.dtype, plan.input.attrs["values"], given, level)


def _chosen(names: Sequence[str], known: list[str]) -> list[str]:
    """Return the series that are meant. They may also be written as one word, such as A:B."""
    if len(names) == 1 and names[0] not in known:
        names = names[0].replace(",", ":").split(":")
    for name in names:
        if name not in known:
            raise unknown("series", name, known)
    check_names(names := list(names or known))
    return names
