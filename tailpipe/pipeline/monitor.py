"""Bringing a rolling store up to date, computing only what is new or revised."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Any

from tailpipe.compute.runner import Runner
from tailpipe.errors import InputError
from tailpipe.monitoring.announcing import Tell, announce
from tailpipe.monitoring.row_log import start_from_now
from tailpipe.pipeline.run import compute_pending
from tailpipe.pipeline.updates import Update, plan_update
from tailpipe.pipeline.upgrade import upgrade
from tailpipe.settings.keywords import UNCHANGED, given_keywords, takes_settings
from tailpipe.settings.run import ROW_ALERT_KINDS, RUN_SECTIONS, OutputSettings, WhereSettings
from tailpipe.store import writing
from tailpipe.store.backends import Location, locate
from tailpipe.store.differences import refuse_other_streams
from tailpipe.store.store import root_attributes

if TYPE_CHECKING:
    from distributed import Client


@takes_settings(*RUN_SECTIONS)
def monitor(
    panel: Any,
    store: str | os.PathLike[str],
    client: "Client | None" = None,
    *,
    # data
    values: str = UNCHANGED,
    base: str | None = UNCHANGED,
    quoted_per: str | None = UNCHANGED,
    invert: str | Sequence[str] = UNCHANGED,
    start: str | int | date | None = UNCHANGED,
    end: str | int | date | None = UNCHANGED,
    months: str | int | Sequence[int] | None = UNCHANGED,
    every: str | None = UNCHANGED,
    drop_bad_ticks: bool = UNCHANGED,
    # pairs
    series: str | Sequence[str] = UNCHANGED,
    against: str | None = UNCHANGED,
    pairs: str | Sequence[str | Sequence[str]] = UNCHANGED,
    group: str | None = UNCHANGED,
    # method
    preset: str = UNCHANGED,
    sampling: str | None = UNCHANGED,
    null: str | None = UNCHANGED,
    replicates: int | None = UNCHANGED,
    null_draws: int | None = UNCHANGED,
    n0: int | str | None = UNCHANGED,
    tail: str = UNCHANGED,
    margins: str = UNCHANGED,
    norm: float = UNCHANGED,
    kappa: float = UNCHANGED,
    levels: str | tuple[float, float, int] = UNCHANGED,
    seed: int = UNCHANGED,
    volatility: str = UNCHANGED,
    ewma_decay: float = UNCHANGED,
    decluster: int = UNCHANGED,
    chi_level: float | None = UNCHANGED,
    refine: int = UNCHANGED,
    refine_width: float = UNCHANGED,
    # selection
    rule: str = UNCHANGED,
    cutoff: float = UNCHANGED,
    stop: str = UNCHANGED,
    # windows
    window: int | str | None = UNCHANGED,
    step: int | str | None = UNCHANGED,
    # alerts
    alerts: str | Sequence[str] | None = UNCHANGED,
    alert_rarity: int = UNCHANGED,
    alert_strength: float = UNCHANGED,
    stale_after: float | None = UNCHANGED,
    # where
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | None = None,
    cluster: str | None = None,
    shard: str | tuple[int, int] | None = None,
    tls_ca_file: str | None = None,
    tls_cert: str | None = None,
    tls_key: str | None = None,
    wait: float = 900.0,
    # output
    no_replicates: bool = UNCHANGED,
    overwrite: bool = False,
    # reading files
    encoding: str | None = UNCHANGED,
    separator: str | None = UNCHANGED,
    decimal: str | None = UNCHANGED,
    missing: str | float | Sequence[str | float] = UNCHANGED,
    sheet: str | int | None = UNCHANGED,
    header_row: int | None = UNCHANGED,
    data_rows: str | tuple[int, int] | None = UNCHANGED,
    time_column: str | int | Sequence[str | int] = UNCHANGED,
    date_order: str | None = UNCHANGED,
    date_format: str | None = UNCHANGED,
    time_zone: str | None = UNCHANGED,
    layout: str | None = UNCHANGED,
    name_column: str | int | Sequence[str | int] = UNCHANGED,
    value_column: str | int | Sequence[str | int] = UNCHANGED,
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
    given = given_keywords(locals())
    return update_store(panel, locate(store), given, Runner(WhereSettings.pick(given), client), lambda *_: None)


def update_store(
    source: Any,
    location: Location,
    given: Mapping[str, Any],
    runner: Runner,
    tell: Tell,
) -> Update:
    """Plan an update, make it under the store's lock, and pass the new alerts to `tell`."""
    if runner.where.shard:
        raise InputError(
            "monitor is one writer and takes no --shard; build a long history with `tailpipe run --shard` first"
        )
    planned = plan_update(source, location, given)
    with writing.writing(location):
        plan, store = planned.plan, planned.store
        if OutputSettings.pick(given).overwrite:
            writing.clear(location)
        if root_attributes(location) != (store and store.attrs):
            raise InputError(f"another tailpipe has just updated {location.name}; run this again")
        if store is None:
            store = writing.create(location, plan, alone=True)
        elif planned.stale is not None:
            refuse_other_streams(store)
            if set(plan.settings.alerts.alerts) & set(ROW_ALERT_KINDS):
                start_from_now(store)
            store = writing.extend(upgrade(store, runner), plan, planned.stale)
        elif store.unfinished().any() or "upgrading" in store.attrs:
            store = upgrade(store, runner)
        if location.get(writing.ANNOUNCED) is None:  # from here on, `run` leaves announcing to monitor
            location.put(writing.ANNOUNCED, b"[]")
        computed = compute_pending(store, plan, runner).computed
        writing.drop_old_inputs(store)
        alerts = tuple(announce(store, tell))
        return replace(
            planned.update,
            computed_cells=computed,
            unfinished_cells=int(store.unfinished().sum()),
            alerts=alerts,
        )
