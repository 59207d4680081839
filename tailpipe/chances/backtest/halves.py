"""Test one cell's joint probabilities by two-fold cross-validation.

Alternate blocks of observations make two halves. Each half is analysed on its own, and predicts how often all members
of the other half are among their own most extreme values.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tailpipe.chances.backtest import rivals
from tailpipe.estimates import angular
from tailpipe.estimates.chances import group_probabilities
from tailpipe.estimates.computing import select_level
from tailpipe.estimates.joint import FALLBACK_LEVEL, diagonal_probabilities
from tailpipe.method.block import Ranks
from tailpipe.method.members import Member, Series
from tailpipe.method.sample import count_at, make_sample
from tailpipe.method.status import WITH_PATH, Status, UntestableCell
from tailpipe.settings.method import PathSettings, RuleSettings

BLOCK_ROWS = 20
SHARES = np.array([0.05, 0.02, 0.01, 0.005])  # tail fractions; further out, counts by rank are biased low
ESTIMATORS = ("tailpipe", "counting", "gaussian", "t", "never_fades", "fixed_level")
FIXED_LEVEL = 0.05  # the conventional choice, in place of the selected level
_FEWEST_EXTREME = 3  # values of each member in a half, for a tail fraction to be scored
_EMPTY_COUNT = 0.5  # what counting predicts after seeing none, since 0 would score infinitely badly


def backtest_cell(cell: Sequence[Series], settings: PathSettings, rule: RuleSettings) -> np.ndarray:
    """Return (half, tail fraction, count): the observed count, then each estimator's prediction from the other half.

    Counts that cannot be scored are NaN. Raises UntestableCell if either half is too short or has too many ties.
    """
    whole = make_sample(cell, settings)
    settings = replace(settings, tail="upper", volatility="none")  # both are already applied to the whole
    second, named = np.arange(whole.size) // BLOCK_ROWS % 2 == 1, list(zip(cell, whole.members, strict=True))
    halves = [
        [Series(s.name, member.values[rows], whole.times[rows]) for s, member in named] for rows in (~second, second)
    ]
    selection = select_level(halves, settings, rule, also=["n_exceedances", "pickands"])
    for status, note in zip(selection["status"].tolist(), selection["note"], strict=True):
        if status not in WITH_PATH:
            raise UntestableCell(Status(status), "in one half, " + note)

    counts = np.full((2, len(SHARES), 1 + len(ESTIMATORS)), np.nan)
    members = [make_sample(half, settings).members for half in halves]
    for tested, fitted in (0, 1), (1, 0):
        size = len(halves[tested][0].times)
        tops = count_at(SHARES, size)
        if (scored := tops >= _FEWEST_EXTREME).any():
            fractions = tops[scored] / size
            level = np.nan_to_num(selection["selected_quantile"][fitted], nan=FALLBACK_LEVEL)
            predicted = size * _predictions(members[fitted], level, selection["pickands"][fitted], fractions)
            observed = Ranks.of([members[tested]]).joint.within[0, tops[scored]]
            counts[tested, scored] = np.column_stack([observed, *predicted])
    return counts


def _predictions(members: list[Member], level: float, pickands: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Return each estimator's probability that all members are in their top fraction, for each of `fractions`."""
    ranks = Ranks.of([members])
    tops, depths = np.rint(fractions * ranks.sizes[0]).astype(np.int64), ranks.depths.astype(np.float64)
    seen = ranks.joint.within[:, tops]
    if len(members) == 2:
        levels = np.array([[level], [FIXED_LEVEL]])
        ours, fixed = (diagonal_probabilities(ranks, fractions, start, seen).probability[0] for start in levels)
    else:  # a group's distribution hardly depends on the level
        ours, fixed = group_probabilities(members, level, fractions)[0], np.full(len(fractions), np.nan)
    matrix = rivals.correlations(depths)
    copulas = [
        [rivals.copula_probability(matrix, nu, fraction) for fraction in fractions]
        for nu in (rivals.GAUSSIAN, rivals.fit_degrees(depths, matrix))
    ]
    never_fades = angular.joint_probability(pickands, 1 - fractions, 1 - fractions)
    return np.array([ours, np.maximum(seen[0], _EMPTY_COUNT) / tops * fractions, *copulas, never_fades, fixed])
