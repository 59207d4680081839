"""The mean p-value path of one cell."""

from dataclasses import dataclass

import numpy as np

from tailpipe.kernels.pvalues import TREE_FROM, level_pvalues
from tailpipe.method.sample import Sample, Unusable, count_at, norm
from tailpipe.method.variables import Status
from tailpipe.settings.method import FEWEST_LEVELS, SMALLEST_SUBSAMPLE, PathSettings

STREAM_VERSION = 1  # raise it with any change that gives other draws for the same seed
_ROUNDING = 1e-13  # of a float64 angle or log radius
_SECONDS_PER_CALL = 0.5  # Python sees Ctrl-C only between calls of a kernel


@dataclass(frozen=True)
class Path:
    """Over the usable levels only."""

    levels: np.ndarray
    mean: np.ndarray
    se: np.ndarray
    replicates: np.ndarray


def resolve_n0(settings: PathSettings, observations: int) -> float:
    return min(observations / 4, 2000) if settings.n0 == "auto" else float(settings.n0)


def level_seconds(sizes: np.ndarray, members: int, settings: PathSettings) -> np.ndarray:
    """Rough cost on one recent core of levels with these subsample sizes."""
    scalar = members == 2 and settings.norm == 1
    if settings.kappa != 1:
        per_point = 1.3 * sizes
    else:
        per_point = 0.018 * np.minimum(sizes, TREE_FROM) if scalar else (0.05 + 0.02 * members) * sizes
    nulls = settings.null_draws * (1 if settings.null == "pooled" else settings.replicates)
    return 1e-9 * (settings.replicates + nulls) * sizes * (3 + per_point)


class Subsampler:
    """Draws replicates at a cell's usable levels. Raises Unusable if there are too few of those."""

    def __init__(self, sample: Sample, settings: PathSettings) -> None:
        grid, n0 = np.linspace(*settings.levels), resolve_n0(settings, sample.size)
        if settings.sampling == "without" and n0 > sample.size:
            raise Unusable(Status.too_few, f"{sample.size} observations are fewer than n0; lower --n0")
        populations, sizes = count_at(grid, sample.size), np.rint(n0 * grid)
        rows, points = sample.rows, sample.points
        if settings.decluster:
            peaks = _is_peak(sample.radii, settings.decluster)[rows]
            rows, points = rows[peaks], points[:, peaks]
            populations = np.concatenate([[0], np.cumsum(peaks)])[populations]
            sizes = np.rint(n0 / sample.size * populations)
        if settings.sampling == "without":
            sizes = np.minimum(sizes, populations)  # rounding up where n0 is all but n
        self.usable = np.minimum(sizes, populations) >= SMALLEST_SUBSAMPLE
        if self.usable.sum() < FEWEST_LEVELS:
            raise Unusable(
                Status.too_few,
                f"{sample.size} observations give {self.usable.sum()} usable levels, and {FEWEST_LEVELS} are needed",
            )
        self.levels, self._populations = grid[self.usable], populations[self.usable]
        self._sizes = sizes[self.usable].astype(np.int64)
        self.seconds = level_seconds(self._sizes, len(points), settings)
        self._settings, self._key = settings, sample.key

        angles = points / norm(points, settings.norm)
        if len(points) == 2 and settings.norm == 1 and (points >= 0).all():
            angles = angles[:1]  # the second is 1 minus the first
        self._angles = _to_float32(angles / np.abs(angles).max(initial=np.finfo(float).tiny))
        self._radii = _to_float32(-np.log(sample.radii[rows])[None])[0]

    def draw(self, chosen: np.ndarray, repeat: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """P-values (level, replicate) at these positions of `levels`, and the variance of their means."""
        settings = self._settings
        stream = np.uint64((self._key + repeat * 0xD1342543DE82EF95) % 2**64)
        keys = stream ^ (
            np.rint(self.levels[chosen] * 1e12).astype(np.uint64) * np.uint64(0xDA942042E4DD58B5)
        )
        pvalues, from_pool = np.empty((len(chosen), settings.replicates), np.float32), np.empty(len(chosen))
        calls = np.cumsum(self.seconds[chosen]) // _SECONDS_PER_CALL
        edges = [0, *np.flatnonzero(np.diff(calls)) + 1, len(chosen)]
        for part in map(slice, edges[:-1], edges[1:]):
            level_pvalues(
                self._radii,
                self._angles,
                self._populations[chosen[part]],
                self._sizes[chosen[part]],
                keys[part],
                settings.null_draws,
                settings.sampling == "with",
                settings.null == "pooled",
                settings.kappa,
                TREE_FROM,
                pvalues[part],
                from_pool[part],
            )
        return pvalues, pvalues.var(axis=1, ddof=1, dtype=np.float64) / settings.replicates + from_pool


def _to_float32(rows: np.ndarray) -> np.ndarray:
    """Centred and scaled, so that float32 keeps real differences and loses those of rounding."""
    middle = rows.shape[1] // 2
    centred = rows - np.partition(rows, middle, axis=1)[:, [middle]]
    centred[np.abs(centred) < _ROUNDING] = 0
    return np.ascontiguousarray(centred / np.abs(centred).max(initial=_ROUNDING), dtype=np.float32)


def _is_peak(radii: np.ndarray, reach: int) -> np.ndarray:
    from scipy.ndimage import maximum_filter1d  # slow to import, and seldom needed

    return np.asarray(radii == maximum_filter1d(radii, 2 * min(reach, len(radii)) + 1))
