"""`compare` finds planted changes, and seldom finds any where there are none."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import false_discovery_control, hypergeom

import tailpipe
from tailpipe.cli import main
from tailpipe.cross_section import comparison
from tailpipe.cross_section.changes import find_changes
from tailpipe.cross_section.joint_counts import RankedPanel
from tests.cross_section.test_network import factor_panel
from tests.stores import dated

SPLIT = "2004-11-01"  # row 1,000


def changes_of(values, split):
    pairs = np.column_stack(np.triu_indices(len(values), 1))
    return find_changes(RankedPanel(values[:, :split], 0.1), RankedPanel(values[:, split:], 0.1), pairs)


@pytest.fixture(scope="module")
def table():
    """Only =a and b change. c starts late, `late` after the split, and `flat` never moves."""
    periods = factor_panel([-1] * 6, 1000, 0.4), factor_panel([0, 0, -1, -1, -1, -1], 1000, 0.4, 0.87, seed=1)
    table = dated(np.hstack(periods).T, ["=a", "b", "c", "d", "e", "late"]).assign(flat=1.0)
    table.iloc[:400, 2] = table.iloc[:1200, 5] = np.nan
    return table


@pytest.fixture(scope="module")
def compared(table):
    return tailpipe.compare(table, split=SPLIT, values="raw", tail="lower")


def test_the_planted_pair_is_found_and_bad_series_are_explained(compared):
    assert compared.index[compared["qvalue"] < 0.1].tolist() == ["=a:b"]
    assert compared.attrs["changed"]
    assert "1 of 10 pairs changed at q < 0.1: 1 rose and 0 fell" in compared.attrs["verdict"]
    assert compared.loc["b:late", "note"] == "late has too few observations before"
    assert compared.loc["b:flat", "note"] == "flat has too many equal values after"
    assert (compared["pvalue"].isna() == (compared["note"] != "")).all()
    tested = compared.dropna()
    np.testing.assert_allclose(tested["qvalue"], false_discovery_control(tested["pvalue"]))


def test_each_period_is_ranked_by_itself(table, compared):
    for period, rows in ("before", table[:1000]), ("after", table[1000:]):
        depths = rows[["b", "c"]].dropna().rank()
        assert compared.loc["b:c", f"n_{period}"] == len(depths)
        assert compared.loc["b:c", f"chi_{period}"] == (depths <= len(depths) // 10).all(axis=1).sum() / (
            len(depths) // 10
        )
    rescaled = table.mul(np.repeat([1, 8], 1000), axis=0)
    pd.testing.assert_frame_equal(tailpipe.compare(rescaled, SPLIT, values="raw", tail="lower"), compared)


def test_for_independent_series_the_pvalues_err_on_the_safe_side_of_the_exact_ones():
    changes = changes_of(factor_panel([-1] * 60, 5000, 0), 4000)
    # Each joint count is then hypergeometric. Given their sum, the later count has this distribution.
    for place in np.argsort(changes.pvalue)[:5]:
        before, after = np.rint(changes.chi[:, place] * [400, 100]).astype(int)
        counts = np.arange(before + after + 1)
        chances = hypergeom.pmf(counts, 1000, 100, 100) * hypergeom.pmf(counts[::-1], 4000, 400, 400)
        exact = 2 * min(chances[: after + 1].sum(), chances[after:].sum()) / chances.sum()
        assert 0.8 < changes.pvalue[place] / exact < 6


@pytest.mark.parametrize("dynamics", ["independent series", "common volatility", "clusters"])
def test_unchanged_panels_seldom_have_a_discovery(dynamics):
    outcomes = []
    for seed in range(40):
        values = factor_panel([-1] * 12, 1259, 0 if dynamics == "independent series" else 0.6, seed=seed)
        if dynamics == "common volatility":
            values *= np.exp(lfilter([0.1], [1, -0.98], np.random.default_rng(seed + 99).standard_normal(1259)))
        values = np.repeat(values, 6, axis=1)[:, :1259] if dynamics == "clusters" else values
        changes = changes_of(values, 900)
        outcomes.append([np.nanmin(changes.qvalue) < 0.1, changes.panel_pvalue < 0.05])
    assert (np.mean(outcomes, axis=0) <= [0.15, 0.1]).all()


def test_rounding_the_number_of_exceedances_is_no_change_in_a_large_panel():
    assert changes_of(factor_panel([-1] * 200, 1109, 0), 1000).mean_pvalue > 0.05


def test_the_verdict_sees_a_small_change_in_all_pairs():
    periods = [factor_panel([-1] * 30, 2500, market, seed=seed) for seed, market in enumerate([0.55, 0.42])]
    compared = tailpipe.compare(np.hstack(periods).T, split=2500)
    assert (compared["qvalue"] < 0.1).mean() < 0.1
    assert compared.attrs["verdict"].startswith("Tail dependence fell on average")


def test_identical_series_have_not_changed(table):
    compared = tailpipe.compare(table[["b"]].assign(twin=table["b"]), SPLIT, values="raw")
    assert compared.loc["b:twin", ["chi_before", "chi_after", "pvalue"]].tolist() == [1, 1, 1]
    assert compared.attrs["verdict"].startswith("No clear change in tail dependence (p = 1)")


def test_a_store_gives_its_whole_history_pairs_and_settings(table, tmp_path):
    settings = {"values": "raw", "tail": "lower:upper", "volatility": "ewma", "against": "b", "chi_level": 0.15}
    results = tailpipe.run(table, store := tmp_path / "roll.zarr", window=900, preset="analytic", **settings)
    direct = tailpipe.compare(table, SPLIT, **settings)
    assert direct.loc["=a:b", "chi_after"] < 0.02  # one falls as the other rises
    pd.testing.assert_frame_equal(tailpipe.compare(store, SPLIT), direct)
    assert tailpipe.compare(results.sel(pair=["d:b"]), SPLIT)["change"].to_dict() == {"d:b": direct["change"]["d:b"]}
    chosen = tailpipe.compare(store, SPLIT, pairs="=a:b:d", tail="upper", start="2003", end="2005")
    assert chosen.index.tolist() == ["=a:b", "=a:d", "b:d"]
    assert (chosen.attrs["before"], chosen.attrs["after"]) == ("2003-01-01 to 2004-10-29", "2004-11-01 to 2005-12-30")
    with pytest.raises(tailpipe.InputError, match="already prepared"):
        tailpipe.compare(store, SPLIT, every="1W")


@pytest.mark.parametrize(
    ("split", "message"),
    [("1999", "leaves a period empty"), ("soon", "give a date"), (500, "give a date"), ("2001-02", "100 observations")],
)
def test_a_bad_split_is_refused(table, split, message):
    with pytest.raises(tailpipe.InputError, match=message):
        tailpipe.compare(table, split, values="raw")


def test_too_many_pairs_are_refused(table, monkeypatch):
    monkeypatch.setattr(comparison, "MOST_PAIRS", 20)
    with pytest.raises(tailpipe.InputError, match="21 pairs are too many"):
        tailpipe.compare(table, SPLIT, values="raw")


def test_the_command_lists_the_clearest_changes_first(table, compared, tmp_path, capsys):
    table.to_csv(source := tmp_path / "panel.csv", index_label="date")
    printed = []
    for flags in ["--top", "2", "-o", str(tmp_path / "all.xlsx")], ["--csv"], ["--json", "--top", "3"]:
        assert main(["compare", str(source), "--split", SPLIT, "--values", "raw", "--tail", "lower", *flags]) == 0
        printed.append(capsys.readouterr().out)
    assert "the clearest 2 of 10 pairs" in printed[0]
    assert compared.attrs["verdict"] in printed[0].replace("\n", " ")
    assert pd.read_excel(tmp_path / "all.xlsx", engine="openpyxl")["pair"][0] == "=a:b"
    rows = pd.read_csv(io.StringIO(printed[1]))
    assert (len(rows), rows["pair"][0]) == (21, "'=a:b")
    record = json.loads(printed[2])
    assert (record["pvalue"], len(record["pairs"])) == (pytest.approx(compared.attrs["pvalue"]), 3)
