"""Grids and stations: every dimension beside the time numbers the series, and the sites keep their coordinates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import tailpipe
from tailpipe.cli import main
from tailpipe.io.sites import LAYER
from tailpipe.panel.sites import neighbour_pairs

JOB = {"preset": "analytic", "levels": (0.1, 0.3, 12), "keep": "summary", "values": "raw"}


def grid(rows=300):
    """Three latitudes by four longitudes around Greenwich, with one masked site. The western half moves together."""
    rng = np.random.default_rng(0)
    values = rng.standard_t(3, (rows, 3, 4))
    values[:, :, 2:] += 5 * rng.standard_t(3, (rows, 1, 1))
    values[:, 0, 0] = np.nan
    coords = {"time": pd.date_range("2001-01-01", periods=rows), "lat": [-1.5, 0, 1.5], "lon": [0, 1.0, 358, 359]}
    return xr.DataArray(values.astype("f4"), coords, ("time", "lat", "lon"), name="rain")


@pytest.mark.parametrize("form", ["array", "transposed", "reversed", "dask", "netcdf", "zarr"])
def test_a_grid_is_read_site_by_site(form, tmp_path):
    source = {"transposed": grid().transpose("lat", "time", "lon"), "reversed": grid()[::-1], "dask": grid().chunk(70)}
    if form == "netcdf":
        grid().to_netcdf(source.setdefault(form, tmp_path / "grid.nc"), engine="h5netcdf")
    if form == "zarr":
        grid().chunk({"time": 100, "lat": 2}).to_zarr(source.setdefault(form, tmp_path / "grid.zarr"), zarr_format=2)
    panel = tailpipe.read_panel(source.get(form, grid()))
    assert panel["series"].values[[0, 3, -1]].tolist() == ["1.5S_1E", "0N_0E", "1.5N_359E"]
    assert panel.shape == (300, 11) and "Left out 1 masked site" in panel.attrs["reading"][-1]
    np.testing.assert_array_equal(panel, grid().sel(lat=panel["lat"].variable, lon=panel["lon"].variable))
    np.testing.assert_array_equal(panel["time"], grid()["time"])


def test_codes_for_missing_values_mask_a_site_and_faults_are_named():
    assert tailpipe.read_panel(grid().fillna(-999.9), missing="-999.9").shape == (300, 11)
    with pytest.raises(tailpipe.InputError, match=r"'1\.5S_0E' at 2001-01-01 is infinity"):
        tailpipe.read_panel(grid().fillna(np.inf))
    with pytest.raises(tailpipe.InputError, match="repeats a time or a coordinate"):
        tailpipe.read_panel(grid().isel(lon=[0, 1, 1]))
    with pytest.raises(tailpipe.InputError, match=r"none of the dimensions .* is clearly the time"):
        tailpipe.read_panel(xr.DataArray(grid().values, dims=("a", "b", "c")))


def test_the_neighbours_are_the_nearest_by_the_haversine_formula():
    rng = np.random.default_rng(1)
    sites = pd.DataFrame({"lat": rng.uniform(-90, 90, 60), "lon": rng.uniform(0, 360, 60), LAYER: 0}).rename(index=str)
    lat, lon = np.radians(sites[["lat", "lon"]].to_numpy().T)[..., None]
    distances = np.sin((lat - lat.T) / 2) ** 2 + np.cos(lat) * np.cos(lat.T) * np.sin((lon - lon.T) / 2) ** 2
    nearest = {tuple(sorted((i, j))) for i, row in enumerate(distances.argsort()) for j in row[1:4].tolist()}
    assert neighbour_pairs(sites, 3) == [(str(i), str(j)) for i, j in sorted(nearest)]
    assert len(neighbour_pairs(sites[:3], 10)) == 3


def test_a_run_of_neighbours_keeps_the_coordinates_and_is_drawn_as_a_map(tmp_path, capsys):
    results = tailpipe.run(grid(), store := tmp_path / "s.zarr", neighbours=1, **JOB)
    assert "0N_0E:0N_1E" in results["pair"] and "1.5S_358E:1.5S_359E" in results["pair"]
    assert (results["lat"].diff("member") != 0).sum() == 1  # the masked site's neighbour has to look north
    cell = tailpipe.open_cell(store, "0N_0E:0N_1E")
    assert cell["lon"].values.tolist() == [0, 1]
    alone = tailpipe.select_threshold(
        grid().sel(lat=0, lon=[0, 1]).to_pandas(), preset="analytic", levels=JOB["levels"]
    )
    np.testing.assert_array_equal(cell["mean_pvalue"], alone["mean_pvalue"])
    assert tailpipe.open_input(store)["lat"].sel(series="1.5N_0E") == 1.5

    squares = tailpipe.plot.plot_maps(results, Figure())["chi"].collections[-1]
    assert squares.get_coordinates()[0, [0, -1], 0].tolist() == [-2.5, 1.5]
    chi = squares.get_array()
    assert chi.mask.sum() == 1 and chi.mask[0, 2] and chi[:, 0].min() > 0.5 > chi[:, 3].max()
    assert main(["plot", str(store), "--pair", "0N_0E:0N_1E", "-o", str(tmp_path / "pair.png"), "--dpi", "30"]) == 0


@pytest.mark.parametrize("place", ["0N_359E", "lat=0.2,lon=-1.1", "0.2, -1.1", {"lon": 359, "lat": 0}])
def test_against_takes_a_site_by_name_or_by_place(tmp_path, place):
    results = tailpipe.run(grid(), tmp_path / "s.zarr", against=place, **JOB)
    assert set(results["member_name"][:, 1].values) == {"0N_359E"} and results.sizes["pair"] == 10


def test_layers_and_variables_are_separate_maps_and_clashing_coordinates_are_renamed(tmp_path):
    stacked = xr.concat([grid(100), grid(100) + 1], pd.Index([1, 2], name="member")).isel(lat=[1, 2], lon=[0, 1])
    results = tailpipe.run(xr.Dataset({"a": stacked, "b": -stacked}), tmp_path / "s.zarr", neighbours=3, **JOB)
    assert results.sizes["pair"] == 4 * 6 and results["pair"][0] == "a member1_0N_0E:a member1_0N_1E"
    assert (results["site_member"].diff("member") == 0).all()


def test_stations_have_neighbours_and_other_input_says_that_it_has_none(tmp_path):
    values = grid()[:, 1].rename(lon="station").drop_vars("lat").assign_coords(station=["Oslo", "Bern", "Graz", "Umeå"])
    stations = xr.Dataset(
        {"rain": values, "lat": ("station", [60, 47, 47, 64.0]), "lon": ("station", [11, 7, 15, 20.0])}
    )
    stations.to_netcdf(path := tmp_path / "stations.nc", engine="h5netcdf")
    results = tailpipe.run(path, store := tmp_path / "s.zarr", neighbours=1, rename="Bern=Berne", **JOB)
    assert results["pair"].values.tolist() == ["Oslo:Umeå", "Berne:Graz"]
    assert results["lon"].values.tolist() == [[11, 20], [7, 15]]
    assert main(["plot", str(store), "-o", str(tmp_path / "map.svg")]) == 0
    assert "longitude" in (tmp_path / "map.svg").read_text()
    with pytest.raises(tailpipe.InputError, match="needs the coordinates of each series"):
        tailpipe.run(values.to_pandas(), tmp_path / "t.zarr", neighbours=1, **JOB)
    with pytest.raises(tailpipe.InputError, match="is not a place"):
        tailpipe.run(path, tmp_path / "t.zarr", against="lat=95,lon=0", **JOB)
