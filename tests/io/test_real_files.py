"""Other people's exports, read with no flags and compared with their manifest."""

import json

import numpy as np
import pandas as pd
import pytest

from tailpipe import read_panel


def test_provider_files_match_their_manifest(shared, subtests):
    folder = shared / "provider-files"
    entries = json.loads((folder / "manifest.json").read_text())
    assert entries
    for entry in entries:
        with subtests.test(entry["file"]):
            panel = read_panel(folder / entry["file"])
            names = panel["series"].to_numpy().tolist()
            expected = entry["series"].removesuffix(" (Close)").split("|")
            # The manifest knows a lone price by a ticker that the file does not hold.
            unnamed = "(" in entry["series"] and entry["series"] != entry["spot_series"] and len(expected) == 1
            assert names == ([entry["file"].rsplit(".")[0]] if unnamed else expected)
            assert panel.sizes["time"] == int(entry["distinct_dates"])
            assert panel["time"][0] == np.datetime64(entry["first_date"])
            assert panel["time"][-1] == np.datetime64(entry["last_date"])
            series = panel.sel(series=names[0] if unnamed else entry["spot_series"].removesuffix(" Close"))
            assert series.sel(time=np.datetime64(entry["spot_date"])) == float(entry["spot_value"])
            assert series.count() == int(entry["spot_series_numeric_rows"])


@pytest.mark.parametrize(
    "name",
    [
        "fed_h10_1990_1998_as_quoted.csv",
        "fed_h10_1990_1998_usd_per_unit.csv",
        "fed_h10_daily_long_1971_2017.csv.gz",
        "ftse100_constituents.csv.gz",
        "fx_hourly_2012_2022.csv.gz",
        "lossalae.csv",
        "wavesurge.csv",
    ],
)
def test_panels_equal_what_pandas_reads(shared, name):
    frame = pd.read_csv(shared / "panels" / name)
    if frame.columns[0] in ("date", "time"):
        frame.index = pd.DatetimeIndex(frame.pop(frame.columns[0]))
    if "country" in frame:
        frame = frame.pivot(columns="country", values="units_per_usd")[frame["country"].unique()]
    panel = read_panel(shared / "panels" / name)
    assert panel["series"].to_numpy().tolist() == frame.columns.tolist()
    np.testing.assert_array_equal(panel["time"], frame.index)
    np.testing.assert_array_equal(panel, frame)
