import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailpipe
from tailpipe.method.path import Subsampler
from tailpipe.method.status import Status
from tailpipe.settings.method import PathSettings
from tailpipe.simulate import model
from tests.samples import sample_of

QUICK = {"margins": "none", "levels": (0.01, 0.3, 30), "replicates": 96, "null_draws": 96}
RETURNS = model("garch:alpha=0.12,beta=0.87").sample(3000, 0)


def levels(spec, n, sets, **settings):
    """0 for no threshold."""
    found = [tailpipe.select_threshold(model(spec).sample(n, seed), **QUICK | settings) for seed in range(sets)]
    return np.nan_to_num([result["selected_quantile"] for result in found])


def sample(x, **settings):
    return sample_of(x, PathSettings(**settings))


def standardised(x):
    return np.array([member.values for member in sample(x, volatility="ewma").members])


def test_declustering_mends_autocorrelation():
    plain, mended = (levels("autocorrelated", 2500, 60, decluster=rows) for rows in (0, 5))
    assert np.mean(plain < 0.2) > 0.25
    assert np.mean(mended < 0.2) < 0.1
    assert np.mean(mended == 0) <= 0.03


def test_declustering_still_sees_real_dependence():
    assert not levels("not-regularly-varying", 20_000, 10, decluster=10).any()
    assert np.median(levels("known-threshold", 10_000, 7, decluster=5)) == pytest.approx(0.21, abs=0.02)


def test_declustering_tests_what_a_plain_loop_keeps():
    settings = PathSettings(decluster=4, levels=(0.1, 0.3, 11))
    cell = sample_of(RETURNS, settings)
    for top in (300, 900):
        kept = []
        for row in sorted(cell.rows[:top]):
            if not kept or row > kept[-1] + 4:
                kept.append(row)
        tested = Subsampler(cell, settings).tested(0 if top == 300 else 10)
        assert sorted(cell.rows[tested]) == kept
        assert (np.diff(cell.radii[tested]) <= 0).all()


def test_declustering_leaves_every_exceedance_to_the_estimates_and_can_be_refined():
    result = tailpipe.select_threshold(RETURNS, decluster=5, refine=2, refine_width=1e-3)
    assert result["n_exceedances"] == int(3000 * result["selected_quantile"] + 1e-9)
    assert result["n_replicates"].max() > 256


@pytest.mark.parametrize("rows", [500, 2**63 - 1])
def test_declustering_too_widely_says_so(rows):
    result = tailpipe.select_threshold(RETURNS, decluster=rows)
    assert result["status"] == Status.too_few
    assert "--decluster" in result["note"].item()


def test_the_filter_is_the_ewma_of_pandas():
    squares = pd.DataFrame(np.vstack([(RETURNS[:20] ** 2).mean(axis=0), RETURNS[20:-1] ** 2]))
    expected = RETURNS[20:] / np.sqrt(squares.ewm(alpha=0.1, adjust=False).mean().to_numpy())
    filtered = sample(RETURNS, volatility="ewma", ewma_decay=0.9)
    np.testing.assert_allclose(np.transpose([member.values for member in filtered.members]), expected)
    np.testing.assert_array_equal(filtered.times, np.arange(20, 3000))


def test_the_filter_is_causal():
    whole, start = (standardised(x) for x in (RETURNS, RETURNS[:500]))
    np.testing.assert_array_equal(whole[:, :480], start)


def test_the_filter_removes_volatility_clusters():
    sizes = np.abs([RETURNS[20:, 0], standardised(RETURNS)[0]])
    before, after = (stats.spearmanr(size[1:], size[:-1]).statistic for size in sizes)
    assert after < 0.1 < 0.15 < before


@pytest.mark.parametrize("stale", [slice(0, 300), slice(1000, 1400)])
def test_a_stale_stretch_does_not_blow_up_the_next_move(stale):
    x = np.random.default_rng(0).normal(size=(2000, 2))
    x[stale, 0] = 0
    assert np.abs(standardised(x)).max() < 40
