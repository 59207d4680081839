"""Bringing a rolling store up to date, computing only what is new or revised."""

import json
import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tailpipe.errors import InputError
from tailpipe.panel.checks import EVENT_KINDS
from tailpipe.panel.prepare import prepare
from tailpipe.panel.read import read_panel
from tailpipe.pipeline import history, writing
from tailpipe.pipeline.alerting import Alert, announce
from tailpipe.pipeline.differences import refuse_other_settings, refuse_other_streams
from tailpipe.pipeline.execute import Runner
from tailpipe.pipeline.location import Location, locate
from tailpipe.pipeline.plan import Plan, load_panel, make_plan
from tailpipe.pipeline.run import finish
from tailpipe.pipeline.store import Store, root_attributes
from tailpipe.settings.fields import refuse_unknown
from tailpipe.settings.method import PRESETS
from tailpipe.settings.reading import ReadSettings
from tailpipe.settings.run import RUN_SECTIONS, Analysis, OutputSettings, PairSettings, WhereSettings

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("tailpipe")


@dataclass(frozen=True)
class Update:
    """What one call of `monitor` did."""

    new_rows: int = 0
    new_windows: int = 0
    new_pairs: int = 0
    revised_values: int = 0
    revised_cells: int = 0
    computed_cells: int = 0
    unfinished_cells: int = 0
    alerts: tuple[Alert, ...] = ()  # those not announced before


@dataclass(frozen=True)
class Pending:
    """An update that is worked out and not yet made."""

    plan: Plan
    update: Update
    store: Store | None = None
    stale: np.ndarray | None = None  # None if the store's plan stays as it is

    def cells_to_compute(self) -> int:
        pairs, windows = self.plan.shape
        if self.store is None:
            return pairs * windows
        redone = self.store.unfinished() if self.stale is None else self.store.unfinished() | self.stale
        return pairs * windows - int((~redone[:, :windows]).sum())


def monitor(panel: Any, store: str | os.PathLike[str], client: "Client | None" = None, **settings: Any) -> Update:
    """Create a rolling store or bring it up to date. `panel` is the whole history, or its latest part.

    Keywords are those of `run`. One that is not given stays as the store has it.
    """
    refuse_unknown(settings, RUN_SECTIONS)
    return update_store(panel, locate(store), settings, Runner(WhereSettings.pick(settings), client), lambda _: None)


def update_store(
    source: Any,
    location: Location,
    given: Mapping[str, Any],
    runner: Runner,
    tell: Callable[[list[Alert]], None],
) -> Update:
    if runner.where.shard:
        raise InputError(
            "monitor is one writer and takes no --shard; build a long history with `tailpipe run --shard` first"
        )
    pending = work_out(source, location, given)
    with writing.writing(location):
        plan, store = pending.plan, pending.store
        if OutputSettings.pick(given).overwrite:
            writing.clear(location)
        if root_attributes(location) != (store and store.attrs):
            raise InputError(f"another tailpipe has just updated {location.name}; run this again")
        if store is None:
            store = writing.create(location, plan, alone=True)
        elif pending.stale is not None:
            refuse_other_streams(store)
            store = writing.extend(store, plan, pending.stale)
        if location.get(writing.ANNOUNCED) is None:  # from here on, `run` leaves announcing to monitor
            location.put(writing.ANNOUNCED, b"[]")
        computed = finish(store, plan, runner).computed
        writing.drop_old_inputs(store)
        alerts = tuple(announce(store, tell))
        return replace(
            pending.update,
            computed_cells=computed,
            unfinished_cells=int(store.unfinished().sum()),
            alerts=alerts,
        )


def work_out(source: Any, location: Location, given: Mapping[str, Any]) -> Pending:
    """Read the input and compare it with the store, changing nothing."""
    writing.refuse_foreign(location)
    fresh = OutputSettings.pick(given).overwrite or root_attributes(location) is None
    store = None if fresh else Store(location)
    settings = Analysis.pick(given if store is None else _inherit(store, given))
    if not settings.windows.window:
        raise InputError("monitor follows rolling windows; give --window and --step, such as --window 1000 --step 21")
    if store is None:
        plan = make_plan(load_panel(source, settings), settings)
        _warn(None, plan, [])
        return Pending(plan, Update(len(plan.times), plan.shape[1], plan.shape[0]))

    refuse_other_settings(store, settings, ["values", "base", "quoted_per", "invert", "every"])
    old = store.plan
    read = read_panel(source, **asdict(settings.reading))
    # The latest rows may lack a series, and say too little about whether they are prices.
    inverted = tuple(name for name in settings.data.invert if name in read.indexes["series"])
    new = prepare(read, replace(settings.data, values=store.attrs["values"], invert=inverted))
    plan = make_plan(history.join(old.panel, new, bool(settings.data.every)), settings, old.groups)
    same = plan.fingerprint == store.attrs["input_fingerprint"] and plan.groups == old.groups
    if same and settings.alerts == old.settings.alerts:
        history.warn_of_stalls(old, plan)
        return Pending(plan, Update(), store)
    _warn(old, plan, json.loads(store.attrs["warnings"]))
    revised = history.revisions(old, plan)
    stale = history.stale_cells(old, plan, revised)
    history.tell_of_changes(old, plan, revised)
    update = Update(
        new_rows=int((plan.times > old.times[-1]).sum()),
        new_windows=max(plan.shape[1] - old.shape[1], 0),
        new_pairs=plan.shape[0] - old.shape[0],
        revised_values=int(revised.sum()),
        revised_cells=int(stale.sum()),
    )
    return Pending(plan, update, store, stale)


def _inherit(store: Store, given: Mapping[str, Any]) -> dict[str, Any]:
    """The store's settings under those given. Where to stop and how a file is spelled are not carried over."""
    dropped = {"end", *ReadSettings.names()} - {"value_column", "name_column", "time_zone", "missing"}
    if "preset" in given:
        dropped |= set(PRESETS["default"])
    if set(given) & set(PairSettings.names()):
        dropped |= set(PairSettings.names())
    return {name: value for name, value in store.settings.flat().items() if name not in dropped} | dict(given)


def _warn(old: Plan | None, plan: Plan, known: list[dict[str, Any]]) -> None:
    """Only of what is new, so that an uneventful evening stays quiet."""

    def gist(finding: dict[str, Any]) -> tuple[str, str, int]:
        return finding["kind"], finding["series"], finding["count"] * (finding["kind"] in EVENT_KINDS)

    seen = set(map(gist, known))
    for finding in plan.warnings:
        if gist(finding) not in seen:
            log.warning("%s", finding["message"])
    history.warn_of_stalls(old, plan)
