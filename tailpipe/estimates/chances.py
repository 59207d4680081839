"""Compute the `chance` variables: the joint exceedance probabilities that are stored for every cell."""

from collections.abc import Sequence

import numpy as np

from tailpipe.estimates.angular import MARGINAL_QUANTILES
from tailpipe.estimates.joint import FALLBACK_LEVEL, diagonal_probabilities
from tailpipe.estimates.time_blocks import shuffle_if_sorted
from tailpipe.method.block import Block, Ranks
from tailpipe.method.members import Member
from tailpipe.method.variables import Arrays, Variable, computes

_QUANTILES = ("marginal_quantile",)


@computes(
    chance=Variable("chance that all members pass their quantile", _QUANTILES),
    chance_lower=Variable("lower end of the 90% interval of chance", _QUANTILES),
    chance_upper=Variable("upper end of the 90% interval of chance", _QUANTILES),
    chance_observed=Variable("observations in which all members passed their quantile", _QUANTILES),
    chance_level=Variable(
        "level from which a pair's chance is extrapolated: the selected one, if that has enough data"
    ),
)
def stored_probabilities(block: Block, selected_quantile: np.ndarray) -> Arrays:
    """Estimate the probability that all members exceed each of MARGINAL_QUANTILES."""
    cells, fractions = [sample.members for sample in block.samples], 1 - MARGINAL_QUANTILES
    shuffled = [shuffle_if_sorted(members) for members in cells]
    levels = np.nan_to_num(selected_quantile, nan=FALLBACK_LEVEL)
    ranks = block.ranks if shuffled == cells else Ranks.of(shuffled)
    results = {"chance_observed": ranks.joint_counts(fractions)[1]}
    if block.members == 2:
        pairs = diagonal_probabilities(ranks, fractions, levels)
        estimates, results["chance_level"] = pairs[:3], pairs.level[:, -1]
    else:
        by_cell = [group_probabilities(*cell, fractions) for cell in zip(shuffled, levels, strict=True)]
        estimates = tuple(np.stack(by_cell, axis=1))
    return results | dict(zip(("chance", "chance_lower", "chance_upper"), estimates, strict=True))


def group_probabilities(members: Sequence[Member], level: float, fractions: np.ndarray) -> np.ndarray:
    """Return the probability, and its interval, that all members are in their top p, for each p in `fractions`."""
    from tailpipe.estimates.joint_copula import Event, JointCopula  # importing SciPy would slow every start-up

    copula, indices = JointCopula(members, level), np.arange(len(members))
    events = (Event(indices, np.ones_like(indices), np.full((3, len(members)), p)) for p in fractions)
    return np.transpose([copula.probabilities(event) for event in events])
