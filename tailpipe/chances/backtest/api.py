"""Check the joint chances on a user's own panel, beside their usual rivals."""

import json
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import xarray as xr
from scipy.special import kl_div

from tailpipe.chances.backtest.halves import ESTIMATORS, SHARES
from tailpipe.compute import blocks as graph
from tailpipe.compute.runner import Runner
from tailpipe.compute.tasks import BlockResult, StoreRef, backtest_block, mark_failed
from tailpipe.errors import InputError
from tailpipe.messages import worded
from tailpipe.runs.plan import load_panel, make_plan, warn_of_data
from tailpipe.settings.keywords import takes_settings
from tailpipe.settings.run import BACKTEST_SECTIONS, Analysis, BacktestKeywords, WhereSettings
from tailpipe.store import writing
from tailpipe.store.backends import locate
from tailpipe.store.plan import Plan

if TYPE_CHECKING:
    from distributed import Client

_RIVALS_SECONDS = 0.03  # for both copulas on both halves of a cell; a judgement


@takes_settings(*BACKTEST_SECTIONS)
def backtest(
    panel: Any,
    client: "Client | None" = None,
    scratch: str | os.PathLike[str] | None = None,
    **settings: Unpack[BacktestKeywords],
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
    analysis, runner = Analysis.pick(settings), Runner(WhereSettings.pick(settings), client)
    plan = make_plan(load_panel(panel, analysis), analysis)
    warn_of_data(plan)
    return backtest_plan(plan, runner, scratch)


def backtest_plan(plan: Plan, runner: Runner, scratch: str | os.PathLike[str] | None) -> xr.Dataset:
    """Backtest every cell of a plan. Workers read its input from a temporary store under `scratch`."""
    if runner.where.shard:
        raise InputError(worded("a backtest sums over all its pairs; drop {shard}"))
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
        on_crash = graph.one_task(mark_failed, store_ref, "")
        runner.run(store, store.unfinished(), seconds, graph.one_task(backtest_block, store_ref), on_crash, collect)
    if np.isnan(counts).all():
        raise InputError(worded("no pair can be backtested ({}); give a longer history or other series", notes[0, 0]))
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
        note=(dims[:2], np.frompyfunc(str, 1, 1)(notes)),
    ).assign_attrs(settings=json.dumps(plan.settings.flat()), values=plan.panel.attrs["values"])
