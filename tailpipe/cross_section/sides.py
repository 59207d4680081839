"""List the series of some groups, each in the tail that it has there, and get their observations in that tail."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.messages import worded
from tailpipe.method.members import orient_to_upper_tail
from tailpipe.results.same_period import aligned_values
from tailpipe.store.plan import Plan

_MOST_VALUES = 2 * 10**8  # 1.6 GB


class Sides(NamedTuple):
    """The distinct (series, tail) of some groups. Under a tail such as lower:upper, a series can have two sides."""

    names: list[str]
    tails: list[str]
    members: np.ndarray  # (group, member) positions among the sides, with -1 after a group's last member

    @classmethod
    def of(cls, plan: Plan, results: xr.Dataset | None = None) -> "Sides":
        """Return the sides of a plan's groups, or of the groups in a selection from its results."""
        series, groups = pd.Index(plan.input.names), plan.groups
        if results is None or results.sizes["pair"] == len(groups):
            places = np.append(series.get_indexer(groups.series), -1)[groups.members(np.arange(len(groups)))]
        else:
            named = results["member_name"].to_numpy().astype(object)
            places = series.get_indexer(named.ravel()).reshape(named.shape)
        tail_codes, tails = pd.factorize(np.array(plan.settings.path.tails(places.shape[1])))
        codes = np.where(places < 0, -1, places * len(tails) + tail_codes)
        used = np.flatnonzero(np.bincount(codes[codes >= 0]))
        members = np.where(codes < 0, -1, np.searchsorted(used, codes))
        return cls(series[used // len(tails)].tolist(), tails[used % len(tails)].tolist(), members)

    def observe(self, plan: Plan, window: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a window's times, and its (side, time) observations with each side's tail as the upper tail.

        Each series is taken on its own dates. So a return that spans a holiday of one series alone is set beside the
        other series' returns of one day, where a cell would compute both over the dates that they share.
        """
        if len(self.names) * (rows := plan.longest_window) > _MOST_VALUES:
            cause = f"{len(self.names):,} series of {rows:,} rows are too many to hold in memory"
            raise InputError(cause, cure=worded("choose fewer with {series}"))
        times = plan.times[plan.windows[0][window] : plan.windows[1][window]]
        values = np.empty((len(self.names), len(times)))
        for row, name, tail in zip(values, self.names, self.tails, strict=True):
            (aligned,) = aligned_values(plan.series([name], window), times.view(np.int64), plan.settings.path)
            row[:] = orient_to_upper_tail(aligned, tail)
        return times, values
