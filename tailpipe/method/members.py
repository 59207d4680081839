"""The stage for each series: its observations on some dates are ranked once, for all the cells that share them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from tailpipe.kernels.scaling import fill_depths
from tailpipe.method.ties import FEWEST_DISTINCT, long_runs, refuse_pegged
from tailpipe.method.volatility import Volatility

_T = TypeVar("_T")


class Member:
    """One series' observations, ranked from one tail's end. Cells share it, so its arrays must not be changed."""

    def __init__(self, given: np.ndarray, times: np.ndarray, tail: str) -> None:
        size, self.times = len(given), times
        self.values = turned(given, tail)  # so that the tail of interest is the upper
        order, descending = _largest_first(self.values)
        self.order = order.astype(np.int32)  # the observations, largest first
        self.most_extreme = float(given[order[0]])
        # 1 for the largest, ties sharing their mean. The type holds the first 8 million exactly.
        self.depths, edges, self.frechet = np.empty(size, np.float32), np.empty(size + 1, np.int64), np.empty(size)
        self.distinct = fill_depths(descending, self.order, self.depths, self.frechet, edges)
        np.reciprocal(np.log(self.frechet, out=self.frechet), out=self.frechet)  # 1 / log(n / (rank - ½))
        # The stretches of `order` that share a value and could fill a level.
        self.long_runs = long_runs(edges[: self.distinct + 1]) if self.distinct < size else []
        self.derived: dict[Any, Any] = {}  # see `once_per_member`

    @cached_property
    def is_sorted(self) -> bool:
        """Whether the observations come in order of size. Neighbouring rows are then no episode."""
        values, largest = self.values, self.values[self.order[0]]
        return bool(
            largest in (values[0], values[-1]) and ((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())
        )


def once_per_member(function: Callable[[Member], _T]) -> Callable[[Member], _T]:
    """Make a function of a member keep its result for as long as that member lives."""

    @wraps(function)
    def remembered(member: Member) -> _T:
        if function not in member.derived:
            member.derived[function] = function(member)
        return member.derived[function]

    return remembered


@once_per_member
def opposite(member: Member) -> Member:
    """Return a member ranked from its other end."""
    return Member(member.values, member.times, "lower")


@dataclass(frozen=True, eq=False)
class Series:
    """One series' finite observations on the dates that it shares with the other members of a cell."""

    name: str
    values: np.ndarray
    times: np.ndarray  # int64
    _members: dict[tuple[str, Volatility], Member] = field(default_factory=dict)

    def member(self, tail: str, volatility: Volatility) -> Member:
        """Return the series over its volatility, ranked. Raises Unusable if it is too tied."""
        if (tail, volatility) not in self._members:
            member = Member(volatility.standardise(self.values), self.times[volatility.warm_up :], tail)
            may_be_pegged = member.distinct < FEWEST_DISTINCT or member.long_runs
            if may_be_pegged or volatility.varies:  # which spreads the ties
                refuse_pegged(self.name, self.values, tail)
            if may_be_pegged and volatility.varies:
                refuse_pegged(self.name, volatility.standardise(self.values), tail)
            self._members[tail, volatility] = member
        return self._members[tail, volatility]


def as_series(values: np.ndarray, times: np.ndarray, names: Sequence[str]) -> list[Series]:
    """Return the rows of (member, observation) values as series."""
    return [Series(name, row, times.view(np.int64)) for name, row in zip(names, values, strict=True)]


def turned(values: np.ndarray, tail: str) -> np.ndarray:
    """Turn values so that this tail of theirs becomes the upper one."""
    return np.abs(values) if tail == "abs" else -values if tail == "lower" else values


def _largest_first(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the values from the largest down, and the values in that order.

    A plain sort, with each position packed into its value's last bits, is faster than argsort.
    """
    last_bits = (1 << len(values).bit_length()) - 1
    keys = values.view(np.int64) & ~last_bits
    keys |= np.arange(len(values))
    keys.view(np.float64).sort()
    order = keys[::-1] & last_bits
    descending = values[order]
    if (descending[1:] > descending[:-1]).any():  # some differed only in those bits; a merge sort has little to do
        mended = np.argsort(-descending, kind="stable")
        return order[mended], descending[mended]
    return order, descending
