"""Bringing a rolling store up to date, computing only what is new or revised."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from tailpipe.compute.runner import Runner
from tailpipe.errors import InputError
from tailpipe.messages import worded
from tailpipe.method.status import Status
from tailpipe.monitoring.announcing import Tell, announce, mark_alerts_seen
from tailpipe.monitoring.row_log import start_from_now
from tailpipe.pipeline.costs import refuse_too_large
from tailpipe.pipeline.plan import load_panel, make_plan
from tailpipe.pipeline.repair import mend
from tailpipe.pipeline.run import compute_pending
from tailpipe.pipeline.updates import PlannedUpdate, Update, plan_update
from tailpipe.pipeline.upgrade import upgrade
from tailpipe.settings.keywords import UNCHANGED, takes_settings
from tailpipe.settings.run import ROW_ALERT_KINDS, RUN_SECTIONS, Analysis, OutputSettings, RunKeywords, WhereSettings
from tailpipe.store import writing
from tailpipe.store.backends import Location, locate
from tailpipe.store.differences import refuse_other_streams
from tailpipe.store.manifests import STATE_MANIFESTS, DamageError
from tailpipe.store.plan import Plan
from tailpipe.store.repairing import restore_root
from tailpipe.store.store import Store, has_lost_root, read_root
from tailpipe.store.verifying import verify

if TYPE_CHECKING:
    from distributed import Client

_READ_WHOLE_BYTES = 256e6  # a judgement: to check every byte of a larger store would be most of an evening's update


@takes_settings(*RUN_SECTIONS, **dict.fromkeys(Analysis.pick({}).flat(), UNCHANGED))
def monitor(
    panel: Any, store: str | os.PathLike[str], client: "Client | None" = None, **settings: Unpack[RunKeywords]
) -> Update:
    """Create a rolling store or bring it up to date, and return what changed with any new alerts.

    A keyword that is not given stays as the store has it. For a new store it has its default in `run`.

    Parameters
    ----------
    panel : path, URL, DataFrame, DataArray, Dataset or 2-d array, or a list of these
        The whole history, or only its latest rows, as `read_panel` takes it.
    store : str or path
        The rolling store: a folder, or an s3:// URL.
    client : distributed.Client, optional
        Your own Dask client to compute on. Without one, local workers are started when the job is large enough.
    {settings}

    Returns
    -------
    Update
        The counts of what was new, and the alerts that had not been announced before.

    Raises
    ------
    InputError
        If the input cannot be joined to the store's history, or a setting differs from the store's.
    RunError
        If the update could not finish. The next one finishes it.

    Examples
    --------
    >>> _ = tailpipe.monitor("ecb", "watch.zarr", pairs="GBP:CHF", window=1000, step=250, start=2010, end=2014)
    >>> update = tailpipe.monitor("ecb", "watch.zarr", end=2015)
    >>> update.new_rows, update.new_windows
    (256, 1)
    """
    return update_store(panel, locate(store), settings, Runner(WhereSettings.pick(settings), client), lambda *_: None)


def update_store(source: Any, location: Location, given: Mapping[str, Any], runner: Runner, tell: Tell) -> Update:
    """Plan an update, make it under the store's lock, and pass the new alerts to `tell`."""
    if runner.where.shard:
        raise InputError(
            worded("monitor is one writer and takes no {shard}; build a long history with `tailpipe run --shard` first")
        )
    writing.check_is_store(location)
    overwrite = OutputSettings.pick(given).overwrite
    if not overwrite and (has_lost_root(location) or read_root(location)):
        with writing.writing(location):
            restore_root(location)
            return _repair_and_update(source, location, given, runner, tell)
    planned = plan_update(source, location, given)  # before the lock, which would make a folder
    refuse_too_large(planned.plan, location)
    with writing.writing(location):
        if overwrite:
            writing.clear(location)
        if read_root(location):
            raise InputError(f"another tailpipe has just updated {location.name}; run this again")
        return _make(planned, location, runner, tell)


def _repair_and_update(source: Any, location: Location, given: Mapping[str, Any], runner: Runner, tell: Tell) -> Update:
    """Update a store that exists, after mending any damage to it.

    A large store is read whole only if it shows a sign of damage, or if there are no new data.
    """

    def read_whole_and_repair() -> int:
        """Return the number of lost cells, which are computed from the history as it was."""
        findings = verify(store := Store(location))
        store = mend(store, findings, lambda: _given_plan(source, store, given))
        if not findings.faults:
            return 0
        computed = compute_pending(store, store.plan, runner, findings.lost_cells(store)).computed
        if STATE_MANIFESTS[writing.ANNOUNCED] in findings.damaged:
            mark_alerts_seen(store)
        return computed

    glance = verify(store := Store(location), read=False)
    was_read = bool(glance.faults) or glance.size < _READ_WHOLE_BYTES
    if not was_read:
        mend(store, glance, None)
    repaired = read_whole_and_repair() if was_read else 0
    planned = plan_update(source, location, given)
    refuse_too_large(planned.plan, location)
    if planned.stale is None and not was_read:
        repaired, was_read = read_whole_and_repair(), True
    try:
        update = _make(planned, location, runner, tell)
    except DamageError:
        if was_read:
            raise
        repaired = read_whole_and_repair()
        update = _make(replace(plan_update(source, location, given), update=planned.update), location, runner, tell)
    return replace(update, computed_cells=update.computed_cells + repaired)


def _given_plan(source: Any, store: Store, given: Mapping[str, Any]) -> Plan | None:
    """Return the plan that the input makes without the stored history, or None if it is too short to make one."""
    settings = Analysis.pick(store.settings.flat() | {"end": None, "data_rows": None} | dict(given))
    panel = load_panel(source, settings, store.attrs["values"])
    try:
        return make_plan(panel, settings)
    except InputError:
        return None


def _make(planned: PlannedUpdate, location: Location, runner: Runner, tell: Tell) -> Update:
    """Make a planned update of a store that this process holds."""
    plan, store = planned.plan, planned.store
    if store is None:
        store = writing.create(location, plan, alone=True)
    elif planned.stale is not None:
        refuse_other_streams(store)
        if set(plan.settings.alerts.alerts) & set(ROW_ALERT_KINDS):
            start_from_now(store)
        store = writing.extend(upgrade(store, runner), plan, planned.stale)
    elif store.unfinished().any() or "upgrading" in store.attrs:
        store = upgrade(store, runner)
    if store.location.get(writing.ANNOUNCED) is None:  # from here on, `run` leaves announcing to monitor
        store.location.put(writing.ANNOUNCED, b"[]")
    outcome = compute_pending(store, plan, runner)
    update = replace(planned.update, computed_cells=outcome.computed)
    if outcome.unseen:
        return replace(update, unfinished_cells=outcome.unseen[Status.failed])
    writing.drop_old_inputs(store)
    return replace(update, alerts=tuple(announce(store, tell)), unfinished_cells=int(store.unfinished().sum()))
