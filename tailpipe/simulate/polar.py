"""Models that are defined by their radius and angle. Analyse their samples with `margins="none"`."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, stdtrit

from tailpipe.simulate.base import ClosedFormModel, Model, between, parameter


def from_polar(radii: np.ndarray, angles: np.ndarray) -> np.ndarray:
    return np.column_stack([radii * angles, radii * (1 - angles)])


class UniformAngle(ClosedFormModel):
    margins = "none"

    def log_ratio_cdf(self, t: np.ndarray) -> np.ndarray:
        return np.asarray(expit(t))


@dataclass(frozen=True)
class KnownThreshold(UniformAngle):
    """The angle is uniform for the top `level` of radii, and Beta(3, 3) below (Wan and Davis, 6.1)."""

    tail_index = 2.0
    level: float = parameter(0.2, between(0.001, 1))

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        radii = np.abs(rng.standard_t(self.tail_index, n))
        above = radii > stdtrit(self.tail_index, 1 - self.level / 2)
        return from_polar(radii, np.where(above, rng.random(n), rng.beta(3, 3, n)))


@dataclass(frozen=True)
class NotRegularlyVarying(Model):
    """The angle keeps alternating as the radius grows, so no threshold exists (Wan and Davis, 6.4)."""

    margins = "none"

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        log_radii = rng.standard_exponential(n)
        return from_polar(np.exp(log_radii), (np.floor(log_radii) % 2 + rng.random(n)) / 2)
