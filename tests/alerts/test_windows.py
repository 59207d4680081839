import numpy as np
import pytest

from tailpipe.alerts.windows import find_alerts
from tailpipe.method.status import Status
from tailpipe.times import NO_TIME

STARTS = np.arange(60) * 100
HAS, LACKS = Status.selected, Status.no_threshold


def found(name, chi=0.5, status=HAS, windows=60):
    chi, status = (np.broadcast_to(values, (1, 60))[:, :windows] for values in (chi, status))
    starts = STARTS[:windows]
    cells = {"chi_common": chi, "chi_common_se": 0.02 + 0 * chi, "status": status, "selected_quantile": 0.1 + 0 * chi}
    alerts = find_alerts(cells, starts, starts + 1000, np.arange(7000), 3)[name][0]
    return {int(window): alerts[window] for window in np.flatnonzero(alerts > NO_TIME)}


def jump(at, by):
    """What rolling windows see of a change at the end of window `at`."""
    return by * np.clip((np.arange(60) - at) / 10, 0, 1)


def test_a_lasting_change_is_announced_once_allowing_for_the_overlap():
    # 0.08 against a window that shares half its rows: 0.08 / (0.02 · √(2 · ½)) = 4.
    assert found("chi_alert", 0.3 + jump(20, 0.4)) == {22: pytest.approx(4)}
    assert found("chi_alert_reference", 0.3 + jump(20, 0.4)) == {22: 2699}
    assert found("chi_alert_before", 0.3 + jump(20, 0.4)) == {22: 0.3}


def test_a_change_back_and_a_later_further_change_raise_alerts():
    assert np.sign(list(found("chi_alert", 0.3 + jump(10, 0.2) - jump(25, 0.2)).values())).tolist() == [1, -1]
    assert np.sign(list(found("chi_alert", 0.3 + jump(10, 0.2) + jump(45, 0.2)).values())).tolist() == [1, 1]


def test_a_drift_is_seen_against_a_window_that_shares_nothing():
    assert min(found("chi_alert_reference", 0.2 + 0.01 * np.arange(60)).items()) == (10, 999)


def test_a_flickering_status_raises_no_alert_and_a_lasting_one_does():
    assert found("threshold_alert", status=np.tile([HAS] * 8 + [LACKS] * 4, 5)) == {}
    assert found("threshold_alert", status=np.repeat([HAS, LACKS, Status.grid_limit], 20)) == {25: -6, 45: 6}
    assert found("threshold_alert", status=np.repeat([Status.too_few, LACKS, Status.degenerate], 20)) == {}


def test_later_windows_never_change_an_alert_and_an_unfinished_one_holds_the_rest_back():
    chi = 0.5 + np.random.default_rng(0).normal(0, 0.04, 60)
    whole = found("chi_alert", chi)
    early = {window: score for window, score in whole.items() if window < 30}
    assert 0 < len(early) < len(whole)
    assert found("chi_alert", chi, windows=30) == early
    assert found("chi_alert", chi, np.where(np.arange(60) == 30, Status.failed, HAS)) == early


@pytest.mark.parametrize("length", [100, 250, 1000])
def test_comparing_one_new_window_at_a_time_needs_no_early_cell_and_gives_the_same_alerts(length):
    rng, stops, times = np.random.default_rng(0), STARTS + length, np.arange(7000)
    chi = rng.normal(0, 0.05, (50, 60)).cumsum(axis=1)
    status = np.where((rng.random(chi.shape) < 0.12).cumsum(axis=1) % 2, HAS, LACKS)
    cells = {"chi_common": chi, "chi_common_se": 0.02 + 0 * chi, "status": status, "selected_quantile": chi + 1}
    whole, states = find_alerts(cells, STARTS, stops, times, 3), np.zeros((50, 2), np.int8)
    assert min((~np.isnan(whole[name])).sum() for name in ("chi_alert", "threshold_alert")) > 10
    for window in range(60):
        recent = {name: values * (np.arange(60) >= window - 14) for name, values in cells.items()}
        latest = find_alerts(recent, STARTS[: window + 1], stops[: window + 1], times, 3, window, states)
        for name, values in whole.items():
            np.testing.assert_array_equal(latest[name], values[:, [window]])
