"""Check one cell's joint chances on days that they were not fitted on.

Alternate blocks of rows make two halves. Each half is analysed on its own, and predicts how often all members
of the other half are among their own most extreme values.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tailpipe.estimates import angular, copulas
from tailpipe.estimates.joint import FALLBACK_LEVEL, Ray
from tailpipe.method.cell import choose_level, compute_path
from tailpipe.method.sample import Sample, Unusable, count_at, make_sample
from tailpipe.settings.method import PathSettings, RuleSettings

BLOCK_ROWS = 20
SHARES = np.array([0.05, 0.02, 0.01, 0.005])  # of each member's own values. Further out, counts by rank run low
ESTIMATORS = ("tailpipe", "counting", "gaussian", "t", "never_fades")
_FEWEST_EXTREME = 3  # values of each member in a half, for a share to be scored
_EMPTY_COUNT = 0.5  # what counting predicts after seeing none, since 0 would score infinitely badly


def backtest_cell(
    values: np.ndarray, times: np.ndarray, names: Sequence[str], settings: PathSettings, rule: RuleSettings
) -> np.ndarray:
    """Return (half, share, count): the count seen in that half, then each estimator's prediction from the other.

    What could not be scored is NaN. Raises Unusable if either half is too short or too tied.
    """
    whole = make_sample(values, times, names, settings)
    settings = replace(settings, tail="upper", volatility="none")  # both are already applied to the whole
    second = np.arange(whole.size) // BLOCK_ROWS % 2 == 1
    halves = []
    for rows in (~second, second):
        path = compute_path(whole.values.compress(rows, axis=1), whole.times[rows], names, settings, rule)
        if not path.sample:
            raise Unusable(path.values["status"], f"in one half, {path.values['note']}")
        halves.append((path.sample, choose_level(path.sample, path.values, settings, rule).get("selected_quantile", 0)))

    counts = np.full((2, len(SHARES), 1 + len(ESTIMATORS)), np.nan)
    for half, ((tested, _), (fitted, level)) in enumerate(zip(halves, halves[::-1], strict=True)):
        tops = count_at(SHARES, tested.size)
        if (scored := tops >= _FEWEST_EXTREME).any():
            predicted = tested.size * _predictions(fitted, level, tops[scored] / tested.size, settings)
            counts[half, scored] = np.column_stack([_joint_counts(tested, tops[scored]), *predicted])
    return counts


def _joint_counts(sample: Sample, tops: np.ndarray) -> np.ndarray:
    """Count the observations in which every member is among its `tops` largest."""
    return np.asarray(np.count_nonzero(sample.depths.max(axis=0) <= tops[:, None], axis=1))


def _predictions(sample: Sample, level: float, shares: np.ndarray, settings: PathSettings) -> np.ndarray:
    """Return the (estimator, share) chances that all members are among these shares of their largest values."""
    tops = np.rint(shares * sample.size)
    seen = _joint_counts(sample, tops)
    ray = Ray(sample.depths, np.full(len(sample.depths), shares[0]))
    ours = [found.probability for found in ray.estimate(shares, seen, level or FALLBACK_LEVEL)]
    matrix = copulas.correlations(sample.depths)
    rivals = [
        [copulas.copula_chance(matrix, nu, share) for share in shares]
        for nu in (copulas.GAUSSIAN, copulas.likeliest_degrees(sample.depths, matrix))
    ]
    never_fades = np.full(len(shares), np.nan)
    if level and len(sample.depths) == 2 and settings.margins == "rank":
        dependence = angular.pickands(sample.points[:, : int(count_at(level, sample.size))], settings.norm)
        never_fades = angular.joint_probability(dependence, 1 - shares, 1 - shares)
    return np.array([ours, np.maximum(seen, _EMPTY_COUNT) / tops * shares, *rivals, never_fades])
