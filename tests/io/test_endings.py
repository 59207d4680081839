"""A download that broke off is noticed, in small and large files alike, and a sound one never is."""

import numpy as np
import pytest
import xarray as xr

from tailpipe import read_panel
from tailpipe.io.formats import regular
from tests.samples import prices

FRAME = prices("AB", 300).round(4)
FRAME.iloc[-1] = 91.2345, 82.8775
LAST = "2002-02-22"
WIDE = FRAME.to_csv(float_format="%.4f")
LONG = FRAME.assign(A=FRAME["A"].round(1)).rename_axis(columns="name").stack().rename("value").to_csv()
PAGE = '<html>\n<head><title>502 Bad Gateway</title></head>\n<body style="a, b">\nRay 1234, 5\n</body></html>\n'


@pytest.fixture(params=["small", "large"], autouse=True)
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(regular, "MIN_FILE_BYTES", 0)


def suspects(panel):
    return [(entry["time"], entry["series"]) for entry in panel.attrs["suspect_last_rows"]]


@pytest.mark.parametrize(
    ("lost", "value"), [(1, 82.877), (3, 82.8), (4, 82), (5, 82), (6, 8), (7, np.nan), (10, np.nan)]
)
def test_a_cut_last_line_is_read_as_it_is_and_flagged(read, lost, value):
    panel = read(WIDE[: -1 - lost])
    np.testing.assert_array_equal(panel[-1, 1], value)
    assert suspects(panel) == [(LAST, ["A", "B"])]
    assert panel.attrs["suspect_last_rows"][0]["reason"] in panel.attrs["reading"][-1]


def test_a_long_table_flags_one_series_and_judges_it_by_its_own_decimals(read):
    assert suspects(read(LONG[:-6])) == [(LAST, ["B"])]
    assert suspects(read(LONG[: LONG.rindex("\n", 0, -1)])) == []  # it ends in A, which has one decimal


def test_whole_numbers_are_judged_by_their_digits(read):
    text = (FRAME * 100).round().astype(int).to_csv()
    assert suspects(read(text[:-3])) == [(LAST, ["A", "B"])]
    assert suspects(read(text[:-1])) == []


@pytest.mark.parametrize("page", [PAGE, '{"error": "rate limit"}', "503 Service Unavailable\n", "Error: try later"])
def test_an_error_page_is_left_out_with_any_number_that_runs_into_it(read, page):
    after, glued = read(WIDE + page), read(WIDE[:-6] + page)
    xr.testing.assert_equal(after, read(WIDE))
    np.testing.assert_array_equal(glued[-1], [91.2345, np.nan])
    assert suspects(after) == suspects(glued) == [(LAST, ["A", "B"])]


@pytest.mark.parametrize(
    "text",
    [
        WIDE[:-1],
        WIDE[:-6] + "\n",
        FRAME.to_csv()[:-2],  # 82.877, in a column that drops trailing zeros
        prices("AB", 300).to_csv()[:-1],
        FRAME[::-1].to_csv(sep=";", decimal=",", lineterminator="\r\n")[:-2],
        FRAME.to_csv(quoting=1)[:-1],
        FRAME.assign(note="").to_csv()[:-1],
        FRAME.assign(note="<p>fine</p>").to_csv(),
        FRAME.mask(FRAME["A"] < 92, axis=0).to_csv()[:-1],
        WIDE + "Source: a bank, errors and omissions excepted",
    ],
    ids=range(10),
)
def test_a_sound_file_is_not_flagged(read, text):
    assert suspects(read(text)) == []


def test_an_error_page_is_noticed_after_a_single_row(read):
    panel = read(f"date,A,B\n{LAST},91.2345,82<html>Sorry</html>")
    np.testing.assert_array_equal(panel, [[91.2345, np.nan]])
    assert suspects(panel) == [(LAST, ["A", "B"])]


def test_each_input_is_judged_by_itself(tmp_path):
    for name in "AB":
        (tmp_path / f"{name}.csv").write_text(FRAME[name].to_csv(float_format="%.4f")[: -4 if name == "B" else -1])
    assert suspects(read_panel(str(tmp_path / "*.csv"))) == [(LAST, ["B"])]
