"""The chance of an event that a user names: each of some members passes a value, or a quantile of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from tailpipe.errors import InputError
from tailpipe.estimates.clusters import find_clusters
from tailpipe.estimates.group_copula import Event
from tailpipe.estimates.joint import FEWEST_JOINT
from tailpipe.estimates.joint_copula import JointLaw
from tailpipe.estimates.margins import Margin
from tailpipe.estimates.time_blocks import unsorted
from tailpipe.method.members import Member, opposite
from tailpipe.method.sample import count_at

_WEEK = 7 * 86_400 * 10**9  # nanoseconds
_ROUNDING = 1e-12  # a fall from 100 to 97 is one of 3%, whatever the last bits of their logarithms
_RAREST = 1e-12  # a measurement that is rarer than this was probably given in other units


@dataclass(frozen=True)
class Condition:
    """One member passing a limit: a `value` in the data's units, or else a `quantile` of its own."""

    name: str
    tail: str  # upper, lower or abs
    value: float | None = None
    quantile: float | None = None
    written: str = ""  # the value as it was asked for, if that was in other units


class Limit(NamedTuple):
    """A condition set against the member's observations."""

    condition: Condition
    member: int
    side: int  # 1 if it is in the tail that the member was ranked for, and otherwise -1
    value: float  # for a quantile, the value that it lies at
    chances: np.ndarray  # of this member alone, and the ends of the interval of that
    passes: np.ndarray  # (observation,)
    in_pile: bool = False  # whether a quantile lies among equal values, which then all pass


class Law:
    """The law of some (member, observation) values on an average row: each one's margin, and their dependence.

    `tails` are those that the members are ranked for, and a pair's joint extremes are counted at `level`.
    """

    def __init__(
        self, values: np.ndarray, times: np.ndarray, tails: Sequence[str], level: float, are_returns: bool
    ) -> None:
        self._members = [Member(row, times, tail) for row, tail in zip(values, tails, strict=True)]
        self._tails, self._are_returns, shuffled = tails, are_returns, unsorted(self._members)
        self.signs = [-1.0 if tail == "lower" else 1.0 for tail in tails]  # which turn values into ranked ones
        self.margin = cache(lambda member: Margin(shuffled[member], are_returns))
        self.joint = JointLaw(shuffled, level)

    def limit(self, member: int, condition: Condition) -> Limit:
        """Work out how likely one member is to pass its limit. Raises InputError if its data cannot say."""
        side, sign = 1 if condition.tail == self._tails[member] else -1, self.signs[member]
        ranked, margin = self._towards(member, side), self.margin(member)
        share = 1 - float(condition.quantile or 0)
        value = float(margin.value(share, side)) if condition.value is None else sign * condition.value
        least = side * value - _ROUNDING * abs(value)
        chances, passes = margin.chances(side * least, side), ranked.values >= least
        if condition.value is None and chances[0] < share * (1 + 1e-6):
            passes = ranked.depths <= count_at(share, len(passes))
            return Limit(condition, member, side, sign * value, np.full(3, share), passes)
        if chances[0] < _RAREST and not (self._are_returns and chances[0]):
            raise InputError(
                f"{condition.name} never went past {sign * side * ranked.values.max():.4g}, and nothing in its data "
                f"points as far as {condition.value:.4g}; check the units, or ask about a smaller move"
            )
        return Limit(condition, member, side, sign * value, chances, passes, in_pile=condition.value is None)

    def chances(self, asked: Sequence[Limit], given: Sequence[Limit] = ()) -> np.ndarray:
        """Return the chance that the asked limits are passed in a row where the given ones are, and its interval."""
        return self.joint.chances(_event(asked), _event(given))

    def spells(self, limits: Sequence[Limit], gap: int) -> tuple[int, float]:
        """Return the number of spells in which all limits were passed, and the spells that such a row amounts to.

        A spell ends after more than `gap` rows. With a gap of 0 the rows' own clustering decides, up to a week or
        seven rows. Where few rows passed, that and a spell's length come from the rows that were nearest.
        """
        happened = np.flatnonzero(np.all([limit.passes for limit in limits], axis=0))
        size, usual = len(limits[0].passes), happened
        if len(happened) < FEWEST_JOINT:
            depths = np.array([self._towards(limit.member, limit.side).depths for limit in limits], float)
            own = np.minimum([[limit.chances[0]] for limit in limits], 1 - 0.5 / size)
            usual = np.sort(np.argsort(-(np.log(depths / size) / np.log(own)).min(axis=0))[:FEWEST_JOINT])
        if not gap:
            starts = find_clusters([usual], [self._members], 0)[0]
            rows_a_week = _WEEK // max(int(np.median(np.diff(self._members[0].times))), 1)
            longest = max(rows_a_week, 7) if rows_a_week < size else 7  # undated rows seem a nanosecond apart
            gap = min(int(np.diff(usual)[~starts[1:]].max(initial=1)), longest)
        seen, spells = (find_clusters([rows], [self._members], gap)[0].sum() for rows in (happened, usual))
        return int(seen), spells / len(usual)

    def _towards(self, member: int, side: int) -> Member:
        return self._members[member] if side > 0 else opposite(self._members[member])


def _event(limits: Sequence[Limit]) -> Event:
    members = np.array([limit.member for limit in limits], int)
    sides = np.array([limit.side for limit in limits], int)
    return Event(members, sides, np.reshape([limit.chances for limit in limits], (-1, 3)).T)
