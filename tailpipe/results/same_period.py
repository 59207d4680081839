"""Compute χ over a common period, so that series with different histories can be compared although χ changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tailpipe.method.members import Series, orient_to_upper_tail
from tailpipe.method.volatility import volatility_of
from tailpipe.panel.observations import Columns, ObservationExtractor
from tailpipe.results.datasets import period_text, settings_of
from tailpipe.settings.method import PathSettings

# Both values are judgement calls.
_NEARLY_ALL = 0.95  # a series covers a period if it has this fraction of the time steps; holidays take a few percent
_SHORTEST = 1 / 4  # the period is at least this fraction of the longest history, however short another history is
_PAIRS_AT_ONCE = 4096


class SamePeriod(NamedTuple):
    """Which series are observed, and which are extreme, at each time step of a common period, as packed bits."""

    period: str
    present: np.ndarray  # (series, time); no bit is set for a series that does not cover the period
    extreme: np.ndarray  # (member, series, time): in the tail of a pair's first and of its second member

    def chi(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return χ of the pairs of these series, or NaN where a member does not cover the period."""
        joint = _count_both(self.extreme[0], self.extreme[1], first, second)
        marginal = _count_both(self.extreme[0], self.present, first, second)
        marginal += _count_both(self.present, self.extreme[1], first, second)
        return np.asarray(joint / np.where(marginal > 0, marginal / 2, np.nan), float)


def over_same_period(
    names: Sequence[str], tested: np.ndarray, last: xr.Dataset, panel: xr.DataArray | Columns
) -> SamePeriod | None:
    """Find a common period for the series that the mask `tested` marks, or None if all cover the same period."""
    settings = settings_of(last)
    observe = ObservationExtractor(panel, settings["drop_bad_ticks"], settings.get("months"))
    start, end = np.searchsorted(observe.times, [last["window_start"].to_numpy(), last["window"].to_numpy()]).tolist()
    path, times = PathSettings.pick(settings), observe.times[start : end + 1]
    places = np.array(sorted(np.flatnonzero(tested).tolist(), key=names.__getitem__), np.int64)

    def values_of(place: int) -> np.ndarray:
        return np.asarray(aligned_values(observe([names[place]], start, end + 1), times.view(np.int64), path)[0])

    observed = np.array([np.isfinite(values_of(place)) for place in places])
    if not observed.any() or _covers(observed, np.asarray(observed.any(axis=0))).all():
        return None
    rows = _common_period(observed)
    present, *extreme = masks = np.zeros((3, len(names), rows.sum()), bool)
    for place in places[_covers(observed, rows)]:  # each series is ranked once, on all of its observations
        present[place] = np.isfinite(values := values_of(place)[rows])
        for side, tail in zip(extreme, path.tail.split(":") * 2, strict=False):
            largest_first = np.argsort(-orient_to_upper_tail(values, tail), kind="stable")
            side[place, largest_first[: int(path.chi_level * present[place].sum())]] = True
    return SamePeriod(period_text(*times[rows][[0, -1]]), np.packbits(present, axis=1), np.packbits(masks[1:], axis=2))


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


def _count_both(one: np.ndarray, other: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Count the bits that are set both in row `first` of `one` and in row `second` of `other`."""
    counts = np.empty(len(first), np.float32)
    for at in range(0, len(first), _PAIRS_AT_ONCE):
        part = slice(at, at + _PAIRS_AT_ONCE)
        counts[part] = np.bitwise_count(one[first[part]] & other[second[part]]).sum(axis=1)
    return counts
