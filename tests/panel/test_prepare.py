import json
from dataclasses import asdict
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tailpipe import InputError, read_panel
from tailpipe.panel.prepare import prepare
from tailpipe.settings.data import DataSettings
from tailpipe.settings.reading import ReadSettings

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    np.exp(RANDOM.normal(0, 0.01, (400, 3)).cumsum(axis=0)),
    pd.date_range("1969-11-01", periods=400, freq="7h", unit="ns"),
    ["USD", "GBP", "CHF"],
).mask(RANDOM.random((400, 3)) < 0.1)


def prepared(item=FRAME, **settings):
    return prepare(read_panel(item), DataSettings(**settings))


def assert_same(panel, frame):
    frame = frame.dropna(how="all")
    assert panel["series"].to_numpy().tolist() == list(frame)
    np.testing.assert_array_equal(panel["time"], frame.index)
    np.testing.assert_array_equal(panel, frame)


@pytest.mark.parametrize("end", ["1970-01-15", date(1970, 1, 15), "1970-01", datetime(1970, 1, 15, 7), 1970])
def test_the_end_includes_all_of_its_day_month_or_year(end):
    assert_same(prepared(start="1969-12-03", end=end), FRAME.loc["1969-12-03" : str(end)])


def test_rebasing_prices_each_currency_in_the_new_base():
    usd = FRAME["USD"]
    expected = pd.DataFrame({"GBP": usd / (1 / FRAME["GBP"]), "CHF": usd / FRAME["CHF"], "EUR": usd})
    assert_same(prepared(base="USD", quoted_per="EUR", invert="GBP"), expected)
    assert_same(prepared(base="EUR", quoted_per="EUR"), 1 / FRAME)


@pytest.mark.parametrize(("every", "rule"), [("1D", "1D"), ("12h", "12h"), ("1W", "W-SUN"), ("M", "ME")])
def test_every_keeps_the_last_price_as_pandas_does(every, rule):
    assert_same(prepared(every=every), FRAME.resample(rule).last())


@pytest.mark.parametrize("every", ["3D", "2W", "11h", "2M"])
def test_bins_do_not_depend_on_where_the_data_start(every):
    whole, late = (prepared(frame, every=every, base="USD", quoted_per="EUR") for frame in (FRAME, FRAME[77:]))
    xr.testing.assert_equal(late[1:], whole[1 - len(late) :])


def test_the_kind_is_inferred_from_dates_and_signs():
    spoiled = FRAME.copy()
    spoiled.iloc[[5, 50, 90]] = [0, -1, -37.6]
    for item, kind in ((FRAME, "prices"), (spoiled, "prices"), (FRAME.diff(), "raw"), (FRAME.to_numpy(), "raw")):
        panel = prepared(item)
        assert panel.attrs["values"] == kind
        assert f"taken as {kind}" in panel.attrs["reading"][-1]
    assert prepared(values="raw").attrs["values"] == "raw"
    assert prepared(spoiled, invert="USD")[:, 0].min() == 0


@pytest.mark.parametrize(
    ("item", "settings", "message"),
    [
        (FRAME, {"base": "USD"}, "`quoted_per`"),
        (FRAME, {"base": "USX", "quoted_per": "EUR"}, "did you mean 'USD'"),
        (FRAME, {"base": "USD", "quoted_per": "GBP"}, "GBP is not 1"),
        (FRAME, {"invert": "gbp"}, "did you mean 'GBP'"),
        (FRAME, {"start": "9999"}, "data run from 1969-11-01"),
        (FRAME, {"start": "1971", "end": "1970"}, "after"),
        (FRAME, {"start": "01/02/1970"}, "`start` cannot be"),
        (FRAME, {"every": "5m"}, "`every` cannot be"),
        (FRAME.diff(), {"every": "1D"}, "is for prices"),
        (FRAME.to_numpy(), {"end": "1970"}, "needs dates"),
        (FRAME[["USD"]].assign(move=FRAME["USD"].diff()), {}, 'values="raw"'),
    ],
)
def test_refusals(item, settings, message):
    with pytest.raises(InputError, match=message):
        prepared(item, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        DataSettings(start=date(2020, 1, 1), end="2021-01-01T10:00+01:00", invert="A,B", every="d"),
        ReadSettings(
            separator="tab", decimal="comma", missing=-99.99, data_rows="3:", time_column=1, encoding="latin1"
        ),
    ],
)
def test_settings_survive_json(settings):
    assert type(settings)(**json.loads(json.dumps(asdict(settings)))) == settings
