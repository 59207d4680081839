"""The copula of three or more dependent members, used for every question about the group.

It is the average of the copulas that `group_fit` selects. Real groups have more than one factor, so each corner, the
region in which all members are in the same tail, is reweighted by its observed count. An event that was observed often
is also corrected by its own count.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from tailpipe.estimates.factor_copulas import FOR_ANSWERS, FactorCopula
from tailpipe.estimates.group_fit import LEVELS, fit_copulas
from tailpipe.estimates.joint import PRIOR_COUNT
from tailpipe.estimates.time_blocks import Z90, variance_inflation
from tailpipe.method.members import Member

_MOST_COUNTED = 24  # the most members whose extremes are counted, since the time is quadratic in their number
# The side and level of each corner; the corners of one side are nested. The prior count is the number of observations
# that weigh as much as the fitted copulas. Both were tuned on benchmarks/chances/groups.py.
_CORNERS = [(side, level) for side in (1, -1) for level in (0.3, 0.1, 0.03)]
_CORNER_PRIOR_COUNT = 5


class Event(NamedTuple):
    """The event that each of several members lies in a tail of given probability."""

    members: np.ndarray
    sides: np.ndarray  # 1 for the largest values, and -1 for the smallest
    probabilities: np.ndarray  # (3, member): each tail's probability, and the lower and upper ends of its interval

    def of(self, chosen: np.ndarray | list[int]) -> "Event":
        """Return the event restricted to the `chosen` members."""
        return Event(self.members[chosen], self.sides[chosen], self.probabilities[:, chosen])


def normal_scores(members: Sequence[Member]) -> np.ndarray:
    """Return a (member, observation) array of ranks on the normal scale, with the largest values positive."""
    return np.asarray(-special.ndtri((np.array([m.depths for m in members], float) - 0.5) / len(members[0].depths)))


class GroupCopula:
    """An average of fitted one-factor copulas. The members of an `Event` are indices into `members`."""

    def __init__(self, members: Sequence[Member]) -> None:
        scores = normal_scores(members)
        self._depths, self._size = np.array([member.depths for member in members]), scores.shape[1]
        loadings = _loadings(np.corrcoef(scores))
        signs = np.where(loadings < 0, -1, 1)
        self._clustering = variance_inflation(np.argsort(-(signs @ scores))[: self._size // 20], self._size)
        counted = np.unique(np.linspace(0, len(members) - 1, _MOST_COUNTED).round().astype(int))
        extreme = ([self._in_tails(counted, side * signs[counted], level) for level in LEVELS] for side in (1, -1))
        hits = np.array([[np.bincount(mask.sum(axis=0), minlength=len(mask) + 1) for mask in side] for side in extreme])
        self._mixtures = [
            [_Component(weight, copula, len(members)) for weight, copula in mixture]
            for mixture in fit_copulas(loadings, counted, hits, self._clustering)
        ]
        self._steps = self._corner_steps()

    def probabilities(self, asked: Event, given: Event) -> np.ndarray:
        """Return P(asked | given), and the lower and upper ends of its interval."""
        is_exact, of_given = (
            (asked.probabilities == asked.probabilities[0]).all(),
            self._masses(*given[:2], given.probabilities[0]),
        )
        members, sides = np.append(asked.members, given.members), np.append(asked.sides, given.sides)
        both = [np.append(probs, given.probabilities[0]) for probs in asked.probabilities[: 1 if is_exact else 3]]
        happens = np.array([self._masses(members, sides, probs) for probs in both])[[0, 0, 0] if is_exact else ...]
        outcomes = np.stack([happens, np.maximum(of_given - happens, 0)], axis=-1)
        rows, estimates = self._in_tails(*given[:2], given.probabilities[0]).all(axis=0), []
        for row, masses in enumerate([outcomes[0, -1:], outcomes[1], outcomes[2]]):
            count = np.count_nonzero(rows & self._in_tails(*asked[:2], asked.probabilities[row]).all(axis=0))
            error = (0, -1, 1)[row] * Z90 * np.sqrt(self._clustering) / 2 * np.array([1, -1])
            counts = np.maximum(np.sqrt(PRIOR_COUNT + np.array([count, rows.sum() - count])) + error, 1) ** 2
            corrected = masses * counts / (PRIOR_COUNT + self._size * masses)
            estimates.append(corrected[:, 0] / np.maximum(corrected.sum(axis=1), 1e-300))
        return np.array([estimates[0][0], estimates[1].min(), estimates[2].max()])

    def pairwise_probabilities(self, event: Event) -> np.ndarray:
        """Return the matrix of joint probabilities of each two of an event's conditions, under the median copula."""
        parts = self._mixtures[4]
        given = (part.copula.given_factor(*event[:2], event.probabilities[0], FOR_ANSWERS) for part in parts)
        return np.sum([(each * part.weights) @ each.T for part, each in zip(parts, given, strict=True)], axis=0)

    def _corner_steps(self) -> np.ndarray:
        """Return the reweighting factor inside each corner, minus the factor just outside it."""
        members, weights, steps = np.arange(len(self._depths)), {1: 1.0, -1: 1.0}, []
        expected = np.mean([sum(part.corners.sum(axis=1) for part in parts) for parts in self._mixtures[2:]], axis=0)
        for (side, level), mass in zip(_CORNERS, expected, strict=True):
            count = self._in_tails(members, np.full_like(members, side), level).all(axis=0).sum()
            outside = weights[side]
            weights[side] *= (_CORNER_PRIOR_COUNT + count) / (_CORNER_PRIOR_COUNT + self._size * mass * outside)
            steps.append(weights[side] - outside)
        return np.array(steps)

    def _masses(self, members: np.ndarray, sides: np.ndarray, probs: np.ndarray) -> np.ndarray:
        """Return an event's probability under each copula, plain and reweighted, and last the point estimate."""
        masses = np.array([sum(part.masses(members, sides, probs) for part in mixture) for mixture in self._mixtures])
        plain, reweighted = masses[:, 0], masses[:, 0] + masses[:, 1:] @ self._steps
        return np.concatenate([plain, reweighted, [reweighted[2:].mean()]])

    def _in_tails(self, members: np.ndarray, sides: np.ndarray, probs: np.ndarray | float) -> np.ndarray:
        """Return a (member, observation) mask of the values that lie in tails with these sides and probabilities."""
        depths = np.where(sides[:, None] > 0, self._depths[members], self._size + 1 - self._depths[members])
        return np.asarray(depths <= np.reshape(probs, (-1, 1)) * self._size + 0.5)


class _Component:
    """One copula of a mixture, with its mixture weight."""

    def __init__(self, weight: float, copula: FactorCopula, members: int) -> None:
        self.copula, self.weights = copula, weight * FOR_ANSWERS.weights
        # A (corner, grid point) array of the probability that all members are in the corner.
        self.corners = self.weights * [self._in_corner(np.arange(members), *at).prod(axis=0) for at in _CORNERS]

    def masses(self, members: np.ndarray, sides: np.ndarray, probs: np.ndarray) -> np.ndarray:
        """Return an event's total probability, followed by its probability within each corner."""
        if not len(members):
            return np.append(self.weights.sum(), self.corners.sum(axis=1))
        event = self.copula.given_factor(members, sides, probs, FOR_ANSWERS)
        totals = [self.weights @ event.prod(axis=0)] + [0.0] * len(_CORNERS)
        for at, (side, level) in enumerate(_CORNERS):
            if (probs[sides != side] > 1 - level).all():
                corner = self._in_corner(members, side, level)
                overlap = np.where(
                    (sides == side)[:, None], np.minimum(event, corner), np.maximum(corner - (1 - event), 0)
                )
                totals[1 + at] = self.corners[at] @ (overlap / np.maximum(corner, 1e-300)).prod(axis=0)
        return np.array(totals)

    def _in_corner(self, members: np.ndarray, side: int, level: float) -> np.ndarray:
        return self.copula.given_factor(members, np.full_like(members, side), np.full(len(members), level), FOR_ANSWERS)


def _loadings(correlations: np.ndarray) -> np.ndarray:
    """Return one-factor loadings for these correlations, by principal axis factoring, with most signs positive."""
    reduced = correlations.copy()
    for _ in range(30):
        values, vectors = np.linalg.eigh(reduced)
        loadings = np.clip(vectors[:, -1] * np.sqrt(max(values[-1], 1e-4)), -0.995, 0.995)
        np.fill_diagonal(reduced, loadings**2)
    return np.asarray(loadings if np.sign(loadings).sum() + loadings[0] / 2 > 0 else -loadings)
