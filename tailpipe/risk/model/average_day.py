"""The joint distribution on an average day, for a model without a volatility: scenarios from the fitted tail.

Unfiltered data are far from elliptical. A Student t, or a fresh radius for every extreme day, makes joint floods
several times too likely, and joint crashes about 1.5 times.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import stdtr

from tailpipe.estimates.computing import select_level
from tailpipe.estimates.joint import FALLBACK_LEVEL
from tailpipe.kernels.model.rays import SCORES
from tailpipe.method.members import Member, as_series
from tailpipe.risk.model.rays import RadiusMixture
from tailpipe.settings.method import PathSettings, RuleSettings
from tailpipe.tails.scenarios import ScenarioModel


@dataclass(frozen=True)
class TailScenarios:
    """Weighted scenarios on the scale of the Student t scores. They take the place of a `ScoreDistribution`."""

    scenarios: np.ndarray  # (scenario, series)
    weights: np.ndarray
    level: float  # selected for the upper tail, or NaN
    directions: int

    @classmethod
    def fit(cls, scores: np.ndarray, freedom: float, directions: int) -> Self:
        """Fit both tails of the (observation, series) scores. Each gives the scenarios that reach furthest its way."""
        times, parts, levels = np.arange(len(scores)), [], []
        positive = SCORES[SCORES >= 0]
        log_survivals = np.log(stdtr(freedom, -positive).clip(1e-300))
        for sign in 1, -1:
            values = np.ascontiguousarray(sign * scores.T, float)
            series = as_series(values, times, list(map(str, range(len(values)))))
            selection = select_level([series], PathSettings("analytic"), RuleSettings("balanced"))
            levels.append(level := float(selection["selected_quantile"][0]))
            members = [Member(row, times, "upper") for row in values]
            frechet, donors, weights = ScenarioModel(members, FALLBACK_LEVEL if math.isnan(level) else level).weighted()
            drawn = values[:, donors].astype(np.float32)
            for row, own, member in zip(drawn, frechet, members, strict=True):
                moved = own != member.frechet[donors]
                row[moved] = np.interp(-np.log(-np.expm1(-1 / own[moved])), -log_survivals, positive)
            kept = np.sign(drawn.max(axis=0) + drawn.min(axis=0)) + (sign > 0) > 0  # a tie goes to the upper tail
            parts.append((sign * drawn[:, kept].T, weights[kept]))
        scenarios, weights = map(np.concatenate, zip(*parts, strict=True))
        return cls(scenarios, weights / weights.sum(), levels[0], directions)

    @cached_property
    def radii(self) -> RadiusMixture:
        return RadiusMixture.kept(self.weights)

    def slopes(self, _roots: np.ndarray, series: Sequence[int]) -> np.ndarray:
        """Return these series' scores in each scenario. The scenarios already hold their correlation."""
        return self.scenarios.take(series, axis=1)
