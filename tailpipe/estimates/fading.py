"""How the chance of a joint extreme falls beyond an anchor, if dependence lasts and if it fades.

At distance s, both members are among the largest share exp(-s) of their values. See `joint` for the estimator that
these models serve.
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
    """The models of some pairs that have the (variant, pair) `chances` at their (pair, 1) `anchors`.

    In the first model, dependence lasts. The others are power laws that fade at one of several speeds, times the
    mean rate at which the chance has fallen on the way to the anchor.
    """

    def __init__(self, anchors: np.ndarray, chances: np.ndarray) -> None:
        self._anchors, self._chances = anchors, chances[..., None]
        self.fading = -np.log(chances) / anchors[:, 0] - 1
        self._rates = 1 + _SPEEDS * np.maximum(self.fading, 0)[..., None]
        # Bisect for the strength that gives the chance at the anchor, or the nearest that any gives.
        log_strength, at_anchor = np.full(self._chances.shape, 0.75), _intensity(anchors)
        for step in 5.25 / 2 ** np.arange(1, 21):
            log_strength += np.where(_lasting_chance(at_anchor, np.exp(log_strength)) < self._chances, step, -step)
        self._strength = np.exp(log_strength)

    def log_chances(self, distances: np.ndarray) -> np.ndarray:
        """Return the (variant, pair, model, distance) log chances at (pair, distance) distances."""
        power_laws = -self._rates[..., None] * (distances - self._anchors)[:, None]
        falls = np.concatenate([np.log(self._lasting_fall(distances))[:, :, None], power_laws], axis=2)
        return np.asarray(np.log(self._chances)[..., None] + falls)

    def weights(self, counts: np.ndarray, clustering: np.ndarray) -> np.ndarray:
        """Return the (pair, model) weights of the first variant, given the (pair, bin) counts beyond the anchor."""
        counts = counts / clustering[:, None]  # clustered extremes tell less than their number suggests
        left = self._lasting_fall(self._anchors + BIN_WIDTH * np.arange(BINS))[0]
        lasting = (counts * np.log(np.maximum(-np.diff(left, append=0), 1e-300))).sum(axis=1)
        steps, passed = self._rates[0] * BIN_WIDTH, (counts * np.arange(BINS)).sum(axis=1, keepdims=True)
        fading = counts[:, :-1].sum(axis=1, keepdims=True) * np.log(-np.expm1(-steps)) - steps * passed
        log_likelihoods = np.column_stack([lasting, fading])
        weights = self._priors(clustering) * np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def _priors(self, clustering: np.ndarray) -> np.ndarray:
        """Return the (pair, model) weights before the likelihood.

        The more the extremes cluster, the less one steady copula fits, and the more alike the speeds are weighted.
        Members that usually move apart can still share their wildest days, so for them slow fading is likelier.
        """
        any_speed = _ANY_SPEED_PRIOR + 0.75 * np.maximum(1 - 1.3 / clustering, 0)[:, None]
        apart = np.clip((self.fading[0] - 1.05) / 0.3, 0, 1)[:, None]  # independence fades at 1
        together = (1 - any_speed) * _USUAL + any_speed / len(_SPEEDS)
        fading = (1 - _LASTING_PRIOR) * ((1 - apart) * together + apart * _SLOW)
        return np.column_stack([np.full(len(fading), _LASTING_PRIOR), fading])

    def _lasting_fall(self, distances: np.ndarray) -> np.ndarray:
        """Return the lasting model's (variant, pair, distance) chances, over its chance at the anchor."""
        chances = _lasting_chance(_intensity(np.hstack([self._anchors, distances])), self._strength)
        return np.asarray(chances[..., 1:] / chances[..., :1])


def _intensity(distances: np.ndarray) -> np.ndarray:
    """Return -log(1 - p) of a member's own chance p."""
    return np.asarray(-np.log1p(-np.exp(-distances)))


def _lasting_chance(intensity: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Return the joint chance under Galambos's copula, in which a common shock causes a fixed part of the extremes."""
    common = intensity * 2 ** (-1 / strength)
    return np.asarray(np.maximum(-np.expm1(-common) + np.exp(-common) * np.expm1(common - intensity) ** 2, 1e-300))
