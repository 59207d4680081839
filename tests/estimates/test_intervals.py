"""The level's sampling interval, the flag of the first level, and the interval of η."""

import numpy as np
import pytest
import xarray as xr

import tailpipe
from benchmarks.study.intervals import LEVEL, computed, eta_row, middle, paths_of
from tailpipe.cli import main
from tailpipe.settings.method import PathSettings, RuleSettings
from tailpipe.simulate import model
from tests.samples import QUICK, QUICK_FLAGS, assert_same_results, prices

ENDS = ["resampled_lower", "resampled_upper"]
ANALYTIC = {"preset": "analytic", "levels": (0.02, 0.3, 40)}
LOGISTIC = model("logistic:gamma=0.8").sample(2000, 3)


def sets_of(spec, rows, count):
    return np.stack([model(spec).sample(rows, 500 + seed) for seed in range(count)])


@pytest.mark.parametrize("spec", ["logistic:gamma=0.8", "max-autoregressive:phi=0.8"])
def test_the_interval_is_about_as_wide_as_fresh_samples_spread(spec):
    data, settings = sets_of(spec, 2000, 100), PathSettings(**ANALYTIC)
    fresh = computed(data, LEVEL, settings, RuleSettings(), paths_of(data, settings))["selected_quantile"]
    widths = [np.ptp(tailpipe.select_threshold(x, resample=40, **ANALYTIC)[ENDS].to_array().data) for x in data[:9]]
    assert 1 / 1.5 < np.median(widths) / np.ptp(middle(fresh)) < 1.5


def test_resampling_changes_nothing_else_and_holds_the_seed_range():
    plain, resampled = (tailpipe.select_threshold(LOGISTIC, resample=count, **QUICK) for count in (0, 20))
    xr.testing.assert_equal(plain.drop_vars(ENDS), resampled.drop_vars(ENDS))
    assert plain[ENDS].to_array().isnull().all()
    assert resampled["resampled_lower"] <= plain["selected_lower"] <= plain["selected_upper"] <= resampled[ENDS[1]]


def test_rows_sorted_by_size_get_the_intervals_of_shuffled_ones():
    cells = [
        tailpipe.select_threshold(x, resample=100, **ANALYTIC) for x in (LOGISTIC, LOGISTIC[LOGISTIC[:, 0].argsort()])
    ]
    np.testing.assert_allclose(*(cell[[*ENDS, "eta_lower", "eta_upper"]].to_array() for cell in cells), atol=0.04)


def test_there_is_no_interval_for_a_level_by_eye_or_where_halves_are_too_small():
    assert tailpipe.select_threshold(LOGISTIC, level=0.1, resample=20, **ANALYTIC)["resampled_upper"].isnull()
    small = tailpipe.select_threshold(LOGISTIC[:70], resample=20, n0=40, **ANALYTIC)
    assert small["mean_pvalue"].count() > 10
    assert small["resampled_upper"].isnull()
    with pytest.raises(tailpipe.InputError, match="from 20 to 10,000, such as 100"):
        tailpipe.select_threshold(LOGISTIC, resample=5)


def test_a_run_a_reselection_and_one_cell_agree_and_show_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices().to_csv("p.csv")
    assert main(["run", "p.csv", "-o", "a", "--resample", "20", "--cutoff", "0.3", *QUICK_FLAGS]) == 0
    assert main(["run", "p.csv", "-o", "b", *QUICK_FLAGS]) == 0
    assert main(["reselect", "b", "--resample", "20"]) == main(["reselect", "b", "--cutoff", "0.3"]) == 0
    assert_same_results("a", "b")
    cell = tailpipe.open_cell("a", "A:C")
    alone = tailpipe.select_threshold(np.log(prices()[["A", "C"]]).diff(), resample=20, cutoff=0.3, **QUICK)
    for name in *ENDS, "eta_lower", "eta_upper":
        assert float(alone[name]) == float(cell[name])
    lower, upper = (f"{float(cell[name]):.3f}" for name in ENDS)
    capsys.readouterr()
    assert main(["show", "a"]) == 0
    shown = capsys.readouterr()
    assert f"{lower}-{upper}" in shown.out
    assert "[level_interval]: " in shown.err
    assert tailpipe.summary(cell).endswith(upper)


def test_only_the_rules_choice_of_the_first_usable_level_is_flagged():
    x, settings = model("known-threshold").sample(4000, 1), {"preset": "analytic", "margins": "none"}
    first = tailpipe.select_threshold(x, levels=(0.2, 0.75, 10), cutoff=0.3, **settings)
    assert (first["selected_quantile"], first["grid_start"]) == (0.2, 1)
    assert "the first one tested" in tailpipe.summary(first)
    assert tailpipe.select_threshold(x, levels=(0.05, 0.9, 20), cutoff=0.3, **settings)["grid_start"] == 0
    assert tailpipe.select_threshold(x, level=0.01, **settings)["grid_start"] == 0


def test_the_interval_of_eta_allows_for_clusters_where_hills_does_not():
    spec = "max-autoregressive:phi=0.8"
    ours, hills = (float(text.split()[0]) for text in eta_row(spec, sets_of(spec, 2000, 150))[2::2])
    assert hills < 85 < ours
