"""Find the limits that one or two members pass together with a given chance."""

from collections.abc import Sequence

import numpy as np

from tailpipe.chances.distribution import Law

# The first member's part in the sum of the two log chances, at each point of a curve.
_DIRECTIONS = np.concatenate([[0.995, 0.985], np.linspace(0.97, 0.03, 37), [0.015, 0.005]])


def limits_with_chance(law: Law, members: Sequence[int], chance: float, rough: bool = False) -> np.ndarray:
    """Return (curve, point, member) limits, in the tails that the members are ranked for.

    On the first curve the estimate is `chance`. On the second that is the lower end of its interval, and on the
    third the upper, so the second lies nearest to the data. A `rough` one, enough for a small picture, has every other
    point, and its chances are right to about 1%.
    """
    directions = np.array([_DIRECTIONS, 1 - _DIRECTIONS]) if len(members) == 2 else np.ones((1, 1))
    directions = (directions / directions.max(axis=0))[:, :: 2 if rough else 1]
    margins, order = [law.margin(member) for member in members], np.argsort(members)
    near, far = np.zeros((3, directions.shape[1])), np.full((3, directions.shape[1]), 40.0)
    for _ in range(13 if rough else 30):
        distances = (near + far) / 2
        values = [margin.value(np.exp(-distances * own), 1) for margin, own in zip(margins, directions, strict=True)]
        own_chances = [margins[at].chances(values[at], 1) for at in order]
        if len(members) == 1:
            found = own_chances[0]
        elif len(set(law.joint.blocks[list(members)])) > 1:
            found = own_chances[0] * own_chances[1]
        else:
            found = law.joint.pair(sorted(members)).chances([1, 1], *own_chances)
        is_inside = found[range(3), range(3)] > chance
        near, far = np.where(is_inside, distances, near), np.where(is_inside, far, distances)
    return np.stack([law.signs[member] * own for member, own in zip(members, values, strict=True)], axis=-1)
