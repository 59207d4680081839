import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailpipe
from tailpipe.method import path
from tailpipe.method.status import Status
from tailpipe.settings.method import PathSettings
from tests import naive
from tests.samples import QUICK, prices

RETURNS = np.log(prices("AB", 601)).diff().dropna()


def select(x=RETURNS, **settings):
    return tailpipe.select_threshold(x, **QUICK | settings)


@pytest.mark.parametrize("norm", [0.3, 1, 2, np.inf])
def test_radius_is_that_of_the_naive_ranks_with_ties(norm):
    x = RETURNS.round(3)
    radii = np.sort(np.linalg.norm(naive.frechet(x.to_numpy()), ord=norm, axis=1))[::-1]
    result = select(x, norm=norm, levels=(0.1, 0.29, 20))
    np.testing.assert_allclose(result["radius"], radii[np.arange(60, 175, 6) - 1])


@pytest.mark.parametrize(
    ("tail", "turned"), [("lower", -RETURNS), ("abs", RETURNS.abs()), ("upper:lower", RETURNS * [1, -1])]
)
def test_a_tail_is_the_upper_tail_of_turned_data(tail, turned):
    first, second = (cell.drop_vars("observations") for cell in (select(tail=tail), select(turned)))
    signs = [-1 if side == "lower" else 1 for side in PathSettings(tail=tail).tails(2)]
    xr.testing.assert_equal(first, second.assign(threshold_value=second["threshold_value"] * signs))


@pytest.mark.parametrize("settings", [{}, {"preset": "paper"}, {"norm": 2}, {"kappa": 0.5}])
@pytest.mark.parametrize("margins", ["rank", "none"])
def test_a_constant_angle_gives_one_half(margins, settings):
    radius = 1 + np.random.default_rng(0).pareto(1, 700)
    result = select(np.column_stack([radius, radius * 3.7]), margins=margins, **settings)
    assert (result["pvalue"] == 0.5).all()
    assert result["status"] == Status.grid_limit
    assert result["selected_quantile"] == 0.3


def test_an_angle_that_is_nearly_constant_keeps_its_dependence():
    radius = 1 + np.random.default_rng(0).pareto(1, 2000)
    result = select(np.column_stack([radius, radius * 1e-9 * np.log(radius)]), margins="none")
    assert result["status"] == Status.no_threshold
    assert np.isnan(result["selected_quantile"])


def test_the_tree_and_the_pair_loop_give_the_same_pvalues(monkeypatch):
    expected = select()["pvalue"]
    monkeypatch.setattr(path, "TREE_FROM", 0)
    np.testing.assert_allclose(select()["pvalue"], expected, atol=1 / 32)


def test_a_levels_stream_depends_on_the_seed_and_names_but_not_on_the_grid():
    coarse, fine = select(levels=(0.1, 0.3, 11))["pvalue"], select(levels=(0.1, 0.3, 21))["pvalue"]
    np.testing.assert_array_equal(coarse, fine[::2])
    for other in select(levels=(0.1, 0.3, 11), seed=1), select(RETURNS.add_suffix("2"), levels=(0.1, 0.3, 11)):
        assert (other["pvalue"] != coarse).mean() > 0.5


def test_levels_with_a_subsample_under_five_are_left_out():
    result = select(levels=(0.01, 0.3, 30))  # n0 = 150, and round(150 × 0.03) = 4
    assert result["mean_pvalue"].isnull().to_numpy().tolist() == [True] * 3 + [False] * 27


@pytest.mark.parametrize(
    ("x", "settings", "status", "note"),
    [
        (RETURNS[:0], {}, Status.too_few, "0 observations"),
        (RETURNS[:65], {}, Status.too_few, "usable levels"),
        (RETURNS, {"n0": 700}, Status.too_few, "lower --n0"),
        (RETURNS.assign(B=0.0), {}, Status.degenerate, "B has one and the same value in 100%"),
        (RETURNS.assign(A=RETURNS["A"].where(np.arange(600) % 3 == 0, 0)), {}, Status.degenerate, "A has"),
        (RETURNS.assign(A=np.arange(600) % 5), {}, Status.degenerate, "only 5 different"),
    ],
)
def test_a_cell_without_a_path_says_why(x, settings, status, note):
    result = select(x, **settings)
    assert result["status"] == status
    assert note in result["note"].item()
    assert result["n_obs"] == len(x)
    assert result[["selected_quantile", "chi", "pvalue"]].to_dataarray().isnull().all()


def test_frames_and_labelled_arrays_agree_whatever_their_order_and_gaps():
    expected = select()
    gappy = pd.concat([RETURNS, pd.DataFrame({"A": [1.0]}, [pd.Timestamp("1990")])]).sample(frac=1, random_state=0)
    xr.testing.assert_identical(select(gappy), expected)
    xr.testing.assert_identical(select(RETURNS.reset_index()), expected)
    xr.testing.assert_identical(select(xr.DataArray(RETURNS, dims=("time", "series")).T), expected)


@pytest.mark.parametrize(
    ("x", "settings", "message"),
    [
        (RETURNS["A"], {}, "two or more columns"),
        (RETURNS.to_numpy().T, {}, "one row per observation"),
        (RETURNS.assign(C="x"), {}, "not all numbers"),
        (RETURNS.assign(A=np.inf), {}, "infinity"),
        (RETURNS, {"cuttoff": 0.4}, "did you mean 'cutoff'"),
        (RETURNS, {"tail": "upper:lower:abs"}, "3 tails for a group of 2"),
        (RETURNS, {"n0": 10}, "give at least"),
        (RETURNS, {"kappa": 2}, "below 2"),
        (RETURNS, {"replicates": 2.5}, "whole number"),
    ],
)
def test_bad_input_is_named(x, settings, message):
    with pytest.raises(tailpipe.InputError, match=message):
        select(x, **settings)


def test_prices_and_a_quantile_counted_from_the_wrong_end_are_warned_of():
    with pytest.warns(UserWarning, match="wanders like a price"):
        select(prices("AB", 2000))
    with pytest.warns(UserWarning, match="0.99"):
        tailpipe.joint_exceedance(select(tail="lower"), 0.01)


def test_values_that_differ_only_in_their_last_bits_are_ranked_rightly():
    x = np.random.default_rng(0).integers(-200, 200, (600, 2)) * 2.0**-50 + [1, -1]
    np.testing.assert_allclose(select(x)["radius"][-1], np.sort(naive.frechet(x).sum(axis=1))[-180])
