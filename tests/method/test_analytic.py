"""The analytic preset gives the path of many draws, with no seed, and refuses settings of the draws."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe.method.analytic import analytic_path, max_exact_points, path_by_matrices, path_by_pairs
from tailpipe.method.landmarks import path_by_landmarks
from tailpipe.method.path import Exceedances
from tailpipe.settings.method import PathSettings
from tailpipe.simulate import model
from tests.samples import sample_of

LEVELS = (0.02, 0.3, 10)
ANALYTIC = PathSettings(preset="analytic")


def data(n=1000, members=2):
    return model(f"logistic:gamma=0.6,dim={members}").sample(n, 5)


def path(x, **settings):
    named = pd.DataFrame(x, columns=["x"] * x.shape[1])
    return tailpipe.select_threshold(named, levels=LEVELS, **settings)["mean_pvalue"].to_numpy()


def exceedances(x, **settings):
    method = PathSettings(preset="analytic", levels=LEVELS, **settings)
    return Exceedances(sample_of(x, method), method)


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
    levels = Exceedances(sample_of(data(1500, members), method), method)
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
    cell = tailpipe.select_threshold(x, preset="analytic")
    assert cell["selected_quantile"] > 0
    for name in "mean_pvalue_se", "n_replicates", "selected_lower", "selected_upper":
        assert cell[name].isnull().all()
    assert cell["fragile"] == 0
    assert cell.sizes["replicate"] == 0


@pytest.mark.parametrize(
    "given", [{"sampling": "with"}, {"null": "pooled"}, {"replicates": 256}, {"null_draws": 8}, {"refine": 2}], ids=str
)
def test_settings_of_the_draws_are_refused(given):
    with pytest.raises(tailpipe.InputError, match=f"^{next(iter(given))}=.* draws nothing"):
        PathSettings(preset="analytic", **given)


@pytest.mark.parametrize("name", ["replicates", "null_draws"])
def test_a_drawn_path_needs_draws(name):
    with pytest.raises(tailpipe.InputError, match='cannot be 0: give 2 or more, or preset="analytic"'):
        PathSettings(**{name: 0})


def test_settings_round_trip_and_differ_from_the_default_in_more_than_name():
    assert PathSettings(**asdict(ANALYTIC)) == ANALYTIC
    assert asdict(ANALYTIC) | {"preset": "default"} != asdict(PathSettings())


@pytest.mark.parametrize(
    ("levels", "coordinates", "settings", "limit"),
    [
        (150, 1, {}, 38339),
        (150, 2, {}, 27799),
        (150, 5, {}, 29114),
        (150, 1, {"decluster": 3}, 10178),
        (150, 1, {"kappa": 0.5}, 2500),
        (10, 1, {}, 11068),
        (10, 1, {"kappa": 1.5}, 848),
        (37, 5, {"decluster": 20}, 28573),
    ],
)
def test_the_routes_change_at_the_sizes_at_which_release_0_2_0_changed_them(levels, coordinates, settings, limit):
    assert int(max_exact_points(levels, coordinates, PathSettings("analytic", **settings))) == limit
