"""The main job: create or resume a store, and compute its unfinished cells."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.pipeline import graph, writing
from tailpipe.pipeline.alerting import announce_nothing_old, store_alerts
from tailpipe.pipeline.differences import refuse_other_plan, refuse_other_streams
from tailpipe.pipeline.execute import Runner
from tailpipe.pipeline.location import Location, locate
from tailpipe.pipeline.plan import Plan, load_panel, make_plan
from tailpipe.pipeline.store import Store, root_attributes
from tailpipe.pipeline.tasks import Ticket
from tailpipe.settings.fields import refuse_unknown
from tailpipe.settings.run import RUN_SECTIONS, Analysis, OutputSettings, WhereSettings

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Outcome:
    store: Store
    share: np.ndarray  # the mask of the cells that were this run's to finish
    computed: int


def run(panel: Any, store: str | os.PathLike[str], client: "Client | None" = None, **settings: Any) -> xr.Dataset:
    """Select a threshold for every pair and window of a panel, write `store`, and return it opened.

    `panel` is anything that `read_panel` takes. Keywords are the flags of `tailpipe run`, with
    underscores. Called again, it computes only the cells that are pending or failed.
    """
    refuse_unknown(settings, RUN_SECTIONS)
    analysis, runner, location = (
        Analysis.pick(settings),
        Runner(WhereSettings.pick(settings), client),
        locate(store),
    )
    plan = make_plan(load_panel(panel, analysis), analysis)
    return carry_out(plan, location, runner, OutputSettings.pick(settings).overwrite).store.open()


def existing_store(plan: Plan, location: Location) -> Store | None:
    """The store that this plan would resume. Raises InputError if something else is there."""
    writing.refuse_foreign(location)
    if root_attributes(location) is None:
        return None
    store = Store(location)
    refuse_other_plan(store, plan)
    return store


def carry_out(plan: Plan, location: Location, runner: Runner, overwrite: bool) -> Outcome:
    shard = runner.where.shard
    if shard and overwrite:
        raise InputError("with --overwrite each shard would delete the others' work; remove the store first instead")
    with writing.writing(location, shard):
        if overwrite:
            writing.clear(location)
        store = existing_store(plan, location)
        if store is None:
            store = writing.create(location, plan, alone=not shard)
        outcome = finish(store, plan, runner)
        announce_nothing_old(store)
        return outcome


def finish(store: Store, plan: Plan, runner: Runner) -> Outcome:
    """Compute the pending and failed cells of a store that this process holds, and then its alerts."""
    todo = store.unfinished()
    share = store.shard(*runner.where.shard) if runner.where.shard else np.ones_like(todo)
    todo &= share
    if todo.any():
        refuse_other_streams(store)
        ticket, seconds = Ticket.of(store), plan.cell_seconds
        crash = graph.failing(ticket, "its worker died every time, perhaps for lack of memory")
        runner.run(store, todo, seconds, graph.computing(ticket, seconds), crash)
    store_alerts(store, plan)
    return Outcome(store, share, int(todo.sum()))
