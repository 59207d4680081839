"""Prepare a cell's observations for its scatter plots and angular plots."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr

from tailpipe.estimates import angular
from tailpipe.method.block import RaggedLayout
from tailpipe.method.sample import count_at, norm, on_margins
from tailpipe.method.status import UntestableCell
from tailpipe.method.volatility import volatility_of
from tailpipe.results.datasets import observations_of, sample_of, settings_of
from tailpipe.settings.method import PathSettings

_LEVEL_FRACTIONS = (1 / 15, 1 / 6, 1 / 3, 1)  # of the last level, so 0.02, 0.05, 0.1 and 0.3 by default
_CURVE_STEPS = 50


@dataclass(frozen=True)
class Cloud:
    """A cell's observations, sorted by decreasing radius so that the exceedances at any level come first.

    Observations with a radius of 0 have no angle, and are left out.
    """

    size: int  # the number of observations that a level is a fraction of
    observations: np.ndarray  # (member, observation), in the data's own units
    points: np.ndarray  # (member, observation), on the scale of the margins
    radii: np.ndarray
    shares: np.ndarray  # (member, observation)
    settings: PathSettings

    @property
    def angles(self) -> np.ndarray:
        """The angle of each observation: the first member's share in a pair, or the largest share in a group."""
        return np.asarray(self.shares[0] if len(self.shares) == 2 else self.shares.max(axis=0))

    def angles_at(self, level: float) -> np.ndarray:
        """Return the angles of the exceedances at this level."""
        return self.angles[: int(count_at(level, self.size))]

    def cdf_at(self, level: float) -> np.ndarray:
        """Return the distribution function of the angles at this level."""
        return np.asarray(angular.distribution(angles := self.angles_at(level), RaggedLayout([len(angles)]))[0])

    def cdfs_by_level(self) -> dict[float, np.ndarray]:
        """Return the angular distribution function at a few levels, for a cell that has no selected level."""
        levels = np.multiply(_LEVEL_FRACTIONS, self.settings.levels[1])
        return {level: self.cdf_at(level) for level in levels if len(self.angles_at(level)) >= 5}

    def thinned_positions(self, most: int) -> np.ndarray:
        """Choose at most `most` observations to plot: the largest radii fill half, and the rest are ever sparser.

        Thinning the rest evenly would look like a gap in the data just below the largest radii.
        """
        if len(self.radii) <= most:
            return np.arange(len(self.radii))
        skipped = (len(self.radii) - most) * np.linspace(-1, 1, most).clip(0) ** 3
        return np.arange(most) + skipped.astype(np.int64)

    def within_ranges(self, values: np.ndarray) -> np.ndarray:
        """Rescale (member, any) values so that each member's observed range is 0 to 1. Values outside become NaN."""
        scaled = (values - self.observations.min(axis=1)[:, None]) / np.ptp(self.observations, axis=1)[:, None]
        return np.where((scaled > -1e-9) & (scaled < 1 + 1e-9), scaled, np.nan)

    def threshold_marks(self, threshold_values: np.ndarray) -> np.ndarray:
        """Return the (member, 2) positions of the threshold values within each member's range, or NaN.

        A member has two marks if both signs count as extreme. Under a volatility filter there are no marks.
        """
        both = np.array([len(signs) == 2 for signs in self._signs()])
        marks = np.column_stack([threshold_values, np.where(both, -threshold_values, np.nan)])
        return self.within_ranges(marks * np.nan if volatility_of(self.settings).varies else marks)

    def threshold_curve(self, radius: float) -> np.ndarray | None:
        """Return the (2, point) curve on which a pair has this radius, in the data's units and within their range.

        NaN separates the curve's pieces. Returns None under a volatility filter, where the threshold varies over time.
        """
        if volatility_of(self.settings).varies:
            return None
        signs, p = self._signs(), self.settings.norm
        # A member's sorted values match its sorted points one to one, so interpolation converts between the scales.
        oriented = [np.abs(row) if len(s) == 2 else s[0] * row for row, s in zip(self.observations, signs, strict=True)]
        values, points = np.sort(oriented), np.sort(np.abs(self.points))
        pieces = [np.full((2, 1), radius / 2 ** (1 / p))]
        for member in (0, 1):
            even = np.linspace(values[member, 0], values[member, -1], _CURVE_STEPS)
            ranks = np.geomspace(1, len(self.radii), _CURVE_STEPS).astype(np.int64)
            grid = np.append(np.interp(even, values[member], points[member]), points[member, -ranks])
            grid = grid[grid < radius]
            piece = np.stack([grid, radius * (1 - (grid / radius) ** p) ** (1 / p)])
            pieces.append(piece[::-1] if member else piece)
        curve = np.hstack(pieces)
        curve = curve[:, np.argsort(np.arctan2(*curve))]
        curve = curve[:, ((curve >= points[:, :1]) & (curve <= points[:, -1:])).all(axis=0)]
        curve = np.stack([np.append(np.interp(*member), np.nan) for member in zip(curve, points, values, strict=True)])
        curve = np.hstack([curve * np.array(sign)[:, None] for sign in product(*signs)])
        return np.where(np.isfinite(self.within_ranges(curve)).all(axis=0), curve, np.nan)

    def _signs(self) -> list[tuple[int, ...]]:
        """Return the directions in which each member is extreme. Without ranks, the radius ignores the sign."""
        signs = {"upper": (1,), "lower": (-1,), "abs": (1, -1)}
        return [signs[t if self.settings.margins == "rank" else "abs"] for t in self.settings.tails(len(self.points))]


def cloud_of(cell: xr.Dataset) -> Cloud | None:
    """Compute a cell's radii and angles, or return None if the method cannot use its observations."""
    settings, observed = PathSettings.pick(settings_of(cell)), observations_of(cell)
    try:
        sample = sample_of(cell)
    except UntestableCell:
        return None
    size, points = sample.size, np.array(on_margins(sample.members, settings))
    radii = norm(points, settings.norm)
    # Start with the sample's order, so that ties at the threshold are broken as they were in the run.
    rest = np.setdiff1d(np.flatnonzero(radii > 0), sample.rows, assume_unique=True)
    order = np.concatenate([sample.rows, rest[np.argsort(-radii[rest])]])
    points = points[:, order]
    shares = angular.shares(points, settings.norm)
    # A volatility filter uses up the first observations.
    return Cloud(size, observed[:, -size:][:, order], points, radii[order], shares, settings)
