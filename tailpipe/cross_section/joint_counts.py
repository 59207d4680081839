"""Count the joint exceedances of many pairs at once, in blocks of time, with each pair ranked on its common dates.

A series' exceedances are a row of bits. So a pair's joint count is the product of two indicator rows, taken 64 dates
at a time, and the count of each machine word is that of a block of time.
"""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailpipe.method.sample import count_at
from tailpipe.method.status import UntestableCell
from tailpipe.method.ties import refuse_pegged

FEWEST_EXCEEDANCES = 10  # with fewer, a pair has no χ; chosen by judgement
_VALUES_AT_ONCE = 4_000_000


class Counts(NamedTuple):
    """The counts of some pairs. Those of a pair with too few common observations are 0, except for `rows`."""

    rows: np.ndarray  # the common observations
    top: np.ndarray  # each member's exceedances among them
    joint: np.ndarray
    block_rows: np.ndarray  # (pair, block)
    residuals: np.ndarray  # (pair, block): each block's contribution to the sampling error of `joint`

    @property
    def chi(self) -> np.ndarray:
        return np.asarray(self.joint / np.where(self.top > 0, self.top, np.nan))


class RankedPanel:
    """The ranks of (series, time) values whose upper tail is of interest, with NaN for a missing value."""

    def __init__(self, values: np.ndarray, level: float) -> None:
        self.level, self._present = level, np.isfinite(values)
        self._depths = np.empty(values.shape, np.min_scalar_type(values.shape[1]))  # 0 for the largest value
        self.faults = [_fault(row[np.isfinite(row)], level) for row in values]  # why a series is unusable, or ""
        for row, depths in zip(np.where(self._present, values, -np.inf), self._depths, strict=True):
            # Breaking ties by date would make tied series extreme together. The seed ignores the order of the series.
            shuffled = np.random.default_rng(zlib.crc32(row.tobytes())).permutation(len(row))
            depths[shuffled[np.argsort(-row[shuffled], kind="stable")]] = np.arange(len(row))
        self._present_bits = _packed(self._present)
        self._own_tops = count_at(level, self._present.sum(axis=1))
        self._own_bits = _packed(self._depths < self._own_tops[:, None])

    def count(self, pairs: np.ndarray, blocks: int) -> Iterator[tuple[slice, Counts]]:
        """Yield parts of the (pair, 2) positions with their counts, in at least `blocks` blocks of 8 to 64 dates."""
        times, usable = self._present.shape[1], np.array([not fault for fault in self.faults])
        width = next((size for size in (8, 4, 2) if times >= 8 * size * blocks), 1)
        cuts, step = self._cuts(pairs), max(_VALUES_AT_ONCE // times, 1)
        for start in range(0, len(pairs), step):
            part = slice(start, start + step)
            common = self._present_bits[pairs[part, 0]] & self._present_bits[pairs[part, 1]]
            first, second = (self._exceedances(pairs[part, side], cuts[part, side]) & common for side in (0, 1))
            block_rows, either, both = (
                np.bitwise_count(bits.view(f"u{width}")[:, : -(-times // (8 * width))]).astype(np.float32)
                for bits in (common, first | second, first & second)
            )
            rows = block_rows.sum(axis=1).astype(np.int64)
            top = count_at(self.level, rows)
            top *= (top >= FEWEST_EXCEEDANCES) & usable[pairs[part]].all(axis=1)
            joint = both.sum(axis=1).astype(np.int64) * (top > 0)
            # The thresholds are estimates: a block with many exceedances raises them, which lowers the joint count.
            slope = _slope(joint / np.maximum(top, 1), self.level)
            mean = (joint - 2 * slope * top) / np.maximum(rows, 1)
            residuals = both - slope.astype("f4")[:, None] * (either + both) - mean.astype("f4")[:, None] * block_rows
            yield part, Counts(rows, top, joint, block_rows, residuals * (top > 0)[:, None])

    def faults_among_all(self) -> list[str]:
        """Return `faults`, with one also for each series that shares too few dates with every other usable series."""
        faults, usable = list(self.faults), np.flatnonzero([not fault for fault in self.faults])
        bits = self._present_bits[usable]
        for series, own in zip(usable, bits, strict=True):
            partners = count_at(self.level, np.bitwise_count(bits & own).sum(axis=1)) >= FEWEST_EXCEEDANCES
            faults[series] = "" if partners.sum() > 1 else "too few dates in common with the others"
        return faults

    def _cuts(self, pairs: np.ndarray) -> np.ndarray:
        """Return how many of each member's largest values it takes to fill the level on the pair's common dates."""
        codes: dict[bytes, int] = {}  # series with the same dates share the first one's position
        alike = np.array([codes.setdefault(bits.tobytes(), place) for place, bits in enumerate(self._present_bits)])
        members, partners = pairs.ravel(), alike[pairs[:, ::-1]].ravel()
        cuts, differing = self._own_tops[members], np.flatnonzero(alike[members] != partners)
        differing = differing[np.argsort(members[differing], kind="stable")]
        series, starts = np.unique(members[differing], return_index=True)
        for member, places in zip(series, np.split(differing, starts)[1:], strict=True):
            others, inverse = np.unique(partners[places], return_inverse=True)
            cuts[places] = self._cuts_of(member, others)[inverse]
        return cuts.reshape(pairs.shape)

    def _cuts_of(self, member: int, others: np.ndarray) -> np.ndarray:
        order, step = np.argsort(self._depths[member], kind="stable"), int(self._own_tops[member]) + 64
        rows = np.bitwise_count(self._present_bits[others] & self._present_bits[member]).sum(axis=1)
        lacking, cuts = count_at(self.level, rows), np.zeros(len(others), np.int64)
        for start in range(0, len(order), step):  # most partners are done after one or two steps
            if not len(left := np.flatnonzero(lacking > 0)):
                break
            found = self._present[np.ix_(others[left], order[start : start + step])].cumsum(axis=1, dtype=np.int32)
            cuts[left] = start + 1 + (found < lacking[left, None]).sum(axis=1)
            lacking[left] -= found[:, -1]
        return cuts

    def _exceedances(self, series: np.ndarray, cuts: np.ndarray) -> np.ndarray:
        bits, other = self._own_bits[series], cuts != self._own_tops[series]
        bits[other] = _packed(self._depths[series[other]] < cuts[other, None].astype(self._depths.dtype))
        return np.asarray(bits)


def joint_variance(chi: np.ndarray, level: float) -> np.ndarray:
    """Return the variance of a joint count for each exceedance, if the observations are independent in time."""
    slope = _slope(chi, level)
    return np.asarray(chi * (1 - 4 * slope + 2 * slope**2) + 2 * slope**2 - level * (chi - 2 * slope) ** 2)


def _slope(chi: np.ndarray, level: float) -> np.ndarray:
    """Return the probability that one member exceeds its threshold when the other is exactly at its own.

    It is that of a mixture of independence and complete dependence, which is close to a t copula's.
    """
    return np.asarray(np.minimum(chi, (chi + level * (1 - chi) / (1 - level)) / 2))


def _fault(values: np.ndarray, level: float) -> str:
    if count_at(level, len(values)) < FEWEST_EXCEEDANCES:
        return "too few observations"
    try:
        refuse_pegged("", values, "upper")
    except UntestableCell:
        return "too many equal values"
    return ""


def _packed(mask: np.ndarray) -> np.ndarray:
    """Pack each row of a mask into 64-bit words."""
    bits = np.zeros((len(mask), -(-mask.shape[1] // 64) * 8), np.uint8)
    bits[:, : -(-mask.shape[1] // 8)] = np.packbits(mask, axis=1)
    return bits.view(np.uint64)
