"""Each loop of the model against a naive twin."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from tailpipe.kernels.model import rays, recursions
from tailpipe.kernels.model.rays import LOG_RADII, SCORES

TERMS = np.array([[0.02, 0.03, 0.1, 0.04, 0.85, 0.01], [0.1, 0.08, 0.02, 0, 0.8, 0.6], [0.05, 0, 0.2, 0.1, 0.7, 0.01]])
SURVIVALS = np.array([stats.lognorm(width).sf(np.exp(LOG_RADII)) for width in (0.3, 0.8)])
SURVIVALS[:, 0], SURVIVALS[:, -1] = 1, 0
TABLES = np.array([SCORES, SCORES + 0.1 * SCORES**3, np.tanh(SCORES)])


def naive_step(row, ewma, garch, clip):
    shock = np.nanmean(np.minimum(row**2 / ewma, 25)) if np.isfinite(row).any() else 0
    square = np.minimum(row**2, clip * ewma)
    constant, rise, fall, common, memory, floor = TERMS.T
    after = 0.94 * ewma + 0.06 * square, constant + np.where(row < 0, fall, rise) * square + common * shock * ewma
    return *np.where(np.isnan(row), [ewma, garch], np.maximum([after[0], after[1] + memory * garch], floor)), shock


def test_variances_follow_their_recursion_through_gaps_and_jumps():
    rows = np.random.default_rng(0).standard_t(2, (60, 3))
    rows[5], rows[9, 1], rows[20, 0] = np.nan, np.nan, -40
    ewma, garch = np.ones((2, 61, 3))
    shocks = recursions.filter_variances(rows, TERMS, 36.0, ewma, garch)
    for t, row in enumerate(rows):
        for found, expected in zip(
            (ewma[t + 1], garch[t + 1], shocks[t]), naive_step(row, ewma[t], garch[t], 36), strict=True
        ):
            assert found == pytest.approx(expected)


def test_the_deviance_is_a_student_likelihood_and_has_that_gradient():
    rows, terms, gradient = np.random.default_rng(1).chisquare(1, (80, 4)), TERMS[0, :5].copy(), np.empty(5)

    def naive(terms):
        variances = [1.3]
        for row in rows[:-1]:
            variances.append(terms @ [1, *row[1:], variances[-1]])
        return -stats.t(6, scale=np.sqrt(np.array(variances) * 4 / 6)).logpdf(np.sqrt(rows[:, 0])).sum()

    constant = -len(rows) * stats.t(6, scale=np.sqrt(4 / 6)).logpdf(0)
    assert recursions.garch_deviance(terms, rows, 1.3, gradient) + constant == pytest.approx(naive(terms))
    assert gradient == pytest.approx(approx_fprime(terms, naive), rel=1e-4, abs=1e-4)


def test_a_pair_has_the_correlation_of_the_matrix_recursion():
    scores = np.random.default_rng(2).standard_normal((50, 2))
    moments = target = np.array([[1.2, 0.4], [0.4, 0.9]])
    found = recursions.dcc_correlations(*scores.T.copy(), np.array([1.2, 0.9, 0.4]), 0.05, 0.9)
    for rho, score in zip(found, scores, strict=True):
        assert rho == pytest.approx(moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1]))
        moments = 0.05 * target + 0.05 * np.outer(score, score) + 0.9 * moments


def test_values_and_paths_read_their_tables():
    random = np.random.default_rng(3)
    slopes, pattern = random.standard_normal((9, 3)).astype(np.float32), random.uniform(0.5, 2, (4, 3))
    chosen, radii = random.integers(0, 9, (6, 4)), random.lognormal(0, 1, (6, 4))
    radii[0, 0] = 1e6
    residuals = np.dstack([np.interp(slopes[chosen, i] * radii, SCORES, TABLES[i]) for i in range(3)])
    assert rays.values_at(slopes, chosen.ravel(), radii.ravel(), TABLES) == pytest.approx(residuals.reshape(-1, 3))
    steps, totals, state = np.zeros((6, 4, 3)), np.zeros((6, 1, 3)), random.uniform(1, 2, (2, 3))
    for out in steps, totals:
        recursions.simulate_paths(slopes, chosen, radii, TABLES, pattern, TERMS, 36.0, 0.3, state, out)
    assert totals[:, 0] == pytest.approx(steps.sum(axis=1))
    for path, own in zip(steps, residuals, strict=True):
        ewma, garch = state
        for found, residual, factors in zip(path, own, pattern, strict=True):
            move = residual * np.sqrt(0.3 * ewma + 0.7 * garch)
            assert found == pytest.approx(move * factors)
            ewma, garch, _ = naive_step(move, ewma, garch, 36)


def naive_chances(slopes, families, happens):
    """Each ray's chance of an event, from radii at evenly spread quantiles."""
    normal = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    radii = np.exp(np.array([0.3, 0.8])[families, None] * normal)
    return happens(radii[..., None] * slopes[:, None]).mean(axis=1)


@pytest.mark.parametrize(("given", "needed"), [(5, 0), (0, 1), (0, 3), (0, 5), (2, 2), (1, 3)])
def test_stretches_hold_the_chance_of_their_event(given, needed):
    random = np.random.default_rng(4)
    slopes, families = random.normal(0.3, 1, (150, 5)).astype(np.float32), random.integers(0, 2, 150).astype(np.int8)
    limits = np.array([0.5, -0.8, 1.0, -0.4, 0.0])
    ray, near, far = rays.find_radius_intervals(slopes, limits, given, needed, families, SURVIVALS).T

    def happens(scores):
        passes = scores >= limits
        return passes[..., :given].all(axis=-1) & (passes[..., given:].sum(axis=-1) >= needed)

    expected = naive_chances(slopes, families, happens)
    assert expected.any()
    assert np.bincount(ray.astype(int), near - far, 150) == pytest.approx(expected, abs=2e-3)


def test_all_pairs_at_once_have_each_pair_s_chance():
    random = np.random.default_rng(5)
    slopes, families = random.standard_normal((150, 4)).astype(np.float32), random.integers(0, 2, 150).astype(np.int8)
    limits, weights = np.array([0.5, -0.8, 1.5, -0.2]), random.dirichlet(np.ones(150))
    found = rays.pair_probabilities(slopes, limits, weights, families, SURVIVALS, np.array([50.0, 5000.0]))
    for pair in zip(*np.tril_indices(4, -1), strict=True):
        expected = naive_chances(slopes, families, lambda scores, pair=pair: (scores >= limits)[..., pair].all(axis=-1))
        assert found[pair] == pytest.approx(weights @ expected, abs=2e-4)
