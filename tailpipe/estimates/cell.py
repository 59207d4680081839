"""Finish a cell: choose its level, and compute every estimate that a result holds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from tailpipe.estimates import angular
from tailpipe.estimates.blocks import is_sorted, shuffled_rows
from tailpipe.estimates.clusters import find_clusters
from tailpipe.estimates.coefficients import JointTail, pairwise_chi, tail_index
from tailpipe.estimates.joint import FALLBACK_LEVEL, Ray
from tailpipe.estimates.margins import Margin
from tailpipe.method.cell import Values, choose_level
from tailpipe.method.members import Member
from tailpipe.method.sample import Sample, count_at_level, level_grid
from tailpipe.settings.method import PathSettings, RuleSettings

MARGINAL_QUANTILES = np.array([0.95, 0.99, 0.999, 0.9999])
_fits: WeakKeyDictionary[Member, tuple[Margin, float, float]] = WeakKeyDictionary()


def select_and_estimate(
    sample: Sample, path: Mapping[str, Any], settings: PathSettings, rule: RuleSettings, by_eye: float | None = None
) -> Values:
    """Choose a level from a cell's path, or take the one nearest `by_eye`, and return it with its estimates."""
    result = choose_level(sample, path, settings, rule, by_eye)
    level = result.get("selected_quantile", 0.0)
    if level:
        result |= _above_threshold(sample, level, settings)
    if len(sample.members) == 2:
        result |= _of_pair(sample, level, settings)
    return result | answers(sample, level, settings)


def answers(sample: Sample, level: float, settings: PathSettings) -> Values:
    """Return the estimates that users act on: joint chances, and the tail in the data's own units.

    A level of 0 stands for a cell with no threshold.
    """
    if is_sorted(member.values for member in sample.members):
        rows = shuffled_rows(sample.size)
        depths = sample.depths[:, rows]
        fits = [_fit_margin(member.values[rows], np.argsort(rows)[member.order]) for member in sample.members]
    else:
        depths, fits = sample.depths, [_shared_fit(member) for member in sample.members]
    margins, lower, upper = zip(*fits, strict=True)
    result = _usual_chances(depths, level or FALLBACK_LEVEL) | {
        "tail_shape": np.array([margin.shape for margin in margins]),
        "tail_shape_lower": np.array(lower),
        "tail_shape_upper": np.array(upper),
        "chi_pairwise": pairwise_chi(sample, settings.chi_level),
    }
    if level:
        rows = sample.rows[: count_at_level(level, sample.size)]
        clusters, result["extremal_index"] = find_clusters(np.sort(rows), sample, settings.decluster)
        result["n_clusters"] = clusters[-1]
        result["threshold_value"] = _threshold_values(float(sample.radii[rows[-1]]), margins, sample.size, settings)
    return result


def _fit_margin(values: np.ndarray, order: np.ndarray) -> tuple[Margin, float, float]:
    """Return a member's own tail, and the ends of its shape's interval."""
    margin = Margin(values, order)
    return margin, *margin.shape_interval()


def _shared_fit(member: Member) -> tuple[Margin, float, float]:
    """Return `_fit_margin` of a member, which is computed once for all the cells that share it."""
    if member not in _fits:
        _fits[member] = _fit_margin(member.values, member.order)
    return _fits[member]


def _usual_chances(depths: np.ndarray, level: float) -> Values:
    """Estimate the chance that all members pass each of MARGINAL_QUANTILES."""
    own_chances, deepest = 1 - MARGINAL_QUANTILES, depths.max(axis=0)
    seen = np.array([np.count_nonzero(deepest <= count_at_level(own, len(deepest))) for own in own_chances.tolist()])
    found = Ray(depths, np.full(len(depths), own_chances[0])).estimate(own_chances, seen, level)
    lower, upper = zip(*(chance.interval() for chance in found), strict=True)
    return {
        "chance": np.array([chance.probability for chance in found]),
        "chance_lower": np.array(lower),
        "chance_upper": np.array(upper),
        "chance_observed": seen,
        "chance_level": found[-1].level,
    }


def _threshold_values(radius: float, margins: Sequence[Margin], size: int, settings: PathSettings) -> np.ndarray:
    """Return the value at which each member alone has this radius, with the sign of the data."""
    signs = np.array([-1.0 if tail == "lower" else 1.0 for tail in settings.tails(len(margins))])
    if settings.margins == "none":
        return signs * radius
    depth = 0.5 - size * math.expm1(-1 / radius)  # undoes the Fréchet transform
    return signs * np.array([margin.value_at_depth(depth) for margin in margins])


def _above_threshold(sample: Sample, level: float, settings: PathSettings) -> Values:
    """Return the estimates that rest on the exceedances at the selected level."""
    top = count_at_level(level, sample.size)
    rows, points = sample.rows[:top], sample.points[:, :top]
    shares = angular.shares(points, settings.norm)
    result = {
        "threshold": sample.radii[rows[-1]],
        "n_exceedances": top,
        "exceedance_time": sample.times[rows],
        "angular_cdf": angular.distribution(shares[0]),
        "angular_density": angular.density(shares[0]),
        "share": shares.sum(axis=1) / top,
        "tail_index": tail_index(sample, top, settings),
    }
    if len(points) == 2 and settings.margins == "rank":
        result["pickands"] = dependence = angular.pickands(points, settings.norm)
        result["joint_probability"] = angular.joint_probability(dependence, MARGINAL_QUANTILES, MARGINAL_QUANTILES)
    return result


def _of_pair(sample: Sample, level: float, settings: PathSettings) -> Values:
    """Return a pair's χ at every level and at the common one, and its χ and η at the selected level if it has one."""
    tail = JointTail(sample, max(settings.levels[1], settings.chi_level))
    result: Values = {"chi_by_level": tail.chi(level_grid(settings.levels))}
    names = ("chi_common", "chi_common_se", "chi_common_lower", "chi_common_upper")
    result |= zip(names, tail.chi_with_error(settings.chi_level), strict=True)
    if level:
        result["chi"], _, result["chi_lower"], result["chi_upper"] = tail.chi_with_error(level)
        result["eta"], result["overstates_risk"] = tail.eta(level)
    return result
