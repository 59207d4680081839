"""Inferring the kind of values, and handling differences, seasons and missing-value codes."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tailpipe
from tailpipe import InputError, read_panel
from tailpipe.panel.checks import check_panel
from tailpipe.panel.observations import ObservationExtractor
from tailpipe.panel.placeholders import find_placeholders
from tailpipe.panel.prepare import prepare
from tailpipe.settings.data import DataSettings
from tests.samples import prices

ROWS = 2000


def autoregressive(noise, decay):
    return lfilter([1], [1, -decay], noise, axis=0)


def made_up(what, seed=0):
    random, shape = np.random.default_rng(seed), (ROWS, 2)
    noise, rain = random.normal(size=shape), random.gamma(0.7, 8, shape).round(1) * (random.random(shape) < 0.45)
    season = np.sin(np.arange(ROWS) / 365.25 * 2 * np.pi)[:, None]
    values = {
        "desert rain": rain * (random.random(shape) < 0.02),
        "slow river": 50 + autoregressive(rain * (random.random(shape) < 0.2), 0.98),
        "big river": np.exp(8 + 0.8 * noise).round(),
        "sea": 288 + 5 * season + autoregressive(0.15 * noise, 0.97),
        "falling yields": (np.linspace(6, 0.5, ROWS)[:, None] + autoregressive(0.03 * noise, 0.98)).round(3),
        "stocks": 50 * np.exp((0.02 * random.standard_t(3, shape)).cumsum(axis=0)),
        "pennies": (0.5 * np.exp((0.015 * noise).cumsum(axis=0))).round(2),
        "rain": rain,
        "river": 20 + autoregressive(autoregressive(rain, 0.5), 0.9),
        "wind": 7 * random.weibull(2, shape),
        "waves": np.exp(autoregressive(0.25 * noise, 0.8)),
        "pressure": 1013 + autoregressive(6 * noise, 0.75),
        "returns": 0.01 * noise,
        "gross returns": 1 + 0.01 * noise,
        "volatility": 19 * np.exp(autoregressive(0.07 * noise, 0.98)),
        "yields": (np.linspace(3, -1, ROWS)[:, None] + autoregressive(0.02 * noise, 0.995)).round(3),
    }[what]
    return pd.DataFrame(values, pd.date_range("2001", periods=ROWS), ["A", "B"])


def prepared(item, stored_kind=None, **settings):
    return prepare(read_panel(item), DataSettings(**settings), stored_kind=stored_kind)


def observed(panel):
    members = ObservationExtractor(panel, False)(panel["series"].to_numpy().tolist(), 0, len(panel))
    values, times = np.array([member.values for member in members]), members[0].times
    return pd.DataFrame(values.T, times.view("M8[ns]"))


@pytest.mark.parametrize(
    ("what", "kind", "doubtful"),
    [
        *[(what, "prices", False) for what in ("stocks", "pennies")],
        *[(what, "raw", False) for what in ("rain", "river", "wind", "waves", "pressure", "returns")],
        *[(what, "raw", False) for what in ("desert rain", "slow river", "sea")],
        ("falling yields", "prices", True),
        ("gross returns", "raw", True),
        ("volatility", "prices", True),
        ("yields", "raw", True),
    ],
)
def test_the_kind_is_inferred_from_behaviour(what, kind, doubtful):
    for seed in range(4):
        panel = prepared(made_up(what, seed))
        kinds = [finding.kind for finding in check_panel(panel)]
        assert (panel.attrs["values"], kinds[:1] == ["values"]) == (kind, doubtful), seed
        if kind == "raw" and not doubtful:
            assert kinds == []


def test_positive_yields_are_suspected_from_their_names(tmp_path):
    prices(["US", "DE"]).to_csv(tmp_path / "bond_yields.csv")
    assert "US and DE may be yields" in prepared(tmp_path / "bond_yields.csv").attrs["doubt"]
    assert "2Y and 10 Yr may be yields" in prepared(prices(["2Y", "10 Yr"])).attrs["doubt"]
    assert "doubt" not in prepared(prices(["3M", "7203.T"])).attrs
    assert "doubt" not in prepared(prices(["2Y", "10 Yr"]), values="changes").attrs


@pytest.mark.parametrize("what", ["yields", "river"])
def test_trimming_the_dates_does_not_change_the_kind(what):
    assert prepared(made_up(what), end="2001-01-20").attrs["values"] == "raw"


def test_a_store_keeps_its_kind_unless_another_is_asked_for():
    assert prepared(made_up("river"), stored_kind="prices").attrs["values"] == "prices"
    assert prepared(made_up("river"), stored_kind="prices", values="raw").attrs["values"] == "raw"


def test_changes_are_first_differences_with_exact_ties():
    frame = made_up("yields")
    frame.iloc[100:150, 0] = np.nan
    panel = prepared(frame, values="changes")
    expected = frame.diff().dropna().round(3)
    assert panel.attrs["values"] == "changes"
    np.testing.assert_array_equal(observed(panel), expected)
    (hole,) = check_panel(panel)
    assert (hole.kind, hole.times) == ("hole", ("2001-04-10", "2001-05-31"))
    assert "price" not in hole.message and "return" not in hole.message


def test_changes_take_the_last_value_of_a_period_though_it_is_negative():
    frame = made_up("returns")
    np.testing.assert_array_equal(prepared(frame, values="changes", every="1M"), frame.resample("ME").last())
    with pytest.raises(InputError, match="`invert` is for prices"):
        prepared(frame, values="changes", invert="A")


@pytest.mark.parametrize("values", ["prices", "changes"])
@pytest.mark.parametrize("every", [None, "1W", "1M"])
@pytest.mark.parametrize(("months", "kept"), [("6-8", [6, 7, 8]), ("11-2", [11, 12, 1, 2]), ("2-12", range(2, 13))])
def test_no_return_spans_the_gap_between_seasons(values, every, months, kept):
    frame = made_up("stocks")
    panel = prepared(frame, values=values, every=every, months=months)
    all_year = prepared(frame, values=values, every=every)
    inside = np.isin(all_year["time"].dt.month, kept)
    pd.testing.assert_frame_equal(observed(panel), observed(all_year)[inside[1:] & inside[:-1]])
    assert "hole" not in [finding.kind for finding in check_panel(panel)]


def test_rows_out_of_season_are_refused_unless_they_may_be_a_feeds_latest():
    winter, settings = read_panel(made_up("river")[:40]), DataSettings(months=[6, 7])
    with pytest.raises(InputError, match='months="6,7" leaves no data'):
        prepare(winter, settings)
    assert prepare(winter, settings, stored_kind="raw", may_be_empty=True).shape == (0, 2)


@pytest.mark.parametrize("months", ["0", "6-13", "", "summer", [], True])
def test_months_are_numbers_from_one_to_twelve(months):
    with pytest.raises(InputError, match="`months` cannot be"):
        DataSettings(months=months)


@pytest.mark.parametrize(
    ("what", "codes", "count"),
    [
        ("rain", [-1], 30),
        ("river", [-200], 3),
        ("river", [-999], 1),
        ("river", [-9999, -999, 8888], 10),
        ("pressure", [0], 30),
        ("big river", [0], 30),
        ("waves", [99], 300),
        ("returns", [9.969209968386869e36], 1),
        ("yields", [-77.7], 5),
    ],
)
def test_an_isolated_repeated_value_is_a_placeholder(what, codes, count):
    values = made_up(what)["A"].to_numpy().copy()
    assert find_placeholders(values) == []
    values[: count * len(codes) * 3 : 3] = np.repeat(codes, count)
    assert sorted(find_placeholders(values)) == codes


def test_a_natural_bound_is_no_code():
    noise = np.random.default_rng(0).normal(size=ROWS)
    for values in (np.clip(80 + 15 * noise, 0, 100).round(), (3 * noise).round(), np.maximum(noise, 0), noise > 0):
        assert find_placeholders(values.astype(float)) == []
    rain = made_up("rain")["A"].to_numpy()
    assert find_placeholders(np.where(rain < 1.5, 0, rain)) == []  # a gauge that records no less
    assert find_placeholders(np.where(rain > 0, np.exp(noise), 0)) == []


def test_a_code_does_not_make_prices_raw():
    frame = made_up("stocks")
    frame.iloc[::5] = -999
    assert prepared(frame).attrs["values"] == "prices"


def test_a_hole_among_negative_prices_is_not_called_empty():
    frame = made_up("stocks")
    frame.iloc[100:150, 0] = -np.arange(50.0)
    messages = [finding.message for finding in check_panel(prepared(frame, values="prices"))]
    assert any("A has no positive price between 2001-04-10 and 2001-05-31" in message for message in messages)


def test_a_doubt_is_logged_and_stored_by_run(tmp_path, caplog):
    results = tailpipe.run(made_up("yields")[::5], tmp_path / "s", replicates=16, null_draws=16, levels=(0.1, 0.3, 12))
    assert "in doubt" in caplog.records[0].getMessage()
    assert json.loads(results.attrs["warnings"])[0]["kind"] == "values"


@pytest.mark.parametrize(
    ("name", "kind", "findings"),
    [
        ("danube_daily_flow", "raw", set()),
        ("air_quality_hourly", "raw", {"placeholder"}),
        ("jgb_yields", "raw", {"values", "levels"}),
    ],
)
def test_real_panels_that_are_not_prices(shared, name, kind, findings):
    panel = prepared(shared / "panels" / f"{name}.csv.gz")
    assert (panel.attrs["values"], {finding.kind for finding in check_panel(panel)}) == (kind, findings)
