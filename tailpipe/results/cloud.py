"""A cell's observations in the forms that its pictures need."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.estimates import angular
from tailpipe.method.sample import Unusable, count_at, frechet, make_sample, norm
from tailpipe.results.datasets import members, settings_of
from tailpipe.settings.method import PathSettings

_LADDER = (1 / 15, 1 / 6, 1 / 3, 1)  # of the last level: 0.02, 0.05, 0.1 and 0.3 by default


@dataclass(frozen=True)
class Cloud:
    """Largest radius first, so that a level's exceedances are a prefix. Radii of 0 have no angle and are left out."""

    size: int  # the observations that a level is a share of
    given: np.ndarray  # (member, observation)
    points: np.ndarray  # (member, observation), on the scale of the margins
    radii: np.ndarray
    angles: np.ndarray  # the first member's share
    deepest: float  # the last level of the path

    def angles_at(self, level: float) -> np.ndarray:
        return self.angles[: int(count_at(level, self.size))]

    def ladder(self) -> dict[float, np.ndarray]:
        """The angular distribution function at a few levels, to show how it drifts where none is selected."""
        tops = {part * self.deepest: self.angles_at(part * self.deepest) for part in _LADDER}
        return {level: angular.distribution(angles) for level, angles in tops.items() if len(angles) >= 5}

    def thinned(self, most: int) -> np.ndarray:
        """Positions of at most so many: half are the largest radii, and half are spread evenly over the rest."""
        if len(self.radii) <= most:
            return np.arange(len(self.radii))
        rest = np.linspace(most // 2, len(self.radii) - 1, most - most // 2).astype(np.int64)
        return np.concatenate([np.arange(most // 2), rest])


def observations_of(cell: xr.Dataset) -> np.ndarray:
    if "observations" not in cell:
        raise InputError("this figure needs the cell's observations; get the cell with tailpipe.open_cell")
    return np.ascontiguousarray(cell["observations"].to_numpy().T)


def cloud_of(cell: xr.Dataset) -> Cloud | None:
    """None if the method cannot start on these observations."""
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
