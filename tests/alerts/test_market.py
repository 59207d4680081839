"""A panel of many series: the tests of the market and of each series, bad feeds, and the evening's digest."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe.alerts.bad_feeds import _medians_before
from tailpipe.alerts.market import normal_scores, shifts
from tailpipe.alerts.text import alert_messages, digest
from tailpipe.cli import main

JOB = {"window": 400, "step": 300, "tail": "lower", "preset": "analytic", "levels": (0.1, 0.3, 12), "alerts": "all"}
NAMES, DATES = list("ABCDEFGHIJKL"), pd.bdate_range("2001", periods=900)
DAYS = [str(day.date()) for day in DATES]
CRASH, TICKS, RISES_FROM, LEAVES_FROM = 450, [470, 480, 491, 500], 700, 560


def returns(correlations, seed):
    """Normal returns, in which series whose (series, row) `correlations` are ρ have that correlation together."""
    rng = np.random.default_rng(seed)
    common, own = rng.normal(size=correlations.shape[1]), rng.normal(size=correlations.shape)
    return 0.01 * (np.sqrt(correlations) * common + np.sqrt(1 - correlations) * own)


def eventful_panel():
    """The market crashes and rebounds, B's feed fails for a while, C leaves, and then dependence rises."""
    correlations = np.full((len(NAMES), len(DATES)), 0.45)
    correlations[:, RISES_FROM:], correlations[2, LEAVES_FROM:] = 0.85, 0
    moves = returns(correlations, 0)
    moves[:, CRASH : CRASH + 2] += [-0.12, 0.12]
    prices = 100 * np.exp(moves.cumsum(axis=1))
    prices[1, TICKS] *= 0.5
    return pd.DataFrame(prices.T, DATES, NAMES)


PANEL = eventful_panel()


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return tailpipe.run(PANEL, tmp_path_factory.mktemp("market") / "s.zarr", **JOB)


@pytest.fixture(scope="module")
def alerts(results):
    return tailpipe.list_alerts(results)


def digest_lines(alerts, results, first, last):
    return [m.line for m in digest(alerts, results) if DAYS[first] <= m.alerts[0]["date"] <= DAYS[last]]


def test_a_crash_is_one_line_and_its_rebound_is_no_bad_tick(alerts, results):
    (line,) = digest_lines(alerts, results, CRASH, CRASH + 1)
    median = PANEL.pct_change().iloc[CRASH].median()
    assert line.startswith(f"{DAYS[CRASH]} extreme falls across the market: the median is {median:.1%}, and 12 series")
    assert Counter(a["scope"] for a in alerts if a["date"] == DAYS[CRASH]) == {"pair": 66, "market": 1}


def test_a_bad_feed_is_announced_once_and_muted_until_it_recovers_and_its_records_are_kept(alerts, results):
    about_b = [
        text for text in digest_lines(alerts, results, TICKS[1] + 1, 699) if " B" in text and "of 66 pairs" not in text
    ]
    assert about_b[0].startswith(f"{DAYS[TICKS[1] + 1]} a bad feed: another bad tick of B")
    assert about_b[1] == f"{DAYS[TICKS[-1] + 61]} no longer muted, after 60 observations without a bad tick: B."
    assert [a.get("muted") for a in alerts if (a["date"], a["kind"]) == (DAYS[TICKS[-1]], "extreme_move")] == [
        True
    ] * 11


@pytest.mark.parametrize(("names", "named"), [("AB", True), ("ABD", False)])
def test_a_muted_feed_hides_no_crash_of_its_partner_and_is_named_only_if_it_must_be(tmp_path, names, named):
    panel = PANEL[list(names)][: TICKS[-1] + 1].copy()
    panel.iloc[-1, 0] *= 0.9
    results = tailpipe.run(panel, tmp_path / "s", **JOB)
    (line,) = digest_lines(tailpipe.list_alerts(results), results, TICKS[-1], TICKS[-1])
    assert ("A -" in line, "B" in line) == (True, named)


def test_falling_dependence_of_a_series_and_rising_dependence_of_the_market_are_each_found_once(alerts):
    leaves, rises = (alert for alert in alerts if alert["kind"].startswith(("series_f", "market_r", "market_f")))
    assert (leaves["pair"], leaves["scope"], rises["kind"], rises["scope"]) == (
        "C",
        "series",
        "market_rising",
        "market",
    )
    assert DAYS[LEAVES_FROM] < leaves["date"] < DAYS[LEAVES_FROM + 150]
    assert DAYS[RISES_FROM] < rises["date"] < DAYS[RISES_FROM + 60]
    assert rises["before"] < 0.5 < 0.6 < rises["after"]


def test_warnings_of_pairs_are_summarised_and_left_out_if_few(alerts, results):
    messages, warnings = alert_messages(alerts, results), [a for a in alerts if a["kind"] == "dependence_rising"]
    assert sum(len(message.alerts) for message in messages) == len(alerts)
    assert len(warnings) > 10 > len(digest(warnings, results))
    of_one_name = [warnings[0] | {"pair": f"A:{name}"} for name in "BCDEF"]
    (message,) = digest(of_one_name, results)
    assert message.line.endswith(
        "in joint falls, 5 of 66 pairs: rising (early) for 5. Series in the most pairs: A (5)."
    )
    assert alert_messages(of_one_name[:1], results)[0].text.endswith("1 of 66 pairs: rising (early) for 1 (A:B).")


def test_a_count_that_chance_raises_is_left_out_beside_other_news_too(alerts, results):
    crash = [alert for alert in alerts if alert["date"] == DAYS[CRASH]]
    warning = next(alert for alert in alerts if alert["kind"] == "dependence_rising") | {"date": DAYS[CRASH]}
    assert digest([*crash, warning], results) == digest(crash, results)
    kinds = ["dependence_rising", "dependence_falling"] * 3
    assert not digest([warning | {"pair": f"A:{n}", "kind": k} for n, k in zip("BCDEFG", kinds, strict=True)], results)


def test_a_selection_keeps_the_alerts_of_its_members_and_not_the_market(results):
    found = {(a["scope"], a["pair"]) for a in tailpipe.list_alerts(results.sel(pair="A:B"))}
    assert {("pair", "A:B"), ("series", "B")} <= found <= {("pair", "A:B"), ("series", "A"), ("series", "B")}


@pytest.mark.slow
def test_evenings_give_the_alerts_of_one_run_and_a_muted_one_is_silent(alerts, tmp_path, capsys):
    store, feed, news = tmp_path / "s", tmp_path / "feed.csv", []
    shift = next(DAYS.index(alert["date"]) for alert in alerts if alert["kind"] == "market_rising")
    for rows in CRASH + 1, TICKS[1] + 1, TICKS[-1], TICKS[-1] + 2, shift, shift + 1, 900:
        news += tailpipe.monitor(PANEL[:rows], store, **JOB).alerts
        if rows == TICKS[-1]:
            PANEL[: rows + 2].to_csv(feed)
            capsys.readouterr()
            assert main(["monitor", str(feed), "-o", str(store), "--fail-on-alert", "--end", DAYS[rows + 1]]) == 0
            out, err = capsys.readouterr()
            assert (out, "warning" in err, "muted or minor" in err) == ("", False, True)
    assert tailpipe.list_alerts(tailpipe.open_results(store)) == alerts
    assert news == [alert for alert in alerts if alert["date"] not in DAYS[TICKS[-1] : TICKS[-1] + 2]]


def test_unchanged_series_seldom_raise_an_alarm_also_in_storms():
    moves = returns(np.full((100, 5000), 0.3), 1) * np.exp(np.sin(np.arange(5000) / 40))
    assert sum(shift.row >= 1000 for shift in shifts(normal_scores(moves))) <= 0.5 * 16


@pytest.mark.slow
def test_the_ftse_in_2015_can_be_read_every_evening(shared, tmp_path):
    job = JOB | {"start": 2010, "window": 1000, "step": 250}
    results = tailpipe.run(shared / "panels/ftse100_constituents.csv.gz", tmp_path / "s", workers=1, **job)
    lines = [message.line for message in digest(tailpipe.list_alerts(results, since=2015), results)]
    evenings = Counter(line[:10] for line in lines)
    assert len(evenings) <= 30
    assert max(evenings.values()) <= 12
    assert "across the market" in next(line for line in lines if line.startswith("2015-08-24"))
    assert not [line for line in lines if "III.L" in line or (line.startswith("2015-08") and "bad tick" in line)]


def test_the_tests_resumed_from_recent_scores_raise_the_alarms_of_the_whole_history():
    correlations = np.full((6, 7000), 0.3)
    correlations[:, 1500:], correlations[0, 3300:], correlations[:, 6200:] = 0.6, 0, 0.1
    moves = np.random.default_rng(0).normal(size=(7, 7000))
    moves = np.sqrt(correlations) * moves[-1] + np.sqrt(1 - correlations) * moves[:-1]
    moves[1, :5000] = moves[2, 4000:] = moves[3, ::7] = np.nan  # one starts late, one ends, and one has gaps
    whole = list(shifts(normal_scores(moves)))
    for first in 3200, 6100, 6400:
        last = [max((s.row for s in whole if s.series == at and s.row < first), default=-1) for at in [*range(6), None]]
        scores = normal_scores(moves, first)
        resumed = shifts(scores, first_row=first, last_alarms=last)
        assert np.isnan(scores[:, : first - 2500]).all()
        assert list(resumed) == [pytest.approx(shift) for shift in whole if shift.row >= first] != []


@pytest.mark.parametrize("count", [0, 30, 100, 101, 400])
def test_the_usual_move_is_the_rolling_median_of_those_before(count):
    sizes = np.random.default_rng(0).random(count).round(2)
    np.testing.assert_array_equal(_medians_before(sizes), pd.Series(sizes).rolling(100, 20).median().shift())
