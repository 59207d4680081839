"""Models of how a pair's joint exceedance probability decays, under asymptotic dependence and independence.

At distance s, both members are in the top fraction exp(-s) of their values. The anchor is the distance from which the
models extrapolate. joint.py has the estimator that averages them.
"""

import numpy as np

BINS, BIN_WIDTH = 9, 0.5  # the bins in which joint exceedances are counted by their distance beyond the anchor

# These and the constants in `_priors` were chosen by judgement, on the tuning cases of benchmarks/chances/cases.py.
_SPEEDS = np.arange(0.2, 1.7, 0.2)
_DEPENDENT_PRIOR = 0.3
_USUAL_SPEED, _SPEED_SPREAD = 1.25, 0.15
_ANY_SPEED_PRIOR = 0.05

_USUAL, _SLOW = (w / w.sum() for w in (np.exp(-0.5 * ((_SPEEDS - _USUAL_SPEED) / _SPEED_SPREAD) ** 2), _SPEEDS**-1.5))


class DecayModels:
    """Decay models for several pairs, calibrated to a (variant, pair) array of `probabilities` at their `anchors`.

    The first model is the Galambos copula, which is asymptotically dependent. The others are power laws (Ledford and
    Tawn, 1996) with exponent 1/η = 1 + speed·`fading`, for each of several speeds. `fading` is the mean value of 1/η -
    1 up to the anchor. A variant is one value of the probability, such as an end of its error band.
    """

    def __init__(self, anchors: np.ndarray, probabilities: np.ndarray) -> None:
        self._anchors, self._probabilities = anchors, probabilities[..., None]
        self.fading = -np.log(probabilities) / anchors[:, 0] - 1
        self._rates = 1 + _SPEEDS * np.maximum(self.fading, 0)[..., None]
        # Find by bisection the Galambos parameter that best matches the probability at the anchor.
        log_strength, at_anchor = np.full(self._probabilities.shape, 0.75), _intensity(anchors)
        for step in 5.25 / 2 ** np.arange(1, 21):
            log_strength += np.where(_galambos(at_anchor, np.exp(log_strength)) < self._probabilities, step, -step)
        self._strength = np.exp(log_strength)

    def log_probabilities(self, distances: np.ndarray) -> np.ndarray:
        """Return a (variant, pair, model, distance) array of log joint probabilities at each pair's `distances`."""
        power_laws = -self._rates[..., None] * (distances - self._anchors)[:, None]
        falls = np.concatenate([np.log(self._galambos_decay(distances))[:, :, None], power_laws], axis=2)
        return np.asarray(np.log(self._probabilities)[..., None] + falls)

    def weights(self, counts: np.ndarray, clustering: np.ndarray) -> np.ndarray:
        """Return each pair's posterior model weights for the first variant, from binned counts beyond the anchor."""
        counts = counts / clustering[:, None]  # clustering reduces the effective sample size
        survival = self._galambos_decay(self._anchors + BIN_WIDTH * np.arange(BINS))[0]
        galambos = (counts * np.log(np.maximum(-np.diff(survival, append=0), 1e-300))).sum(axis=1)
        steps, passed = self._rates[0] * BIN_WIDTH, (counts * np.arange(BINS)).sum(axis=1, keepdims=True)
        power_laws = counts[:, :-1].sum(axis=1, keepdims=True) * np.log(-np.expm1(-steps)) - steps * passed
        log_likelihoods = np.column_stack([galambos, power_laws])
        weights = self._priors(clustering) * np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def _priors(self, clustering: np.ndarray) -> np.ndarray:
        """Return the models' prior weights, with one row per pair.

        Strong clustering in time suggests that no constant copula fits, so the speeds get more equal weights.
        Negatively dependent members can still have their most volatile days in common, so they get
        more weight on slow decay.
        """
        any_speed = _ANY_SPEED_PRIOR + 0.75 * np.maximum(1 - 1.3 / clustering, 0)[:, None]
        negative = np.clip((self.fading[0] - 1.05) / 0.3, 0, 1)[:, None]  # `fading` is 1 under independence
        positive = (1 - any_speed) * _USUAL + any_speed / len(_SPEEDS)
        fading = (1 - _DEPENDENT_PRIOR) * ((1 - negative) * positive + negative * _SLOW)
        return np.column_stack([np.full(len(fading), _DEPENDENT_PRIOR), fading])

    def _galambos_decay(self, distances: np.ndarray) -> np.ndarray:
        """Return a (variant, pair, distance) array of Galambos probabilities, relative to that at the anchor."""
        probabilities = _galambos(_intensity(np.hstack([self._anchors, distances])), self._strength)
        return np.asarray(probabilities[..., 1:] / probabilities[..., :1])


def _intensity(distances: np.ndarray) -> np.ndarray:
    """Return -log(1 - p) for the marginal tail probability p = exp(-distance)."""
    return np.asarray(-np.log1p(-np.exp(-distances)))


def _galambos(intensity: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Return the joint exceedance probability under the Galambos copula with parameter `strength`."""
    common = intensity * 2 ** (-1 / strength)
    return np.asarray(np.maximum(-np.expm1(-common) + np.exp(-common) * np.expm1(common - intensity) ** 2, 1e-300))
