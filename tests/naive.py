"""Slow textbook versions. Nothing here imports tailpipe."""

import numpy as np
from scipy.stats import rankdata


def dcov_squared(x, y, kappa=1.0):
    def centred(points):
        points = np.asarray(points, float).reshape(len(points), -1)
        distances = np.linalg.norm(points[:, None] - points[None], axis=2) ** kappa
        return distances - distances.mean(axis=0) - distances.mean(axis=1)[:, None] + distances.mean()

    return (centred(x) * centred(y)).mean()


def frechet(x):
    return 1 / np.log(len(x) / (rankdata(x, axis=0) - 0.5))


def mean_pvalue(points, level, size, replace, draws, rng, norm=1, kappa=1.0):
    """One level's mean p-value, drawing with NumPy."""
    radii = np.linalg.norm(points, ord=norm, axis=1)
    top = np.argsort(-radii)[: int(len(points) * level + 1e-9)]
    x, y = np.log(radii[top]), points[top] / radii[top, None]

    def draw():
        return rng.choice(len(top), size, replace=replace)

    observed = np.array([dcov_squared(x[rows], y[rows], kappa) for rows in (draw() for _ in range(draws))])
    null = np.array([dcov_squared(x[draw()], y[draw()], kappa) for _ in range(draws)])
    return (null[None] > observed[:, None]).mean()


def strongest_split(path, start, stop):
    """(CUSUM, split) over every interval."""
    return max(
        (abs(path[s:b].mean() - path[b:e].mean()) * np.sqrt((b - s) * (e - b) / (e - s)), b)
        for s in range(start, stop)
        for e in range(s + 2, stop + 1)
        for b in range(s + 1, e)
    )
