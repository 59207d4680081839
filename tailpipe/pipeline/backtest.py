"""Check the joint chances on a user's own panel, beside their usual rivals."""

import json
import os
import tempfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.special import kl_div

from tailpipe.compute import graph
from tailpipe.compute.runner import Runner
from tailpipe.compute.tasks import BlockResult, StoreRef
from tailpipe.errors import InputError
from tailpipe.estimates.backtest import ESTIMATORS, SHARES
from tailpipe.pipeline.plan import load_panel, make_plan, warn_of_data
from tailpipe.settings.keywords import given_keywords, takes_settings
from tailpipe.settings.run import BACKTEST_SECTIONS, Analysis, WhereSettings
from tailpipe.store import writing
from tailpipe.store.backends import locate
from tailpipe.store.plan import Plan

if TYPE_CHECKING:
    from distributed import Client

_RIVALS_SECONDS = 0.03  # for both copulas on both halves of a cell


@takes_settings(*BACKTEST_SECTIONS)
def backtest(
    panel: Any,
    client: "Client | None" = None,
    scratch: str | os.PathLike[str] | None = None,
    *,
    # data
    values: str = "auto",
    rename: str | Sequence[str] = (),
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
    """Test the joint chances out of sample on a panel, beside counting and the Gaussian and t copulas.

    Each cell's observations are dealt into two halves, in alternate blocks of 20. Each half predicts how often
    all members of the other are among their own most extreme 5%, 2%, 1% and 0.5%.

    Parameters
    ----------
    panel : path, URL, DataFrame, DataArray, Dataset or 2-d array, or a list of these
        The input, as `run` takes it.
    client : distributed.Client, optional
        Your own Dask client to compute on. Without one, local workers are started when the job is large enough.
    scratch : str or path, optional
        A folder in which workers find the input while the job lasts. Workers on other machines need one on a
        shared disk. By default it is the system's temporary folder.
    {settings}

    Returns
    -------
    xarray.Dataset
        By `share` and `estimator`: `ratio`, the predicted count over the seen one, and `deviance`, the mean Poisson
        deviance of the counts, where less is better. `seen` and `predicted` hold the counts of each cell and
        half, and `note` says why a cell has none.

    Raises
    ------
    InputError
        If the data or a setting cannot be used, or no cell can be scored.

    Examples
    --------
    >>> scores = tailpipe.backtest("ecb", base="USD", series="EUR,GBP,AUD", tail="lower", end=2025, n0=200)
    >>> ratio = scores["ratio"].sel(share=0.01)
    >>> bool(ratio.sel(estimator="tailpipe") < ratio.sel(estimator="never_fades"))
    True
    """
    given = given_keywords(locals())
    settings, runner = Analysis.pick(given), Runner(WhereSettings.pick(given), client)
    plan = make_plan(load_panel(panel, settings), settings)
    warn_of_data(plan)
    return backtest_plan(plan, runner, scratch)


def backtest_plan(plan: Plan, runner: Runner, scratch: str | os.PathLike[str] | None) -> xr.Dataset:
    """Backtest every cell of a plan. Workers read its input from a temporary store under `scratch`."""
    if runner.where.shard:
        raise InputError("a backtest sums over all its pairs; drop --shard")
    counts = np.full((*plan.shape, 2, len(SHARES), 1 + len(ESTIMATORS)), np.nan)
    notes = np.full(plan.shape, "its worker died every time", object)

    def collect(block: BlockResult) -> None:
        for pair, window, outcome in block.backtests:
            if isinstance(outcome, str):
                notes[pair, window] = outcome
            else:
                counts[pair, window] = outcome
                notes[pair, window] = "it has too few observations to score" if np.isnan(outcome).all() else ""

    try:
        Path(scratch or ".").mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix=".tailpipe-backtest-", dir=scratch, ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(f"cannot write to {scratch}: {error.strerror}; give another folder") from None
    with folder as path, writing.writing(locate(path)):
        store = writing.create(locate(path), plan, alone=True)
        store_ref, seconds = StoreRef.of(store), plan.cell_seconds + _RIVALS_SECONDS
        on_crash = graph.failing(store_ref, "")
        runner.run(store, store.unfinished(), seconds, graph.backtesting(store_ref), on_crash, collect)
    if np.isnan(counts).all():
        raise InputError(f"no pair can be backtested ({notes[0, 0]}); give a longer history or other series")
    return _scores(plan, counts, notes)


def _scores(plan: Plan, counts: np.ndarray, notes: np.ndarray) -> xr.Dataset:
    """Label the counts, and score each estimator on the halves for which it made a prediction."""
    dims = ("pair", "window", "half", "share")
    coords = {
        "pair": [":".join(group) for group in plan.groups],
        "window": plan.times[plan.windows[1] - 1],
        "share": SHARES,
        "estimator": list(ESTIMATORS),
    }
    scores = xr.Dataset({"seen": (dims, counts[..., 0]), "predicted": ((*dims, "estimator"), counts[..., 1:])}, coords)
    predicted, over = scores["predicted"], dims[:-1]
    seen, halves = scores["seen"].where(predicted.notnull()), predicted.count(over)
    total_seen = seen.sum(over)
    return scores.assign(
        ratio=predicted.sum(over) / total_seen.where(total_seen > 0),
        deviance=2 * kl_div(seen, predicted.clip(min=1e-9)).sum(over) / halves.where(halves > 0),
        total_predicted=predicted.sum(over),
        total_seen=total_seen,
        note=(dims[:2], notes),
    ).assign_attrs(settings=json.dumps(plan.settings.flat()), values=plan.panel.attrs["values"])
