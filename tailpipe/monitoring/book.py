"""Track a portfolio in a monitored store: compare each new loss with the VaR forecast one time step before."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.alerts.bad_feeds import Feeds
from tailpipe.alerts.log import AlertLog, Forecast, compact, keys_of, last_time
from tailpipe.compute.runner import Runner
from tailpipe.errors import InputError
from tailpipe.messages import worded
from tailpipe.questions.book import Weights, is_in_fractions, read_weights
from tailpipe.risk.api import fit_source
from tailpipe.risk.risk_model import RiskModel
from tailpipe.risk.sources import read_source
from tailpipe.settings.alert_kinds import VAR_PASSED
from tailpipe.settings.model import ForecastSettings
from tailpipe.store.plan import Plan
from tailpipe.store.store import Store
from tailpipe.times import time_label

log = logging.getLogger("tailpipe")

# Chosen by judgement, not by a benchmark.
_KEPT_FORECASTS = 5  # so that a time step that is completed or corrected soon after is checked again
_REFIT_WITHIN = 0.3  # when catching up, refit the model only for a loss within this fraction of the VaR
_MOST_MOVERS = 3

Book = dict[str, Any]  # the weights (empty if there is no portfolio) and the VaR quantile


@dataclass(frozen=True)
class BookRequest:
    """The portfolio arguments of one call. An argument that is None keeps its stored value."""

    weights: Weights | None = None
    quantile: float | None = None

    def resolve(self, plan: Plan, store: Store | None) -> Book:
        """Return the portfolio to track from now on. Raises InputError if the weights do not match the series."""
        book = _stored_book(AlertLog.read(store) if store else None)
        if isinstance(self.weights, str) and self.weights == "none":
            book["weights"] = {}
        elif self.weights is not None:
            book["weights"] = read_weights(self.weights, plan.panel["series"].to_numpy().tolist())
        if self.quantile is not None:
            if not book["weights"]:
                raise InputError(worded("{quantile} applies to a portfolio's value at risk; give {weights} too"))
            book["quantile"] = ForecastSettings(quantile=self.quantile).quantile
        return book

    def changes_nothing(self, plan: Plan, store: Store) -> bool:
        """Return whether the store already tracks this portfolio and has its VaR for the latest data."""
        return _is_current(store, AlertLog.read(store) or AlertLog(), self.resolve(plan, store))


def record_first_book(store: Store, book: Book) -> None:
    """Record a store's first portfolio before adding data, so that new losses are checked even after a crash."""
    if book["weights"] and not (alert_log := AlertLog.read(store) or AlertLog()).forecasts:
        alert_log.forecasts = [book | {"time": last_time(store), "var": None, "input": ""}]
        alert_log.write(store)


def follow_book(store: Store, plan: Plan, book: Book, runner: Runner) -> xr.Dataset | None:
    """Log the VaR breaches and return the risk for the next time step, or None if there is no new forecast."""
    alert_log = AlertLog.read(store)
    if alert_log is None or _is_current(store, alert_log, book):
        return None
    tracker, known, risk = _BookTracker(plan, runner), alert_log.book_keys(), None
    for day in tracker.losses(alert_log.forecasts):
        if keys_of(day)[0] not in known:
            alert_log.lines.append(compact(day))
            alert_log.unannounced += keys_of(day)
    alert_log.sort(plan.times.dtype)
    earlier = [forecast for forecast in alert_log.forecasts if forecast["time"] < last_time(store)]
    if earlier and earlier[-1]["time"] < (before_last := int(plan.times.view(np.int64)[-2])):
        earlier.append(earlier[-1] | {"time": before_last, "var": None})
    alert_log.forecasts = []
    if book["weights"]:
        risk = tracker.risk(len(plan.times), book)
        var = None if risk is None else float(risk["var"])
        latest = book | {"time": last_time(store), "var": var, "input": store.attrs["input_fingerprint"]}
        alert_log.forecasts = [*earlier, latest][-_KEPT_FORECASTS:]
    alert_log.write(store)
    return risk


def _stored_book(alert_log: AlertLog | None) -> Book:
    latest = alert_log.forecasts[-1] if alert_log and alert_log.forecasts else {}
    return {"weights": latest.get("weights", {}), "quantile": latest.get("quantile", ForecastSettings.quantile)}


def _is_current(store: Store, alert_log: AlertLog, book: Book) -> bool:
    if not alert_log.forecasts:
        return not book["weights"]
    return _stored_book(alert_log) == book and alert_log.forecasts[-1]["input"] == store.attrs["input_fingerprint"]


class _BookTracker:
    """Fits the risk model to a plan's data up to a given time, and compares a portfolio's losses with its VaR."""

    def __init__(self, plan: Plan, runner: Runner) -> None:
        self._plan, self._runner, self._feeds = plan, runner, Feeds(plan)
        self._kind = read_source(plan.panel, {}).history.kind
        self._model: RiskModel | None = None
        self._rows = 0  # the number of time steps that the model has seen
        self._has_warned = False

    def risk(self, rows: int, book: Book) -> xr.Dataset | None:
        """Return the portfolio's risk after `rows` time steps, as `tailpipe risk` does, or warn and return None."""
        settings = self._plan.settings
        try:
            source = read_source(self._plan.panel.isel(time=slice(rows)), {})
            model = fit_source(source._replace(base=settings.data.base), "auto", self._runner)
            risk = model.risk(book["weights"], book["quantile"])
        except InputError as error:  # the other alerts must still be announced
            if not self._has_warned:
                log.warning(worded("cannot compute the portfolio's value at risk: {}", error.message))
            self._has_warned = True
            return None
        self._model, self._rows = model, rows
        return risk

    def losses(self, forecasts: list[Forecast]) -> Iterator[dict[str, Any]]:
        """Yield a log line for each VaR breach. The latest forecast's portfolio applies to all later time steps."""
        times = self._plan.times.view(np.int64)
        for forecast in forecasts:
            first = int(np.searchsorted(times, forecast["time"], side="right"))
            for row in range(first, len(times))[: None if forecast is forecasts[-1] else 1]:
                losses = self._position_losses(row, forecast["weights"])
                var = forecast["var"] if row == first else None
                if var is None and losses.sum() > 0 and self._may_breach(row, forecast, losses.sum()):
                    var = None if (risk := self.risk(row, forecast)) is None else float(risk["var"])
                if var is not None and losses.sum() > max(var, 0):
                    yield self._line(row, forecast, losses, var)

    def _position_losses(self, row: int, weights: dict[str, float]) -> pd.Series:
        """Return each position's loss at a time step. A missing value counts as no change, as on a holiday."""
        moves = self._feeds.moves[:, row]
        gains = pd.Series(np.expm1(moves) if self._kind == "prices" else moves, self._feeds.names).fillna(0)
        for series, at, before in self._feeds.nonpositive_prices:  # such a fall has no log return
            if at == row:
                prices = self._plan.panel.to_numpy()[:, series]
                gains.iloc[series] = prices[row] / prices[before] - 1
        return -pd.Series(weights) * gains[list(weights)]

    def _may_breach(self, row: int, book: Book, loss: float) -> bool:
        """Return whether a loss is near or above the VaR of the last model, updated with new data but not refitted."""
        if self._model is None or self._rows > row:
            return True
        rows = slice(self._rows, row)
        try:
            moves = pd.DataFrame(self._feeds.moves[:, rows].T, self._plan.times[rows], self._feeds.names)
            self._model, self._rows = self._model.update(moves) if len(moves) else self._model, row
            return loss > (1 - _REFIT_WITHIN) * float(self._model.risk(book["weights"], book["quantile"])["var"])
        except InputError:
            return True

    def _line(self, row: int, book: Book, losses: pd.Series, var: float) -> dict[str, Any]:
        before, date = map(time_label, self._plan.times[row - 1 : row + 1])
        loss, movers = losses.sum(), losses[losses > 0].nlargest(_MOST_MOVERS).index
        numbers = float(f"{var:.6g}"), float(f"{loss:.6g}"), round(loss / var, 2) if var > 0 else 0.0
        unmuted = pd.Series(~self._feeds.muted[:, row], self._feeds.names)[losses.index]
        in_shares = is_in_fractions(xr.DataArray(list(book["weights"].values())), self._kind)
        return {
            "date": date,
            "alerts": [["book", VAR_PASSED.name, before, *numbers, *movers]],
            "muted": [0] if losses[unmuted].sum() <= var else [],
            "book": {"quantile": book["quantile"], "in_shares": in_shares},
        }
