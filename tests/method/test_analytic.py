"""The analytic preset gives the path of many draws, with no seed, and refuses settings of the draws."""

from dataclasses import asdict

import numpy as np
import pytest

import tailpipe
from tailpipe.method.analytic import analytic_path, path_by_matrices, path_by_pairs
from tailpipe.method.cell import cell_seconds, choose_level, compute_path
from tailpipe.method.landmarks import path_by_landmarks
from tailpipe.method.path import Exceedances
from tailpipe.method.sample import make_sample
from tailpipe.settings.method import PathSettings, RuleSettings
from tailpipe.simulate import model

LEVELS = (0.02, 0.3, 10)
ANALYTIC = PathSettings(preset="analytic")


def data(n=1000, members=2):
    return model(f"logistic:gamma=0.6,dim={members}").sample(n, 5)


def path(x, **settings):
    method = PathSettings(levels=LEVELS, **settings)
    return compute_path(x.T, np.arange(len(x)), ["x"] * x.shape[1], method, RuleSettings()).values["mean_pvalue"]


def exceedances(x, **settings):
    method = PathSettings(preset="analytic", levels=LEVELS, **settings)
    return Exceedances(make_sample(x.T, np.arange(len(x)), ["x"] * x.shape[1], method), method)


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


@pytest.mark.parametrize(
    ("members", "settings"),
    [(2, {}), (2, {"norm": 2}), (2, {"kappa": 0.5}), (2, {"decluster": 2}), (2, {"n0": 400}), (6, {})],
    ids=str,
)
def test_the_path_is_that_of_many_draws(members, settings):
    x = data(members=members)
    found, drawn = path(x, preset="analytic", **settings), path(x, replicates=4096, null_draws=4096, **settings)
    assert np.array_equal(np.isnan(found), np.isnan(drawn))
    assert rms(found - drawn) < 0.012


@pytest.mark.parametrize(("members", "settings"), [(2, {}), (2, {"decluster": 2}), (4, {})], ids=str)
def test_landmarks_agree_with_the_pass_over_pairs(members, settings):
    levels = exceedances(data(20_000, members), **settings)
    assert rms(path_by_landmarks(levels, 1.0) - path_by_pairs(levels)) < 0.008


@pytest.mark.parametrize(("members", "settings"), [(2, {}), (2, {"decluster": 2}), (4, {})], ids=str)
def test_whole_matrices_agree_with_the_pass_over_pairs(members, settings):
    method = PathSettings(preset="analytic", **settings)
    levels = Exceedances(make_sample(data(1500, members).T, np.arange(1500), ["x"] * members, method), method)
    assert path_by_matrices(levels, 1.0) == pytest.approx(path_by_pairs(levels), abs=5e-4)


@pytest.mark.parametrize("kappa", [0.5, 1.5])
def test_landmarks_agree_with_whole_matrices(kappa):
    levels = exceedances(data(5000))
    assert rms(path_by_landmarks(levels, kappa) - path_by_matrices(levels, kappa)) < 0.008


def test_only_long_series_take_the_landmarks():
    short, long = exceedances(data()), exceedances(data(200_000))
    assert np.array_equal(analytic_path(short, ANALYTIC), path_by_pairs(short))
    assert np.array_equal(analytic_path(long, ANALYTIC), path_by_landmarks(long, 1.0))


@pytest.mark.parametrize("kappa", [1, 0.5])
def test_identical_members_give_one_half(kappa):
    assert (path(data()[:, [0, 0]], preset="analytic", kappa=kappa) == 0.5).all()
    assert (path_by_landmarks(exceedances(data()[:, [0, 0]]), kappa) == 0.5).all()


@pytest.mark.parametrize("kappa", [1, 0.5])
def test_subsamples_may_be_whole_levels_and_fewer_than_the_landmarks(kappa):
    found = path(data(250), preset="analytic", n0=250, kappa=kappa)
    assert ((found >= 0) & (found <= 1)).all()
    assert path_by_landmarks(exceedances(data(250), n0=250), kappa) == pytest.approx(found, abs=0.03)


def test_there_is_no_seed_no_replicate_and_no_interval():
    x = data()
    assert np.array_equal(path(x, preset="analytic"), path(x, preset="analytic", seed=1))
    result = compute_path(x.T, np.arange(len(x)), ["a", "b"], ANALYTIC, RuleSettings())
    assert not {"pvalue", "mean_pvalue_se", "n_replicates"} & set(result.values)
    chosen = choose_level(result.sample, result.values, ANALYTIC, RuleSettings())
    assert not {"selected_lower", "selected_upper"} & set(chosen)
    cell = tailpipe.select_threshold(x, preset="analytic")
    assert cell["selected_quantile"] == chosen["selected_quantile"]
    assert cell["fragile"] == 0
    assert cell.sizes["replicate"] == 0


@pytest.mark.parametrize(
    "given", [{"sampling": "with"}, {"null": "pooled"}, {"replicates": 256}, {"null_draws": 8}, {"refine": 2}], ids=str
)
def test_settings_of_the_draws_are_refused(given):
    with pytest.raises(tailpipe.InputError, match=f"--{next(iter(given)).replace('_', '-')} .* draws nothing"):
        PathSettings(preset="analytic", **given)


@pytest.mark.parametrize("name", ["replicates", "null_draws"])
def test_a_drawn_path_needs_draws(name):
    with pytest.raises(tailpipe.InputError, match="cannot be 0: give 2 or more, or --preset analytic"):
        PathSettings(**{name: 0})


def test_settings_round_trip_and_differ_from_the_default_in_more_than_name():
    assert PathSettings(**asdict(ANALYTIC)) == ANALYTIC
    assert asdict(ANALYTIC) | {"preset": "default"} != asdict(PathSettings())


def test_the_planned_cost_is_far_below_the_default_and_grows_about_linearly_in_the_end():
    assert cell_seconds(3287, 2, ANALYTIC) < cell_seconds(3287, 2, PathSettings()) / 20
    assert cell_seconds(10**7, 2, ANALYTIC) < 11 * cell_seconds(10**6, 2, ANALYTIC)
