"""Keep every alert of a store in one file, which is replaced whole at each update.

The file holds JSON lines. The first says how far the store was judged, so that an evening costs only its new
rows, and which alerts wait to be announced. The second is a heading. Each further line holds alerts of one date.
"""

import json
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from tailpipe.settings.alert_kinds import ROW_ALERT_KINDS, VAR_PASSED
from tailpipe.store.manifests import ANNOUNCED, ROW_ALERTS
from tailpipe.store.store import Store

Key = tuple[str, str, str]  # an alert's pair, kind and date
# A book's weights, quantile and value at risk, with the time and the fingerprint of the input that this was given at.
Forecast = dict[str, Any]


@dataclass
class AlertLog:
    """The content of the file."""

    rows: int = 0  # that were judged
    windows: int = 0
    pairs: int = 0
    last_time: int | None = None
    choices: list[Any] = field(default_factory=list)  # the settings that they were judged under
    digest: str = ""  # of all the data that their alerts depend on
    job: str | None = ""  # a hash of the store's job, blank while cells change, and None in an earlier release's log
    failed_cells: int = 0
    states: list[list[float]] = field(default_factory=list)  # of each pair's sequential test
    unannounced: list[Key] = field(default_factory=list)
    told: list[Key] = field(default_factory=list)  # what an earlier release announced and kept outside the log
    forecasts: list[Forecast] = field(default_factory=list)  # the latest few
    lines: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, store: Store) -> Self | None:
        """Return a store's log, or None if its alerts were never looked for."""
        progress, *lines = (store.location.get(ROW_ALERTS) or b"{}").decode().splitlines()
        if "job" in (fields := json.loads(progress)):
            return cls(**fields, lines=lines)
        # Earlier releases logged only the alerts of rows, and listed in another file those of windows that they told.
        told = store.location.get(ANNOUNCED)
        if not fields and told is None:
            return None
        if not fields and not set(store.settings.alerts.alerts) & set(ROW_ALERT_KINDS):
            fields = {"last_time": last_time(store)}
        return cls(**fields | {"windows": 0}, job=None, told=json.loads(told or "[]"), lines=lines)

    @classmethod
    def from_now(cls, store: Store) -> Self:
        """Return an empty log, to which nothing that the store holds today is news."""
        return cls(windows=store.shape[1], last_time=last_time(store))

    def write(self, store: Store) -> None:
        progress = {name: value for name, value in vars(self).items() if name != "lines"}
        store.location.put(ROW_ALERTS, "\n".join([compact(progress), *self.lines, ""]).encode())

    def keys(self) -> set[Key]:
        """Return the key of every alert that is logged or was told."""
        logged = {key for line in self.lines[1:] for key in keys_of(json.loads(line))}
        return logged | {(pair, kind, date) for pair, kind, date in self.told}

    def book_lines(self) -> list[str]:
        """Return the lines of a book's losses. They cannot be found again, as they rest on the book of their day."""
        return list(filter(_is_of_book, self.lines[1:]))

    def book_keys(self) -> set[Key]:
        return {key for line in self.book_lines() for key in keys_of(json.loads(line))}

    def sort(self, dtype: np.dtype) -> None:
        """Put the lines in the order of their dates, which have this type, and those of a book last within one."""
        days = self.lines[1:]
        times = np.array(list(map(date_of, days)), str).astype(dtype).view(np.int64)
        self.lines[1:] = [days[at] for at in np.lexsort((np.array(list(map(_is_of_book, days)), bool), times))]


def _is_of_book(line: str) -> bool:
    return json.loads(line)["alerts"][0][1] == VAR_PASSED.name


def keys_of(day: dict[str, Any]) -> list[Key]:
    """Return the keys of the alerts in one line."""
    return [(pair, kind, day["date"]) for pair, kind, *_ in day["alerts"]]


def date_of(line: str) -> str:
    """Return the date of the alerts in one line."""
    return str(json.loads(line)["date"])


def last_time(store: Store) -> int:
    return int(store.plan.times.view(np.int64)[-1])


def compact(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"))
