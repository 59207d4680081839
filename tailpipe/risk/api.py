"""Fit one model for tomorrow, which answers for any of its series and any book of them."""

import logging
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import xarray as xr

from tailpipe.chances.api import ask_store
from tailpipe.chances.records import Records
from tailpipe.compute.runner import Runner, parallel_map
from tailpipe.errors import InputError, TailpipeError
from tailpipe.questions.question import Limits, limits_by_name
from tailpipe.risk.model.fitted import Fitted
from tailpipe.risk.risk_model import RiskModel
from tailpipe.risk.saving import load
from tailpipe.risk.sources import Source, read_source, warn_of_source
from tailpipe.settings.data import DataSettings
from tailpipe.settings.keywords import takes_settings
from tailpipe.settings.method import PathSettings
from tailpipe.settings.model import FitKeywords, ForecastSettings, ModelSettings
from tailpipe.settings.reading import ReadSettings
from tailpipe.settings.run import WhereSettings

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("tailpipe")

_MOST_FOR_CHANCE = 5  # series; with more, `chance` is too slow to give a forecast's long-run probability


@takes_settings(DataSettings, ReadSettings, WhereSettings)
def fit(
    returns: Any,
    as_of: Any = None,
    *,
    volatility: str = "auto",
    series: str | Sequence[str] = (),
    client: "Client | None" = None,
    **settings: Unpack[FitKeywords],
) -> RiskModel:
    """Fit a model of the next rows: each series' volatility, their moving correlation, and their joint tail.

    Parameters
    ----------
    returns : DataFrame, DataArray, 2-d array, store, or a path that `run` takes
        A table holds observations, one row each, with NaN where a series has none. Small moves around zero are
        taken as log returns. A store or a file is read as `run` reads it, and so is a table if `values` is given.
    as_of : date, str or int, optional
        The last date, or row number, that the model may see. By default it sees all.
    volatility : {"auto", "garch", "ewma", "none"}, default "auto"
        "none" models an average row. "auto" is "garch" for moves around zero, and "none" for levels such as flows.
    series : str or list of str, optional
        Fit only these series.
    client : distributed.Client, optional
        Your own Dask client, over which the series' fits are spread. By default they run on threads.
    {settings}

    Returns
    -------
    RiskModel
        The model, standing after the last row. Print it for a summary.

    Raises
    ------
    InputError
        If the data or a setting cannot be used.

    Examples
    --------
    >>> model = tailpipe.fit("ecb", "2008-10-10", base="USD", series="EUR,GBP,AUD,NZD")
    >>> round(float(model.chance({"AUD": "-2%", "NZD": "-2%"})["probability"]), 1)
    0.1
    """
    chosen, runner = ModelSettings(as_of, volatility), Runner(WhereSettings.pick(settings), client)
    model = fit_source(read_source(returns, {**settings, "series": series}, chosen.as_of), chosen.volatility, runner)
    for note in model.notes:
        log.warning("%s", note)
    return model


def fit_source(source: Source, volatility: str, runner: Runner) -> RiskModel:
    """Fit the model to a source's history."""
    history = source.history
    tail = source.tail if source.tail in ("upper", "lower") else "lower" if history.are_moves else "upper"
    return RiskModel(Fitted.fit(history, volatility, partial(parallel_map, runner)), history, source.base, tail)


def load_model(path: str | os.PathLike[str]) -> RiskModel:
    """Read a model that `RiskModel.save` wrote. The file holds only arrays and text, so reading it runs no code.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    RiskModel
        The model, which gives the same answers as the one that was saved.

    Examples
    --------
    >>> _ = tailpipe.fit("ecb", 2025, series="GBP,CHF", start=2022).save("model.npz")
    >>> tailpipe.load_model("model.npz").as_of
    '2025-12-31'
    """
    saved = load(path)
    return RiskModel(saved.fitted, saved.history, saved.base, saved.tail)


@takes_settings(DataSettings, ReadSettings, WhereSettings)
def forecast(
    source: Any,
    limits: Limits | None = None,
    given: Limits | None = None,
    *,
    each: float | str | None = None,
    at_least: int | None = None,
    horizon: int = 1,
    tail: str | None = None,
    as_of: Any = None,
    volatility: str = "auto",
    series: str | Sequence[str] = (),
    client: "Client | None" = None,
    **settings: Unpack[FitKeywords],
) -> xr.Dataset:
    """Fit the risk model, and return an event's probability for the next rows beside its long-run probability.

    Parameters
    ----------
    source : DataFrame, DataArray, 2-d array, store, or a path that `run` takes
        The data, as `fit` takes them.
    limits, given : dict, optional
        The limits that are asked about, and those that are taken to be passed, as `tailpipe.chance` takes them.
    each : float or str, optional
        The limit of every fitted series that has no other.
    at_least, horizon : int, optional
        How many of the limits must be passed (all), by the totals over how many rows (1).
    tail : {"lower", "upper"}, optional
        The tail in which a limit such as "q0.99" lies. By default it is a store's, or else "lower" for returns.
    as_of, volatility, series, client
        As for `fit`.
    {settings}

    Returns
    -------
    xarray.Dataset
        What `RiskModel.chance` returns, and `long_run_probability`. `attrs["long_run_method"]` names the estimator
        of that: "tail_extrapolation" if `tailpipe.chance` can answer from the store, and otherwise "static_model".

    Examples
    --------
    >>> answer = tailpipe.forecast("ecb", each="-2%", as_of="2008-10-10", base="USD", series="AUD,NZD")
    >>> bool(answer["probability"] > 3 * answer["long_run_probability"]), answer.attrs["long_run_method"]
    (True, 'static_model')
    """
    model_settings, runner = ModelSettings(as_of, volatility), Runner(WhereSettings.pick(settings), client)
    ask, asked, assumed = (
        ForecastSettings(horizon=horizon, at_least=at_least),
        limits_by_name(limits),
        limits_by_name(given),
    )
    if not isinstance(source, Source):  # the command has read it, to tell limits from names
        source = read_source(source, {**settings, "series": series}, model_settings.as_of)
    source = source._replace(tail=PathSettings(tail=tail).tail) if tail else source
    warn_of_source(source, [*asked, *assumed] if asked else source.history.names, model_settings.volatility)
    model = fit_source(source, model_settings.volatility, runner)
    if each is not None:
        asked |= {name: each for name in model.series if name not in asked | assumed}
    answer = model.chance(asked, assumed, ask.at_least, ask.horizon)
    left_out = model.left_out if each is not None else []
    long_run = _long_run(source, model, answer, ask)
    return answer.assign(
        long_run_probability=math.nan if long_run is None else float(long_run["probability"]),
        note=" ".join([*left_out, answer["note"].item()]).strip(),
    ).assign_attrs(long_run_method="" if long_run is None else long_run.attrs["method"])


def _long_run(source: Source, model: RiskModel, answer: xr.Dataset, ask: ForecastSettings) -> xr.Dataset | None:
    """Answer the same question for an average row. `chance` does so where it can, so that the two commands agree."""
    if answer.attrs["volatility"] == "none":
        return answer
    asked, given = dict[str, str](), dict[str, str]()
    for name, row in answer.to_dataframe().iterrows():
        (given if row["given"] else asked)[str(name)] = f"{'>' if row['side'] > 0 else '<'}{float(row['limit'])!r}"
    is_simple = answer.sizes["series"] <= _MOST_FOR_CHANCE and ask.horizon == 1 and ask.at_least in (None, len(asked))
    if source.whole_store and is_simple:
        with suppress(TailpipeError):  # as for a pegged series, or a run that is unfinished
            return ask_store(Records(source.whole_store, None), asked, given)
    with suppress(InputError):  # the history may hold too few stretches of this length
        return model.long_run(ask.horizon).chance(asked, given, ask.at_least)
    return None
