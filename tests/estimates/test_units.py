"""The threshold in the data's units, the exceedances with their clusters, and a group's pairwise χ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailpipe
from tailpipe.simulate import model
from tests import naive
from tests.samples import QUICK, prices

RETURNS = np.log(prices("ABC", 2001)).diff().dropna()


@pytest.mark.parametrize("norm", [1, 2, np.inf])
@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_a_member_past_its_threshold_value_is_an_exceedance_on_its_own(norm, tail, sign):
    cell = tailpipe.select_threshold(RETURNS[["A", "B"]], tail=tail, norm=norm, level=0.1, **QUICK)
    alone = naive.frechet(sign * RETURNS[["A", "B"]].to_numpy()) > float(cell["threshold"]) * (1 + 1e-9)
    np.testing.assert_array_equal(sign * RETURNS[["A", "B"]] > sign * cell["threshold_value"].values + 1e-12, alone)


def test_units_without_ranks_and_with_a_volatility_filter():
    plain = tailpipe.select_threshold(RETURNS, margins="none", tail="lower", level=0.1, **QUICK)
    assert (plain["threshold_value"] == -plain["threshold"]).all()
    filtered = tailpipe.select_threshold(RETURNS, volatility="ewma", level=0.1, **QUICK)["threshold_value"]
    assert "volatility" in filtered.attrs["units"]
    assert ((filtered > 1) & (filtered < 4)).all()


def test_waves_and_surges_in_metres(shared):
    cell = tailpipe.select_threshold(pd.read_csv(shared / "panels" / "wavesurge.csv"))
    np.testing.assert_allclose(cell["threshold_value"], [5.19, 0.252], rtol=0.002)


@pytest.mark.parametrize("shape", [-0.3, 0, 0.5])
def test_the_tail_shape_is_scipys_and_its_interval_covers(shape):
    x = stats.genpareto.rvs(shape, size=(2000, 60), random_state=0)
    cell = tailpipe.select_threshold(x, levels=(0.02, 0.03, 10), replicates=2, null_draws=2)
    top = np.sort(x[:, 0])[-201:]
    assert float(cell["tail_shape"][0]) == pytest.approx(stats.genpareto.fit(top[1:] - top[0], floc=0)[0], abs=1e-3)
    assert 0.85 <= ((cell["tail_shape_lower"] < shape) & (shape < cell["tail_shape_upper"])).mean() < 1


@pytest.mark.parametrize("settings", [{}, {"volatility": "ewma", "decluster": 3}])
def test_exceedances_are_the_rows_of_largest_radius(settings):
    cell = tailpipe.select_threshold(
        RETURNS.rename(columns={"C": "radius"}), tail="lower", level=0.1, **QUICK | settings
    )
    rows = tailpipe.exceedances(cell)
    assert rows.index.tolist() == sorted(cell["exceedance_time"].to_series())
    np.testing.assert_array_equal(rows[["A", "B", "radius (value)"]], RETURNS.loc[rows.index])
    np.testing.assert_allclose(rows.filter(like="share_").mean(), cell["share"])
    assert (rows["radius"].min(), rows["cluster"].max()) == (cell["threshold"], cell["n_clusters"])
    if settings:
        np.testing.assert_array_equal(np.diff(rows["cluster"]), np.diff(RETURNS.index.get_indexer(rows.index)) > 3)


@pytest.mark.parametrize("phi", [0, 0.5, 0.8])
def test_the_extremal_index_of_a_max_autoregression(phi):
    x = model(f"max-autoregressive:phi={phi}").sample(30_000, 1)
    cell = tailpipe.select_threshold(x, levels=(0.02, 0.03, 10), level=0.02, replicates=2, null_draws=2)
    assert float(cell["extremal_index"]) == pytest.approx(1 - phi, abs=0.08)
    assert float(cell["n_clusters"] / cell["n_exceedances"]) == pytest.approx(1 - phi, abs=0.12)


def test_a_level_by_eye_equals_reselecting_and_must_lie_on_the_path(tmp_path):
    tailpipe.run(RETURNS, tmp_path, group="all", **QUICK)
    tailpipe.reselect(tmp_path, pair="A:B:C", level=0.15)
    stored, direct = tailpipe.open_cell(tmp_path, "A:B:C"), tailpipe.select_threshold(RETURNS, level=0.15, **QUICK)
    assert direct["by_eye"] == 1
    for name in direct.data_vars:
        np.testing.assert_array_equal(stored[name], direct[name], err_msg=name)
    assert direct["chi_pairwise"][0, 2] == tailpipe.select_threshold(RETURNS[["A", "C"]], **QUICK)["chi_common"]
    with pytest.raises(tailpipe.InputError, match=r"level=0\.5 is outside the range tested"):
        tailpipe.select_threshold(RETURNS, level=0.5, **QUICK)
    with pytest.raises(tailpipe.InputError, match="no exceedances"):
        tailpipe.exceedances(tailpipe.select_threshold(RETURNS, cutoff=0.999, **QUICK))
