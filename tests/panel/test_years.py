"""The number of observations per year follows the sampling schedule, however much of the data is missing."""

import re

import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe.chances.text import describe_answer
from tailpipe.panel.years import rows_per_year

RANDOM = np.random.default_rng(0)
DAYS, WEEKDAYS = pd.date_range("2001", "2012-12-31"), pd.bdate_range("2001", "2012-12-31")
HOURS = pd.date_range("2001", "2003-12-31 23:00", freq="h")
TRADED = WEEKDAYS[RANDOM.random(len(WEEKDAYS)) > 0.035]
SESSIONS = HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 9) & (HOURS.hour < 17)]
EVENTS = pd.Timestamp("2001") + pd.to_timedelta(RANDOM.exponential(3, 2000).cumsum(), "D")


def thinned(times, fraction, length=1):
    """Drop this fraction of the times, in outages of this length."""
    return times[np.repeat(RANDOM.random(len(times)) > fraction, length)[: len(times)]]


@pytest.mark.parametrize(
    ("times", "kind", "months", "expected"),
    [
        (DAYS, "raw", None, 365.25),
        (DAYS[:200], "raw", None, 365.25),
        (thinned(DAYS, 0.5), "raw", None, 365.25),
        (thinned(DAYS, 0.4, 30), "raw", None, 365.25),
        (thinned(DAYS[:730], 0.3, 45), "raw", None, 365.25),
        (thinned(HOURS, 0.4, 50), "raw", None, 8766),
        (DAYS[DAYS.year.isin([2001, 2012])], "raw", None, 365.25),
        (TRADED, "prices", None, 252),
        (TRADED, "raw", None, 252),
        (TRADED[TRADED.year.isin([2001, 2002, 2011])], "prices", None, 252),
        (thinned(TRADED, 0.3, 60), "prices", None, 252),
        (thinned(WEEKDAYS, 0.4), "raw", None, 261),
        (SESSIONS, "prices", None, 261 * 8),
        (thinned(SESSIONS, 0.3, 5), "raw", None, 261 * 8),
        (DAYS[DAYS.month.isin([6, 7, 8])], "raw", None, 92),
        (DAYS[DAYS.month.isin([6, 7, 8])][:184], "raw", None, 92),
        (DAYS[DAYS.month.isin([6, 7, 8])][:92], "raw", "6,7,8", 92),
        (thinned(DAYS[DAYS.month.isin([12, 1, 2])], 0.3, 3), "raw", "1,2,12", 90.25),
        (WEEKDAYS[WEEKDAYS.month.isin([1, 4, 7])], "prices", "1,4,7", 65.7),
        (thinned(pd.date_range("1950", "2020", freq="MS"), 0.3), "raw", None, 12),
        (thinned(pd.date_range("2001", "2020", freq="W"), 0.3), "raw", None, 52.2),
        (pd.date_range("1900", "2020", freq="YS"), "raw", None, 1),
        (EVENTS, "raw", None, 365.25 / 3),
        (EVENTS[::10].floor("D"), "raw", None, 365.25 / 30),
        (thinned(DAYS, 0.7), "raw", None, 365.25),
        (thinned(HOURS, 0.75), "raw", None, 8766),
        (thinned(DAYS[::3], 0.3), "raw", None, 365.25 / 3),
        (thinned(DAYS[DAYS.day_of_week.isin([1, 3])], 0.2), "raw", None, 104.4),
        (thinned(HOURS[HOURS.hour.isin([7, 14, 21])], 0.2), "raw", None, 3 * 365.25),
    ],
)
def test_rows_per_year(times, kind, months, expected):
    assert rows_per_year(times.to_numpy("M8[ns]"), kind, months) == pytest.approx(expected, rel=0.03)


def test_outages_at_any_time_of_the_year_are_no_season():
    for seed in range(20):
        starts = np.random.default_rng(seed).integers(0, 214, 12)[DAYS.year - 2001]
        assert rows_per_year(DAYS[(DAYS.day_of_year - starts) % 365 > 151].to_numpy()) == pytest.approx(365.25)


@pytest.mark.parametrize(("closed", "days", "words"), [(["B"], 365.25, "outage"), (["A", "B"], 214, "off season")])
def test_a_yearly_gap_is_an_outage_if_another_series_goes_on(tmp_path, closed, days, words):
    random = np.random.default_rng(0)
    flows = pd.DataFrame(random.gamma(2, size=(len(DAYS), 1)) + random.gamma(1, size=(len(DAYS), 2)), DAYS, ["A", "B"])
    flows.loc[DAYS.day_of_year <= 151, closed] = np.nan
    tailpipe.run(flows, store := tmp_path / "s", values="raw", preset="analytic")
    for source in store, tailpipe.open_cell(store, "A:B"), tailpipe.select_threshold(flows, preset="analytic"):
        answer = tailpipe.chance(source, {"A": 5.5, "B": 5.5})
        assert 1 / float(answer["return_years"] * answer["probability"]) == pytest.approx(days, rel=0.01)
        assert words in answer["note"].item()
        curve = tailpipe.return_curve(source, years=2, members=["B"])
        assert curve.attrs["rows"] == pytest.approx(2 * days, rel=0.01)
    expect, lower, upper = map(float, re.findall(r"([\d.]+) times a year", describe_answer(answer)[2]))
    assert lower < expect < upper
