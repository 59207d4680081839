"""The dependence of a cell's members as a whole: blocks that are independent of each other, each with its own law."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import special

from tailpipe.estimates.group_copula import Event, GroupLaw, normal_scores
from tailpipe.estimates.pair_copula import PairLaw
from tailpipe.method.members import Member

# These are judgements, which benchmarks/chances/groups.py measures.
_FALSE_LINK = 0.002  # the chance that each test of independence links any members that are independent
# A pair's own chance is taken to be at least this share of what its group's law gives it: with no joint extreme
# expected, and with very many. Only a pair that could then be less likely than the whole event is estimated.
_LEAST_SHARES = 0.03, 0.6


class JointLaw:
    """The chances of any event among some members, whose pairs' joint extremes are counted at `level`."""

    def __init__(self, members: Sequence[Member], level: float) -> None:
        self._members, self._level = members, level
        self.blocks = independent_blocks(members) if len(members) > 2 else np.zeros(len(members), int)
        self._pairs: dict[tuple[int, ...], PairLaw] = {}
        self._groups: dict[int, GroupLaw] = {}

    def chances(self, asked: Event, given: Event | None = None) -> np.ndarray:
        """Return the chance of one event among the rows with another, and the ends of its 90% interval."""
        given, found = asked.of([]) if given is None else given, np.ones(3)
        for block in np.unique(self.blocks[asked.members]).tolist():
            parts = (event.of(self.blocks[event.members] == block) for event in (asked, given))
            found *= self._in_block(block, *parts)
        return np.array([found[0], min(found[:2]), max(found[::2])]).clip(0, 1)

    def pair(self, members: Sequence[int]) -> PairLaw:
        """Return the law of the two members at these ascending positions."""
        if tuple(members) not in self._pairs:
            self._pairs[tuple(members)] = PairLaw([self._members[member] for member in members], self._level)
        return self._pairs[tuple(members)]

    def _in_block(self, block: int, asked: Event, given: Event) -> np.ndarray:
        if len(given.members) > 1:
            return self._group(block).chances(self._inside(asked), self._inside(given))
        members, sides = np.append(asked.members, given.members), np.append(asked.sides, given.sides)
        both = Event(members, sides, np.hstack([asked.chances, given.chances[[0, 0, 0]]])).of(np.argsort(members))
        found, pairs = both.chances.min(axis=1), list(combinations(range(len(members)), 2))
        if len(members) > 2:  # an event is never likelier than any two of its parts
            group, inside = self._group(block), self._inside(both)
            found, each_two = np.minimum(found, group.chances(inside, inside.of([]))), group.of_each_two(inside)
            least = each_two * np.interp(each_two * len(self._members[0].depths), [0, 15], _LEAST_SHARES)
            pairs = [pair for pair in pairs if least[pair] < found[2]]
        for part in (both.of(list(pair)) for pair in pairs):
            found = np.minimum(found, self.pair(part.members.tolist()).chances(part.sides.tolist(), *part.chances.T))
        return np.asarray(found / given.chances[0].prod())

    def _group(self, block: int) -> GroupLaw:
        if block not in self._groups:
            self._groups[block] = GroupLaw([self._members[at] for at in np.flatnonzero(self.blocks == block).tolist()])
        return self._groups[block]

    def _inside(self, event: Event) -> Event:
        """Return an event of one block, with its members' positions inside that block."""
        return event._replace(members=np.cumsum(self.blocks == self.blocks[event.members[0]])[event.members] - 1)


def independent_blocks(members: Sequence[Member]) -> np.ndarray:
    """Number the members by block, so that no dependence shows between any two blocks.

    Blocks are joined for as long as their mean scores, or the sizes of those, are correlated beyond chance.
    """
    scores, blocks = normal_scores(members), np.arange(len(members))
    sizes = scores**2 - (scores**2).mean(axis=1, keepdims=True)
    while (count := blocks.max() + 1) > 1:
        inside = blocks == np.arange(count)[:, None]
        signs = np.sign(np.einsum("ij,ij->i", scores, scores[inside.argmax(axis=1)][blocks]))
        strengths = np.array([np.corrcoef(inside @ (signs[:, None] * scores)), np.corrcoef(inside @ sizes)])
        strengths = np.triu(np.nan_to_num(strengths), 1) * np.sqrt(scores.shape[1])
        pairs = count * (count - 1) / 2
        # The squares' correlation has a longer tail than a normal variable.
        limits = -special.ndtri(_FALSE_LINK / 2 / pairs) * np.array([1, 1.1])[:, None, None]
        links = np.argwhere((abs(strengths) > limits).any(axis=0))
        if not len(links):  # many faint links count too
            return blocks * ((strengths.sum(axis=(1, 2)) / np.sqrt(pairs)).max() < -special.ndtri(_FALSE_LINK))
        for first, second in inside.argmax(axis=1)[links]:
            blocks[blocks == blocks[second]] = blocks[first]
        firsts = [np.argmax(blocks == block) for block in blocks]
        blocks = np.unique(firsts, return_inverse=True)[1]
    return blocks
