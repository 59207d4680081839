"""The fast way through large files gives what the careful way gives, or steps aside."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tailpipe import InputError
from tailpipe.io.formats import regular
from tailpipe.settings.reading import ReadSettings

ROWS = 1000
VALUES = np.exp(np.random.default_rng(0).normal(0, 0.01, (ROWS, 2)).cumsum(axis=0))
FRAME = pd.DataFrame(VALUES, pd.date_range("2001", periods=ROWS, name="date"), ["A", "NA"])
GAPPY = FRAME.mask(VALUES > 1.05)
PLAIN = FRAME.to_csv()
LINES = PLAIN.splitlines(keepends=True)


@pytest.fixture
def small_is_large(monkeypatch):
    return lambda: monkeypatch.setattr(regular, "SMALLEST_BYTES", 0)


def with_line(line):
    """A line that the sample does not meet, as line 503."""
    text = "".join([*LINES[:502], line, *LINES[502:]])
    sampled = regular._probe(io.BytesIO(text.encode()), len(text))
    assert sampled
    assert line.encode() not in sampled
    return text


@pytest.mark.parametrize(
    ("text", "is_regular"),
    [
        (PLAIN, True),
        ("\ufeff" + PLAIN.replace("NA", "Zürich") + "\n\n", True),
        ("Title\r\n\r\n" + GAPPY[::-1].to_csv(na_rep="ND", lineterminator="\r\n"), True),
        (GAPPY.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"), True),
        (FRAME.tz_localize("UTC").to_csv(), True),
        (FRAME.tz_localize("Asia/Tokyo").to_csv(), True),
        (FRAME.to_csv(index=False), True),
        (FRAME.stack().rename("value").to_csv(), True),
        (FRAME.set_axis(["007", "08"], axis=1).rename_axis(columns="id").stack().rename("value").to_csv(), True),
        (PLAIN + "Source: somebody\n", False),
        (with_line('1999-01-01,"1,234.5",2\n'), False),
        (with_line("1999-01-01,1.5\n"), False),
    ],
    ids=range(12),
)
def test_both_ways_agree(read, small_is_large, text, is_regular):
    careful = read(text)
    small_is_large()
    assert (regular.regular_table(text.encode(), ReadSettings(), []) is not None) == is_regular
    xr.testing.assert_identical(read(text), careful)


@pytest.mark.parametrize(
    "line", ["1999-01-01,oops,2\n", "1999-01-01,inf,2\n", ",1,2\n", "9999-01-01,1,2\n", "2001-01-01,7,7\n"]
)
def test_a_fault_between_the_sampled_lines_is_reported_with_its_line(read, small_is_large, line):
    small_is_large()
    with pytest.raises(InputError, match="line 503"):
        read(with_line(line))
