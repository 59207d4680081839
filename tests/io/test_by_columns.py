"""A large input is read by the columns needed, and gives the panel that reading all of it would give."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailpipe
from tailpipe.io import columns
from tailpipe.runs.plan import load_panel, make_plan
from tailpipe.settings.run import Analysis
from tests.samples import prices

FRAME = prices([f"S{number}" for number in range(11)] + ["A:B"], 200).rename_axis(columns="name")
RAGGED = FRAME.copy()
RAGGED.iloc[:50, :9], RAGGED.iloc[:20, 9], RAGGED.iloc[100] = np.nan, np.nan, np.nan


def saved(frame, form, folder):
    array = xr.DataArray(frame.set_axis(frame.columns.astype(object), axis=1), name="price")
    if form == "dask":
        return array.chunk({"name": 3})
    if form == "parquet":
        frame.to_parquet(folder / form)
    elif form == "parquet with a column of dates":
        frame.reset_index().to_parquet(folder / form)
    elif form == "netcdf":
        array.T.to_netcdf(folder / form, engine="h5netcdf")
    elif form == "zarr":
        array.chunk({"date": 64, "name": 5}).to_zarr(folder / form, zarr_format=2)
    else:
        array.to_dataset("name").to_netcdf(folder / form, engine="h5netcdf")
    return folder / form


@pytest.fixture(autouse=True)
def every_input_is_large(monkeypatch):
    monkeypatch.setattr(columns, "LARGE", 0)
    monkeypatch.setattr(columns, "_VALUES_AT_ONCE", 500)


@pytest.mark.parametrize("form", ["dask", "parquet", "parquet with a column of dates", "netcdf", "zarr", "variables"])
@pytest.mark.parametrize(
    ("frame", "given", "read"),
    [
        (FRAME, {"pairs": "S7:S1,A:B:S1"}, 3),
        (FRAME, {"series": "S1,S8", "base": "S3", "quoted_per": "EUR", "rename": "S4=X", "lag": "S1"}, 4),
        (RAGGED, {"series": "S2,S5"}, 4),  # two more series keep the first 50 time steps
    ],
)
def test_the_plan_is_that_of_the_whole_table(tmp_path, form, frame, given, read):
    settings, source = Analysis.pick(given), saved(frame, form, tmp_path)
    panel = load_panel(source, settings, paired_only=True)
    assert panel.sizes["series"] == read
    assert make_plan(panel, settings).fingerprint == make_plan(load_panel(frame, settings), settings).fingerprint
    np.testing.assert_array_equal(tailpipe.read_panel(source), frame)


def test_only_the_needed_chunks_of_a_dask_array_are_computed(tmp_path):
    computed = set()

    def counted(block, block_id=None):
        computed.add(block_id[1])
        return block

    array = saved(FRAME, "dask", tmp_path)
    array.data = array.data.map_blocks(counted, meta=np.empty((0, 0)))
    results = tailpipe.run(array, tmp_path / "s.zarr", pairs="S1:S7", preset="analytic", levels=(0.1, 0.3, 12))
    assert computed == {0, 2} and results["n_obs"].values == 199


def test_a_misspelt_name_still_gets_its_suggestion(tmp_path):
    source = saved(FRAME.rename(columns={"S9": "Siemens"}), "zarr", tmp_path)
    with pytest.raises(tailpipe.InputError, match="did you mean 'Siemens'"):
        tailpipe.estimate_run(source, pairs="S1:Siemns")


def test_a_long_parquet_table_is_read_whole(tmp_path):
    FRAME.stack().rename("close").reset_index().to_parquet(path := tmp_path / "long.parquet")
    panel = load_panel(path, Analysis.pick({"pairs": "S1:S2"}), paired_only=True)
    np.testing.assert_array_equal(panel.sel(series="S2"), FRAME["S2"])


def test_a_damaged_chunk_is_named_only_if_it_is_needed(tmp_path):
    source = saved(FRAME, "zarr", tmp_path)
    (source / "price" / "1.2").write_bytes(b"torn")
    assert tailpipe.estimate_run(source, pairs="S1:S2")["cells"] == 1
    with pytest.raises(tailpipe.InputError, match="damaged"):
        tailpipe.estimate_run(source, pairs="S1:S10")


def test_an_unknown_name_is_refused_with_the_choices_of_the_whole_file(tmp_path):
    with pytest.raises(tailpipe.InputError, match="choose from S0, S1, S2, S3, S4"):
        tailpipe.estimate_run(saved(FRAME, "zarr", tmp_path), pairs="S1:QQQ")


def test_price_bars_give_their_closes(tmp_path):
    closes = saved(FRAME, "dask", tmp_path)
    bars = xr.Dataset({"close": closes, "volume": closes * 1e4})
    for source in bars, bars.to_dataarray("field").to_dataset("name"):
        pd.testing.assert_frame_equal(tailpipe.read_panel(source).to_pandas(), tailpipe.read_panel(FRAME).to_pandas())


def test_flags_for_columns_refer_to_the_whole_input(tmp_path):
    dated = FRAME.reset_index(drop=True).assign(day=FRAME.index.strftime("%Y%m%d").astype(int))
    dated.to_parquet(path := tmp_path / "dated.parquet")
    variables = saved(FRAME, "dask", tmp_path).to_dataset("name")
    for source, given in (path, {"time_column": "13"}), (variables, {"value_column": "S1,S2,S3"}):
        panel = load_panel(source, Analysis.pick(given | {"series": "S1,S2"}), paired_only=True).to_pandas()
        np.testing.assert_array_equal(panel.index, FRAME.index)
        np.testing.assert_array_equal(panel["S2"], FRAME["S2"])


def test_a_lone_other_series_keeps_its_time_steps(tmp_path):
    frame = RAGGED[["S0", "S1", "S10"]].rename(columns={"S10": "Close"})
    panel = load_panel(saved(frame, "parquet", tmp_path), Analysis.pick({"series": "S0,S1"}), paired_only=True)
    assert panel.sizes["time"] == 199
