"""What a book is read against: the series, their last prices and the exchange rates."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.io.array import as_panel
from tailpipe.io.currency_codes import CODES, MAIN_CODES
from tailpipe.messages import worded
from tailpipe.panel.returns import is_usable
from tailpipe.times import describe_time

PENCE = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}  # hundredths in which exchanges quote, and their currencies
_LONGEST_HOLIDAY = 10  # days, or rows without dates; an older price or rate is not carried forward


def major(currency: str) -> str:
    """Return the currency itself, or the pound for pence."""
    return PENCE.get(currency, currency)


def is_recent(then: Any, now: Any) -> Any:
    """Return whether a value from `then` can stand for `now`, as over a holiday."""
    return now - then <= (np.timedelta64(_LONGEST_HOLIDAY, "D") if now.dtype.kind == "M" else _LONGEST_HOLIDAY)


class _Quote(NamedTuple):
    price: float
    time: Any


@dataclass(frozen=True)
class Market:
    """The series that a book may hold. `panel` has their prepared values, unless only returns are known."""

    series: Collection[str]
    base: str | None = None
    kind: str = "prices"
    panel: xr.DataArray | None = None
    as_of: str | None = None  # a dated book uses its latest date up to this one
    as_of_setting: str = "as_of"  # the setting that moves that date

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(self.series)

    @cached_property
    def rates(self) -> frozenset[str]:
        """The series that are prices of currencies in the base."""
        if not self.base:
            return frozenset()
        if self.panel is not None:
            return self.names.difference(self.panel.attrs.get("not_rates", ()))
        # A saved model does not record them. Without a code among its series, all were rebased.
        codes = self.names & MAIN_CODES
        return codes if codes and self.names - CODES else self.names

    def not_rates(self, names: Iterable[str]) -> list[str]:
        """Return those of these series that stand beside exchange rates, and are still in their own currencies."""
        return [name for name in dict.fromkeys(names) if self.rates and name not in self.rates]

    @property
    def has_prices(self) -> bool:
        return self.panel is not None and self.kind == "prices"

    def up_to(self, time: Any) -> Self:
        """Return the market as it was known at a time."""
        panel = None if self.panel is None else self.panel.sel(time=slice(time))
        return replace(self, panel=panel, as_of=describe_time(time) if np.asarray(time).dtype.kind == "M" else None)

    def moved(self, times: np.ndarray, moves: np.ndarray) -> Self:
        """Return the market after these log returns or changes, by time and series."""
        if (panel := self.panel) is not None:
            values = np.where(is_usable(panel.to_numpy(), self.kind), panel, np.nan)
            last, totals = pd.DataFrame(values).ffill().to_numpy()[-1], pd.DataFrame(moves).cumsum().to_numpy()
            later = last * np.exp(totals) if self.kind == "prices" else last + totals
            kept = panel["time"].to_numpy() < times[0]
            times = np.append(panel["time"][kept], times)
            panel = as_panel(np.vstack([panel[kept], later]), times, list(self.series), panel.attrs)
        return replace(self, panel=panel, as_of=self.as_of and describe_time(times[-1]))

    def last_price(self, name: str) -> float:
        """Return a series' last price. Raises InputError if it has none, or is an exchange rate that has stopped."""
        if self.panel is None:
            raise InputError(
                f"the last price of {name} is needed, and a saved model or a table of returns holds no prices; "
                f"give each position's worth in {self.base or 'money'}, or fit the model to the prices"
            )
        (price, time), now = self.last_prices[name], self.panel["time"].to_numpy()[-1]
        if not price > 0:
            raise InputError(f"{name} has no price up to {describe_time(now)}; add its prices, or leave it out")
        if name in self.rates and not is_recent(time, now):
            cause = f"the rate of {name} is missing after {describe_time(time)}; "
            raise InputError(cause + worded("give rates up to {}, or an earlier {as_of}", describe_time(now)))
        return price

    def require_rate(self, currency: str) -> None:
        """Raise InputError unless the input has a current exchange rate for this currency."""
        if currency in self.names - self.rates:
            cure = worded("if it is one, list the rates with {rates}")
            raise InputError(f"the book needs the rate of {currency}, and that series is not taken as a rate; " + cure)
        if currency not in self.rates:
            cure = worded("add `ecb` or a series named {} to the input, and to {series} if that is given", currency)
            raise InputError(f"the book is partly in {currency}, and the exchange rate of that is missing; " + cure)
        if self.panel is not None:
            self.last_price(currency)

    def rate(self, currency: str) -> float:
        """Return the worth of one unit of a currency, in the base or else in that currency's major unit."""
        scale = 0.01 if currency in PENCE else 1.0
        if not self.base or major(currency) in ("", self.base):
            return scale
        self.require_rate(major(currency))
        return scale * self.last_price(major(currency))

    @cached_property
    def last_prices(self) -> dict[str, _Quote]:
        """Each series' last positive price, if it has one, however old."""
        if self.panel is None:
            return {}
        values, times = self.panel.to_numpy()[::-1], self.panel["time"].to_numpy()[::-1]
        rows = enumerate(zip(self.panel.indexes["series"], (values > 0).argmax(axis=0), strict=True))
        return {name: _Quote(float(values[row, at]), times[row]) for at, (name, row) in rows}
