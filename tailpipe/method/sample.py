"""Make a cell's observations ready for the method: turn their tails, rank them, and find the largest radii."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailpipe.kernels.recursions import ewma_before
from tailpipe.method.status import Status, Unusable
from tailpipe.method.ties import long_runs, refuse_pegged, run_edges, tied_levels
from tailpipe.settings.method import PathSettings

FEWEST_OBSERVATIONS = 40
EWMA_WARM_UP = 20  # observations that only start the volatility estimate


@dataclass(frozen=True)
class Sample:
    """A cell's observations, ranked. Exceedances come largest radius first, so those of any level are a prefix."""

    key: int  # seeds the cell's random streams
    times: np.ndarray  # (observation,) int64
    values: np.ndarray  # (member, observation), turned so that the tail of interest is the upper
    orders: np.ndarray  # (member, observation): each member's observations, largest first
    depths: np.ndarray  # (member, observation): 1 for a member's largest, ties sharing their mean
    radii: np.ndarray  # (observation,)
    rows: np.ndarray  # (exceedance,): which observation each is
    points: np.ndarray  # (member, exceedance), on the scale of the margins
    tied: np.ndarray  # (level,): whether most of the level's exceedances share one value

    @property
    def size(self) -> int:
        return len(self.times)


def count_at(levels: np.ndarray | float, size: int) -> np.ndarray:
    """Return ⌊size·level⌋, allowing for a level such as 0.29 being stored a little low."""
    return np.floor(np.multiply(levels, size) + 1e-9).astype(np.int64)


def norm(points: np.ndarray, p: float) -> np.ndarray:
    """Return the p-norm of each column."""
    sizes = np.abs(points)
    if p == 1:
        return sizes.sum(axis=0)
    largest = sizes.max(axis=0)
    if np.isinf(p):
        return largest
    return largest * ((sizes / np.where(largest > 0, largest, 1)) ** p).sum(axis=0) ** (1 / p)


def turned(values: np.ndarray, tail: str) -> np.ndarray:
    """Turn values so that this tail of theirs becomes the upper one."""
    return np.abs(values) if tail == "abs" else -values if tail == "lower" else values


def make_sample(values: np.ndarray, times: np.ndarray, names: Sequence[str], settings: PathSettings) -> Sample:
    """Rank finite (member, observation) values. Raises Unusable if they are too few or too tied to test."""
    warm_up = EWMA_WARM_UP if settings.volatility == "ewma" else 0
    if len(times) - warm_up < FEWEST_OBSERVATIONS:
        raise Unusable(Status.too_few, f"the members have only {len(times)} observations in common")
    tails = settings.tails(len(names))
    if warm_up:
        for name, member, tail in zip(names, values, tails, strict=True):
            refuse_pegged(name, member, tail)  # before the filter spreads the ties
        values, times = filter_volatility(values, settings.ewma_decay), times[warm_up:]
    given, values = values, np.stack([turned(row, tail) for tail, row in zip(tails, values, strict=True)])

    size = len(times)
    orders, depths = np.empty(values.shape, np.int64), np.empty_like(values)
    runs = {}
    for index, (member, order, depth) in enumerate(zip(values, orders, depths, strict=True)):
        order[:], descending = _largest_first(member)
        if (descending[1:] == descending[:-1]).any():
            refuse_pegged(names[index], given[index], tails[index])
            runs[index] = long_runs(edges := run_edges(descending))
            depth[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
        else:
            depth[order] = np.arange(1.0, size + 1)
    points = frechet(depths) if settings.margins == "rank" else values

    radii = norm(points, settings.norm)
    kept = max(int(count_at(settings.levels[1], size)), 1)
    rows = np.argpartition(-radii, kept - 1)[:kept]
    rows = rows[np.argsort(-radii[rows])]
    if not radii[rows[-1]] > 0:
        raise Unusable(Status.degenerate, "too many observations are 0 in every member; use lower --levels")
    tops = count_at(np.linspace(*settings.levels), size)
    tied = np.zeros(len(tops), np.bool_)
    for index, long in runs.items():
        tied |= tied_levels(names[index], depths[index, rows], long, given[index, orders[index, 0]], tops)
    identity = json.dumps([settings.seed, list(names), int(times[-1])]).encode()
    key = int.from_bytes(hashlib.blake2b(identity, digest_size=8).digest(), "little")
    return Sample(key, times, values, orders, depths, radii, rows, points.take(rows, axis=1), tied)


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


def frechet(depths: np.ndarray) -> np.ndarray:
    """Put (member, observation) depths on the unit Fréchet scale: 1 / log(n / (rank - ½))."""
    points = depths.shape[1] + 0.5 - depths
    np.log(np.divide(depths.shape[1], points, out=points), out=points)
    return np.reciprocal(points, out=points)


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
