"""A block of cells as plain arrays, so that selection and estimation can be vectorised over the cells.

No sum includes another cell's values or any padding, so a cell's results do not depend on the block it is in.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.kernels.estimates.joint_counts import sort_by_deepest
from tailpipe.method.members import Member
from tailpipe.method.sample import Sample, count_at
from tailpipe.settings.method import PathSettings, RuleSettings


class JointOrder(NamedTuple):
    """Each cell's observations, sorted by the rank of their least extreme member, most extreme first."""

    rows: np.ndarray  # (cell, observation)
    deepest: np.ndarray  # (cell, observation): that member's rank, counted from the largest; infinite in the padding
    within: np.ndarray  # (cell, k): the number of observations in which every member is among its k largest


@dataclass(frozen=True)
class Ranks:
    """The ranks of the members of several cells of equal group size. A member of several cells is stored once."""

    depths: np.ndarray  # (distinct member, observation): `Member.depths`, padded to the longest member
    order: np.ndarray  # `Member.order`, in the same layout
    members: np.ndarray  # (cell, member): each member's row in `depths` and `order`
    sizes: np.ndarray  # (cell,): the number of observations

    @classmethod
    def of(cls, cells: Sequence[Sequence[Member]]) -> Self:
        places: dict[Member, int] = {}
        members = np.array([[places.setdefault(member, len(places)) for member in cell] for cell in cells])
        sizes = np.array([len(cell[0].order) for cell in cells])
        depths, order = (np.empty((len(places), sizes.max()), dtype) for dtype in (np.float32, np.int32))
        for member, place in places.items():
            depths[place, : len(member.order)], order[place, : len(member.order)] = member.depths, member.order
        return cls(depths, order, members, sizes)

    def of_members(self, *positions: int) -> Self:
        """Return the ranks restricted to the members at these positions in every cell."""
        keeps_all = positions == tuple(range(self.members.shape[1]))
        return self if keeps_all else replace(self, members=self.members.take(positions, axis=1))

    @cached_property
    def joint(self) -> JointOrder:
        shape = len(self.sizes), self.depths.shape[1] + 1
        order = JointOrder(np.empty(shape, np.int32), np.empty(shape, np.float32), np.empty(shape, np.int32))
        tally = np.empty(2 * shape[1] + 1 + shape[1] // 2**22, np.int32)  # float32 ranks of a huge cell may round up
        sort_by_deepest(self.depths, self.members, self.sizes, tally, *order)
        return order

    def joint_counts(self, levels: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return k = ⌊n·level⌋ by cell and level, and the number of observations with every member in its top k."""
        tops = count_at(levels, self.sizes[:, None])
        return tops, np.take_along_axis(self.joint.within, tops, axis=1)


class RaggedLayout:
    """The layout of a ragged array: `counts[cell]` values for each cell, concatenated in the order of the cells."""

    def __init__(self, counts: ArrayLike) -> None:
        self.counts = np.nan_to_num(counts).astype(np.int64)  # NaN counts as 0
        self.edges = np.append(0, self.counts.cumsum())
        self.cells = np.arange(len(self.counts)).repeat(self.counts)  # the cell of each value

    def sums(self, values: np.ndarray) -> np.ndarray:
        sums, has_any = np.zeros(len(self.counts)), self.counts > 0
        sums[has_any] = np.add.reduceat(values, self.edges[:-1][has_any], dtype=np.float64)
        return sums

    def histograms(self, bins: np.ndarray, length: int, weights: np.ndarray | None = None) -> np.ndarray:
        """Return a (cell, bin) array that counts the integers `bins`, all below `length`, or sums their `weights`."""
        return np.bincount(self.cells * length + bins, weights, len(self.counts) * length).reshape(-1, length)


@dataclass(frozen=True)
class Block:
    """The samples of several cells of equal group size, with their common settings."""

    samples: list[Sample]
    settings: PathSettings
    rule: RuleSettings

    @cached_property
    def ranks(self) -> Ranks:
        return Ranks.of([sample.members for sample in self.samples])

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.array([sample.size for sample in self.samples])

    @property
    def members(self) -> int:
        return len(self.samples[0].members)
