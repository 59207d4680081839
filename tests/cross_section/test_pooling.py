"""Pooled estimates are distributions, agree with the store about each pair's own data, and are nearer the truth."""

import json
from itertools import combinations, pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.cross_section import pooling
from tailpipe.store.backends import locate
from tailpipe.store.store import Store
from tests.stores import dated

NAMES = list("abcdefg")
QUICK = {"preset": "analytic", "levels": (0.02, 0.3, 29), "values": "raw"}
CURVES = ["angular_cdf", "angular_cdf_lower", "angular_cdf_upper", "own_angular_cdf"]


def logistic(rows, series=7, seed=0):
    return np.log(tailpipe.simulate.model(f"logistic:gamma=0.6,dim={series}").sample(rows, seed))


def run(table, folder, name="x", **settings):
    return tailpipe.run(table, folder / f"{name}.zarr", **QUICK | settings)


def assert_valid(pooled):
    for name in CURVES:
        curves = pooled[name].to_numpy()
        assert (np.diff(curves) >= 0).all()
        assert (curves[:, [0, -1]] == [0, 1]).all()
    for name in "angular_cdf", "chi":
        assert ((pooled[f"{name}_lower"] <= pooled[name]) & (pooled[name] <= pooled[f"{name}_upper"])).all()
    for name in "weight", "chi_weight", "chi_lower", "chi_upper":
        assert ((pooled[name] >= 0) & (pooled[name] <= 1 + 1e-9)).all()


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    """Alike pairs, but b nearly copies a, and g has only 102 days, on which it is close to f by chance."""
    values = logistic(1000)
    values[:, 1] = values[:, 0] + 0.1 * values[:, 1]
    values[:-102, 6] = np.nan
    values[-102:, 6][np.argsort(-values[-102:, 5])[:8]] += 10
    folder, table = tmp_path_factory.mktemp("pooling"), dated(values, NAMES)
    results = run(table, folder)
    return SimpleNamespace(table=table, path=folder / "x.zarr", results=results, pooled=tailpipe.pool(results, 0.1))


def test_the_result_is_a_distribution_within_its_intervals(panel):
    assert panel.pooled["angular_cdf"].dims == ("pair", "angle")
    assert panel.pooled["pair"].to_numpy().tolist() == panel.results["pair"].to_numpy().tolist()
    assert_valid(panel.pooled)


def test_a_short_pair_borrows_most_and_an_unlike_pair_hardly_at_all(panel):
    short, copy, usual = (panel.pooled.sel(pair=pair) for pair in ("f:g", "a:b", "c:d"))
    assert short["own_chi"] > 0.75
    assert short["chi"] < short["own_chi"] - 0.15
    assert short["weight"] < usual["weight"] < 0.5 < 0.95 < copy["weight"]
    assert short["chi_upper"] - short["chi_lower"] > usual["chi_upper"] - usual["chi_lower"]
    np.testing.assert_allclose(copy["angular_cdf"], copy["own_angular_cdf"], atol=0.01)


def test_pooling_is_nearer_the_logistic_than_each_pair_alone(tmp_path):
    pooled = tailpipe.pool(run(logistic(1000, 9, seed=1), tmp_path), level=0.05)
    chi = (1 - 2 * 0.95 + 0.95 ** (2**0.6)) / 0.05
    large = tailpipe.select_threshold(logistic(100_000, 2), level=0.05, preset="analytic", levels=(0.04, 0.06, 11))
    for name, truth in ("chi", chi), ("angular_cdf", large["angular_cdf"].to_numpy()):
        error, own_error = (np.mean((pooled[key].to_numpy() - truth) ** 2) for key in (name, f"own_{name}"))
        assert error < 0.8**2 * own_error
        assert ((pooled[f"{name}_lower"] <= truth) & (truth <= pooled[f"{name}_upper"])).mean() > 0.9


@pytest.mark.parametrize(
    "settings",
    [{"tail": "lower:upper", "volatility": "ewma"}, {"tail": "abs", "norm": 2}, {"margins": "none", "norm": "inf"}],
)
def test_own_estimates_are_those_of_the_cells_in_a_window(panel, tmp_path, settings):
    table = np.exp(panel.table.iloc[:, :5].cumsum() / 100).mask(np.random.default_rng(0).random((1000, 5)) < 0.02)
    results = run(table, tmp_path, values="prices", window=600, step=200, **settings)
    pooled = tailpipe.pool(tmp_path / "x.zarr", 0.1, window=str(table.index[850].date()))
    assert pooled["window"] == results["window"][1]
    assert_valid(pooled)
    np.testing.assert_allclose(pooled["own_chi"], results["chi_by_level"][:, 1, 8], atol=1e-6)
    stored = tailpipe.open_cell(tmp_path / "x.zarr", "c:e", window=str(table.index[850].date()))
    cell = tailpipe.select_threshold(
        stored["observations"], level=0.1, preset="analytic", levels=QUICK["levels"], **settings
    )
    off_centre = np.arange(101) != 50  # a share of exactly ½ counts half to each side
    np.testing.assert_allclose(
        pooled["own_angular_cdf"].sel(pair="c:e")[off_centre], cell["angular_cdf"][off_centre], atol=1e-6
    )


def test_swapping_members_mirrors_the_distribution_whatever_the_order_of_pairs(panel, tmp_path):
    pairs = [pair[::-1] if index % 3 else pair for index, pair in enumerate(combinations(NAMES, 2))]
    other = tailpipe.pool(run(panel.table, tmp_path, pairs=pairs[::-1]), 0.1).isel(pair=slice(None, None, -1))
    swapped = np.arange(len(pairs))[:, None] % 3 > 0
    for name, mirror in ("angular_cdf", "angular_cdf"), ("angular_cdf_lower", "angular_cdf_upper"):
        expected = np.where(swapped, 1 - panel.pooled[mirror][:, ::-1], panel.pooled[name])
        np.testing.assert_allclose(other[name], expected, atol=1e-4)
    np.testing.assert_allclose(other["chi"], panel.pooled["chi"], atol=1e-4)


def test_an_asymmetry_that_all_pairs_against_an_index_share_is_kept(tmp_path):
    shocks = 1 / np.random.default_rng(0).exponential(size=(1000, 13))
    values = np.maximum(0.3 * shocks[:, :1], 0.7 * shocks)
    values[:, 0] = shocks[:, 0]
    pooled = tailpipe.pool(run(pd.DataFrame(values).add_prefix("s"), tmp_path, against="s0"), 0.05).sel(angle=0.5)
    assert pooled["own_angular_cdf"].mean() > 0.58
    assert abs(pooled["angular_cdf"].mean() - pooled["own_angular_cdf"].mean()) < 0.01
    assert pooled["angular_cdf"].std() < pooled["own_angular_cdf"].std()


def test_a_chain_of_neighbours_is_pooled(tmp_path):
    table = pd.DataFrame(logistic(600, 14)).add_prefix("s")
    pooled = tailpipe.pool(run(table, tmp_path, pairs=list(pairwise(table.columns))), 0.1)
    assert_valid(pooled)
    assert pooled["chi"].std() < pooled["own_chi"].std() / 1.5


def test_copies_of_one_series_have_complete_dependence(tmp_path):
    pooled = tailpipe.pool(run(logistic(300, 2)[:, :1] + np.arange(5), tmp_path), 0.1)
    assert_valid(pooled)
    np.testing.assert_allclose(pooled["chi"], 1)


def test_the_level_comes_from_the_mean_path_in_both_kinds_of_store(panel, tmp_path):
    full, summary = tailpipe.pool(panel.path), tailpipe.pool(run(panel.table, tmp_path, keep="summary"))
    assert full.drop_attrs().equals(summary.drop_attrs())
    path = panel.results["mean_pvalue"].mean(["pair", "window"]).to_series()
    assert float(full["level"]) == pytest.approx(path.index[path >= 0.45].max(), abs=0.021)


def test_a_panel_without_a_threshold_says_so(panel, tmp_path, caplog):
    pooled = tailpipe.pool(run(panel.table.iloc[:, :5], tmp_path, cutoff=0.9, chi_level=0.15))
    assert pooled.attrs["level"] == 0.15
    assert "shows no threshold" in caplog.text


def test_groups_and_unusable_cells_are_left_out_with_a_note(panel, tmp_path, caplog):
    pairs = [("a", "b", "c"), ("a", "flat"), *combinations("abcdef", 2)]
    run(panel.table.assign(flat=1.0), tmp_path, pairs=pairs)
    store = Store(locate(tmp_path / "x.zarr"))
    store.write_cells(np.array([[2, 0]]), store.blank(["status"], 1))
    pooled = tailpipe.pool(tmp_path / "x.zarr", 0.1)
    assert pooled["note"][:4].to_numpy().tolist() == [
        "a group of three or more",
        "too short or too tied to test",
        "unfinished",
        "",
    ]
    assert pooled["chi"][:3].isnull().all()
    assert "1 cell (unfinished)" in caplog.text
    selection = tailpipe.pool(panel.results.sel(pair=pooled["pair"][3:].to_numpy().tolist()), 0.1)
    np.testing.assert_allclose(pooled["angular_cdf"][3:], selection["angular_cdf"], atol=1e-6)


def test_what_cannot_be_pooled_is_refused(panel, monkeypatch):
    with pytest.raises(tailpipe.InputError, match="too few pairs to pool: 9, and at least 10"):
        tailpipe.pool(panel.results.isel(pair=slice(9)))
    for level in 0.001, 0.7, "high", np.nan:
        with pytest.raises(tailpipe.InputError, match="`level` cannot be"):
            tailpipe.pool(panel.path, level)
    monkeypatch.setattr(pooling.psutil, "virtual_memory", lambda: SimpleNamespace(available=20_000))
    with pytest.raises(tailpipe.InputError, match=r"GB are free.*--pooled"):
        tailpipe.pool(panel.path)
    assert main(["show", str(panel.path), "--pooled"]) == 0


def test_show_ranks_by_chi_pooled_over_the_whole_panel(panel, capsys, tmp_path):
    def show(*words):
        assert main(["show", str(panel.path), "--pooled", "--level", "0.1", *words]) == 0
        return capsys.readouterr()

    expected = panel.pooled["chi"].to_series().sort_values(ascending=False)
    text = show("--top", "3")
    assert [line.split()[0] for line in text.out.splitlines()[-4:]] == ["pair", *expected.index[:3]]
    assert "Pooled over 21 pairs" in text.err
    rows = json.loads(show("--series", "g", "--sort", "own_chi", "--json").out)
    assert (len(rows), rows[0]["pair"], rows[0]["n_obs"]) == (6, "f:g", 102)
    assert rows[0]["chi"] == pytest.approx(expected["f:g"])
    show("--pair", "d:c", "--window", "last", "-o", str(tmp_path / "one.xlsx"))
    assert pd.read_excel(tmp_path / "one.xlsx", engine="openpyxl")["chi"].tolist() == pytest.approx([expected["c:d"]])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--level 0.1", "add --pooled"),
        ("--pooled --since 2002", "not --since"),
        ("--pooled --alerts", "different lists"),
    ],
)
def test_show_refuses_flags_that_do_not_go_together(panel, capsys, words, message):
    assert main(["show", str(panel.path), *words.split()]) == 2
    assert message in capsys.readouterr().err
