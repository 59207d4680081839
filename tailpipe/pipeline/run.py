"""The main job: create or resume a store, and compute its unfinished cells."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tailpipe.compute import graph
from tailpipe.compute.runner import Runner
from tailpipe.compute.tasks import StoreRef
from tailpipe.errors import InputError
from tailpipe.monitoring.announcing import mark_alerts_seen, store_alerts
from tailpipe.pipeline.plan import load_panel, make_plan, warn_of_data
from tailpipe.pipeline.upgrade import upgrade
from tailpipe.settings.keywords import given_keywords, takes_settings
from tailpipe.settings.run import RUN_SECTIONS, Analysis, OutputSettings, WhereSettings
from tailpipe.store import writing
from tailpipe.store.backends import Location, locate
from tailpipe.store.differences import refuse_other_plan, refuse_other_streams
from tailpipe.store.plan import Plan
from tailpipe.store.store import Store, root_attributes

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Outcome:
    """What a run or a reselection did to a store."""

    store: Store
    share: np.ndarray  # the mask of the cells that were this run's to compute_pending
    computed: int


@takes_settings(*RUN_SECTIONS)
def run(
    panel: Any,
    store: str | os.PathLike[str],
    client: "Client | None" = None,
    *,
    # data
    values: str = "auto",
    base: str | None = None,
    quoted_per: str | None = None,
    invert: str | Sequence[str] = (),
    start: str | int | date | None = None,
    end: str | int | date | None = None,
    months: str | int | Sequence[int] | None = None,
    every: str | None = None,
    drop_bad_ticks: bool = False,
    # pairs
    series: str | Sequence[str] = (),
    against: str | None = None,
    pairs: str | Sequence[str | Sequence[str]] = (),
    group: str | None = None,
    # method
    preset: str = "default",
    sampling: str | None = None,
    null: str | None = None,
    replicates: int | None = None,
    null_draws: int | None = None,
    n0: int | str | None = None,
    tail: str = "upper",
    margins: str = "rank",
    norm: float = 1.0,
    kappa: float = 1.0,
    levels: str | tuple[float, float, int] = (0.01, 0.3, 150),
    seed: int = 0,
    volatility: str = "none",
    ewma_decay: float = 0.94,
    decluster: int = 0,
    chi_level: float | None = None,
    refine: int = 0,
    refine_width: float = 0.02,
    # selection
    rule: str = "paper",
    cutoff: float = 0.45,
    stop: str = "ssic",
    # windows
    window: int | str | None = None,
    step: int | str | None = None,
    # alerts
    alerts: str | Sequence[str] | None = None,
    alert_rarity: int = 1000,
    alert_strength: float = 2.75,
    stale_after: float | None = None,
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
    no_replicates: bool = False,
    overwrite: bool = False,
    # reading files
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    sheet: str | int | None = None,
    header_row: int | None = None,
    data_rows: str | tuple[int, int] | None = None,
    time_column: str | int | Sequence[str | int] = (),
    date_order: str | None = None,
    date_format: str | None = None,
    time_zone: str | None = None,
    layout: str | None = None,
    name_column: str | int | Sequence[str | int] = (),
    value_column: str | int | Sequence[str | int] = (),
) -> xr.Dataset:
    """Select a threshold for every pair and window of a panel, and write the results to a store.

    Called again with the same arguments, it computes only the cells that are pending or failed.

    Parameters
    ----------
    panel : path, URL, DataFrame, DataArray, Dataset or 2-d array, or a list of these
        The input, as `read_panel` takes it. Prices are turned into log returns.
    store : str or path
        Where to write the zarr store: a folder, or an s3:// URL.
    client : distributed.Client, optional
        Your own Dask client to compute on. Without one, local workers are started when the job is large enough.
    {settings}

    Returns
    -------
    xarray.Dataset
        The store's results, opened lazily. A cell that raised an error has the status `failed`.

    Raises
    ------
    InputError
        If the data or a setting cannot be used, or the store holds another job. Nothing was changed.
    RunError
        If the run could not finish. The same call goes on from the finished cells.

    Examples
    --------
    >>> results = tailpipe.run("ecb", "falls.zarr", base="USD", series="EUR,GBP,CHF", tail="lower", start=2020)
    >>> results["pair"].values.tolist()
    ['EUR:GBP', 'EUR:CHF', 'GBP:CHF']
    """
    given = given_keywords(locals())
    settings, runner, location = Analysis.pick(given), Runner(WhereSettings.pick(given), client), locate(store)
    plan = make_plan(load_panel(panel, settings), settings)
    warn_of_data(plan)
    return execute_plan(plan, location, runner, OutputSettings.pick(given).overwrite).store.open()


def existing_store(plan: Plan, location: Location) -> Store | None:
    """Return the store that this plan would resume, if any. Raises InputError if something else is there."""
    writing.check_is_store(location)
    if root_attributes(location) is None:
        return None
    store = Store(location)
    refuse_other_plan(store, plan)
    return store


def execute_plan(plan: Plan, location: Location, runner: Runner, overwrite: bool) -> Outcome:
    """Lock the store, create it if need be, and compute its unfinished cells."""
    shard = runner.where.shard
    if shard and overwrite:
        raise InputError("with --overwrite each shard would delete the others' work; remove the store first instead")
    with writing.writing(location, shard):
        if overwrite:
            writing.clear(location)
        store = existing_store(plan, location)
        if store is None:
            store = writing.create(location, plan, alone=not shard)
        elif not shard and (store.unfinished().any() or "upgrading" in store.attrs):
            refuse_other_streams(store)
            store = upgrade(store, runner)
        outcome = compute_pending(store, plan, runner)
        mark_alerts_seen(store)
        return outcome


def compute_pending(store: Store, plan: Plan, runner: Runner) -> Outcome:
    """Compute the pending and failed cells of a store that this process holds, and then its alerts."""
    todo = store.unfinished()
    share = store.shard(*runner.where.shard) if runner.where.shard else np.ones_like(todo)
    todo &= share
    if todo.any():
        refuse_other_streams(store)
        store_ref, seconds = StoreRef.of(store), plan.cell_seconds
        crash = graph.failing(store_ref, "its worker died every time, perhaps for lack of memory")
        runner.run(store, todo, seconds, graph.computing(store_ref, seconds), crash)
    store_alerts(store, plan)
    return Outcome(store, share, int(todo.sum()))
