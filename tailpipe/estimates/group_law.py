"""One law for every question about three or more members that depend on each other.

It is the mean of the copulas that `group_fit` finds likely. Where an event was seen often, its count corrects that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from tailpipe.estimates.blocks import clustering_of
from tailpipe.estimates.factor_copulas import FOR_ANSWERS
from tailpipe.estimates.group_fit import LEVELS, Mixture, fit_copulas
from tailpipe.estimates.joint import PRIOR_COUNT
from tailpipe.estimates.margins import Z90
from tailpipe.method.members import Member

_MOST_COUNTED = 24  # members, since counting takes time by their square


class Event(NamedTuple):
    """Some members, each within its own chance of one of its ends."""

    members: np.ndarray
    sides: np.ndarray  # 1 for the largest values, and -1 for the smallest
    chances: np.ndarray  # (3, member): each one's chance, and the lower and the upper end of its interval

    def of(self, chosen: np.ndarray | list[int]) -> "Event":
        """Return the part of the event that concerns the chosen ones of its members."""
        return Event(self.members[chosen], self.sides[chosen], self.chances[:, chosen])


def normal_scores(members: Sequence[Member]) -> np.ndarray:
    """Return (member, observation) ranks on the normal scale, with the largest values positive."""
    return np.asarray(-special.ndtri((np.array([m.depths for m in members], float) - 0.5) / len(members[0].depths)))


class GroupLaw:
    """The mixture of some members' copulas. An event's members are positions among these."""

    def __init__(self, members: Sequence[Member]) -> None:
        scores = normal_scores(members)
        self._depths, self._size = np.array([member.depths for member in members]), scores.shape[1]
        loadings = _loadings(np.corrcoef(scores))
        signs = np.where(loadings < 0, -1, 1)
        self._clustering = clustering_of(np.argsort(-(signs @ scores))[: self._size // 20], self._size)
        counted = np.unique(np.linspace(0, len(members) - 1, _MOST_COUNTED).round().astype(int))
        extreme = ([self._are_within(counted, tail * signs[counted], level) for level in LEVELS] for tail in (1, -1))
        seen = np.array([[np.bincount(each.sum(axis=0), minlength=len(each) + 1) for each in tail] for tail in extreme])
        self._copulas = fit_copulas(loadings, counted, seen, self._clustering)

    def chances(self, asked: Event, given: Event) -> np.ndarray:
        """Return the chance of one event among the rows with another, and the ends of its interval."""
        is_exact = (asked.chances == asked.chances[0]).all()
        each = np.array([[_shares(c, asked, given, row) for c in self._copulas] for row in range(1 if is_exact else 3)])
        each = np.concatenate([each, each[:, 2:].mean(axis=1, keepdims=True)], axis=1)[[0, 0, 0] if is_exact else ...]
        rows, found = self._are_within(*given[:2], given.chances[0]).all(axis=0), []
        for row, shares in enumerate([each[0, -1:], each[1], each[2]]):
            count = np.count_nonzero(rows & self._are_within(*asked[:2], asked.chances[row]).all(axis=0))
            error = (0, -1, 1)[row] * Z90 * np.sqrt(self._clustering) / 2 * np.array([1, -1])
            counts = np.maximum(np.sqrt(PRIOR_COUNT + np.array([count, rows.sum() - count])) + error, 1) ** 2
            corrected = shares * counts / (PRIOR_COUNT + self._size * shares)
            found.append(corrected[:, 0] / np.maximum(corrected.sum(axis=1), 1e-300))
        return np.array([found[0][0], found[1].min(), found[2].max()])

    def of_each_two(self, event: Event) -> np.ndarray:
        """Return the median copula's (member, member) chances of each two parts of an event."""
        parts = ((share, c.given_factor(*event[:2], event.chances[0], FOR_ANSWERS)) for share, c in self._copulas[4])
        return np.sum([share * (each * FOR_ANSWERS.weights) @ each.T for share, each in parts], axis=0)

    def _are_within(self, members: np.ndarray, sides: np.ndarray, chances: np.ndarray | float) -> np.ndarray:
        """Mark the (member, observation) values that are within these chances of these sides' ends."""
        depths = np.where(sides[:, None] > 0, self._depths[members], self._size + 1 - self._depths[members])
        return np.asarray(depths <= np.reshape(chances, (-1, 1)) * self._size + 0.5)


def _shares(mixture: Mixture, asked: Event, given: Event, row: int) -> np.ndarray:
    """Return a mixture's chances that the given event happens with the asked one, and without it."""
    found = np.zeros(2)
    for share, copula in mixture:
        weights = share * FOR_ANSWERS.weights
        if len(given.members):
            weights *= copula.given_factor(*given[:2], given.chances[0], FOR_ANSWERS).prod(axis=0)
        happens = copula.given_factor(*asked[:2], asked.chances[row], FOR_ANSWERS).prod(axis=0)
        found += (weights * happens).sum(), (weights * (1 - happens)).sum()
    return found


def _loadings(correlations: np.ndarray) -> np.ndarray:
    """Return the loadings of the one factor that is nearest to these correlations. Most of them are positive."""
    reduced = correlations.copy()
    for _ in range(30):
        values, vectors = np.linalg.eigh(reduced)
        loadings = np.clip(vectors[:, -1] * np.sqrt(max(values[-1], 1e-4)), -0.995, 0.995)
        np.fill_diagonal(reduced, loadings**2)
    return np.asarray(loadings if np.sign(loadings).sum() + loadings[0] / 2 > 0 else -loadings)
