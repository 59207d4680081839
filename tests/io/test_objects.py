"""Python objects are read by their types, and alike by `select_threshold` and `run`."""

from itertools import product

import cftime
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import tailpipe
from tailpipe import InputError, read_panel
from tailpipe.io.objects import read_observations
from tests.samples import QUICK, prices

RETURNS = np.log(prices("AB", 301)).diff().dropna()
DAYS = RETURNS.index
DATED = {
    "datetime": DAYS,
    "seconds": DAYS.as_unit("s"),
    "zoned": DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "period": DAYS.to_period("D"),
    "date": pd.Index(DAYS.date),
    "text": DAYS.strftime("%Y-%m-%d"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "digits": DAYS.strftime("%Y%m%d").astype(int),
    "categories": pd.CategoricalIndex(DAYS),
    "cftime": pd.Index([cftime.DatetimeNoLeap(day.year, day.month, day.day) for day in DAYS]),
}
UNDATED = {
    "range": pd.RangeIndex(300),
    "filtered": pd.Index(40_000 + 2 * np.arange(300)),
    "like years": pd.Index(1800 + np.arange(300)),
    "labels": pd.Index(["".join(letters) for letters in product("abcdefghij", "klmnop", "qrstu")]),
}
CONTAINERS = {
    "frame": lambda frame: frame,
    "nullable": lambda frame: frame.astype("Float64"),
    "objects": lambda frame: frame.astype(object),
    "DataArray": lambda frame: xr.DataArray(frame.rename_axis("time"), dims=("time", "series")),
    "turned DataArray": lambda frame: xr.DataArray(frame.rename_axis("time"), dims=("time", "series")).T,
    "Dataset": lambda frame: xr.Dataset(
        {name: ("time", frame[name].to_numpy()) for name in frame}, {"time": frame.index.rename("time")}
    ),
    "column": lambda frame: frame.reset_index(names="date"),
    "Arrow": lambda frame: pa.Table.from_pandas(frame.reset_index(names="date"), preserve_index=False),
    "polars": lambda frame: polars.from_pandas(frame.reset_index(names="date")),
}
WITHOUT_INDEX = ("column", "Arrow", "polars")
# Arrow has no cftime, and polars no periods.
IMPOSSIBLE = {("cftime", "Arrow"), ("cftime", "polars"), ("period", "polars")}
CASES = [(index, container) for index in DATED for container in CONTAINERS if (index, container) not in IMPOSSIBLE]
CASES += [(index, container) for index in UNDATED for container in CONTAINERS if container not in WITHOUT_INDEX]


def spoiled(index, seed):
    """Return the returns with gaps, out of order and with repeats if dated; and what should be read from them."""
    random = np.random.default_rng(seed)
    values = RETURNS.mask(random.random(RETURNS.shape) < 0.05)
    complete = values.notna().all(axis=1).to_numpy()
    rows = np.arange(300)
    if index in DATED:
        rows = [rows, rows[::-1], random.permutation(np.r_[rows, rows[:9]])][seed % 3]
    times = DAYS.to_numpy() if index in DATED else np.arange(300)
    return values.set_axis((DATED | UNDATED)[index]).iloc[rows], values[complete].to_numpy().T, times[complete]


@pytest.mark.parametrize(("index", "container"), CASES)
def test_every_index_in_every_container_gives_the_same_observations(index, container):
    frame, values, times = spoiled(index, CASES.index((index, container)) + len(index))
    item = CONTAINERS[container](frame)
    observed, panel = read_observations(item), read_panel(item).dropna("time")
    for found in (observed, (panel.T, panel["time"], panel["series"].to_numpy().tolist())):
        np.testing.assert_array_equal(found[0], values)
        np.testing.assert_array_equal(found[1], times)
        assert found[2] == ["A", "B"]


@settings(max_examples=8)
@given(st.sampled_from(CASES), st.integers(0, 1000))
def test_select_threshold_and_run_give_the_same_cell(tmp_path_factory, case, seed):
    item, store = CONTAINERS[case[1]](spoiled(case[0], seed)[0]), tmp_path_factory.mktemp("cell") / "s"
    tailpipe.run(item, store, **QUICK)
    stored, direct = tailpipe.open_cell(store, "A:B"), tailpipe.select_threshold(item, **QUICK)
    assert direct["mean_pvalue"].notnull().any()
    for name in ("observations", "time", "pvalue", "selected_quantile", "chi", "exceedance_time"):
        np.testing.assert_array_equal(stored[name], direct[name], name)


@pytest.mark.parametrize("kind", [float, int, ">f8"])
def test_masked_values_are_missing(kind):
    masked = np.ma.masked_equal(np.array([[1, 2], [-999, 3], [4, 5], [6, 8]], kind), -999)
    for item in (masked, list(masked)):
        values, times, names = read_observations(item)
        assert (values.T.tolist(), times.tolist(), names) == ([[1, 2], [4, 5], [6, 8]], [0, 2, 3], ["x1", "x2"])
    np.testing.assert_array_equal(read_panel(masked)[:, 0], [1, np.nan, 4, 6])
    with pytest.raises(InputError, match="masked"):
        tailpipe.distance_covariance_sqr(masked[:, 0], masked[:, 1])
    with pytest.raises(InputError, match="masked"):
        tailpipe.wbs(masked[:, 0])


@pytest.mark.parametrize("offset", [10**18, -(10**18), 10**30])
def test_huge_integers_keep_their_distances(offset):
    x, y = [3, 1, 4, 1, 5, 9, 2], [2, 7, 1, 8, 2, 8, 1]
    shifted = tailpipe.distance_covariance_sqr([offset + value for value in x], y)
    assert shifted == pytest.approx(tailpipe.distance_covariance_sqr(x, y))


@pytest.mark.parametrize("names", [["MO", "DD"], ["YR", "MO"], ["id", "status"], ["value", "volume"], ["DT", "N"]])
@pytest.mark.parametrize("index", [DAYS[:4], pd.RangeIndex(4)], ids=["dated", "undated"])
def test_number_columns_are_series_whatever_their_names(names, index):
    frame = pd.DataFrame([[41, 11], [42, 12], [43, 13], [44, 14]], index, names)
    panel = read_panel(frame)
    assert panel["series"].to_numpy().tolist() == names
    np.testing.assert_array_equal(panel, frame)


def test_quotes_that_enclose_each_other_are_four_series_unless_called_bars():
    random = np.random.default_rng(0)
    quotes = prices("A", 300).to_numpy() + random.normal(0, 0.1, (300, 4)) + [0, 0.5, -0.5, 0]
    frame = pd.DataFrame(quotes, DAYS, ["Kraken", "Bitstamp", "Gemini", "Coinbase"])
    np.testing.assert_array_equal(read_panel(frame), frame)
    assert read_panel(frame, layout="ohlc").sizes["series"] == 1


@pytest.mark.parametrize("name", ["id", "station", "period", "time", "day"])
def test_an_index_of_numbers_is_neither_dates_nor_a_series(name):
    panel = read_panel(RETURNS.set_axis(pd.Index(43_000 + np.arange(300), name=name)))
    np.testing.assert_array_equal(panel, RETURNS)
    np.testing.assert_array_equal(panel["time"], np.arange(300))


def test_an_index_of_intervals_is_read_by_their_starts():
    panel = read_panel(RETURNS.set_axis(pd.IntervalIndex.from_arrays(DAYS, DAYS + pd.Timedelta(hours=8)))[::-1])
    np.testing.assert_array_equal(panel, RETURNS)
    np.testing.assert_array_equal(panel["time"], DAYS)


def test_a_column_is_the_hour_only_if_days_repeat():
    frame = pd.DataFrame({"date": DAYS[:4], "HR": [14, 15, 17, 16], "A": [1.5, 2.5, 3.5, 4.5]})
    assert read_panel(frame)["series"].to_numpy().tolist() == ["HR", "A"]
    hourly = read_panel(frame.assign(date=DAYS[0]))
    assert (hourly["time"].dt.hour.to_numpy().tolist(), hourly.shape) == ([14, 15, 16, 17], (4, 1))


def test_an_index_of_reference_numbers_is_no_time():
    claims = RETURNS.set_axis([f"CLM-2020-{number}-7" for number in range(300)])
    np.testing.assert_array_equal(read_observations(claims)[0].T, RETURNS)


def test_members_may_share_a_name_or_be_called_like_a_bar():
    for names in (["Close", "Close"], ["Open", "Close"]):
        values, _, found = read_observations(RETURNS.set_axis(names, axis=1))
        np.testing.assert_array_equal(values.T, RETURNS)
        assert found == names


@pytest.mark.parametrize(
    "index",
    [pd.to_timedelta([3, 2, 1], "h"), [cftime.Datetime360Day(2000, 2, day) for day in (30, 29, 28)]],
    ids=["elapsed", "360-day"],
)
def test_times_that_are_no_dates_still_order_the_rows(index):
    frame = pd.DataFrame({"A": [3.0, 2, 1], "B": [6.0, 5, 4]}, index)
    assert read_observations(frame)[0].tolist() == read_panel(frame).T.to_numpy().tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize("reader", [read_observations, read_panel])
@pytest.mark.parametrize(
    ("index", "message"),
    [
        (np.array(["1501-01-01", "1501-01-02", "1501-01-03"], "M8[s]"), "1501.*not a date between 1678 and 2261"),
        (DAYS[[0, 1, 1]], "row 1 and row 2 conflict"),
    ],
)
def test_times_that_cannot_be_kept_are_refused(reader, index, message):
    with pytest.raises(InputError, match=message):
        reader(RETURNS[:3].set_axis(index))


@pytest.mark.parametrize(
    ("code", "kind"), [("1e+30", "f8"), (1e30, "f4"), (-99.99, "f4"), ("-99,99", "f8"), ("inf", "f8")]
)
def test_a_missing_code_matches_by_value(code, kind):
    frame = pd.DataFrame({"A": np.array([1.5, float(str(code).replace(",", "."))], kind)})
    np.testing.assert_array_equal(read_panel(frame, missing=code)[:, 0], [1.5, np.nan])
