"""Settings of the risk model: how it is fitted, queried and backtested."""

from dataclasses import dataclass
from typing import Any

from tailpipe.settings.data import parse_date
from tailpipe.settings.fields import Section, choice, expects, integer, number, setting
from tailpipe.settings.run import InputKeywords, PairSettings, WhereSettings


def _row_or_date(value: Any) -> str:
    """Parse a date or a row number. A value such as 2015 could be either, which is decided when the data are read."""
    return str(value) if str(value).isdecimal() else parse_date(value)


@expects("a number above 0.5 and up to 0.99999, such as 0.99 for the worst 1% of losses")
def _quantile(value: Any) -> float:
    return float(number(0.5, 0.999_991)(value))


@dataclass(frozen=True)
class ModelSettings(Section):
    """Which volatility model is fitted, and up to which date."""

    title = "model"

    as_of: str | None = setting(None, _row_or_date, "ignore the data after this date or row number", "DATE")
    volatility: str = setting(
        "auto",
        choice("auto", "garch", "ewma", "none"),
        "the volatility model; none gives unconditional results, and auto is garch for returns and none for raw values",
    )


@dataclass(frozen=True)
class ForecastSettings(Section):
    """Parameters of the risk model's forecasts, scenarios and backtests."""

    title = "question"

    horizon: int = setting(1, integer(1, 1000), "forecast the total change over this many time steps", "ROWS")
    quantile: float = setting(0.99, _quantile, "confidence level of the value at risk", "Q")
    at_least: int | None = setting(
        None, integer(1), "count the event when at least K of the limits are exceeded (all)", "K"
    )
    scenarios: int = setting(10_000, integer(1, 10**8), "number of scenarios to draw", "N")
    seed: int = setting(0, integer(0), "seed of the random draws", "S")
    warm_up: int | None = setting(
        None, integer(250), "observations before the first forecast (1,000, or half of the data)", "ROWS"
    )
    score_from: str | None = setting(
        None, _row_or_date, "the first date or row number to forecast; earlier data are still fitted to", "DATE"
    )
    refit: int = setting(500, integer(10), "refit the model after this many observations", "ROWS")


class FitKeywords(InputKeywords, WhereSettings.Keywords):
    """The keyword arguments that control how the model's input is read, and which workers fit the model."""


class ForwardKeywords(FitKeywords, PairSettings.Keywords):
    """The keyword arguments of a walk-forward backtest."""
