"""Fit one model for tomorrow, which answers for any of its series and any book of them."""

import io
import logging
import os
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.compute.mapping import spread
from tailpipe.compute.runner import Runner
from tailpipe.errors import InputError
from tailpipe.questions.book import Weights, read_weights
from tailpipe.questions.question import Limits
from tailpipe.results.files import write
from tailpipe.risk.model.fitted import Fitted
from tailpipe.risk.risk_model import Asker
from tailpipe.risk.saving import from_arrays, to_arrays
from tailpipe.risk.sources import Source, new_rows, read_source
from tailpipe.risk.text import flaw_notes, model_lines, parameter_table
from tailpipe.settings.data import DataSettings
from tailpipe.settings.keywords import takes_settings
from tailpipe.settings.model import AskSettings, FitKeywords, ModelSettings
from tailpipe.settings.reading import ReadSettings
from tailpipe.settings.run import WhereSettings

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("tailpipe")

_FILE_FORMAT = 1


@takes_settings(DataSettings, ReadSettings, WhereSettings)
def fit(
    returns: Any,
    as_of: Any = None,
    *,
    volatility: str = "auto",
    series: str | Sequence[str] = (),
    client: "Client | None" = None,
    **settings: Unpack[FitKeywords],
) -> "RiskModel":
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


def fit_source(source: Source, volatility: str, runner: Runner) -> "RiskModel":
    """Fit the model to a source's history."""
    history = source.history
    tail = source.tail if source.tail in ("upper", "lower") else "lower" if history.are_moves else "upper"
    return RiskModel(Asker(Fitted.fit(history, volatility, partial(spread, runner)), history, source.base, tail))


def load_model(path: str | os.PathLike[str]) -> "RiskModel":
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
    try:
        with np.load(io.BytesIO(Path(path).expanduser().read_bytes())) as arrays:
            is_newer = arrays["tailpipe_model"] > _FILE_FORMAT
            if not is_newer:
                return RiskModel(from_arrays(Asker, arrays, "model"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        is_newer = False
    fault = (
        "is from a later release; upgrade tailpipe" if is_newer else "is damaged, or no model; fit and save it again"
    )
    raise InputError(f"{path} {fault}")


class RiskModel:
    """One law for the next rows of some series, as `fit` returns it. Its answers never contradict each other.

    Limits are written as for `tailpipe.chance`. A model never changes: `update` returns a new one.

    Examples
    --------
    >>> model = tailpipe.fit("ecb", 2025, base="USD", series="GBP,AUD", start=2020)
    >>> risk = model.risk({"GBP": 0.6, "AUD": 0.4})
    >>> stormy = model.update({"GBP": -0.03, "AUD": -0.04}).risk({"GBP": 0.6, "AUD": 0.4})
    >>> bool(0 < risk["var"] < risk["es"] < stormy["var"])
    True
    """

    def __init__(self, asker: Asker) -> None:
        self._asker = asker

    @property
    def series(self) -> list[str]:
        """The series that the model answers for, in the order of the input."""
        return list(self._asker.places)

    @property
    def as_of(self) -> str:
        """The date, or the number, of the last row that the model has seen."""
        return str(self._asker.about({}, 1)["as_of"])

    @property
    def notes(self) -> list[str]:
        """Sentences on the series that were left out, or that are stale, pegged, constant or repeated."""
        return flaw_notes(self._asker.flaws)

    @property
    def parameters(self) -> pd.DataFrame:
        """Each series' terms of the GARCH recursion, its volatility in the next row, and that over its median."""
        return parameter_table(self._asker.fitted).loc[self.series]

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlation of the series' scores in the next row."""
        fitted = self._asker.fitted
        return pd.DataFrame(fitted.correlation.ahead(1), fitted.names, fitted.names).loc[self.series, self.series]

    def summary(self) -> str:
        """Describe the model in a few lines, with a table of its series."""
        asker = self._asker
        return "\n".join([*model_lines(asker.fitted, asker.about({}, 1), self.parameters), *self.notes])

    __repr__ = summary

    def chance(
        self, limits: Limits, given: Limits | None = None, at_least: int | None = None, horizon: int = 1
    ) -> xr.Dataset:
        """Return the `probability` that the series' moves over `horizon` rows all pass their limits.

        With `at_least`, so many of them are enough. With `given`, the chance is conditional on those moves.
        `observed` and `out_of` count the same event in the history, and `storminess` is 1 on a usual day.
        """
        asked = AskSettings(horizon=horizon, at_least=at_least)
        return self._asker.chance(limits, given, asked.at_least, asked.horizon)

    def risk(
        self, weights: Weights, quantile: float = 0.99, horizon: int = 1, given: Limits | None = None
    ) -> xr.Dataset:
        """Return a book's value at risk, `var`, and expected shortfall, `es`: losses, in the units of the weights.

        The weights are a mapping, or a CSV or Excel file. `contribution` shares `es` among the positions, and
        `var_contribution` shares `var`. With `given` it is a stress test, and adds `book_return` and each series'
        `move`, with the `_lower` and `_upper` ends of their 90% ranges.
        """
        asked, asker = AskSettings(horizon=horizon, quantile=quantile), self._asker
        return asker.risk(read_weights(weights, asker.history.names, asker.base), asked.quantile, asked.horizon, given)

    def sample(self, n: int = 10_000, horizon: int = 1, given: Limits | None = None, seed: int = 0) -> xr.DataArray:
        """Draw `n` equally likely rows by scenario and series, or for a longer horizon paths with a `step` between.

        They are in the units of the observations. The totals of a path pass the `given` limits.
        """
        asked = AskSettings(horizon=horizon, scenarios=n, seed=seed)
        return self._asker.sample(asked.scenarios, asked.horizon, given, asked.seed)

    def update(self, rows: Mapping[str, float] | Any) -> "RiskModel":
        """Return the model moved on past one or more new observations, without refitting.

        A series may be missing, as on its holiday. Dated rows that the model has already seen are skipped.
        """
        asker = self._asker
        sizes = np.full(len(asker.history.names), np.inf)
        sizes[[name in asker.places for name in asker.history.names]] = asker.fitted.usual[list(asker.places.values())]
        later = new_rows(rows, asker.history, sizes)
        return RiskModel(asker.after(later)) if len(later.times) else self

    def long_run(self, horizon: int = 1) -> "RiskModel":
        """Fit and return the model of an average stretch of `horizon` rows, each of which is one row to it."""
        history = self._asker.history.summed(AskSettings(horizon=horizon).horizon)
        return RiskModel(replace(self._asker, fitted=Fitted.fit(history, "none"), history=history))

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the model, with its history, as a NumPy .npz file that `tailpipe.load_model` reads."""
        content = io.BytesIO()
        np.savez(content, tailpipe_model=_FILE_FORMAT, **to_arrays(self._asker, "model"))  # type: ignore[arg-type]
        return write(path, content.getvalue())
