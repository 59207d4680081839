"""Fit copulas to a group, by how many of its members are extreme in the same row.

The candidates are one-factor copulas of several families and strengths, alone or with a share of the rows coming
from a stronger one. The result is a few candidates from the middle of the posterior, and one from each of its ends.
"""

import numpy as np

from tailpipe.estimates.factor_copulas import FOR_FITTING, GAUSSIAN, FactorCopula, Logistic, Student

Mixture = list[tuple[float, FactorCopula]]  # the share of the rows that comes from each copula

# These are judgements, made on the tuning groups of benchmarks/chances/groups.py.
LEVELS = np.array([0.3, 0.1, 0.03, 0.01])
_DEGREES = (2, 3, 4.5, 7, 12, 25, GAUSSIAN)
_PRIORS = np.array([0.5, 1, 1, 1, 1, 1, 3, 2, 2])  # of those, and of the logistic copula either way round
_MIXED_PRIOR = 0.05
_MIXED_SHARES = np.array([0.1, 0.2, 0.35, 0.5])
_OVERLAP = 1.5  # the levels share their rows, so their likelihoods together are worth this many times less
_OTHER_TAIL = 0.3  # the weight of the tail that the cell was not run for
_DRAWN = np.array([0.04, 0.96, 0.3, 0.4, 0.5, 0.6, 0.7])  # the places in the posterior of the candidates returned
# Strengths count from the one that the correlations suggest. Counts are computed at the first, and interpolated.
_COMPUTED, _STRENGTHS = np.linspace(-0.9, 1.2, 8), np.linspace(-0.9, 1.2, 211)
_WEAKER, _STRONGER = np.arange(0, 121, 6), np.arange(90, 166, 15)  # the positions that are mixed


def fit_copulas(loadings: np.ndarray, counted: np.ndarray, seen: np.ndarray, clustering: float) -> list[Mixture]:
    """Return the copulas at the two ends of the plausible ones, and then five from the middle.

    `seen` (tail, level, k) counts the rows in which exactly k of the `counted` members are extreme. The first tail is
    the one in which the members' sides are the signs of their `loadings`.
    """
    signs = np.where(loadings < 0, -1, 1)
    gamma = np.clip(1 - 2 / np.pi * np.arcsin(np.mean(abs(loadings)) ** 2), 0.05, 0.99)
    families: list[FactorCopula] = [Student(nu, loadings) for nu in _DEGREES]
    families += [Logistic(gamma, signs), Logistic(gamma, -signs)]
    tables = np.array([[_shares(f.stronger(step), counted, signs) for step in _COMPUTED] for f in families[:-1]])
    tables = np.concatenate([tables, tables[-1:, :, ::-1]])
    expected = np.exp(np.einsum("fc...,sc->fs...", np.log(tables), _interpolation())).reshape(-1, *seen.shape)
    expected /= expected.sum(axis=-1, keepdims=True)

    alone, by_family = np.arange(len(expected)), np.arange(len(families))[:, None] * len(_STRENGTHS)
    mixed = [part.ravel() for part in np.meshgrid(by_family + _WEAKER, by_family + _STRONGER, _MIXED_SHARES)]
    weaker, stronger, shares = (
        np.append(single, pair) for single, pair in zip((alone, alone, 0 * alone), mixed, strict=True)
    )
    priors = _PRIORS[weaker // len(_STRENGTHS)] * np.where(shares, _PRIORS[stronger // len(_STRENGTHS)], 1)
    priors *= np.where(shares, _MIXED_PRIOR / priors[shares > 0].sum(), (1 - _MIXED_PRIOR) / priors[shares == 0].sum())

    worth = (seen * np.array([1, _OTHER_TAIL])[:, None, None])[seen > 0]
    relative = (expected * seen.sum(axis=-1, keepdims=True))[:, seen > 0] / seen[seen > 0]
    candidates = (1 - shares[:, None]) * relative[weaker] + shares[:, None] * relative[stronger]
    deviances = -2 * np.einsum("cn,n", np.log(candidates), worth)
    # If even the best candidate fits worse than chance allows, the counts tell the candidates apart less well.
    freedom = ((seen > 0).sum(axis=2) - 1).sum(axis=1) @ [1, _OTHER_TAIL]
    dispersion = max(_OVERLAP * max(deviances.min() / max(freedom, 1), 1), clustering)
    posterior = priors * np.exp((deviances.min() - deviances) / (2 * dispersion))
    order = np.argsort(
        (1 - shares) * expected[weaker, 0, -1, -1] + shares * expected[stronger, 0, -1, -1], kind="stable"
    )
    drawn = order[posterior[order].cumsum().searchsorted(_DRAWN * posterior.sum())]

    def copula(place: int) -> FactorCopula:
        return families[place // len(_STRENGTHS)].stronger(_STRENGTHS[place % len(_STRENGTHS)])

    parts = ([(1 - shares[at], weaker[at]), (shares[at], stronger[at])] for at in drawn)
    return [[(share, copula(place)) for share, place in mixture if share] for mixture in parts]


def _interpolation() -> np.ndarray:
    """Return the (strength, computed strength) weights of the cubic through the four nearest computed ones."""
    weights = np.zeros((len(_STRENGTHS), len(_COMPUTED)))
    nearest = np.clip(_COMPUTED.searchsorted(_STRENGTHS) - 2, 0, len(_COMPUTED) - 4)[:, None] + np.arange(4)
    powers = (_COMPUTED[nearest] - _STRENGTHS[:, None])[..., None] ** np.arange(4)
    np.put_along_axis(weights, nearest, np.linalg.inv(powers)[:, 0], axis=1)
    return weights


def _shares(copula: FactorCopula, members: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return a copula's (tail, level, k) shares of the rows in which exactly k of these members are extreme."""
    tails = [1] if isinstance(copula, Student) else [1, -1]  # a t copula's two are alike
    sides, chances, places = np.broadcast_arrays(np.outer(tails, signs[members])[:, None], LEVELS[:, None], members)
    each = copula.given_factor(places.ravel(), sides.ravel(), chances.ravel(), FOR_FITTING)
    each = each.reshape(len(tails), len(LEVELS), len(members), -1)
    exactly = np.zeros((len(members) + 1, *each[:, :, 0].shape))
    exactly[0] = FOR_FITTING.weights
    for member in range(len(members)):
        moved = exactly[: member + 1] * each[:, :, member]
        exactly[: member + 1] -= moved
        exactly[1 : member + 2] += moved
    return np.broadcast_to(np.maximum(np.moveaxis(exactly.sum(axis=-1), 0, -1), 1e-100), (2, len(LEVELS), len(exactly)))
