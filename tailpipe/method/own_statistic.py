"""The p-value path of a user's own measure of dependence between radii and angles. It runs in Python, so it is slow."""

import math
from collections.abc import Callable

import numpy as np

from tailpipe.errors import InputError
from tailpipe.messages import worded
from tailpipe.method.path import Subsampler
from tailpipe.method.sample import Sample
from tailpipe.settings.method import PathSettings, RuleSettings

Statistic = Callable[[np.ndarray, np.ndarray], float]


def check_statistic(statistic: Statistic | None, settings: PathSettings, rule: RuleSettings) -> None:
    """Raise InputError if a statistic is given and cannot be used with these settings."""
    if statistic is not None and (not callable(statistic) or settings.analytic or rule.resample):
        raise InputError(
            "`statistic` must be a function of radii and angles, and needs random subsamples; "
            + worded("give it without {preset=analytic} and {resample}")
        )


class StatisticSubsampler(Subsampler):
    """Draws subsamples as the built-in test does, and compares a statistic with its values on permuted angles."""

    def __init__(self, sample: Sample, settings: PathSettings, statistic: Statistic) -> None:
        super().__init__(sample, settings)
        angles = (sample.points / sample.radii).T
        self._statistic, self._log_radii = statistic, np.log(sample.radii)
        self._angles = angles[:, 0] if len(self.angles) == 1 else angles

    def draw(self, chosen: np.ndarray, repeat: int = 0) -> tuple[np.ndarray, np.ndarray]:
        settings = self._settings
        pvalues, variances = np.empty((len(chosen), settings.replicates), np.float32), np.empty(len(chosen))
        for row, level in enumerate(chosen.tolist()):
            random = np.random.default_rng([self._key, repeat, round(self.levels[level] * 1e12)])
            observed = self._values(level, settings.replicates, random, permuted=False)[:, None]
            pools = 1 if settings.null == "pooled" else settings.replicates
            null = self._values(level, pools * settings.null_draws, random, permuted=True).reshape(pools, -1)
            passes = (null > observed) + (null == observed) / 2  # ties count half, so that the mean stays ½
            pvalues[row] = passes.mean(axis=1)
            of_pool = passes.mean(axis=0).var(ddof=1) / settings.null_draws if pools == 1 else 0
            variances[row] = pvalues[row].var(ddof=1) / settings.replicates + of_pool
        return pvalues, variances

    def _values(self, level: int, count: int, random: np.random.Generator, permuted: bool) -> np.ndarray:
        """Return the statistic of so many subsamples at one level. Permuting their angles makes them independent."""
        tested, values = self.tested(level), np.empty(count)
        for draw in range(count):
            rows = random.choice(tested, self.sizes[level], replace=self._settings.sampling == "with")
            value = self._statistic(self._log_radii[rows], self._angles[random.permutation(rows) if permuted else rows])
            if not (
                np.size(value) == 1 and np.asarray(value).dtype.kind in "fiub" and math.isfinite(np.ravel(value)[0])
            ):
                shown = repr(value) if np.size(value) == 1 else f"values of shape {np.shape(value)}"
                raise InputError(
                    f"`statistic` must return one finite number, and for {len(rows)} points it returned {shown}"
                )
            values[draw] = np.ravel(value)[0]
        return values
