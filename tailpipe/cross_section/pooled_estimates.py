"""Pool the χ and the angular distribution of many pairs, in bounded memory."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from tailpipe.cross_section import pair_statistics as stats
from tailpipe.cross_section.pair_statistics import Pair
from tailpipe.cross_section.shrinkage import Prior, Sample, Shrunk
from tailpipe.method.variables import Arrays
from tailpipe.settings.method import PathSettings

_RESAMPLED_PAIRS, _FITTED_PAIRS, _PAIRS_AT_ONCE = 200, 20_000, 4096
_TILE = 64  # pairs are measured in squares of this many series, whose ranks stay in the cache
_PAIRS_PER_SERIES = 4  # pairs that share a series are dependent, so at most this many count for each series
# Student's quantile. The shared noise is about half of an error's variance, with a degree of freedom for each split.
_QUANTILE = float(stdtrit(2 * (stats.GROUPS - 1), 0.975))
# Averages of a curve against these waves are its features: the few ways in which smooth curves mostly differ.
_PHASES = np.pi * np.arange(1, stats.HALF + 1)[:, None] / stats.HALF
_SYMMETRIC_WAVES, _ANTISYMMETRIC_WAVES = np.sin(_PHASES * [1, 2]), np.sin(_PHASES * [0.5, 1.5])


def shuffled(members: np.ndarray) -> np.ndarray:
    """Return the positions of these (pair, member) numbers in a fixed random order, whatever order they come in."""
    draws = np.random.default_rng(0).random(members.max() + 1)
    return np.lexsort((members[:, 0], draws[members].sum(axis=1) % 1))


class Measured(NamedTuple):
    """The statistics of every pair, and draws of the sampling errors of some."""

    level: float
    values: np.ndarray  # (pair, statistic)
    sizes: np.ndarray  # (pair,): numbers of observations
    sides: np.ndarray  # (pair,): see `_sides`
    fitted: np.ndarray  # the positions of the pairs that the model is fitted to
    independent: int  # the number of independent pairs that those are worth
    resampled: np.ndarray  # the positions of the pairs in `errors`
    errors: np.ndarray  # (split, pair, statistic)


def measure_pairs(
    members_of: Callable[[int], Pair], members: np.ndarray, level: float, settings: PathSettings, with_angles: bool
) -> Measured:
    """Measure all pairs. `members` numbers each pair's two series, and `members_of` ranks one pair."""
    measure = partial(stats.measure, level=level, settings=settings, with_angles=with_angles)
    values, sizes = np.empty((len(members), len(measure(members_of(0)))), np.float32), np.empty(len(members))
    for pair in np.lexsort((members // _TILE).T).tolist():
        ranked = members_of(pair)
        values[pair], sizes[pair] = measure(ranked), len(ranked[0].times)
    fitted = shuffled(members)[:_FITTED_PAIRS]
    independent = min(len(fitted), _PAIRS_PER_SERIES * len(np.unique(members)))
    resampled = fitted[sizes[fitted] >= np.median(sizes[fitted]) / 2][:_RESAMPLED_PAIRS]
    errors = stats.sampling_errors(members_of, resampled.tolist(), measure)
    return Measured(level, values, sizes, _sides(members, settings), fitted, independent, resampled, errors)


def pooled_estimates(measured: Measured) -> Arrays:
    """Return the variables of `pool` for every pair."""
    level, values, sizes, sides, fitted, independent, resampled, errors = measured
    samples = _samples(values[fitted], sizes[fitted], sides[fitted])
    noises = _samples(errors, sizes[resampled], sides[resampled])
    priors = [Prior(sample, noise, independent) for sample, noise in zip(samples, noises, strict=True)]
    # A proportion p varies as p(1 - p). The priors' variances are those of the resampled pairs' average.
    usual = {name: np.mean(own * (1 - own), axis=0) for name, own in _own(values[resampled]).items()}
    usual = {name: (variance + np.flip(variance)) / 2 for name, variance in usual.items()}  # for either member first
    folded = 2 * values[resampled, stats.SYMMETRIC]  # the distribution function of the smaller share
    usual["folded"] = np.mean(folded * (1 - folded), axis=0)
    out: Arrays = {}
    for start in range(0, len(sizes), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        for name, array in _estimates(priors, values[part], sizes[part], sides[part], level, usual).items():
            if name not in out:
                out[name] = np.empty((len(sizes), *array.shape[1:]), np.float32 if array.ndim > 1 else float)
            out[name][part] = array
    return out


def _sides(members: np.ndarray, settings: PathSettings) -> np.ndarray:
    """Return how far each pair's order means something: 1 or -1 if it fully does, and 0 if its members are peers.

    Order matters if the members have different tails, or if one is in many more pairs, as an index is with `against`.
    """
    if len(set(settings.tails(2))) > 1:
        return np.ones(len(members))
    first, second = np.bincount(members.ravel())[members].T
    return np.asarray((second - first) / (second + first))


def _samples(values: np.ndarray, sizes: np.ndarray, sides: np.ndarray) -> list[Sample]:
    """Split statistics into what is pooled separately: χ, and any angular distribution's two parts."""
    ones, chi = np.ones(len(sizes)), values[..., [stats.CHI]]
    samples = [Sample(np.concatenate([values[..., stats.COVARIATES], chi], axis=-1), chi, sizes, ones)]
    if values.shape[-1] > stats.SKEW:
        for covariates, part, waves, loadings in (
            (stats.COVARIATES, stats.SYMMETRIC, _SYMMETRIC_WAVES, ones),
            (slice(stats.SKEW, stats.SKEW + 1), stats.ANTISYMMETRIC, _ANTISYMMETRIC_WAVES, sides),
        ):
            features = np.concatenate([values[..., covariates], values[..., part] @ waves / stats.HALF], axis=-1)
            samples.append(Sample(features, values[..., part], sizes, loadings))
    return samples


def _own(values: np.ndarray) -> Arrays:
    """Return the pairs' own χ, and their own angular distributions if those were measured."""
    own = {"chi": values[:, stats.CHI]}
    if values.shape[1] > stats.SKEW:
        own["angular_cdf"] = stats.as_cdf(values[:, stats.SYMMETRIC], values[:, stats.ANTISYMMETRIC])
    return own


def _estimates(
    priors: list[Prior], values: np.ndarray, sizes: np.ndarray, sides: np.ndarray, level: float, usual: Arrays
) -> Arrays:
    """Return the variables of some pairs."""
    samples, tops = _samples(values, sizes, sides), np.array([stats.exceedance_count(level, size) for size in sizes])
    chi = priors[0].shrink(samples[0])
    out = {"n_obs": sizes, "n_exceedances": tops, "chi": np.clip(chi.estimate[:, 0], 0, 1), "chi_weight": chi.weight}
    out["chi_lower"], out["chi_upper"] = _interval(out["chi"], chi.variance[:, 0], usual["chi"], tops)
    if len(priors) > 1:
        symmetric = priors[1].shrink(samples[1], _relative_noise(2 * samples[1].targets, tops, usual["folded"]))
        antisymmetric = priors[2].shrink(samples[2], most_likeness=symmetric.likeness)
        out["angular_cdf"] = cdf = stats.as_cdf(symmetric.estimate, antisymmetric.estimate)
        variance = symmetric.variance + antisymmetric.variance
        variance = np.hstack([variance, variance[:, -2::-1]])
        # The panel's noise says little of a curve of another shape, so an unlike pair gets the binomial variance.
        variance = np.maximum(variance, np.outer((1 - antisymmetric.likeness) / tops, usual["angular_cdf"][1:-1]))
        ends = _interval(cdf[:, 1:-1], variance, usual["angular_cdf"][1:-1], tops[:, None])
        for name, end in zip(["angular_cdf_lower", "angular_cdf_upper"], ends, strict=True):
            out[name] = np.hstack([cdf[:, :1], np.sort(end), cdf[:, -1:]])
        out["weight"] = _weight(symmetric, antisymmetric)
    return out | {f"own_{name}": own for name, own in _own(values).items()}


def _relative_noise(proportions: np.ndarray, tops: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return each pair's mean p(1 - p) as a fraction of the usual one, up to 1. Few exceedances cannot show it is 0."""
    own, floor = np.mean(proportions * (1 - proportions), axis=1), 0.5 / tops
    return np.asarray(np.minimum((own + floor) / (usual.mean() + floor), 1))


def _weight(*parts: Shrunk) -> np.ndarray:
    """Return the fraction of a chance error in the pair's own estimate that passes into the pooled one."""
    return np.asarray(sum(part.weight * part.noise for part in parts) / sum(part.noise for part in parts))


def _interval(estimate: np.ndarray, variance: np.ndarray, usual: np.ndarray, tops: np.ndarray) -> list[np.ndarray]:
    """Return Wilson's 95% interval of a proportion, which has this variance where p(1 - p) is the `usual` one."""
    least = 0.0005  # where hardly any pair has an exceedance, fall back on the pair's own number of them
    z2_per_n = _QUANTILE**2 * (variance + least / tops) / (usual + least)
    centre, half = estimate + z2_per_n / 2, np.sqrt(z2_per_n * estimate * (1 - estimate) + z2_per_n**2 / 4)
    return [
        np.clip((centre - half) / (1 + z2_per_n), 0, estimate),
        np.clip((centre + half) / (1 + z2_per_n), estimate, 1),
    ]
