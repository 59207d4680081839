"""Make a cell's observations ready for the method: turn their tails, rank them, and find the largest radii."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tailpipe.kernels.recursions import ewma_before
from tailpipe.method.members import Member, Ranker, rank_member
from tailpipe.method.members import frechet as frechet
from tailpipe.method.members import turned as turned
from tailpipe.method.status import Status, Unusable
from tailpipe.method.ties import refuse_pegged, tied_levels
from tailpipe.settings.method import PathSettings

FEWEST_OBSERVATIONS = 40
EWMA_WARM_UP = 20  # observations that only start the volatility estimate


@dataclass(frozen=True)
class Sample:
    """A cell's observations, ranked. Exceedances come largest radius first, so those of any level are a prefix."""

    key: int  # seeds the cell's random streams
    times: np.ndarray  # (observation,) int64
    members: list[Member]
    depths: np.ndarray  # (member, observation): 1 for a member's largest, ties sharing their mean
    radii: np.ndarray  # (observation,)
    rows: np.ndarray  # (exceedance,): which observation each is
    points: np.ndarray  # (member, exceedance), on the scale of the margins
    tied: np.ndarray  # (level,): whether most of the level's exceedances share one value

    @property
    def size(self) -> int:
        return len(self.times)

    @property
    def values(self) -> np.ndarray:
        """The (member, observation) values, turned so that the tail of interest is the upper."""
        return np.array([member.values for member in self.members])


def count_at(levels: np.ndarray | float, size: int) -> np.ndarray:
    """Return ⌊size·level⌋, allowing for a level such as 0.29 being stored a little low."""
    return np.floor(np.multiply(levels, size) + 1e-9).astype(np.int64)


def count_at_level(level: float, size: int) -> int:
    """Return `count_at` for one level, without the cost of NumPy."""
    return int(level * size + 1e-9)


@lru_cache(maxsize=8)
def level_grid(levels: tuple[float, float, int]) -> np.ndarray:
    """Return the levels that this setting stands for, as a read-only array."""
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
    sizes = np.abs(points)
    if p == 1:
        return sizes.sum(axis=0)
    largest = sizes.max(axis=0)
    if np.isinf(p):
        return largest
    return largest * ((sizes / np.where(largest > 0, largest, 1)) ** p).sum(axis=0) ** (1 / p)


def make_sample(
    values: np.ndarray, times: np.ndarray, names: Sequence[str], settings: PathSettings, rank: Ranker = rank_member
) -> Sample:
    """Rank finite (member, observation) values. Raises Unusable if they are too few or too tied to test."""
    warm_up = EWMA_WARM_UP if settings.volatility == "ewma" else 0
    if len(times) - warm_up < FEWEST_OBSERVATIONS:
        raise Unusable(Status.too_few, f"the members have only {len(times)} observations in common")
    tails = settings.tails(len(names))
    if warm_up:
        for name, row, tail in zip(names, values, tails, strict=True):
            refuse_pegged(name, row, tail)  # before the filter spreads the ties
        values, times = filter_volatility(values, settings.ewma_decay), times[warm_up:]
    members = [rank(name, row, tail) for name, row, tail in zip(names, values, tails, strict=True)]
    points = np.array([member.frechet if settings.margins == "rank" else member.values for member in members])

    radii, tops = norm(points, settings.norm), level_counts(settings.levels, len(times))
    kept, negated = max(int(tops[-1]), 1), -radii
    rows = negated.argpartition(kept - 1)[:kept]
    rows = rows[negated[rows].argsort()]
    if not radii[rows[-1]] > 0:
        raise Unusable(Status.degenerate, "too many observations are 0 in every member; use lower --levels")
    tied = np.zeros(len(tops), np.bool_)
    for name, row, member in zip(names, values, members, strict=True):
        if member.long_runs:
            tied |= tied_levels(name, row, member, rows, tops)
    identity = json.dumps([settings.seed, list(names), int(times[-1])]).encode()
    key = int.from_bytes(hashlib.blake2b(identity, digest_size=8).digest(), "little")
    depths = np.array([member.depths for member in members])
    return Sample(key, times, members, depths, radii, rows, points.take(rows, axis=1), tied)


def filter_volatility(values: np.ndarray, decay: float) -> np.ndarray:
    """Divide each observation after the warm-up by the EWMA volatility that was known before it."""
    squares = values**2
    variances = np.empty_like(values[:, EWMA_WARM_UP:], order="C")
    for member, out in zip(squares, variances, strict=True):
        ewma_before(np.ascontiguousarray(member[EWMA_WARM_UP:]), member[:EWMA_WARM_UP].mean(), decay, out)
    # After a stale stretch the estimate nears 0, which would make any move the largest of all.
    so_far = (np.cumsum(squares, axis=1) / np.arange(1, values.shape[1] + 1))[:, EWMA_WARM_UP - 1 : -1]
    scale = np.sqrt(np.maximum(variances, so_far / 100))
    return np.divide(values[:, EWMA_WARM_UP:], scale, out=np.zeros_like(scale), where=scale > 0)
