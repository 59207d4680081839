"""How the chance of a joint extreme falls beyond an anchor, if dependence lasts and if it fades.

Distance is measured along a ray: at distance s, member i is among the largest share exp(-s·slope[i]) of its
values. The largest slope of a ray is 1. See `joint` for the estimator that these models serve.
"""

import numpy as np

BINS, BIN_WIDTH = 9, 0.5  # of the distances beyond the anchor, which are counted in bins

# These and the constants in `_priors` are judgements, made on the tuning cases of benchmarks/chances/cases.py.
_SPEEDS = np.arange(0.2, 1.7, 0.2)
_LASTING_PRIOR = 0.3
_USUAL_SPEED, _SPEED_SPREAD = 1.25, 0.15
_ANY_SPEED_PRIOR = 0.05

_USUAL, _SLOW = (w / w.sum() for w in (np.exp(-0.5 * ((_SPEEDS - _USUAL_SPEED) / _SPEED_SPREAD) ** 2), _SPEEDS**-1.5))


class Models:
    """The models of some rays that have the (variant, ray) `chances` at their anchors.

    In the first model, dependence lasts. The others are power laws that fade at one of several speeds, times the
    mean rate at which the chance has fallen on the way to the anchor.
    """

    def __init__(self, slopes: np.ndarray, anchors: np.ndarray, chances: np.ndarray) -> None:
        self._slopes, self._anchors, self._chances = slopes.T[:, None, :, None], anchors[:, None], chances[..., None]
        self.fading = -np.log(chances) / anchors - 1
        self._rates = 1 + _SPEEDS * np.maximum(self.fading, 0)[..., None]
        # Bisect for the strength that gives the chance at the anchor, or the nearest that any gives.
        log_strength, at_anchor = np.full(self._chances.shape, 0.75), self._intensities(self._anchors)
        for step in 5.25 / 2 ** np.arange(1, 21):
            log_strength += np.where(_lasting_chance(at_anchor, np.exp(log_strength)) < self._chances, step, -step)
        self._strength = np.exp(log_strength)

    def log_chances(self, distances: np.ndarray) -> np.ndarray:
        """Return the (variant, ray, model, distance) log chances at (ray, distance) distances."""
        power_laws = -self._rates[..., None] * (distances - self._anchors)[:, None]
        falls = np.concatenate([np.log(self._lasting_fall(distances))[:, :, None], power_laws], axis=2)
        return np.asarray(np.log(self._chances)[..., None] + falls)

    def weights(self, counts: np.ndarray, clustering: np.ndarray) -> np.ndarray:
        """Return the (ray, model) weights of the first variant, given the (ray, bin) counts beyond the anchor."""
        counts = counts / clustering[:, None]  # clustered extremes tell less than their number suggests
        left = self._lasting_fall(self._anchors + BIN_WIDTH * np.arange(BINS))[0]
        lasting = (counts * np.log(np.maximum(-np.diff(left, append=0), 1e-300))).sum(axis=1)
        steps, passed = self._rates[0] * BIN_WIDTH, (counts * np.arange(BINS)).sum(axis=1, keepdims=True)
        fading = counts[:, :-1].sum(axis=1, keepdims=True) * np.log(-np.expm1(-steps)) - steps * passed
        log_likelihoods = np.column_stack([lasting, fading])
        weights = self._priors(clustering) * np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def _priors(self, clustering: np.ndarray) -> np.ndarray:
        """Return the (ray, model) weights before the likelihood.

        The more the extremes cluster, the less one steady copula fits, and the more alike the speeds are weighted.
        Members that usually move apart can still share their wildest days, so for them slow fading is likelier.
        """
        against_independence = self.fading[0] / (sum(self._slopes[:, 0, :, 0]) - 1)
        any_speed = _ANY_SPEED_PRIOR + 0.75 * np.maximum(1 - 1.3 / clustering, 0)[:, None]
        apart = np.clip((against_independence - 1.05) / 0.3, 0, 1)[:, None]
        together = (1 - any_speed) * _USUAL + any_speed / len(_SPEEDS)
        fading = (1 - _LASTING_PRIOR) * ((1 - apart) * together + apart * _SLOW)
        return np.column_stack([np.full(len(fading), _LASTING_PRIOR), fading])

    def _lasting_fall(self, distances: np.ndarray) -> np.ndarray:
        """Return the lasting model's (variant, ray, distance) chances, over its chance at the anchor."""
        chances = _lasting_chance(self._intensities(np.hstack([self._anchors, distances])), self._strength)
        return np.asarray(chances[..., 1:] / chances[..., :1])

    def _intensities(self, distances: np.ndarray) -> np.ndarray:
        """Return -log(1 - p) of each member's own chance p, with the members along the first axis."""
        return np.asarray(-np.log1p(-np.exp(-distances * self._slopes)))


def _lasting_chance(intensities: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Return the joint chance if a shock common to all members causes a fixed part of their extremes.

    For a pair this is Galambos's extreme-value copula, whose parameter is `strength`.
    """
    smallest = intensities.min(axis=0)
    common = smallest * sum((smallest / intensities) ** strength) ** (-1 / strength)
    separately = (-np.expm1(common - intensities)).prod(axis=0)
    return np.asarray(np.maximum(-np.expm1(-common) + np.exp(-common) * separately, 1e-300))
