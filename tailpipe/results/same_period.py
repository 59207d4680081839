"""Compute χ over a common period, so that series with different histories can be compared although χ changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tailpipe.method.members import Series, orient_to_upper_tail
from tailpipe.method.volatility import volatility_of
from tailpipe.panel.observations import ObservationExtractor
from tailpipe.results.datasets import period_text, settings_of
from tailpipe.settings.method import PathSettings

# Both values are judgement calls.
_NEARLY_ALL = 0.95  # a series covers a period if it has this fraction of the time steps; holidays take a few percent
_SHORTEST = 1 / 4  # the period is at least this fraction of the longest history, however short another history is


class SamePeriod(NamedTuple):
    period: str
    chi: np.ndarray  # of each pair, or NaN if a member does not cover the period


def over_same_period(pairs: np.ndarray, last: xr.Dataset, panel: xr.DataArray) -> SamePeriod | None:
    """Return χ over a common period for these (pair, member) names, or None if all series cover the same period."""
    settings, times = settings_of(last), panel["time"].to_numpy()
    names, places = np.unique(pairs, return_inverse=True)
    start, end = np.searchsorted(times, [last["window_start"].to_numpy(), last["window"].to_numpy()]).tolist()
    observe = ObservationExtractor(panel.assign_attrs(months=settings.get("months")), settings["drop_bad_ticks"])
    path = PathSettings.pick(settings)
    values = aligned_values([observe([name], start, end + 1)[0] for name in names], times.view(np.int64), path)
    present = np.isfinite(values)
    if not present.any() or _covers(present, present.any(axis=0)).all():
        return None
    rows = _common_period(present)
    values = np.where(_covers(present, rows)[:, None], values[:, rows], np.nan)
    first, second = places.reshape(pairs.shape).T
    return SamePeriod(period_text(*times[rows][[0, -1]]), _chi(values, path)[first, second])


def aligned_values(series: Sequence[Series], times: np.ndarray, path: PathSettings) -> np.ndarray:
    """Return the (series, time) values after any volatility filter, with NaN where a series has no observation."""
    values, volatility = np.full((len(series), len(times)), np.nan), volatility_of(path)
    for row, member in zip(values, series, strict=True):
        if len(member.values) > volatility.warm_up:
            row[times.searchsorted(member.times[volatility.warm_up :])] = volatility.standardise(member.values)
    return values


def _covers(present: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.asarray(present[..., rows].mean(axis=-1) >= _NEARLY_ALL)


def _common_period(present: np.ndarray) -> np.ndarray:
    """Return a mask of the common period: the longest history, less the time steps that shorter histories lack."""
    longest, *others = present[np.argsort(-present.sum(axis=1), kind="stable")]
    rows = longest
    for member in others:
        if not _covers(member, rows) and (rows & member).sum() >= _SHORTEST * longest.sum():
            rows = rows & member
    return np.asarray(rows)


def _chi(values: np.ndarray, path: PathSettings) -> np.ndarray:
    """Return the matrix of χ between all series. Each series is ranked once, on all of its observations."""
    present, extreme = np.isfinite(values), np.zeros((2, *values.shape), np.float32)
    counts = (path.chi_level * present.sum(axis=1, keepdims=True)).astype(int)
    for side, tail in zip(extreme, path.tail.split(":") * 2, strict=False):
        side[:] = np.argsort(-orient_to_upper_tail(values, tail), axis=1, kind="stable").argsort(axis=1) < counts
    shared = present.astype(np.float32)
    marginal = (extreme[0] @ shared.T + shared @ extreme[1].T) / 2
    return np.asarray(extreme[0] @ extreme[1].T / np.where(marginal > 0, marginal, np.nan), float)
