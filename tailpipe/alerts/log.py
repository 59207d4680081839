"""Read and write the alert log: one file per store, replaced whole at each update.

The file holds JSON lines. The first records how much data was tested, so that an update tests only new data,
and which alerts are still to be announced. The second is a heading. Each further line holds alerts of one date.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from tailpipe.settings.alert_kinds import ROW_ALERT_KINDS, VAR_PASSED
from tailpipe.store.manifests import ANNOUNCED, ROW_ALERTS
from tailpipe.store.store import Store

Key = tuple[str, str, str]  # an alert's pair, kind and date
# A portfolio's weights, quantile and VaR, with the time and the input fingerprint of that forecast.
Forecast = dict[str, Any]


@dataclass
class AlertLog:
    """The content of the alert log. The field names are the stored JSON keys, so they must not change."""

    rows: int = 0  # the numbers of time steps, windows and pairs tested so far
    windows: int = 0
    pairs: int = 0
    last_time: int | None = None
    choices: list[Any] = field(default_factory=list)  # the alert settings used
    digest: str = ""  # a checksum of the data that the alerts depend on
    job: str | None = ""  # a checksum of the store's metadata; "" while cells change, None in an earlier release's log
    failed_cells: int = 0
    states: list[list[float]] = field(default_factory=list)  # each pair's CUSUM state
    unannounced: list[Key] = field(default_factory=list)
    told: list[Key] = field(default_factory=list)  # alerts that an earlier release announced and did not log
    forecasts: list[Forecast] = field(default_factory=list)  # the latest few VaR forecasts
    lines: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, store: Store) -> Self | None:
        """Return a store's alert log, or None if alert detection has never run on the store."""
        progress, *lines = (store.location.get(ROW_ALERTS) or b"{}").decode().splitlines()
        if "job" in (fields := json.loads(progress)):
            return cls(**fields, lines=lines)
        # Earlier releases logged only single-step alerts, and listed announced window alerts in another file.
        announced = store.location.get(ANNOUNCED)
        if not fields and announced is None:
            return None
        if not fields and not set(store.settings.alerts.alerts) & set(ROW_ALERT_KINDS):
            fields = {"last_time": last_time(store)}
        return cls(**fields | {"windows": 0}, job=None, told=json.loads(announced or "[]"), lines=lines)

    @classmethod
    def from_now(cls, store: Store) -> Self:
        """Return an empty log that treats all the store's current data as history, whose alerts are not announced."""
        return cls(windows=store.shape[1], last_time=last_time(store))

    def write(self, store: Store) -> None:
        progress = {name: value for name, value in vars(self).items() if name != "lines"}
        store.location.put(ROW_ALERTS, "\n".join([compact(progress), *self.lines, ""]).encode())

    def keys(self) -> set[Key]:
        """Return the key of every alert that is logged or that an earlier release announced."""
        logged = {key for line in self.lines[1:] for key in keys_of(json.loads(line))}
        return logged | {(pair, kind, date) for pair, kind, date in self.told}

    def book_lines(self) -> list[str]:
        """Return the lines of VaR breaches, which cannot be recomputed because they depend on past portfolios."""
        return list(filter(_is_of_book, self.lines[1:]))

    def book_keys(self) -> set[Key]:
        """Return the keys of the logged VaR breaches."""
        return {key for line in self.book_lines() for key in keys_of(json.loads(line))}

    def sort(self, dtype: np.dtype) -> None:
        """Sort the lines by date, parsed as `dtype`. Within a date, VaR breaches come last."""
        days = self.lines[1:]
        times = parse_times(map(date_of, days), dtype).view(np.int64)
        self.lines[1:] = [days[at] for at in np.lexsort((np.array(list(map(_is_of_book, days)), bool), times))]


def _is_of_book(line: str) -> bool:
    return json.loads(line)["alerts"][0][1] == VAR_PASSED.name


def keys_of(day: dict[str, Any]) -> list[Key]:
    """Return the keys of the alerts in one line."""
    return [(pair, kind, day["date"]) for pair, kind, *_ in day["alerts"]]


def date_of(line: str) -> str:
    """Return the date of the alerts in one line."""
    return str(json.loads(line)["date"])


def parse_times(labels: Iterable[str], dtype: np.dtype) -> np.ndarray:
    return np.array(list(labels), str).astype(dtype)


def last_time(store: Store) -> int:
    """Return the last time of a store's data as an integer."""
    return int(store.plan.times.view(np.int64)[-1])


def compact(content: Any) -> str:
    """Return JSON without spaces, as the log stores it."""
    return json.dumps(content, separators=(",", ":"))
