"""Finish a cell: choose its level, and compute every estimate that a result holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tailpipe.estimates import angular
from tailpipe.estimates.coefficients import JointTail, tail_index
from tailpipe.method.cell import Values, choose_level
from tailpipe.method.sample import Sample, count_at
from tailpipe.settings.method import PathSettings, RuleSettings

MARGINAL_QUANTILES = np.array([0.95, 0.99, 0.999, 0.9999])


def select_and_estimate(
    sample: Sample, path: Mapping[str, Any], settings: PathSettings, rule: RuleSettings, by_eye: float | None = None
) -> Values:
    """Choose a level from a cell's path, or take the one nearest `by_eye`, and return it with its estimates."""
    result = choose_level(sample, path, settings, rule, by_eye)
    level = result.get("selected_quantile", 0.0)
    if level:
        result |= _above_threshold(sample, level, settings)
    if len(sample.values) == 2:
        result |= _of_pair(sample, level, settings)
    return result


def _above_threshold(sample: Sample, level: float, settings: PathSettings) -> Values:
    """Return the estimates that rest on the exceedances at the selected level."""
    top = int(count_at(level, sample.size))
    rows, points = sample.rows[:top], sample.points[:, :top]
    shares = angular.shares(points, settings.norm)
    result = {
        "threshold": sample.radii[rows[-1]],
        "n_exceedances": top,
        "exceedance_time": sample.times[rows],
        "angular_cdf": angular.distribution(shares[0]),
        "angular_density": angular.density(shares[0]),
        "share": shares.mean(axis=1),
        "tail_index": tail_index(sample, top, settings),
    }
    if len(points) == 2 and settings.margins == "rank":
        result["pickands"] = dependence = angular.pickands(points, settings.norm)
        result["joint_probability"] = angular.joint_probability(dependence, MARGINAL_QUANTILES, MARGINAL_QUANTILES)
    return result


def _of_pair(sample: Sample, level: float, settings: PathSettings) -> Values:
    """Return a pair's χ at every level and at the common one, and its χ and η at the selected level if it has one."""
    tail = JointTail(sample, max(settings.levels[1], settings.chi_level))
    result: Values = {"chi_by_level": tail.chi(np.linspace(*settings.levels))}
    names = ("chi_common", "chi_common_se", "chi_common_lower", "chi_common_upper")
    result |= zip(names, tail.chi_with_error(settings.chi_level), strict=True)
    if level:
        result["chi"], _, result["chi_lower"], result["chi_upper"] = tail.chi_with_error(level)
        result["eta"], result["overstates_risk"] = tail.eta(level)
    return result
