"""The third stage: the law of the uncorrelated scores, as weighted rays along which only the radius is random.

Some rays make a Student law. The others are the past rows. Those above the level that Wan and Davis's test selects
keep only their direction, since their radius is independent of it, and get a new one from a Pareto law.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import fdtrc, ndtri

from tailpipe.estimates.computing import select_level
from tailpipe.estimates.joint import FALLBACK_LEVEL
from tailpipe.kernels.estimates.pareto import fit_pareto
from tailpipe.kernels.model.rays import LOG_RADII
from tailpipe.method.members import as_series
from tailpipe.risk.model.correlation import matrix_power
from tailpipe.settings.method import PathSettings, RuleSettings

PAST_SHARE = 0.5  # of the law; benchmarks/forward/tuning.py tries others
DIRECTIONS = 2**15  # of the Student part

# These are judgements, which no benchmark fits.
_MOST_ROWS, _FEWEST_EXCESSES = 6000, 20
_BLUR = 0.12  # the most by which the log of a kept radius is moved, so that chances change smoothly
_STRETCH = 1.5  # of the first principal direction, along which most joint extremes lie
_TILT = 3  # a point's chance of being passed is a uniform number to this power, which crowds points into the tail

STUDENT, PARETO, KEPT = range(3)
_GOLDEN = (math.sqrt(5) - 1) / 2
_KEPT_SURVIVAL = np.interp(LOG_RADII, [-_BLUR, _BLUR], [1, 0])


class Points(NamedTuple):
    """A weighted sample of a law. Each point lies on a ray, at a radius."""

    rays: np.ndarray
    radii: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Radii:
    """The weight of each ray, and the law of the radius along it."""

    weights: np.ndarray
    families: np.ndarray
    survivals: np.ndarray  # (family, log radius)
    spots: np.ndarray  # evenly spread numbers between 0 and 1, which place each ray's points
    wanted_points: int

    @classmethod
    def kept(cls, weights: np.ndarray) -> Self:
        """Return the radii of rays that are a weighted sample, and are only blurred a little."""
        families = np.full(len(weights), KEPT, np.int8)
        return cls(weights, families, _closed([_KEPT_SURVIVAL] * 3), _even(len(weights)), len(weights) // 2)

    @cached_property
    def whole(self) -> np.ndarray:
        """The stretches that cover every ray, in the form that `find_stretches` gives."""
        return np.column_stack([np.arange(len(self.weights)), np.ones_like(self.weights), 0 * self.weights])

    @cached_property
    def all_points(self) -> Points:
        """The points that cover the whole law."""
        return self.points(self.whole)

    def masses(self, stretches: np.ndarray) -> np.ndarray:
        """Return the chance of each stretch."""
        return np.asarray(self.weights[stretches[:, 0].astype(int)] * (stretches[:, 1] - stretches[:, 2]))

    def points(self, stretches: np.ndarray) -> Points:
        """Cover these stretches with points, by no chance: a likelier one gets more, and most lie far out."""
        masses = self.masses(stretches)
        masses /= masses.sum()
        wanted = self.wanted_points if stretches is self.whole else self.wanted_points // 8  # those are made each time
        counts = np.ceil(masses * wanted).astype(int)
        which = np.arange(len(counts)).repeat(counts)
        rays = stretches[which, 0].astype(int)
        spots = (np.arange(len(which)) - (counts.cumsum() - counts)[which] + self.spots[rays]) / counts[which]
        is_kept = self.families[rays] == KEPT
        density = np.where(is_kept, 1, spots ** (_TILT - 1))
        weights = masses[which] / counts[which] * np.where(is_kept, 1, _TILT * density)
        return Points(rays, self.within(stretches[which], spots * density), weights / weights.sum())

    def draw(
        self, stretches: np.ndarray, shares: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw a stretch for each of the `shares`, and return its ray and the radius that this share of it passes."""
        masses = self.masses(stretches)
        counts = random.multinomial(shares.size, masses / masses.sum())
        drawn = stretches[random.permutation(np.arange(len(masses)).repeat(counts))]
        return drawn[:, 0].astype(int).reshape(shares.shape), self.within(drawn, shares.ravel()).reshape(shares.shape)

    def within(self, stretches: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the radius in each stretch beyond which this share of its chance lies."""
        chances = stretches[:, 2] + shares * (stretches[:, 1] - stretches[:, 2])
        families, logs = self.families[stretches[:, 0].astype(int)], np.empty(len(chances))
        for family, survival in enumerate(self.survivals):
            own = families == family
            logs[own] = np.interp(-chances[own], -survival, LOG_RADII)
        return np.exp(logs)


@dataclass(frozen=True)
class Rays:
    """The law of the uncorrelated scores."""

    past: np.ndarray  # (row, series), the largest first; those above the level are scaled back to it
    level: float  # that the test selected, or NaN
    excesses: int  # how many rows lie above the level that is used
    scale: float  # of the Pareto law, in units of the radius at the level
    shape: float
    freedom: float
    directions: int

    @classmethod
    def fit(cls, scores: np.ndarray, white: np.ndarray, freedom: float, directions: int, are_filtered: bool) -> Self:
        """Fit the law to some rows, which are given as they were and also freed of their correlation."""
        kept = slice(-_MOST_ROWS, None) if are_filtered else slice(None, None, math.ceil(len(white) / _MOST_ROWS))
        scores, white = scores[kept], white[kept]
        rows, count = white.shape
        # The correlation known before a row is never quite its own, so what is left of it is taken out here.
        squares = np.maximum((white**2).sum(axis=1), 1e-12)
        weights = np.minimum(np.quantile(squares, 0.99) / squares, 1)
        moments = (white.T * weights) @ white / (weights @ scores**2).mean()
        white = white @ matrix_power((rows * moments + count / 4 * np.eye(count)) / (rows + count / 4), -0.5)
        level, radii = level_of_radii(white), np.linalg.norm(white, axis=1)
        order = np.argsort(-radii, kind="stable")
        above = min(max(round(rows * (FALLBACK_LEVEL if math.isnan(level) else level)), _FEWEST_EXCESSES), rows // 2)
        past, ratios = white[order], radii[order[:above]] / max(radii[order[above]], 1e-12) + 1e-9
        past[:above] /= ratios[:, None]
        # No tail of the scores is heavier than their Student law's.
        shape = float(np.clip(fit_pareto(ratios - 1)[1], -0.1, 1 / freedom)) or 1e-9
        scale = float(ratios.mean() - 1) * (1 - shape)
        return cls(past.astype(np.float32), level, above, scale, shape, freedom, directions)

    @cached_property
    def radii(self) -> Radii:
        """The weights and radii of the Student rays, and then of the past rows."""
        rows, count = self.past.shape
        _, weights, spots = _student_rays(count, self.directions)
        share, radius = PAST_SHARE * min(rows / (4 * count), 1), np.exp(LOG_RADII)
        pareto = np.maximum(1 + self.shape * np.maximum(radius - 1, 0) / self.scale, 0) ** (-1 / self.shape)
        return Radii(
            np.concatenate([(1 - share) * weights, np.full(rows, share / rows)]),
            np.repeat(np.array([STUDENT, PARETO, KEPT], np.int8), [len(weights), self.excesses, rows - self.excesses]),
            _closed([fdtrc(count, self.freedom, radius**2), pareto, _KEPT_SURVIVAL]),
            np.append(spots, _even(rows)),
            self.directions,
        )

    def slopes(self, roots: np.ndarray, series: Sequence[int]) -> np.ndarray:
        """Return by how much some scores grow with the radius along each ray, given what `square_roots` returns."""
        student, roots = _student_rays(self.past.shape[1], self.directions)[0], roots.take(series, axis=2)
        out, half = np.empty((self.directions + len(self.past), roots.shape[2]), np.float32), len(student)
        np.negative(np.matmul(student, roots[0], out=out[:half]), out=out[half : 2 * half])
        np.matmul(self.past, roots[1], out=out[2 * half :])
        return out


def square_roots(correlation: np.ndarray) -> np.ndarray:
    """Return two roots of a correlation: by principal directions for the Student rays, and the symmetric one."""
    values, vectors = np.linalg.eigh(correlation)
    vectors = vectors * np.where(np.cos(np.arange(len(values))) @ vectors < 0, -1, 1)  # the same with any LAPACK
    principal = (vectors * np.sqrt(np.maximum(values, 0))).T
    return np.array([principal[::-1], vectors @ principal], np.float32)


def level_of_radii(white: np.ndarray) -> float:
    """Return the share of rows above which Wan and Davis's test finds radius and direction independent, or NaN."""
    rows, count = white.shape
    if count < 2:
        return math.nan
    settings = PathSettings("analytic", margins="none", norm=2)
    series = as_series(white.T.copy(), np.arange(rows), list(map(str, range(count))))
    return float(select_level([series], settings, RuleSettings())["selected_quantile"][0])


@lru_cache(maxsize=2)
def _student_rays(count: int, directions: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return half of some evenly spread directions, whose opposites are the rest, and the weights and spots of all."""
    from scipy.stats import qmc  # which is slow to import

    even = qmc.Sobol(count + 1, seed=0).random(directions // 2).clip(1e-9, 1 - 1e-9)
    normal = ndtri(even[:, 1:])
    normal[:, 0] *= _STRETCH
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    weights = np.tile((1 - normal[:, 0] ** 2 * (1 - _STRETCH**-2)) ** (count / 2), 2)
    return (normal * math.sqrt(count)).astype(np.float32), weights / weights.sum(), np.tile(even[:, 0], 2)


def _even(count: int) -> np.ndarray:
    return (0.5 + _GOLDEN * np.arange(count)) % 1


def _closed(survivals: list[np.ndarray]) -> np.ndarray:
    """Stack the families' tables, and make each run from 1 to 0."""
    closed = np.array(survivals)
    closed[:, 0], closed[:, -1] = 1, 0
    return closed
