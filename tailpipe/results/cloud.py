"""Prepare a cell's observations for its scatter plots and angular plots."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tailpipe.estimates import angular
from tailpipe.method.sample import Unusable, count_at, frechet, make_sample, norm
from tailpipe.results.datasets import members, observations_of, settings_of
from tailpipe.settings.method import PathSettings

_LEVEL_FRACTIONS = (1 / 15, 1 / 6, 1 / 3, 1)  # of the last level, so 0.02, 0.05, 0.1 and 0.3 by default


@dataclass(frozen=True)
class Cloud:
    """A cell's observations, sorted by falling radius so that the exceedances at any level come first.

    Observations with a radius of 0 have no angle, and are left out.
    """

    size: int  # the number of observations that a level is a share of
    observations: np.ndarray  # (member, observation), in the data's own units
    points: np.ndarray  # (member, observation), on the scale of the margins
    radii: np.ndarray
    angles: np.ndarray  # the first member's share
    last_level: float

    def angles_at(self, level: float) -> np.ndarray:
        """Return the angles of the exceedances at this level."""
        return self.angles[: int(count_at(level, self.size))]

    def cdfs_by_level(self) -> dict[float, np.ndarray]:
        """Return the angular distribution function at a few levels, to show its drift where none is selected."""
        by_level = {part * self.last_level: self.angles_at(part * self.last_level) for part in _LEVEL_FRACTIONS}
        return {level: angular.distribution(angles) for level, angles in by_level.items() if len(angles) >= 5}

    def thinned_positions(self, most: int) -> np.ndarray:
        """Pick at most `most` positions: half are the largest radii, and half are spread evenly over the rest."""
        if len(self.radii) <= most:
            return np.arange(len(self.radii))
        rest = np.linspace(most // 2, len(self.radii) - 1, most - most // 2).astype(np.int64)
        return np.concatenate([np.arange(most // 2), rest])


def cloud_of(cell: xr.Dataset) -> Cloud | None:
    """Compute a cell's radii and angles, or return None if the method cannot use its observations."""
    settings, given = PathSettings.pick(settings_of(cell)), observations_of(cell)
    try:
        sample = make_sample(given, cell["time"].to_numpy().view(np.int64), members(cell), settings)
    except Unusable:
        return None
    size = sample.size
    points = frechet(sample.depths) if settings.margins == "rank" else sample.values
    radii = norm(points, settings.norm)
    # The sample's own order comes first, so that ties at the threshold fall as they did in the run.
    rest = np.setdiff1d(np.flatnonzero(radii > 0), sample.rows, assume_unique=True)
    order = np.concatenate([sample.rows, rest[np.argsort(-radii[rest])]])
    points = points[:, order]
    angles = angular.shares(points, settings.norm)[0]
    # A volatility filter uses up the first observations.
    return Cloud(size, given[:, -size:][:, order], points, radii[order], angles, settings.levels[1])
