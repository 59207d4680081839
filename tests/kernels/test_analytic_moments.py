"""The kernels of the analytic path agree with dense matrices and with counting every subsample."""

from itertools import combinations

import numpy as np
import pytest

from tailpipe.kernels.analytic.comparison import pvalue_from_moments, relative_mean
from tailpipe.kernels.analytic.moments import landmark_distances, prefix_pvalues
from tests.naive import dcov_squared


def distances(points):
    return np.linalg.norm(points[:, :, None] - points[:, None].astype(float), axis=0)


def centred(points):
    a = distances(points)
    return (a.mean(axis=0) + a.mean(axis=1)[:, None] - a.mean() - a) / a.mean()


def naive_moments(radii, angles, size):
    a, b = centred(radii[None]), centred(angles)
    rows, own = (a * b).sum(axis=1), np.diag(a * b)
    influence = own + 2 * size / len(a) * (rows - own)
    shape = (a * a).mean(), (b * b).mean(), np.diag(a).var(), np.diag(b).var()
    return np.array([rows.mean(), own.mean(), *shape, influence.var(), ((influence - influence.mean()) ** 3).mean()])


def points(count, coordinates):
    rng = np.random.default_rng(coordinates)
    radii = np.sort(-rng.exponential(size=count))
    angles = rng.standard_t(5, (coordinates, count)) * (1 - radii / 8)
    return radii.astype(np.float32), angles.astype(np.float32)


@pytest.mark.parametrize("coordinates", [1, 2, 10])
@pytest.mark.parametrize("tied", [False, True])
def test_one_pass_gives_every_level_the_moments_of_its_own_matrices(coordinates, tied):
    radii, angles = (np.round(2 * z) if tied else z for z in points(333, coordinates))
    populations, sizes = np.array([[7, 15, 16, 16, 17, 32, 100, 101, 333], [5, 5, 5, 16, 6, 8, 25, 50, 83]])
    found = np.empty(len(sizes))
    prefix_pvalues(radii, angles, populations, sizes, found)
    levels = zip(populations, sizes, strict=True)
    expected = [pvalue_from_moments(k, m, naive_moments(radii[:k], angles[:, :k], m)) for k, m in levels]
    assert found == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("size", [5, 7, 9])
def test_the_mean_statistic_is_that_of_all_subsamples(size):
    radii, angles = (z.astype(float) for z in points(9, 2))
    subsamples = [list(rows) for rows in combinations(range(9), size)]
    observed = np.mean([dcov_squared(radii[rows], angles.T[rows]) for rows in subsamples])
    # Over all pairings of two subsamples, the statistic's mean is the product of their mean distances over m - 1.
    scales = [np.mean([distances(z[:, rows]).mean() for rows in subsamples]) for z in (radii[None], angles)]
    found = relative_mean(9, size, *naive_moments(radii, angles, size)[:2])
    assert found == pytest.approx(observed * (size - 1) / np.prod(scales))


@pytest.mark.parametrize("constant", ["radii", "angles"])
def test_a_level_with_a_constant_side_gives_one_half(constant):
    radii, angles = points(60, 1)
    {"radii": radii, "angles": angles[0]}[constant][:21] = radii[20]
    found = np.empty(2)
    prefix_pvalues(radii, angles, np.array([21, 60]), np.array([5, 15]), found)
    assert found[0] == 0.5
    assert found[1] == pytest.approx(pvalue_from_moments(60, 15, naive_moments(radii, angles, 15)), abs=2e-4)


@pytest.mark.parametrize("kappa", [0.3, 1.0, 1.7])
def test_distances_to_landmarks(kappa):
    angles, chosen, found = points(50, 3)[1], np.array([49, 0, 7]), np.empty((3, 32), np.float32)
    landmark_distances(angles, chosen, angles[:, :32].copy(), kappa, found)
    assert found == pytest.approx(distances(angles)[chosen, :32] ** kappa, rel=1e-5)
