"""Plan a job: read and prepare its input, and choose its cells."""

import logging
from collections import Counter
from collections.abc import Iterable
from typing import Any

import xarray as xr

from tailpipe.errors import InputError
from tailpipe.io.read import read_inputs
from tailpipe.messages import worded
from tailpipe.panel.checks import check_panel
from tailpipe.panel.groups import Group, append_new_groups, choose_groups, log_tail_order
from tailpipe.panel.prepare import prepare
from tailpipe.settings.cautions import level_warnings
from tailpipe.settings.run import Analysis
from tailpipe.store.plan import Plan

log = logging.getLogger("tailpipe")

_WARNINGS_PER_KIND = 3


def load_panel(source: Any, settings: Analysis, stored_kind: str | None = None) -> xr.DataArray:
    """Read the input and prepare it as the settings say. `--values auto` keeps the kind that a store has."""
    return prepare(read_inputs(source, settings.reading), settings.data, stored_kind=stored_kind)


def make_plan(panel: xr.DataArray, settings: Analysis, kept: list[Group] | None = None) -> Plan:
    """Plan the groups in `kept`, then any others that the settings ask for. Raises InputError if impossible."""
    series = panel["series"].to_numpy().tolist()
    if settings.pairs.both_ways and len(set(settings.path.tail.split(":"))) == 1:
        raise InputError(worded("{both_ways} needs two tails that differ; drop it, or give {tail=lower:upper}"))
    groups = append_new_groups(kept or [], choose_groups(series, settings.pairs), settings.path.tail)
    for size in set(map(len, groups)):
        settings.path.tails(size)
    used = {name for group in groups for name in group}
    plan = Plan(panel.isel(series=[name in used for name in series]), groups, settings)
    _ = plan.windows
    if kept is None:  # an update of a store does not repeat these every evening
        log_tail_order(groups, settings.pairs, settings.path.tail, panel.attrs["values"])
        for caution in level_warnings(settings.path):
            log.warning("%s", caution)
    return plan


def log_plan_warnings(plan: Plan) -> None:
    """Log the warnings of the data checks on a plan's panel."""
    log_warnings(plan.warnings)


def log_panel_warnings(panel: xr.DataArray) -> None:
    """Run the data checks on a prepared panel, and log their warnings."""
    log_warnings(map(vars, check_panel(panel)))


def log_warnings(findings: Iterable[dict[str, Any]]) -> None:
    """Log the first few findings of each kind, and a count of the rest."""
    kinds: Counter[str] = Counter()
    for finding in findings:
        kinds[finding["kind"]] += 1
        if kinds[finding["kind"]] <= _WARNINGS_PER_KIND:
            log.warning("%s", finding["message"])
    if hidden := sum(max(count - _WARNINGS_PER_KIND, 0) for count in kinds.values()):
        log.warning("%d more of these kinds; `tailpipe inspect` and the report list them all.", hidden)
