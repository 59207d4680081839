"""Empirical Bayes for a panel's estimates: learn how pairs truly differ, and remove the rest as noise."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh


class Tuning(NamedTuple):
    """The constants of the method. `python -m benchmarks.cross_section.pooling --tune` tries others."""

    chance: float = 0.5  # how much of the spread that chance gives to estimated variances is discounted
    least_signal: float = 0.05  # the variance between pairs is at least this fraction of the variance of the noise
    unlike: float = 4.0  # a pair is half left alone at this multiple of the usual squared distance from the panel
    limit: float = 1.2  # the most standard errors by which a pair of the usual length is moved


TUNING = Tuning()
_REST_DIMENSIONS = 4  # about the degrees of freedom of the noise in a curve, beyond its features
_RIDGE = 10  # the slopes are damped as if this many more pairs had shown none
_TINY = 1e-10


class Sample(NamedTuple):
    """Some pairs' estimates. The features are a few summaries, and the targets are what is to be pooled."""

    features: np.ndarray  # (..., pair, feature)
    targets: np.ndarray  # (..., pair, target)
    sizes: np.ndarray  # (pair,): numbers of observations
    loadings: np.ndarray  # (pair,): the multiple of the panel's centre that is expected of each pair

    @property
    def values(self) -> np.ndarray:
        return np.concatenate([self.features, self.targets], axis=-1, dtype=float)


class Shrunk(NamedTuple):
    """The pooled targets of some pairs."""

    estimate: np.ndarray  # (pair, target)
    variance: np.ndarray  # (pair, target): of the estimate's error
    noise: np.ndarray  # (pair,): the variance of the pair's own noise, summed over the targets
    weight: np.ndarray  # (pair,): the fraction of that noise that passes into the estimate
    likeness: np.ndarray  # (pair,): 1 for an ordinary pair, and 0 for one so unlike the rest that it is left alone


class Prior:
    """A normal model of how a panel's pairs differ, fitted by moments.

    The features are turned into components that are uncorrelated both in their noise and between pairs, so that each
    is shrunk on its own. What the components leave of the targets, the rest, is shrunk with one weight.
    """

    def __init__(self, sample: Sample, errors: Sample, independent: float) -> None:
        """Fit the model. `errors` holds draws of the noise, and the sample is worth so many `independent` pairs."""
        self._count, self._independent = sample.features.shape[-1], independent
        self._usual_size = float(np.median(sample.sizes))
        # Noise that all pairs share moves the panel's centre, and no pooling can remove it.
        values, known = np.nan_to_num(errors.values), ~np.isnan(errors.targets[..., 0])
        shared = _centre(values, errors.loadings, known)
        own = (values - errors.loadings[:, None] * shared[:, None])[known]
        self._own_noise, self._shared_noise = own.T @ own / max(len(own), 1), shared.T @ shared / len(shared)

        # Fit twice, the second time without the unlike pairs. In a small panel such a pair stretches the first fit
        # towards itself, so it is judged by its distance from the fit to the others.
        weights = np.minimum(sample.sizes / self._usual_size, 1)
        self._fit(sample, weights)
        components = self._deviations(sample)[0] @ self._axes
        distance = self._distance(components, sample)
        leverage = np.minimum(weights / weights.sum() * (1 + (components**2 / self._spread).sum(axis=1)), 0.99)
        self._fit(sample, weights * _likeness(distance / (1 - leverage) / self._count))

    def _fit(self, sample: Sample, weights: np.ndarray) -> None:
        count, self._centre = self._count, _centre(sample.values, sample.loadings, weights / weights.max())
        weights, (own, shared) = weights / weights.sum(), self._noise_factors(sample)
        self._mean_factor = weights @ own
        noise = self._mean_factor * self._own_noise + weights @ shared * self._shared_noise
        features, targets = self._deviations(sample)
        spread, self._axes = eigh((features.T * weights) @ features, noise[:count, :count] + _TINY * np.eye(count))
        ratio = (count / self._independent) ** 0.5  # chance spreads eigenvalues up to (1 + ratio)²
        self._signal = np.maximum(spread / (1 + TUNING.chance * ratio) ** 2 - 1, TUNING.least_signal)
        self._spread = np.maximum(spread, 1)

        # The components' noise is carried into the targets. The true components may move them further, by `_slopes`.
        self._carried = self._axes.T @ noise[:count, count:]
        components = features @ self._axes
        rest = targets - components @ self._carried
        to_rest = np.vstack([-self._axes @ self._carried, np.eye(targets.shape[1])])
        self._rest_noise = np.maximum(np.diag(to_rest.T @ noise @ to_rest), _TINY)
        shrunk = components * self._signal / (self._signal + self._noise_of(sample))
        ridge = np.eye(count) * _RIDGE / self._independent
        self._slopes = np.linalg.solve((shrunk.T * weights) @ shrunk + ridge, (shrunk.T * weights) @ rest)
        spread = weights @ (rest - shrunk @ self._slopes) ** 2
        self._rest_signal = np.maximum(spread - self._rest_noise, TUNING.least_signal * self._rest_noise)

    def _deviations(self, sample: Sample) -> list[np.ndarray]:
        """Return the features and the targets, less the panel's centre."""
        return np.hsplit(sample.values - np.outer(sample.loadings, self._centre), [self._count])

    def _noise_factors(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Return the multiples of the own and the shared noise in each pair's deviation from the centre.

        A pair shares the centre's noise only as far as it has the usual history.
        """
        return 1 / sample.sizes, abs(1 / sample.sizes - 1 / self._usual_size) * sample.loadings**2

    def _noise_of(self, sample: Sample) -> np.ndarray:
        """Return the (pair, component) variances of the noise."""
        features, kinds = slice(self._count), (self._own_noise, self._shared_noise)
        variances = [np.diag(self._axes.T @ kind[features, features] @ self._axes) for kind in kinds]
        return np.maximum(np.transpose(self._noise_factors(sample)) @ variances, _TINY)

    def _distance(self, components: np.ndarray, sample: Sample) -> np.ndarray:
        """Return each pair's squared Mahalanobis distance from the centre."""
        return np.asarray((components**2 / (self._spread - 1 + self._noise_of(sample))).sum(axis=1))

    def shrink(
        self, sample: Sample, relative_noise: np.ndarray | float = 1.0, most_likeness: np.ndarray | float = 1.0
    ) -> Shrunk:
        """Return the pooled targets of some pairs, each of which counts as no more ordinary than `most_likeness`.

        `relative_noise` is a pair's variance over the panel's, at equal length. It scales the limit on moves.
        """
        features, targets = self._deviations(sample)
        components, noise = features @ self._axes, self._noise_of(sample)
        weights = self._signal / (self._signal + noise)
        rest = targets - components @ self._carried - (weights * components) @ self._slopes
        rest_noise = np.outer(1 / sample.sizes / self._mean_factor, self._rest_noise)
        rest_spread = self._rest_signal.sum() + rest_noise.sum(axis=1)
        rest_weight = (self._rest_signal.sum() / rest_spread)[:, None]

        # What the normal model would remove from the targets, and what it would leave of their noise.
        move = ((1 - weights) * components) @ self._carried + (1 - rest_weight) * rest
        total = (noise @ self._carried**2 + rest_noise).sum(axis=1)
        kept = ((weights * noise) @ self._carried**2 + rest_weight * rest_noise).sum(axis=1)
        shared = np.outer(sample.loadings**2, np.diag(self._shared_noise)[self._count :])
        pooled_variance = (weights * noise) @ (self._carried + self._slopes) ** 2 + rest_weight * rest_noise
        pooled_variance += shared / self._usual_size
        own_variance = (np.diag(self._own_noise)[self._count :] + shared) / sample.sizes[:, None]

        # A pair far from the panel is left alone. One that is only somewhat unlike it cannot be told from noise, and
        # a limit on every move bounds the harm to it (limited translation). Both guards are looser for a short pair,
        # whose noise is far from normal and dwarfs most true differences.
        extra = _REST_DIMENSIONS * (targets.shape[1] > 1)
        distance = self._distance(components, sample) + extra * (rest**2).sum(axis=1) / rest_spread
        shortness = np.maximum(self._usual_size / sample.sizes, 1)
        likeness = np.minimum(_likeness(distance / (self._count + extra) / shortness**0.25), most_likeness)
        limit = TUNING.limit * np.sqrt(total * shortness * relative_noise)
        moved = likeness * np.minimum(limit / (np.linalg.norm(move, axis=1) + _TINY), 1)
        part = moved[:, None]
        variance = part * pooled_variance + (1 - part) * (own_variance + part * move**2)
        return Shrunk(sample.targets - part * move, variance, total, 1 - moved * (1 - kept / total), likeness)


def _likeness(distance: np.ndarray) -> np.ndarray:
    """Return how far a pair is taken for one of the panel's, from its squared distance for each dimension."""
    return 1 / (1 + (distance / TUNING.unlike) ** 4)


def _centre(values: np.ndarray, loadings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted least-squares centre of (..., pair, statistic) values. It is 0 if the loadings are."""
    total = np.maximum((weights * loadings**2).sum(axis=-1, keepdims=True), 1)
    return np.asarray(np.einsum("...p,...ps->...s", weights * loadings, values) / total)
