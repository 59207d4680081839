"""The copula of all of a cell's members: a product of copulas, one per independent block (subset) of members."""

from collections.abc import Sequence
from itertools import combinations, compress

import numpy as np
from scipy import special

from tailpipe.estimates.group_copula import Event, GroupCopula, normal_scores
from tailpipe.estimates.pair_copula import PairCopula
from tailpipe.method.members import Member

# These were chosen by judgement. benchmarks/chances/groups.py measures their effect.
_SIGNIFICANCE = 0.002  # the family-wise error rate of each test of independence
# A pair's own estimate is assumed to be at least this fraction of the group copula's estimate for that pair: the first
# value if no joint exceedance is expected, the second if many are. A pair is fitted only if this bound leaves room for
# it to be less probable than the whole event.
_PAIR_BOUND_RATIOS = 0.03, 0.6


class JointCopula:
    """The copula of any number of members. The joint exceedances of each pair are counted at `level`."""

    def __init__(self, members: Sequence[Member], level: float) -> None:
        self._members, self._level = members, level
        self.blocks = independent_blocks(members) if len(members) > 2 else np.zeros(len(members), int)
        self._pairs: dict[tuple[int, ...], PairCopula] = {}
        self._groups: dict[int, GroupCopula] = {}

    def probabilities(self, asked: Event, given: Event | None = None) -> np.ndarray:
        """Return P(asked | given), and the lower and upper ends of its 90% interval."""
        given, product = asked.of([]) if given is None else given, np.ones(3)
        for block in np.unique(self.blocks[asked.members]).tolist():
            parts = (event.of(self.blocks[event.members] == block) for event in (asked, given))
            product *= self._in_block(block, *parts)
        return np.array([product[0], min(product[:2]), max(product[::2])]).clip(0, 1)

    def pair(self, members: Sequence[int]) -> PairCopula:
        """Return the copula of the two members at these ascending positions."""
        if tuple(members) not in self._pairs:
            self._pairs[tuple(members)] = PairCopula([self._members[member] for member in members], self._level)
        return self._pairs[tuple(members)]

    def _in_block(self, block: int, asked: Event, given: Event) -> np.ndarray:
        if len(given.members) > 1:
            return self._group(block).probabilities(self._inside(asked), self._inside(given))
        members, sides = np.append(asked.members, given.members), np.append(asked.sides, given.sides)
        both = Event(members, sides, np.hstack([asked.probabilities, given.probabilities[[0, 0, 0]]])).of(
            np.argsort(members)
        )
        result, pairs = both.probabilities.min(axis=1), list(combinations(range(len(members)), 2))
        if len(members) > 2:  # an event cannot be more probable than any two of its conditions
            group, inside = self._group(block), self._inside(both)
            result = np.minimum(result, group.probabilities(inside, inside.of([])))
            pairwise = group.pairwise_probabilities(inside)
            bounds = pairwise * np.interp(pairwise * len(self._members[0].depths), [0, 15], _PAIR_BOUND_RATIOS)
            pairs = [pair for pair in pairs if bounds[pair] < result[2]]
        for part in (both.of(list(pair)) for pair in pairs):
            result = np.minimum(
                result,
                self.pair(part.members.tolist()).probabilities(part.sides.tolist(), *part.probabilities.T),
            )
        return np.asarray(result / given.probabilities[0].prod())

    def _group(self, block: int) -> GroupCopula:
        if block not in self._groups:
            self._groups[block] = GroupCopula(list(compress(self._members, self.blocks == block)))
        return self._groups[block]

    def _inside(self, event: Event) -> Event:
        """Renumber the members of an event within one independent subset by their positions in that subset."""
        return event._replace(members=np.cumsum(self.blocks == self.blocks[event.members[0]])[event.members] - 1)


def independent_blocks(members: Sequence[Member]) -> np.ndarray:
    """Split the members into blocks (subsets) with no significant dependence between them, and return their numbers.

    Blocks are merged as long as their summed normal scores, or summed squared scores, are significantly correlated.
    """
    scores, blocks = normal_scores(members), np.arange(len(members))
    squares = scores**2 - (scores**2).mean(axis=1, keepdims=True)
    while (count := blocks.max() + 1) > 1:
        inside = blocks == np.arange(count)[:, None]
        signs = np.sign(np.einsum("ij,ij->i", scores, scores[inside.argmax(axis=1)][blocks]))
        strengths = np.array([np.corrcoef(inside @ (signs[:, None] * scores)), np.corrcoef(inside @ squares)])
        strengths = np.triu(np.nan_to_num(strengths), 1) * np.sqrt(scores.shape[1])
        pairs = count * (count - 1) / 2
        # Bonferroni limits. The correlation of squares has heavier tails than a normal variable, so its limit is wider.
        limits = -special.ndtri(_SIGNIFICANCE / 2 / pairs) * np.array([1, 1.1])[:, None, None]
        links = np.argwhere((abs(strengths) > limits).any(axis=0))
        if not len(links):  # many weak correlations can be significant together, which merges all blocks
            return blocks * ((strengths.sum(axis=(1, 2)) / np.sqrt(pairs)).max() < -special.ndtri(_SIGNIFICANCE))
        for first, second in inside.argmax(axis=1)[links]:
            blocks[blocks == blocks[second]] = blocks[first]
        firsts = [np.argmax(blocks == block) for block in blocks]
        blocks = np.unique(firsts, return_inverse=True)[1]
    return blocks
