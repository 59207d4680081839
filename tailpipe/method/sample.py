"""Prepare a cell's observations for the test: orient their tails, rank them, and find the largest radii."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from tailpipe.messages import named, worded
from tailpipe.method.members import Member, Series
from tailpipe.method.status import Status, UntestableCell
from tailpipe.method.volatility import volatility_of
from tailpipe.settings.method import PathSettings

FEWEST_OBSERVATIONS = 40
_MIN_MISSING_CODES = 10  # ties at a member's most extreme value; fewer ties only exclude the levels they dominate


class Sample(NamedTuple):
    """A cell's ranked observations. Exceedances are sorted by descending radius, so each level uses the first few."""

    identity: tuple[int, list[str], int]  # the seed, the members' names and the last time
    size: int  # the number of observations
    members: list[Member]
    rows: np.ndarray  # (exceedance,): the index of each exceedance among the observations
    radii: np.ndarray  # (exceedance,)
    points: np.ndarray  # (member, exceedance), on the scale of the margins
    tied: np.ndarray | None  # (level,): whether most exceedances are tied; None if no member has long runs of ties

    @property
    def times(self) -> np.ndarray:
        return self.members[0].times

    @property
    def key(self) -> int:
        """The seed of the cell's random streams."""
        return int.from_bytes(hashlib.blake2b(json.dumps(self.identity).encode(), digest_size=8).digest(), "little")


def count_at(levels: np.ndarray | float, size: np.ndarray | int) -> np.ndarray:
    """Return ⌊size·level⌋, allowing for a level such as 0.29 being stored a little low."""
    return np.floor(np.multiply(levels, size) + 1e-9).astype(np.int64)


@lru_cache(maxsize=8)
def level_grid(levels: tuple[float, float, int]) -> np.ndarray:
    """Return the grid of levels for a (first, last, count) setting, as a read-only array."""
    grid = np.linspace(*levels)
    grid.flags.writeable = False
    return grid


@lru_cache(maxsize=64)
def level_counts(levels: tuple[float, float, int], size: int) -> np.ndarray:
    """Return the number of exceedances at each level of this setting, as a read-only array."""
    counts = count_at(level_grid(levels), size)
    counts.flags.writeable = False
    return counts


def norm(points: np.ndarray, p: float) -> np.ndarray:
    """Return the p-norm of each column."""
    return norm_of_sizes(np.abs(points), p)


def norm_of_sizes(members: Iterable[np.ndarray], p: float) -> np.ndarray:
    """Return the p-norm across two or more non-negative arrays, as a new array."""
    if p == 1:
        return reduce(np.add, members)
    sizes = np.array(members)
    largest = sizes.max(axis=0)
    if np.isinf(p):
        return largest
    return largest * ((sizes / np.where(largest > 0, largest, 1)) ** p).sum(axis=0) ** (1 / p)


def on_margins(members: Sequence[Member], settings: PathSettings) -> list[np.ndarray]:
    """Return each member's observations on the scale in which radii and angles are measured."""
    return [member.frechet if settings.margins == "rank" else member.values for member in members]


def make_sample(cell: Sequence[Series], settings: PathSettings) -> Sample:
    """Rank a cell's series and find its exceedances. Raises UntestableCell if it is too short or has many ties."""
    names, volatility = [series.name for series in cell], volatility_of(settings)
    if len(cell[0].times) - volatility.warm_up < FEWEST_OBSERVATIONS:
        raise UntestableCell(Status.too_few, f"the members have only {len(cell[0].times)} observations in common")
    members = [series.member(tail, volatility) for series, tail in zip(cell, settings.tails(len(cell)), strict=True)]
    scaled = on_margins(members, settings)
    radii = norm_of_sizes(scaled if settings.margins == "rank" else np.abs(scaled), settings.norm)
    tops = level_counts(settings.levels, len(radii))
    # Equal radii are common, and the draws depend on the order that these two calls give them.
    kept, negated = max(int(tops[-1]), 1), -radii
    rows = negated.argpartition(kept - 1)[:kept]
    rows = rows.take(negated.take(rows, mode="clip").argsort(), mode="clip")  # "clip" skips the bounds check
    radii = -negated.take(rows, mode="clip")
    if not radii[-1] > 0:
        raise UntestableCell(
            Status.degenerate, worded("too many observations are 0 in every member; use lower {levels}")
        )
    tied = [
        _tied_levels(name, member, rows, tops) for name, member in zip(names, members, strict=True) if member.long_runs
    ]
    points = np.empty((len(members), kept))
    for member, row in zip(scaled, points, strict=True):
        member.take(rows, out=row, mode="clip")
    identity = settings.seed, names, int(cell[0].times[-1])
    return Sample(identity, len(negated), members, rows, radii, points, np.any(tied, axis=0) if tied else None)


def _tied_levels(name: str, member: Member, rows: np.ndarray, tops: np.ndarray) -> np.ndarray:
    """Mark the levels at which most exceedances have the same value in this member's tail.

    Each level's exceedances are `rows[: tops[level]]`. Raises UntestableCell if the tie is the most extreme and far
    from all other values, like a code for missing data, because that value distorts every larger level too.
    """
    tied, order = np.zeros(len(tops), np.bool_), member.order
    for start, stop in member.long_runs:
        in_run = np.zeros(len(order), np.bool_)
        in_run[order[start:stop]] = True
        dominated = (2 * np.concatenate([[0], in_run[rows].cumsum()])[tops] > tops) & (start < tops)
        if start == 0 and stop >= _MIN_MISSING_CODES and dominated.any():
            extreme, following, further = member.values[order.take([0, stop, stop + len(order) // 10], mode="clip")]
            if extreme - following > following - further:
                code = f"{member.most_extreme:.15g}"
                raise UntestableCell(
                    Status.degenerate,
                    f"{name} is {code} in {stop:,} observations, far from all others, and that fills the tail; "
                    + worded("if it stands for missing data, give {}", named("missing", code, separator="=")),
                )
        tied |= dominated
    return tied
