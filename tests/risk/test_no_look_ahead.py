"""Changing later rows moves no earlier answer, under every flag that prepares data, from a file or a store."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailpipe
from tailpipe.risk.sources import read_source
from tailpipe.store.formats import recorded_preparation
from tests.samples import prices

PRICES = prices("ABCD", rows=900).set_axis(["AUD", "GBP", "CHF", "USD"], axis=1)
LAST = 702  # a Wednesday
AS_OF = str(PRICES.index[LAST].date())
BOOK = {"AUD": 0.6, "GBP": 0.4}
FLAGS = [
    {},
    {"values": "prices"},
    {"values": "changes"},
    {"values": "raw"},
    {"rename": "CHF=XXX"},
    {"base": "USD", "quoted_per": "EUR"},
    {"invert": "AUD"},
    {"start": "2001-06"},
    {"months": "1-10"},
    {"every": "1W"},
    {"every": "2D"},
    {"lag": "GBP=2"},
    {"drop_bad_ticks": True},
    {"drop_signs": True},
    {"series": "AUD,GBP"},
    {"pairs": "AUD:GBP"},
]


def two_futures():
    """Return two panels that agree up to AS_OF, where AUD jumps. In the second the jump proves to be a bad tick."""
    first = PRICES.copy()
    first.iloc[LAST:, 0] *= 1.3
    second = first.copy()
    second.iloc[LAST + 1 :] = prices("ABCD", rows=900, seed=1).to_numpy()[LAST + 1 :]
    second.iloc[LAST + 1 : LAST + 9] = PRICES.iloc[LAST + 1 : LAST + 9]
    return first, second.drop(second.index[-60:-20])


def stored(panel, path, **settings):
    tailpipe.run(panel, path, preset="analytic", **settings)
    return path


def observed(source, as_of=None, **settings):
    """Return all that a model is fitted to."""
    history = read_source(source, settings, as_of).history
    return xr.DataArray(history.values, {"time": history.times, "series": history.names}, attrs={"kind": history.kind})


@pytest.mark.parametrize("flags", FLAGS, ids=str)
def test_later_rows_change_nothing_that_is_fitted(flags):
    expected = observed(two_futures()[0][: LAST + 1], **{"values": "prices"} | flags)
    for panel in two_futures():
        xr.testing.assert_identical(observed(tailpipe.read_panel(panel), AS_OF, **flags), expected)
        xr.testing.assert_identical(observed(tailpipe.read_panel(panel), end=AS_OF, **flags), expected)


@pytest.mark.slow
@pytest.mark.parametrize("flags", FLAGS, ids=str)
def test_later_rows_move_no_answer(tmp_path, flags):
    answers = []
    own = {name: value for name, value in flags.items() if name != "pairs"}  # `fit` takes no pairs
    for number, panel in enumerate(two_futures()):
        panel.to_csv(file := tmp_path / f"{number}.csv")
        store = stored(file, tmp_path / f"{number}.zarr", **flags)
        risk = tailpipe.fit(file, AS_OF, **own).risk(BOOK)
        answers.append([risk, tailpipe.forecast(store, dict.fromkeys(BOOK, "q0.95"), as_of=AS_OF)])
    for first, second in zip(*answers, strict=True):
        xr.testing.assert_identical(first, second)


def test_later_rows_do_not_decide_the_kind_of_values(tmp_path):
    yields = PRICES / 50
    yields.iloc[LAST + 1 :] -= np.linspace(0, 4, 899 - LAST)[:, None]  # they later fall through zero
    yields.to_csv(file := tmp_path / "a.csv")
    expected, store = observed(yields[: LAST + 1], values="prices"), stored(file, tmp_path / "s")
    assert observed(store).attrs["kind"] == observed(file).attrs["kind"] == "raw"
    for source in file, store:
        xr.testing.assert_identical(observed(source, AS_OF), expected)
        xr.testing.assert_identical(observed(source, end=AS_OF), expected)


@pytest.mark.parametrize(
    ("zone", "hour", "step"),
    [
        ("Asia/Tokyo", 0, 1),
        ("Asia/Tokyo", 0, 5),
        ("Europe/London", 0, 1),
        ("Asia/Kolkata", 0, 1),
        ("Pacific/Auckland", 10, 1),
        ("Asia/Tokyo", 15, 1),
        ("America/New_York", 0, 1),
    ],
)
def test_a_bar_counts_on_its_own_date(tmp_path, zone, hour, step):
    panel = PRICES.iloc[:300:step, :2]
    zoned = panel.shift(hour, "h").tz_localize(zone)
    zoned.to_csv(file := tmp_path / "a.csv")
    first, last = "2001-02-05", "2001-07-08"  # a Monday, and a Sunday in summer time
    expected = np.log(panel[first:last]).diff()[1:]
    for source in file, stored(file, tmp_path / "s"):
        np.testing.assert_allclose(observed(source, last, start=first), expected)
        np.testing.assert_allclose(observed(source, start=first, end=last), expected)
    np.testing.assert_allclose(observed(np.log(zoned).diff(), last)[-9:], expected[-9:])
    assert tailpipe.inspect_input(file, start=first, end=last)["series"][0]["rows"] == len(expected) + 1
    assert len(observed(file, str(zoned.index[40]))) == 40


def test_only_the_eastern_series_are_cut_early_and_an_old_store_shows_them_by_its_weekdays(tmp_path, monkeypatch):
    inputs = [PRICES[["AUD"]].tz_localize("Asia/Tokyo"), PRICES[["GBP"]].shift(16, "h").tz_localize("Europe/London")]
    expected = np.log(PRICES.iloc[:, :2]).diff().iloc[LAST]
    np.testing.assert_allclose(observed(inputs, AS_OF, values="prices").to_pandas().ffill().iloc[-1], expected)
    store = stored(PRICES.iloc[:, :2].tz_localize("Asia/Tokyo"), tmp_path / "s")
    monkeypatch.setattr(
        "tailpipe.store.formats.recorded_preparation", lambda attrs: recorded_preparation({"reading": attrs["reading"]})
    )
    np.testing.assert_allclose(observed(store, AS_OF)[-1], expected)


@pytest.mark.parametrize(
    ("every", "cuts"),
    [
        ("4h", {"2001-01-20T09:00": "2001-01-20T07:00", "2001-01-20T12:00": "2001-01-20T11:00"}),
        ("7h", {"2001-01-20": "2001-01-20T21:00"}),
        ("1D", {"2001-01-20T09:00": "2001-01-19T23:00", "2001-01-20 00:00": "2001-01-20T23:00"}),
        ("1W", {"2001-01-24": "2001-01-21T23:00", "2001-01-28T12:00": "2001-01-21T23:00"}),
    ],
)
def test_a_stored_period_counts_only_when_it_has_ended(tmp_path, every, cuts):
    hourly = PRICES.iloc[:, :2].set_axis(pd.date_range("2001", periods=900, freq="h"))
    store = stored(hourly, tmp_path / "s", every=every, values="prices")
    for as_of, last_price in cuts.items():
        expected = observed(hourly[:last_price], every=every, values="prices")
        xr.testing.assert_identical(observed(store, as_of), expected)
        xr.testing.assert_identical(observed(store, end=as_of), expected)
        xr.testing.assert_identical(observed(tailpipe.open_input(store), as_of), expected)
        xr.testing.assert_identical(observed(tailpipe.open_input(store), end=as_of), expected)
