"""Days on which most series fall or rise far, though none is extreme for its window."""

import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe.alerts.broad_moves import broad_moves

JOB = {"window": 700, "step": 700, "tail": "lower", "preset": "analytic", "levels": (0.1, 0.3, 12)}
DATES = pd.bdate_range("2001", periods=760)
QUIET_FALL, FALL_WITH_CRASH = 720, 740


def returns(series, rows, correlation, seed=0):
    rng = np.random.default_rng(seed)
    return np.sqrt(correlation) * rng.normal(size=rows) + np.sqrt(1 - correlation) * rng.normal(size=(series, rows))


def prices(sign=1):
    """An early crisis widens the window's tails. Later every series falls twice, and the second time A crashes."""
    moves = 0.01 * returns(12, len(DATES), 0.2)
    moves[:, 50:200] *= 3
    moves[:, [QUIET_FALL, FALL_WITH_CRASH]] -= 0.035
    moves[0, FALL_WITH_CRASH] = -0.5
    return pd.DataFrame(100 * np.exp(sign * moves.cumsum(axis=1)).T, DATES, list("ABCDEFGHIJKL"))


def day(row):
    return str(DATES[row].date())


def broad_dates(alerts):
    return [alert["date"] for alert in alerts if alert["kind"].startswith("broad")]


def naive_falls(moves):
    """Return the rows of the broad falls of a panel without gaps, by the documented definition."""
    medians, rows = [], []
    for row in range(59, moves.shape[1]):
        recent = moves[:, max(row - 249, 0) : row + 1]
        medians.append(np.median((recent <= recent[:, -1:]).mean(axis=1)))
        compared = np.array(medians[-1000:])
        if medians[-1] <= 0.05 and (compared[:-1] <= medians[-1]).sum() <= 0.03 * len(compared):
            rows.append(row)
    return rows


@pytest.mark.parametrize(("tail", "sign", "noun"), [("lower", 1, "fall"), ("upper", -1, "rise"), ("abs", 1, "fall")])
def test_a_broad_move_is_one_line_and_no_series_is_alone_in_it(tmp_path, tail, sign, noun):
    panel = prices(sign)
    results = tailpipe.run(panel, tmp_path / "s", **JOB | {"tail": tail})
    alerts, (quiet, with_crash) = tailpipe.list_alerts(results), tailpipe.alert_digest(results)
    median = panel.pct_change().iloc[QUIET_FALL].median()
    assert quiet.startswith(f"{day(QUIET_FALL)} a broad {noun} across the market: the median is {median:+.1%}"[:-2])
    assert with_crash.startswith(f"{day(FALL_WITH_CRASH)} a broad {noun}") and "Rarest: A " in with_crash
    assert {(a["date"], a["alone"]) for a in alerts if a["kind"] == "extreme_move"} == {(day(FALL_WITH_CRASH), False)}


@pytest.mark.slow
def test_past_broad_moves_are_listed_and_not_announced_in_a_store_that_an_earlier_release_tested(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:  # such a release wrote no checkpoint, and knew no broad moves
        patch.setattr("tailpipe.alerts.announcing.segment_stops", lambda rows: [rows])
        patch.setattr("tailpipe.alerts.detection.broad_moves", lambda *_: ())
        tailpipe.monitor(prices()[:730], store := tmp_path / "s", **JOB)
    assert broad_dates(tailpipe.monitor(prices(), store).alerts) == [day(FALL_WITH_CRASH)]
    assert broad_dates(tailpipe.list_alerts(tailpipe.open_results(store))) == [day(QUIET_FALL), day(FALL_WITH_CRASH)]


def test_a_store_of_rises_is_silent_on_a_broad_fall(tmp_path):
    assert not broad_dates(tailpipe.list_alerts(tailpipe.run(prices(), tmp_path / "s", **JOB | {"tail": "upper"})))


def test_detection_equals_its_definition_and_uses_no_later_data():
    moves = returns(13, 1500, 0.8)
    found = list(broad_moves(moves, "lower", 0))
    assert [move.row for move in found] == naive_falls(moves) and len(found) > 20
    for move in found[::5] + found[-3:]:
        assert list(broad_moves(moves[:, : move.row + 1], "lower", move.row)) == [move]
    moves[:, 1000:] *= 10
    assert [move for move in broad_moves(moves, "lower", 0) if move.row < 1000] == [m for m in found if m.row < 1000]


def test_seasons_stale_rows_and_too_few_series_raise_few_or_none():
    seasonal = 10 * np.sin(np.arange(3000) * 2 * np.pi / 365) + returns(12, 3000, 0.5)
    assert len(list(broad_moves(seasonal, "upper", 1000))) < 0.04 * 2000
    assert not list(broad_moves(np.zeros((12, 300)), "abs", 0))
    moves = returns(12, 300, 0.0)
    moves[:, -1] = -5
    assert [move.row for move in broad_moves(moves, "lower", 0)] == [299]
    moves[:2, -1] = np.nan
    assert not list(broad_moves(moves, "lower", 0))


@pytest.mark.slow
def test_evenings_announce_the_broad_falls_of_one_run_once(tmp_path):
    panel, news = prices(), []
    for rows in QUIET_FALL, QUIET_FALL + 1, QUIET_FALL + 2, FALL_WITH_CRASH, FALL_WITH_CRASH + 1, len(DATES):
        news += tailpipe.monitor(panel[:rows], tmp_path / "s", **JOB).alerts
    assert news == tailpipe.list_alerts(tailpipe.run(panel, tmp_path / "whole", **JOB))
    assert broad_dates(news) == [day(QUIET_FALL), day(FALL_WITH_CRASH)]


@pytest.mark.slow
def test_a_broad_fall_is_announced_when_its_late_prices_arrive(tmp_path):
    panel = prices()[: QUIET_FALL + 1]
    early = panel.copy()
    early.iloc[-1, 3:] = np.nan
    assert not broad_dates(tailpipe.monitor(early, tmp_path / "s", **JOB).alerts)
    assert broad_dates(tailpipe.monitor(panel, tmp_path / "s").alerts) == [day(QUIET_FALL)]
