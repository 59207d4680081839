"""The joint chances that a result holds for every cell."""

from collections.abc import Sequence

import numpy as np

from tailpipe.estimates.angular import MARGINAL_QUANTILES
from tailpipe.estimates.joint import FALLBACK_LEVEL, along_diagonal
from tailpipe.estimates.time_blocks import unsorted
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
def usual_chances(block: Block, selected_quantile: np.ndarray) -> Arrays:
    """Estimate the chance that all members pass each of MARGINAL_QUANTILES."""
    cells, shares = [sample.members for sample in block.samples], 1 - MARGINAL_QUANTILES
    shuffled, levels = [unsorted(members) for members in cells], np.nan_to_num(selected_quantile, nan=FALLBACK_LEVEL)
    ranks = block.ranks if shuffled == cells else Ranks.of(shuffled)
    found = {"chance_observed": ranks.joint_counts(shares)[1]}
    if block.members == 2:
        pairs = along_diagonal(ranks, shares, levels)
        chances, found["chance_level"] = pairs[:3], pairs.level[:, -1]
    else:
        chances = tuple(np.stack([group_chances(*cell, shares) for cell in zip(shuffled, levels, strict=True)], axis=1))
    return found | dict(zip(("chance", "chance_lower", "chance_upper"), chances, strict=True))


def group_chances(members: Sequence[Member], level: float, shares: np.ndarray) -> np.ndarray:
    """Return the chance that all members are among each of these shares of their largest values, and its interval."""
    from tailpipe.estimates.joint_copula import Event, JointLaw  # SciPy's functions would slow every run's start

    law, everyone = JointLaw(members, level), np.arange(len(members))
    events = (Event(everyone, np.ones_like(everyone), np.full((3, len(members)), share)) for share in shares)
    return np.transpose([law.chances(event) for event in events])
