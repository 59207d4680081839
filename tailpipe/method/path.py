"""Determine which exceedances each level tests, and compute the mean p-value path from random subsamples."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tailpipe.kernels.recursions import decluster_rows
from tailpipe.kernels.scaling import fill_float32
from tailpipe.kernels.subsampling.pvalues import TREE_FROM, level_pvalues
from tailpipe.messages import worded
from tailpipe.method.sample import Sample, level_counts, level_grid
from tailpipe.method.status import Status, UntestableCell
from tailpipe.settings.method import FEWEST_LEVELS, SMALLEST_SUBSAMPLE, PathSettings

STREAM_VERSION = 1  # increment this whenever the same seed would give different draws
_WORK_PER_CALL = 5e8  # about half a second, since Python sees Ctrl-C only between calls of a kernel


@dataclass(frozen=True)
class Path:
    """A cell's mean p-values and their Monte Carlo standard errors, at the levels that could be tested."""

    levels: np.ndarray
    mean: np.ndarray
    se: np.ndarray
    replicates: np.ndarray
    fraction: float  # the fraction of a level's exceedances in one subsample, n0 / n


def resolve_n0(settings: PathSettings, observations: int) -> float:
    """Return n0 for a cell of this size: the subsample at level q has n0·q points."""
    return min(observations / 4, 2000) if settings.n0 == "auto" else float(settings.n0)


def draw_weights(sizes: np.ndarray, members: int, settings: PathSettings) -> np.ndarray:
    """Return the cost of one subsample of each size: 3 units per point, plus a term for each pair of points.

    The budget of `refine` is measured in these units, so they affect results. Do not retune them when the kernels get
    faster.
    """
    if settings.kappa != 1:
        return sizes * (3 + 1.3 * sizes)
    if settings.coordinates(members) == 1:
        return sizes * (3 + 0.018 * np.minimum(sizes, 1600))
    return sizes * (3 + (0.05 + 0.02 * members) * sizes)


def subsamples_per_level(settings: PathSettings) -> int:
    """Return how many subsamples a level draws: its replicates and their null draws."""
    return settings.replicates + settings.null_draws * (1 if settings.null == "pooled" else settings.replicates)


@lru_cache(maxsize=64)
def _plain_levels(settings: PathSettings, observations: int) -> tuple[np.ndarray, ...]:
    """Return `_usable_levels` for a cell without declustering. It depends on the size alone, so it can be cached."""
    sizes = np.rint(resolve_n0(settings, observations) * level_grid(settings.levels))
    return _usable_levels(settings, observations, level_counts(settings.levels, observations), sizes)


def _usable_levels(
    settings: PathSettings, observations: int, populations: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return a mask of the levels large enough to test, and their values, exceedance counts and subsample sizes."""
    if settings.sampling == "without":
        sizes = np.minimum(sizes, populations)  # rounding can exceed the population when n0 is nearly n
    usable = np.minimum(sizes, populations) >= SMALLEST_SUBSAMPLE
    if np.count_nonzero(usable) < FEWEST_LEVELS:
        raise UntestableCell(
            Status.too_few,
            f"{observations} observations give {usable.sum()} usable levels, and {FEWEST_LEVELS} are needed"
            + (worded("; lower {decluster}") if settings.decluster else ""),
        )
    return usable, level_grid(settings.levels)[usable], populations[usable], sizes[usable].astype(np.int64)


class Exceedances:
    """A cell's testable levels and its exceedances' radii and angles. Raises UntestableCell if too few levels remain.

    At each level, a subsample takes `sizes[level]` of the `populations[level]` exceedances. `radii` holds -log R,
    centred and scaled, so it is ascending.
    """

    def __init__(self, sample: Sample, settings: PathSettings) -> None:
        self.gap, self.fraction = settings.decluster, resolve_n0(settings, sample.size) / sample.size
        if settings.sampling == "without" and self.fraction > 1:
            raise UntestableCell(Status.too_few, worded("{} observations are fewer than n0; lower {n0}", sample.size))
        if self.gap:
            self._rows, self._in_time = sample.rows, np.argsort(sample.rows)
            self._kept_bits = [
                np.packbits(self._declustered(top)) for top in level_counts(settings.levels, sample.size)
            ]
            populations = np.array([np.bitwise_count(bits).sum() for bits in self._kept_bits], np.int64)
            testable = _usable_levels(settings, sample.size, populations, np.rint(self.fraction * populations))
        else:
            testable = _plain_levels(settings, sample.size)
        self.usable, self.levels, self.populations, self.sizes = testable
        if sample.tied is not None:
            self.levels, self.populations, self.sizes = (part[~sample.tied[self.usable]] for part in testable[1:])
            self.usable = self.usable & ~sample.tied
            if len(self.levels) < FEWEST_LEVELS:
                raise UntestableCell(Status.degenerate, "at nearly every level, most exceedances share one tied value")

        points = sample.points
        needs_signs = settings.angle == "whole" and settings.margins != "rank" and (points < 0).any()
        angles = (points if needs_signs else points[: settings.coordinates(len(points))]) / sample.radii
        middle, ordered = len(sample.radii) // 2, angles.copy()
        ordered.partition(middle)
        self.angles = _to_float32(angles, ordered[:, middle].copy(), 0.0)
        radii = -np.log(sample.radii)[None]
        self.radii = _to_float32(radii, radii[:, middle].copy(), 1.0)[0]

    def tested(self, level: int) -> np.ndarray:
        """Return the ascending positions of the exceedances that are tested at `self.levels[level]`."""
        if not self.gap:
            return np.arange(self.populations[level])
        return np.flatnonzero(np.unpackbits(self._kept_bits[np.flatnonzero(self.usable)[level]]).view(np.bool_))

    def _declustered(self, top: int) -> np.ndarray:
        """Mark which of the `top` largest exceedances occur more than `gap` time steps after the last one kept.

        The usual choice, the maximum of each cluster in time, would keep almost no points near the threshold
        of a large level, and so would hide dependence there.
        """
        exceedances = self._in_time.compress(self._in_time < top)
        in_time, kept = np.empty((2, top), np.bool_)
        decluster_rows(self._rows[exceedances], self.gap, in_time)
        kept[exceedances] = in_time
        return kept


class Subsampler(Exceedances):
    """Draws random subsamples at a cell's testable levels, and computes their p-values."""

    def __init__(self, sample: Sample, settings: PathSettings) -> None:
        super().__init__(sample, settings)
        self.weights = draw_weights(self.sizes, len(sample.members), settings)
        self._settings, self._key = settings, sample.key

    def draw(self, chosen: np.ndarray, repeat: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return a (level, replicate) array of p-values at these positions of `levels`, and each mean's variance."""
        settings = self._settings
        stream = np.uint64((self._key + repeat * 0xD1342543DE82EF95) % 2**64)
        keys = stream ^ (np.rint(self.levels[chosen] * 1e12).astype(np.uint64) * np.uint64(0xDA942042E4DD58B5))
        pvalues, pool_variance = np.empty((len(chosen), settings.replicates), np.float32), np.empty(len(chosen))
        # Declustered levels are not nested, so each needs its own call.
        work = subsamples_per_level(settings) * np.cumsum(self.weights[chosen])
        calls = chosen if settings.decluster else work // _WORK_PER_CALL
        edges = [0, *np.flatnonzero(np.diff(calls)) + 1, len(chosen)]
        for part in map(slice, edges[:-1], edges[1:]):
            radii, angles = self.radii, self.angles
            if settings.decluster:
                kept = self.tested(chosen[part.start])
                radii, angles = radii[kept], angles.take(kept, axis=1)
            level_pvalues(
                radii,
                angles,
                self.populations[chosen[part]],
                self.sizes[chosen[part]],
                keys[part],
                settings.null_draws,
                settings.sampling == "with",
                settings.null == "pooled",
                settings.kappa,
                TREE_FROM,
                pvalues[part],
                pool_variance[part],
            )
        return pvalues, pvalues.var(axis=1, ddof=1, dtype=np.float64) / settings.replicates + pool_variance


def _to_float32(rows: np.ndarray, medians: np.ndarray, unit: float) -> np.ndarray:
    """Return float32 rows, centred on their medians and scaled. `rows` is overwritten."""
    out = np.empty(rows.shape, np.float32)
    fill_float32(rows, medians, unit, out)
    return out
