"""Fit copulas to a group, from the distribution of the number of members that are extreme at the same time.

The candidates are one-factor copulas of several families and strengths, alone or mixed with a more strongly dependent
copula. The result is five candidates from the middle of the posterior, and one from each end.
"""

import numpy as np

from tailpipe.estimates.factor_copulas import (
    FOR_FITTING,
    GAUSSIAN,
    FactorCopula,
    LogisticFactorCopula,
    StudentFactorCopula,
)

Mixture = list[tuple[float, FactorCopula]]  # each copula with its mixture weight

# These were chosen by judgement, on the tuning groups of benchmarks/chances/groups.py.
LEVELS = np.array([0.3, 0.1, 0.03, 0.01])
_DEGREES = (2, 3, 4.5, 7, 12, 25, GAUSSIAN)
_PRIORS = np.array([0.5, 1, 1, 1, 1, 1, 3, 2, 2])  # for each of _DEGREES, then the logistic and inverted logistic
_MIXED_PRIOR = 0.05
_MIXTURE_WEIGHTS = np.array([0.1, 0.2, 0.35, 0.5])
_OVERLAP = 1.5  # the levels reuse the same observations, so the summed log likelihood is divided by this
_OTHER_TAIL_WEIGHT = 0.3  # the likelihood weight of the tail opposite to the cell's
_POSTERIOR_QUANTILES = np.array([0.04, 0.96, 0.3, 0.4, 0.5, 0.6, 0.7])  # of the candidates that are returned
# Strength 0 matches the correlations. Expected counts are computed at _COMPUTED and interpolated to _STRENGTHS.
_COMPUTED, _STRENGTHS = np.linspace(-0.9, 1.2, 8), np.linspace(-0.9, 1.2, 211)
_WEAKER, _STRONGER = np.arange(0, 121, 6), np.arange(90, 166, 15)  # the indices of _STRENGTHS used in mixtures


def fit_copulas(loadings: np.ndarray, counted: np.ndarray, counts: np.ndarray, clustering: float) -> list[Mixture]:
    """Return the mixtures at the 4% and 96% points of the posterior, followed by five from its middle.

    `counts[tail, level, k]` is the number of observations in which exactly k of the `counted` members are extreme. In
    the first tail, each member's side is the sign of its loading.
    """
    signs = np.where(loadings < 0, -1, 1)
    gamma = np.clip(1 - 2 / np.pi * np.arcsin(np.mean(abs(loadings)) ** 2), 0.05, 0.99)
    families: list[FactorCopula] = [StudentFactorCopula(nu, loadings) for nu in _DEGREES]
    families += [LogisticFactorCopula(gamma, signs), LogisticFactorCopula(gamma, -signs)]
    tables = np.array([[_count_pmf(f.stronger(step), counted, signs) for step in _COMPUTED] for f in families[:-1]])
    tables = np.concatenate([tables, tables[-1:, :, ::-1]])
    expected = np.exp(np.einsum("fc...,sc->fs...", np.log(tables), _interpolation())).reshape(-1, *counts.shape)
    expected /= expected.sum(axis=-1, keepdims=True)

    unmixed, by_family = np.arange(len(expected)), np.arange(len(families))[:, None] * len(_STRENGTHS)
    mixed = [part.ravel() for part in np.meshgrid(by_family + _WEAKER, by_family + _STRONGER, _MIXTURE_WEIGHTS)]
    weaker, stronger, weights = (
        np.append(one, two) for one, two in zip((unmixed, unmixed, 0 * unmixed), mixed, strict=True)
    )
    priors = _PRIORS[weaker // len(_STRENGTHS)] * np.where(weights, _PRIORS[stronger // len(_STRENGTHS)], 1)
    priors *= np.where(
        weights, _MIXED_PRIOR / priors[weights > 0].sum(), (1 - _MIXED_PRIOR) / priors[weights == 0].sum()
    )

    weighted_counts = (counts * np.array([1, _OTHER_TAIL_WEIGHT])[:, None, None])[counts > 0]
    relative = (expected * counts.sum(axis=-1, keepdims=True))[:, counts > 0] / counts[counts > 0]
    candidates = (1 - weights[:, None]) * relative[weaker] + weights[:, None] * relative[stronger]
    deviances = -2 * np.einsum("cn,n", np.log(candidates), weighted_counts)
    # Quasi-likelihood: if even the best candidate is overdispersed, the counts get less weight.
    freedom = ((counts > 0).sum(axis=2) - 1).sum(axis=1) @ [1, _OTHER_TAIL_WEIGHT]
    dispersion = max(_OVERLAP * max(deviances.min() / max(freedom, 1), 1), clustering)
    posterior = priors * np.exp((deviances.min() - deviances) / (2 * dispersion))
    order = np.argsort(
        (1 - weights) * expected[weaker, 0, -1, -1] + weights * expected[stronger, 0, -1, -1], kind="stable"
    )
    chosen = order[posterior[order].cumsum().searchsorted(_POSTERIOR_QUANTILES * posterior.sum())]

    def copula(place: int) -> FactorCopula:
        return families[place // len(_STRENGTHS)].stronger(_STRENGTHS[place % len(_STRENGTHS)])

    parts = ([(1 - weights[at], weaker[at]), (weights[at], stronger[at])] for at in chosen)
    return [[(weight, copula(place)) for weight, place in mixture if weight] for mixture in parts]


def _interpolation() -> np.ndarray:
    """Return weights that interpolate from _COMPUTED to _STRENGTHS, by a cubic through the four nearest points."""
    weights = np.zeros((len(_STRENGTHS), len(_COMPUTED)))
    nearest = np.clip(_COMPUTED.searchsorted(_STRENGTHS) - 2, 0, len(_COMPUTED) - 4)[:, None] + np.arange(4)
    powers = (_COMPUTED[nearest] - _STRENGTHS[:, None])[..., None] ** np.arange(4)
    np.put_along_axis(weights, nearest, np.linalg.inv(powers)[:, 0], axis=1)
    return weights


def _count_pmf(copula: FactorCopula, members: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return a (tail, level, k) array of a copula's probabilities that exactly k of these members are extreme."""
    tails = [1] if isinstance(copula, StudentFactorCopula) else [1, -1]  # a t copula is symmetric
    sides, levels, places = np.broadcast_arrays(np.outer(tails, signs[members])[:, None], LEVELS[:, None], members)
    conditional = copula.given_factor(places.ravel(), sides.ravel(), levels.ravel(), FOR_FITTING)
    conditional = conditional.reshape(len(tails), len(LEVELS), len(members), -1)
    exactly = np.zeros((len(members) + 1, *conditional[:, :, 0].shape))
    exactly[0] = FOR_FITTING.weights
    for member in range(len(members)):
        moved = exactly[: member + 1] * conditional[:, :, member]
        exactly[: member + 1] -= moved
        exactly[1 : member + 2] += moved
    return np.broadcast_to(np.maximum(np.moveaxis(exactly.sum(axis=-1), 0, -1), 1e-100), (2, len(LEVELS), len(exactly)))
