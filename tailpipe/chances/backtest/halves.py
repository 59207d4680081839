"""Check one cell's joint chances on days that they were not fitted on.

Alternate blocks of rows make two halves. Each half is analysed on its own, and predicts how often all members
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
SHARES = np.array([0.05, 0.02, 0.01, 0.005])  # of each member's own values. Further out, counts by rank run low
ESTIMATORS = ("tailpipe", "counting", "gaussian", "t", "never_fades", "fixed_level")
FIXED_LEVEL = 0.05  # the usual guess, in place of the selected level
_FEWEST_EXTREME = 3  # values of each member in a half, for a share to be scored
_EMPTY_COUNT = 0.5  # what counting predicts after seeing none, since 0 would score infinitely badly


def backtest_cell(cell: Sequence[Series], settings: PathSettings, rule: RuleSettings) -> np.ndarray:
    """Return (half, share, count): the count seen in that half, then each estimator's prediction from the other.

    What could not be scored is NaN. Raises Unusable if either half is too short or too tied.
    """
    whole = make_sample(cell, settings)
    settings = replace(settings, tail="upper", volatility="none")  # both are already applied to the whole
    second, named = np.arange(whole.size) // BLOCK_ROWS % 2 == 1, list(zip(cell, whole.members, strict=True))
    halves = [
        [Series(s.name, member.values[rows], whole.times[rows]) for s, member in named] for rows in (~second, second)
    ]
    found = select_level(halves, settings, rule, also=["n_exceedances", "pickands"])
    for status, note in zip(found["status"].tolist(), found["note"], strict=True):
        if status not in WITH_PATH:
            raise UntestableCell(Status(status), "in one half, " + note)

    counts = np.full((2, len(SHARES), 1 + len(ESTIMATORS)), np.nan)
    members = [make_sample(half, settings).members for half in halves]
    for tested, fitted in (0, 1), (1, 0):
        size = len(halves[tested][0].times)
        tops = count_at(SHARES, size)
        if (scored := tops >= _FEWEST_EXTREME).any():
            shares, level = tops[scored] / size, np.nan_to_num(found["selected_quantile"][fitted], nan=FALLBACK_LEVEL)
            predicted = size * _predictions(members[fitted], level, found["pickands"][fitted], shares)
            counts[tested, scored] = np.column_stack(
                [Ranks.of([members[tested]]).joint.within[0, tops[scored]], *predicted]
            )
    return counts


def _predictions(members: list[Member], level: float, pickands: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the (estimator, share) chances that all members are among these shares of their largest values."""
    ranks = Ranks.of([members])
    tops, depths = np.rint(shares * ranks.sizes[0]).astype(np.int64), ranks.depths.astype(np.float64)
    seen = ranks.joint.within[:, tops]
    if len(members) == 2:
        ours, fixed = (
            diagonal_probabilities(ranks, shares, np.array([at]), seen).probability[0] for at in (level, FIXED_LEVEL)
        )
    else:  # a group's law hardly depends on the level
        ours, fixed = group_probabilities(members, level, shares)[0], np.full(len(shares), np.nan)
    matrix = rivals.correlations(depths)
    of_copulas = [
        [rivals.copula_chance(matrix, nu, share) for share in shares]
        for nu in (rivals.GAUSSIAN, rivals.likeliest_degrees(depths, matrix))
    ]
    never_fades = angular.joint_probability(pickands, 1 - shares, 1 - shares)
    return np.array([ours, np.maximum(seen[0], _EMPTY_COUNT) / tops * shares, *of_copulas, never_fades, fixed])
