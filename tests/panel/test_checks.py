"""Each fault that is added to clean prices gives exactly one finding, which `inspect` shows."""

import io
import json
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest

from tailpipe import read_panel
from tailpipe.cli import main
from tailpipe.panel.checks import check_panel
from tailpipe.panel.prepare import prepare
from tailpipe.panel.ticks import bad_ticks
from tailpipe.settings.data import DataSettings


def clean(seed=0):
    """Heavy-tailed prices with a common factor."""
    random = np.random.default_rng(seed)
    moves = 0.005 * (random.standard_t(4, (600, 1)) + random.standard_t(4, (600, 4)))
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), pd.bdate_range("2020", periods=600), list("ABCD"))


def findings(item, **settings):
    return check_panel(prepare(read_panel(item), DataSettings(**settings)))


def kinds(item, **settings):
    return {(finding.kind, finding.series) for finding in findings(item, **settings)}


def scaled(rows, factor):
    def plant(prices):
        prices.iloc[rows] *= factor
        return prices

    return plant


def test_clean_prices_give_no_finding():
    assert [finding for seed in range(10) for finding in findings(clean(seed))] == []


@pytest.mark.parametrize(
    ("kind", "plant"),
    [
        ("bad_ticks", scaled([100], 1.2)),
        ("jump", scaled(slice(300, None), 0.5)),
        ("jump", scaled(slice(300, None), 1000)),
        ("non_positive", scaled([7, 9], 0)),
        ("hole", scaled(slice(200, 260), np.nan)),
        ("direction", lambda prices: 1 / prices),
        ("peg", lambda prices: prices * 0 + 7),
        ("peg", lambda prices: prices**0.01),
        ("stale", lambda prices: scaled(slice(200, 230), np.nan)(prices).ffill()),
    ],
)
def test_a_planted_fault_is_found_alone(kind, plant):
    frame = clean()
    frame["B"] = plant(frame["B"].copy())
    assert kinds(frame) == {(kind, "B")}


def test_faults_of_the_whole_table():
    frame = clean()
    assert kinds(frame.asfreq("D").ffill()) == {("weekend_filler", name) for name in frame}
    assert kinds(frame.assign(A=7 * frame["D"])) == {("peg", "A")}
    assert kinds([frame[["A", "B"]], frame["C"].shift(freq="1h")]) == {("unaligned", "C")}
    assert kinds(frame[["A"]].reset_index(drop=True)) == {("levels", "A")}
    assert kinds(frame.diff().assign(A=frame["A"])) == {("levels", "A")}
    returns = frame.diff()
    returns.iloc[5, 1] = -99.99
    assert kinds(returns) == {("placeholder", "B")}


@pytest.mark.parametrize(("rows", "factor"), [([50], 0.8), ([50, 52, 54], 100), ([50, 51, 52], 0.01), ([1], 2)])
def test_bad_ticks_are_the_planted_prices_and_not_those_between(rows, factor):
    prices = clean()["A"].to_numpy().copy()
    prices[rows] *= factor
    prices[[49, 70]] = np.nan, -1
    assert np.flatnonzero(bad_ticks(prices)).tolist() == rows


@pytest.mark.parametrize("prices", [[], [np.nan], [1.0], [1.0, 9.0], [1.0] * 30])
def test_short_and_flat_series_have_no_bad_tick(prices):
    assert bad_ticks(np.array(prices)).tolist() == [False] * len(prices)


@pytest.mark.parametrize("base", [None, "USD"])
def test_ecb_has_pegs_and_a_gap_and_the_francs_jump_is_not_flagged(base):
    found = kinds("ecb", base=base, end=2024)
    assert found >= {("peg", "EEK"), ("peg", "BGN"), ("hole", "ISK")}
    assert not {name for _, name in found} & {"USD", "GBP", "JPY", "CHF", "AUD", "CAD", "SEK", "NOK", "EUR"}


def inspected(capsys, *words):
    assert main(["inspect", *map(str, words)]) == 0
    return capsys.readouterr().out


def test_inspect_shows_reading_series_and_findings(tmp_path, capsys):
    frame = clean().rename(columns={"A": "\x1b[2J"})
    frame.loc["2020-06-01", "B"] *= 10
    frame.to_csv(tmp_path / "p.csv", sep=";")
    text = inspected(capsys, tmp_path / "p.csv")
    assert "semicolon" in text
    assert "B has 1 bad tick (2020-06-01)" in text
    assert "\x1b" not in text
    assert "bad tick" not in inspected(capsys, tmp_path / "p.csv", "--series", "C,D")
    assert main(["inspect", str(tmp_path / "p.csv"), "--series", "E"]) == 2
    (tmp_path / "run.toml").write_text('input = "p.csv"\nend = 2020-12-31')
    report = json.loads(inspected(capsys, tmp_path / "run.toml", "--json"))
    assert [finding["times"] for finding in report["findings"]] == [["2020-06-01"]]
    year = frame.loc["2020", "B"]
    expected = {"name": "B", "rows": 262, "first": "2020-01-01", "last": "2020-12-31"}
    assert report["series"][1] == expected | {"min": year.min(), "max": year.max()}


def test_inspect_escapes_characters_that_the_terminal_cannot_show(tmp_path, capsys):
    clean().rename(columns={"A": "Zürich"}).to_csv(tmp_path / "p.csv")
    with redirect_stdout(io.TextIOWrapper(shown := io.BytesIO(), "ascii", write_through=True)):
        inspected(capsys, tmp_path / "p.csv")
        assert rb"Z\xfcrich" in shown.getvalue()


def test_inspect_finds_the_pound_quoted_the_other_way(shared, capsys):
    report = json.loads(inspected(capsys, shared / "panels/fed_h10_1990_1998_as_quoted.csv", "--json"))
    assert [(found["kind"], found["series"]) for found in report["findings"]] == [("direction", "USD_per_GBP")]


def test_inspect_finds_the_ftse_spikes(shared, capsys):
    path = shared / "panels/ftse100_constituents.csv.gz"
    report = json.loads(inspected(capsys, path, "--json", "--drop-bad-ticks"))
    ticks = {found["series"]: found["times"] for found in report["findings"] if found["kind"] == "bad_ticks"}
    (shared_days,) = (found["times"] for found in report["findings"] if found["kind"] == "shared_spike")
    assert shared_days == ["2004-09-24", "2010-02-04"]  # probably the vendor's faults, but related stocks share them
    assert not [day for day in ticks.get("LLOY.L", []) if day.startswith("2009-01")]
    assert [found for found in report["findings"] if found["kind"] == "hole" and found["series"] == "LLOY.L"] == []
    before = after = 0
    for name, prices in pd.read_csv(path, index_col=0).items():
        before += spikes(prices)
        after += spikes(prices.drop(ticks.get(name, []) + shared_days))
    assert before > 200
    assert after <= 0.03 * before


def spikes(prices):
    """A plain rule: a move of over 20% that the next one undoes."""
    moves = np.diff(np.log(prices.dropna().to_numpy()))
    return ((abs(moves[:-1]) > 0.2) & (abs(moves[:-1] + moves[1:]) < 0.25 * abs(moves[:-1]))).sum()
