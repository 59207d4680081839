"""The estimates above a threshold, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailpipe
from tailpipe.estimates import angular
from tailpipe.estimates.angular import ANGLES
from tailpipe.estimates.coefficients import chi_with_errors, tail_dependence
from tailpipe.method.block import Block, RaggedLayout
from tailpipe.method.status import Status
from tailpipe.settings.method import PathSettings, RuleSettings
from tailpipe.simulate import model
from tests.samples import sample_of


def at_level(x, level, **settings):
    """The result at a given level: no path falls below so low a cutoff, so the last level is taken."""
    settings = {"levels": (level / 2, level, 10), "n0": int(12 / level), "replicates": 16, "null_draws": 16} | settings
    result = tailpipe.select_threshold(x, cutoff=1e-9, **settings)
    assert result["selected_quantile"] == level
    return result


def block_of(law, rows, count):
    """A block of samples from a model, each with its own seed."""
    samples = [sample_of(model(law).sample(rows, seed), PathSettings(seed=seed)) for seed in range(count)]
    return Block(samples, PathSettings(), RuleSettings())


def logistic(gamma, n=100_000, dim=2):
    return model(f"logistic:gamma={gamma},dim={dim}").sample(n, 1)


def logistic_both(gamma, first, second):
    """P(U > first, V > second) under the logistic copula."""
    return 1 - first - second + np.exp(-(((-np.log(first)) ** (1 / gamma) + (-np.log(second)) ** (1 / gamma)) ** gamma))


@pytest.mark.parametrize("gamma", [0.3, 0.5, 0.8])
def test_logistic_chi(gamma):
    result = at_level(logistic(gamma), 0.02)
    assert result["chi"] == pytest.approx(2 - 2**gamma, abs=0.035)
    assert result["chi_lower"] < result["chi"] < result["chi_upper"]
    assert result["chi_common"] == pytest.approx(logistic_both(gamma, 0.9, 0.9) / 0.1, abs=0.015)


@pytest.mark.parametrize("norm", [0.7, 1, 2, np.inf])
def test_logistic_pickands_and_angular_functions_under_any_norm(norm):
    result = at_level(logistic(0.5), 0.02, norm=norm)
    np.testing.assert_allclose(result["pickands"], np.hypot(ANGLES, 1 - ANGLES), atol=0.01)
    np.testing.assert_allclose(result["angular_cdf"], model("logistic:gamma=0.5").angular_cdf(ANGLES, norm), atol=0.03)


def test_an_asymmetric_model_is_not_mirrored():
    law = model("asymmetric-logistic:gamma=0.2,first=1,second=0.4")
    x = law.sample(100_000, 1)
    result = at_level(x, 0.02)
    np.testing.assert_allclose(result["pickands"], law.pickands(ANGLES), atol=0.015)
    for quantiles in [(0.99, 0.95), (0.95, 0.99)]:  # one chance is over twice the other
        counted = (np.exp(-1 / x) > quantiles).all(axis=1).mean()
        assert tailpipe.joint_exceedance(result, *quantiles) == pytest.approx(counted, rel=0.2)


@given(st.lists(st.floats(-20, 20), min_size=2, max_size=60), st.sampled_from([0.2, 1, 3, np.inf]))
def test_pickands_function_is_valid_or_nan_where_all_angles_lie_to_one_side(log_ratios, norm):
    points = np.stack([np.exp(log_ratios), np.ones(len(log_ratios))])
    sides = np.sign(points[0] / points.sum(axis=0) - 0.5)
    dependence = angular.pickands(points, norm, RaggedLayout(np.array([len(log_ratios)])))[0]
    if sides.any() and np.ptp(sides) < 2:
        assert np.isnan(dependence).all()
    else:
        assert (np.diff(dependence, 2) > -1e-9).all()
        assert (np.maximum(ANGLES, 1 - ANGLES) <= dependence).all()
        np.testing.assert_allclose([dependence[0], dependence[-1], dependence.max()], 1)


def test_joint_exceedance_reaches_beyond_the_data():
    result = at_level(logistic(0.5), 0.02)
    first, second = np.array([0.99, 0.999, 1 - 1e-8]), np.array([0.99, 0.9999, 1 - 1e-8])
    chance = tailpipe.joint_exceedance(result, first, second)
    np.testing.assert_allclose(chance, logistic_both(0.5, first, second), rtol=0.04)
    quantiles = result["marginal_quantile"].to_numpy()
    np.testing.assert_allclose(result["joint_probability"], logistic_both(0.5, quantiles, quantiles), rtol=0.04)
    with pytest.raises(tailpipe.InputError, match="between 0 and 1"):
        tailpipe.joint_exceedance(result, 99)


@pytest.mark.parametrize("law", [stats.uniform(), stats.beta(2, 1), stats.beta(3, 3)])
def test_density_is_right_at_the_boundaries(law):
    """A plain kernel estimate would halve at the ends, and a reflected one flatten a slope."""
    estimate = angular.density(law.ppf((np.arange(2000) + 0.5) / 2000), RaggedLayout([2000]))[0]
    np.testing.assert_allclose(estimate, law.pdf(ANGLES), atol=0.04)
    assert np.trapezoid(estimate, ANGLES) == pytest.approx(1)


@pytest.mark.parametrize(
    ("spec", "eta", "flag"),
    [("gaussian-copula:rho=0", 0.5, 1), ("gaussian-copula:rho=0.6", 0.8, 1), ("logistic:gamma=0.5", 1, 0)],
)
def test_eta_and_its_flag(spec, eta, flag):
    result = at_level(model(spec).sample(100_000, 1), 0.04)
    assert result["eta"] == pytest.approx(eta, abs=0.08)
    assert result["overstates_risk"] == flag


@pytest.mark.parametrize("gamma", [0.3, 0.5, 0.8])
def test_a_tail_that_does_not_fade_is_seldom_flagged_even_at_a_deep_level(gamma):
    found = tail_dependence(block_of(f"logistic:gamma={gamma}", 2500, 100), np.full(100, 0.2))
    assert found["overstates_risk"].mean() < 0.15


@pytest.mark.parametrize("spec", ["logistic:gamma=0.5", "max-autoregressive:gamma=0.5,phi=0.7"])
def test_chi_interval_covers_also_when_extremes_come_in_clusters(spec):
    found = chi_with_errors(block_of(spec, 2000, 200), np.full(200, 0.1))
    lower, upper = found["chi_lower"], found["chi_upper"]
    truth = logistic_both(0.5, 0.9, 0.9) / 0.1
    assert 0.9 <= np.mean((lower <= truth) & (truth <= upper)) <= 0.99


def test_ties_across_the_level_do_not_push_chi_past_one():
    x = np.repeat(np.arange(100.0), 10)[:, None] * [1, 2]
    result = at_level(x, 0.087)  # 90 observations have a mean rank within the top 87
    assert result["chi"] == result["chi_upper"] == 1
    assert result["overstates_risk"] != 1


@pytest.mark.parametrize("margins", ["rank", "none"])
@pytest.mark.parametrize("alpha", [1, 3])
def test_hill_index_is_on_the_original_scale(alpha, margins):
    result = at_level(logistic(0.5) ** (1 / alpha), 0.02, margins=margins)
    assert result["tail_index"] == pytest.approx(alpha, rel=0.06)


def test_exceedances_are_dated_largest_first():
    x = pd.DataFrame(logistic(0.5, 500), pd.date_range("2001-01-01", periods=500))
    result = at_level(x, 0.1, margins="none")
    largest = x.sum(axis=1).nlargest(50)
    np.testing.assert_array_equal(result["exceedance_time"], largest.index)
    assert result["threshold"] == largest.iloc[-1]


def test_a_group_has_shares_and_no_coefficients_of_a_pair():
    rng = np.random.default_rng(0)
    result = at_level(rng.dirichlet([1, 2, 5], 20_000) / rng.random((20_000, 1)), 0.1, margins="none")
    np.testing.assert_allclose(result["share"], [1 / 8, 2 / 8, 5 / 8], atol=0.01)
    np.testing.assert_allclose(result["angular_cdf"], stats.beta(1, 7).cdf(ANGLES), atol=0.03)
    for name in ["pickands", "joint_probability", "chi", "chi_common", "eta", "overstates_risk"]:
        assert result[name].isnull().all()


def test_raw_margins_have_chi_but_no_pickands_function():
    result = at_level(logistic(0.5, 2000), 0.1, margins="none")
    assert result["pickands"].isnull().all()
    assert tailpipe.joint_exceedance(result, 0.99).isnull()
    assert result["chi"].notnull()


def test_without_a_threshold_only_what_needs_none_is_estimated():
    result = tailpipe.select_threshold(logistic(0.5, 1000), cutoff=0.99)
    assert result["status"] == Status.no_threshold
    for name in ["threshold", "angular_cdf", "angular_density", "pickands", "share", "chi", "eta", "tail_index"]:
        assert result[name].isnull().all()
    assert result["chi_common"].notnull()
    assert result["chi_by_level"].notnull().all()
