"""Archives, workbooks, typed files, objects, several inputs, addresses and limits."""

import base64
import bz2
import gzip
import http.server
import io
import lzma
import pickle
import subprocess
import sys
import tarfile
import threading
import zipfile

import h5netcdf
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import xarray as xr
import xlwt

from tailpipe import InputError, read_panel
from tailpipe.io import limits
from tailpipe.io.formats import download, registry

FRAME = pd.DataFrame(
    {"A": [1.234, np.nan, 0.1 + 0.2], "NA": [20.0, 21.0, 22.5]},
    pd.DatetimeIndex(["2020-01-13", "2020-01-14", "2020-01-15 16:30"], name="date"),
)
CSV = FRAME.to_csv().encode()
ARRAY = xr.DataArray(FRAME.to_numpy(), {"date": FRAME.index, "ticker": ["A", "NA"]}, name="close")


def assert_frame(panel, frame=FRAME):
    assert panel.dims == ("time", "series")
    assert (panel.dtype, panel["time"].dtype, panel["series"].dtype) == (np.float64, "M8[ns]", object)
    assert panel["series"].to_numpy().tolist() == list(frame)
    np.testing.assert_array_equal(panel["time"], frame.index)
    np.testing.assert_array_equal(panel, frame)


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


ROUND = FRAME.round(3)  # a workbook is written with 16 digits
SHEET_ROWS = [["date", *ROUND], *ROUND.astype(object).where(ROUND.notna(), None).itertuples()]


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"README.txt": "Hi", "x/p.csv": data})]
)
def test_archives_are_told_by_content(read, pack):
    assert_frame(read(pack(CSV)))


def test_files_in_a_zip_are_joined_or_chosen(read):
    archive = zipped({f"{name}.csv": FRAME[name].rename("Close").to_csv() for name in FRAME})
    assert_frame(read(archive))
    assert_frame(read(archive, sheet="NA.csv"), FRAME[["NA"]])


def test_xlsx_takes_the_sheet_with_the_table(read):
    assert_frame(read(workbook(Notes=[["Made in", 2020]], Data=[["Title"], [], *SHEET_ROWS])), ROUND)
    two = workbook(One=SHEET_ROWS, Two=[row[:2] for row in SHEET_ROWS])
    with pytest.raises(InputError, match=r"'One' and 'Two'.*`sheet`"):
        read(two)
    assert_frame(read(two, sheet="Two"), ROUND[["A"]])


def test_xls(read):
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for row, fields in enumerate(SHEET_ROWS):
        for column, field in enumerate(fields):
            sheet.write(row, column, field, xlwt.Style.default_style if column else dated)
    book.save(saved)
    assert_frame(read(saved.getvalue()), ROUND)


@pytest.mark.filterwarnings("ignore:::zarr")
@pytest.mark.parametrize(
    "write",
    [
        FRAME.to_parquet,
        FRAME.to_feather,
        FRAME.to_stata,
        FRAME.reset_index().melt("date").to_parquet,
        lambda path: ARRAY.to_netcdf(path, engine="h5netcdf"),
        lambda path: FRAME.to_xarray().to_netcdf(path, engine="scipy"),
        ARRAY.T.to_zarr,
    ],
)
def test_typed_files(tmp_path, write):
    write(tmp_path / "data")
    assert_frame(read_panel(tmp_path / "data"))


@pytest.mark.parametrize(
    "item",
    [
        FRAME,
        FRAME[::-1].reset_index(),
        FRAME.set_axis(FRAME.index.astype(str)),
        FRAME.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        FRAME.astype("Float64"),
        FRAME.astype(object),
        FRAME.stack(),
        pd.concat({"Open": FRAME + 1, "Close": FRAME}, axis=1),
        [FRAME["A"].dropna(), FRAME["NA"]],
        [FRAME[:2], FRAME[1:]],
        ARRAY,
        ARRAY.T,
        xr.Dataset({"close": ARRAY, "volume": ARRAY * 2}),
        FRAME.to_xarray(),
    ],
)
def test_objects(item):
    assert_frame(read_panel(item))


def test_xarrays_private_fastpath_still_spares_importing_dask():
    code = "import sys, tailpipe; tailpipe.read_panel('ecb'); sys.exit('dask.array' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_variable_can_be_chosen():
    assert_frame(read_panel(xr.Dataset({"bid": ARRAY, "ask": ARRAY + 1}), value_column="bid"))


def test_arrays_and_row_numbers_are_undated():
    values = np.arange(20200101.0, 20200113.0).reshape(4, 3)
    panel = read_panel(values)
    np.testing.assert_array_equal(panel, values)
    assert panel["time"].to_numpy().tolist() == [0, 1, 2, 3]
    assert panel["series"].to_numpy().tolist() == ["column1", "column2", "column3"]
    frame = pd.DataFrame({"x": [1.5, 2.5, 0.5], "y": [1.0, 2.0, 4.0]}, index=[1990, 1991, 1992])
    assert read_panel(frame)["time"].dtype == np.int64
    xr.testing.assert_identical(read_panel(panel), panel)


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (np.zeros(3), "2-d array"),
        ([], "no input"),
        (FRAME[:0], "empty"),
        (FRAME.assign(A=np.inf), "row 0.*finite"),
        (FRAME.set_axis(pd.DatetimeIndex(["2020", None, "2021"])), "row 1.*not a date"),
        (xr.DataArray(np.zeros((2, 2, 2))), "dimensions"),
        ([FRAME, FRAME + 1], "'A' at 2020-01-13 is 1.234"),
        ([FRAME, np.ones((3, 2))], "no dates"),
        ("absent*.csv", "no such file"),
        (".", "folder"),
        ("s3://key:secret@bucket/x.csv", "^s3://bucket/x.csv: only http"),
    ],
)
def test_refused_inputs(item, message):
    with pytest.raises(InputError, match=message):
        read_panel(item)


def test_a_glob_joins_files_named_by_their_stems(tmp_path):
    for name in FRAME:
        FRAME[name].dropna().rename("Adj Close").to_csv(tmp_path / f"{name}.csv.gz")
    panel = read_panel(str(tmp_path / "*.gz"))
    assert_frame(panel)
    assert panel.attrs["sources"] == [str(tmp_path / f"{name}.csv.gz") for name in FRAME]


def test_ecb_agrees_with_its_package_and_keeps_its_attributes():
    from currency_converter import CurrencyConverter

    panel, day = read_panel("ecb"), pd.Timestamp("2015-01-15")
    assert panel.sel(time=day, series="CHF") == CurrencyConverter().convert(1, "EUR", "CHF", day.date())
    assert panel.attrs["quoted_per"] == "EUR"
    part = panel[-50:, :4]
    xr.testing.assert_identical(read_panel(part), part)
    assert "quoted_per" not in read_panel([part, FRAME]).attrs


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"p.csv": data})])
def test_a_small_archive_of_something_huge_is_refused(read, pack):
    with pytest.raises(InputError, match="unpacks to more than"):
        read(pack(b"0" * (limits.EXPANSION_ALLOWANCE + 1)))


def test_other_limits(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 4 GiB"):
        read_panel(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="columns are past the limit"):
        read("1," * limits.MAX_COLUMNS + "1\n")
    with pytest.raises(InputError, match="fields"):  # many names, each at its own time
        read_panel(
            pd.DataFrame(
                {"time": pd.date_range("2020", periods=40_000, freq="s"), "value": 1.0, "name": np.arange(40_000) // 2}
            )
        )
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(saved)
    with pytest.raises(InputError, match="fields"):
        read(saved.getvalue())


@pytest.mark.parametrize(
    "pack",
    [
        lambda data: bz2.compress(data, 1),
        lambda data: gzip.compress(gzip.compress(data)),
        lambda data: pa.compress(data, "zstd", asbytes=True),
        lambda data: zipped({"./prices.csv": data, "desktop.ini": "[.ShellClassInfo]", "x/Thumbs.db": b"\0"}),
        lambda data: zipped({"prices.csv": data, "notes.txt": "From a bank.", "terms.docx": b"PK", "SHA256SUMS": "a"}),
    ],
)
def test_archives_as_other_programs_pack_them(read, pack):
    assert_frame(read(pack(CSV)))


def test_a_series_is_named_alike_whichever_system_named_its_file(read):
    panel = read(zipped({"rates\\Zu\u0308rich.csv": FRAME["NA"].rename("Close").to_csv()}))
    assert panel["series"].to_numpy().tolist() == ["Z\u00fcrich"]


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b"X\n\0\0\0\3\0\4"),  # R
        b"SQLite format 3\0",
        pickle.dumps(FRAME),
        gzip.compress(tarfile.TarInfo("p.csv").tobuf()),
        zipped({"mimetype": "application/vnd.oasis", "content.xml": "<a/>"}),
        b"CDF\5\0\0",
        zipped({"prices.json": '{"a": 1}'}),
        b"[\n[1.5, 2.5],\n[3.5, 4.5]\n]",
        b"ID;PWXL;N;E\nC;Y1;X1;K1.5\nE\n",
        b"% weather\n@relation x\n@data\n1.5,2.5\n",
    ],
    ids=range(10),
)
def test_another_format_is_refused_with_the_list_of_formats(read, content):
    with pytest.raises(InputError, match="does not read this file's format") as refusal:
        read(content)
    assert all(row.name in str(refusal.value) for row in registry.FORMATS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<html><table><tr><td>Error</td><td>404</td></tr></table>", "web page"),
        (zipped({}), "no data file"),
        (zipped({"p.csv": CSV})[:-30], "archive is damaged"),
        (gzip.compress(CSV)[:-10], "archive is damaged"),
        (b"PAR1" + CSV, "Parquet file is damaged"),
        (CSV * 30 + b"\0", "line 121 holds a NUL byte"),
    ],
    ids=range(6),
)
def test_a_known_format_without_readable_data_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_hdf5_with_its_data_in_a_group_is_named_with_its_cure(tmp_path):
    FRAME.to_xarray().to_netcdf(tmp_path / "p.h5", engine="h5netcdf", group="prices")
    with pytest.raises(InputError, match=r"HDF5.*group=NAME"):
        read_panel(tmp_path / "p.h5")


def test_a_very_wide_table_keeps_each_series_own_dates(read):
    days = [["2020-01-13", "2020-01-14"][column % 2] for column in range(260)]
    panel = read("".join(f"Date,s{column}," for column in range(260)) + "\n" + "".join(f"{day},1.5," for day in days))
    np.testing.assert_array_equal(panel, [[1.5, np.nan] * 130, [np.nan, 1.5] * 130])


def test_a_number_shown_as_a_date_keeps_every_digit(read):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    values = [0.123456789012, 1.5, 43843.123456789, 2.5, 3.5]
    for row in [["date", "A"], *zip(pd.date_range("2020", periods=5), values, strict=True)]:
        book.active.append(row)
    book.active["B2"].number_format = book.active["B4"].number_format = "yyyy-mm-dd"
    book.save(saved)
    assert read(saved.getvalue())[:, 0].to_numpy().tolist() == values


def test_small_files_that_would_fill_the_memory_are_refused(read, tmp_path):
    with h5netcdf.File(tmp_path / "empty.nc", "w") as file:
        file.dimensions = {"time": 40_000, "series": 10_000}
        file.create_variable("x", ("time", "series"), "f8", chunks=(100, 100))
    nulls = pa.table({str(column): pa.nulls(10**6) for column in range(30)})
    pyarrow.parquet.write_table(nulls, tmp_path / "empty.parquet")
    for name in ("empty.nc", "empty.parquet"):
        with pytest.raises(InputError, match="nearly all are empty"):
            read_panel(tmp_path / name)
    book, saved = openpyxl.load_workbook(io.BytesIO(workbook(Data=SHEET_ROWS))), io.BytesIO()
    book["Data"]["ZZ60000"] = "x"
    book.save(saved)
    with pytest.raises(InputError, match="row 60000 and column ZZ; delete the stray"):
        read(saved.getvalue())


def test_a_panel_can_be_saved_with_its_attributes(tmp_path):
    read_panel(FRAME.tz_localize("UTC")).to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    assert_frame(read_panel(tmp_path / "saved.nc"))


@pytest.fixture
def server(monkeypatch):
    """A local server that gives its `answers` in turn, and keeps the `requests`."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "RETRY", download.RETRY.new(backoff_factor=0))

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            served.requests.append((self.path, self.headers["Authorization"]))
            answer = served.answers.pop(0)
            if answer == "silence":
                self.rfile.read()  # until the client gives up
                return
            self.send_response(200 if answer == "cut" else answer)
            self.send_header("Content-Length", str(len(CSV)))
            self.end_headers()
            self.wfile.write(CSV[:-3] if answer == "cut" else CSV)

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.requests = []
        served.url = f"http://me:hush%21@127.0.0.1:{served.server_port}/p.csv?key=hush"
        threading.Thread(target=served.serve_forever, args=(0.01,)).start()
        yield served
        served.shutdown()


def test_a_url_is_tried_again_and_keeps_its_secrets(server):
    server.answers = [503, "cut", 200]
    panel = read_panel(server.url)
    assert_frame(panel)
    assert server.requests == [("/p.csv?key=hush", "Basic " + base64.b64encode(b"me:hush!").decode())] * 3
    assert panel.attrs["sources"] == [f"http://127.0.0.1:{server.server_port}/p.csv"]
    assert "hush" not in str(panel.attrs)


@pytest.mark.parametrize(("answers", "cause"), [([404], "404"), ([500] * 3, "500"), (["silence"] * 3, "timed out")])
def test_a_failed_download_names_its_cause(server, monkeypatch, answers, cause):
    server.answers = list(answers)
    if "silence" in answers:
        monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.05)
    with pytest.raises(InputError, match=cause) as caught:
        read_panel(server.url)
    assert "hush" not in str(caught.value)


@pytest.mark.parametrize("rest", ["me:hush/x@host/p", "me:hush?x@host/p", "host/p?mail=a@hush", "host/p#hush"])
def test_odd_addresses_keep_their_secrets(rest):
    assert "hush" not in download.public_name("https://" + rest)
