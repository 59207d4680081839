"""Compare series whose histories differ over one period, since χ itself differs from one time to another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tailpipe.method.members import Series, orient_to_upper_tail
from tailpipe.method.volatility import volatility_of
from tailpipe.panel.observations import ObservationExtractor
from tailpipe.results.datasets import period_text, settings_of
from tailpipe.settings.method import PathSettings

# Both are judgements.
_NEARLY_ALL = 0.95  # of a period's rows, for a series to cover it; holidays take a few percent
_SHORTEST = 1 / 4  # of the longest history, so that one young series cannot shrink the period to nothing


class SamePeriod(NamedTuple):
    period: str
    chi: np.ndarray  # of each pair, or NaN if a member does not cover the period


def over_same_period(pairs: np.ndarray, last: xr.Dataset, panel: xr.DataArray) -> SamePeriod | None:
    """Return χ of these (pair, member) names over a period that they share, or None if all histories are alike."""
    settings, times = settings_of(last), panel["time"].to_numpy()
    names, places = np.unique(pairs, return_inverse=True)
    start, end = np.searchsorted(times, [last["window_start"].to_numpy(), last["window"].to_numpy()]).tolist()
    observe = ObservationExtractor(panel.assign_attrs(months=settings.get("months")), settings["drop_bad_ticks"])
    path = PathSettings.pick(settings)
    values = _on_all_rows([observe([name], start, end + 1)[0] for name in names], times.view(np.int64), path)
    present = np.isfinite(values)
    if not present.any() or _covers(present, present.any(axis=0)).all():
        return None
    rows = _shared_rows(present)
    values = np.where(_covers(present, rows)[:, None], values[:, rows], np.nan)
    first, second = places.reshape(pairs.shape).T
    return SamePeriod(period_text(*times[rows][[0, -1]]), _chi(values, path)[first, second])


def _on_all_rows(series: Sequence[Series], times: np.ndarray, path: PathSettings) -> np.ndarray:
    """Return the (series, row) values as the run ranks them, with NaN where a series has none."""
    values, volatility = np.full((len(series), len(times)), np.nan), volatility_of(path)
    for row, own in zip(values, series, strict=True):
        if len(own.values) > volatility.warm_up:
            row[times.searchsorted(own.times[volatility.warm_up :])] = volatility.standardise(own.values)
    return values


def _covers(present: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.asarray(present[..., rows].mean(axis=-1) >= _NEARLY_ALL)


def _shared_rows(present: np.ndarray) -> np.ndarray:
    """Start from the rows of the longest history, and give up those that each shorter one lacks."""
    longest, *others = present[np.argsort(-present.sum(axis=1), kind="stable")]
    rows = longest
    for own in others:
        if not _covers(own, rows) and (rows & own).sum() >= _SHORTEST * longest.sum():
            rows = rows & own
    return np.asarray(rows)


def _chi(values: np.ndarray, path: PathSettings) -> np.ndarray:
    """Return χ of every two series at once. Each is ranked on all its own rows, and not again for each partner."""
    present, extreme = np.isfinite(values), np.zeros((2, *values.shape), np.float32)
    tops = (path.chi_level * present.sum(axis=1, keepdims=True)).astype(int)
    for side, tail in zip(extreme, path.tail.split(":") * 2, strict=False):
        side[:] = np.argsort(-orient_to_upper_tail(values, tail), axis=1, kind="stable").argsort(axis=1) < tops
    shared = present.astype(np.float32)
    alone = (extreme[0] @ shared.T + shared @ extreme[1].T) / 2
    return np.asarray(extreme[0] @ extreme[1].T / np.where(alone > 0, alone, np.nan), float)
