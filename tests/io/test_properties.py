"""Random panels in random dialects come back as they were; damaged files raise InputError and nothing else."""

import csv
import gc
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from tailpipe import InputError

NAMES = ["NA", "EUR", "BT.A", "Zürich", "S&P 500", "gold, spot", "^DJI", "7203.T", "x_1", "Café"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%b %d, %Y", "%d/%m/%y", "%Y/%m/%d"]


def random_file(seed):
    """A panel, and its bytes in a dialect that leaves no doubt."""
    random = np.random.default_rng(seed)

    def one(*options):
        return options[random.integers(len(options))]

    names = [str(name) for name in random.permutation(NAMES)[: random.integers(2, 7)]]
    clock = one("", "", " %H:%M", " %I:%M:%S %p")
    start = pd.Timestamp("1975-01-01") + pd.Timedelta(days=int(random.integers(18_000)))
    times = pd.date_range(start, periods=random.integers(30, 90), freq="1030min" if clock else "B")
    walks = np.exp(random.normal(0, 0.02, (len(times), len(names))).cumsum(axis=0))
    values = (one(walks, walks - 1) * 10.0 ** random.integers(0, 6, len(names))).round(one(2, 4, 5))
    values[1:][random.random(values[1:].shape) < one(0, 0.1, 0.4)] = np.nan

    separator, (decimal, group) = one(",", ";", "\t", "|"), one(".,", ",.", ", ", ".'")
    grouped, marker = one("", ","), one("", ".", "-", "ND", "N/A", "null", "#N/A")
    case, spelling = one(str, str.upper, str.lower), one(*DATES) + clock

    def field(value):
        return marker if np.isnan(value) else format(value, grouped).translate({44: group, 46: decimal})

    records = [[case(time.strftime(spelling)), *map(field, row)] for time, row in zip(times, values, strict=True)]
    header = [case(one("Date", "time", "Datum", "", "as of")), *names]
    if one(True, False, False):
        header = [header[0], case(one("name", "what")), case("value")]
        records = [[day, name, text] for day, *texts in records for name, text in zip(names, texts, strict=True)]
        if one(True, False):
            records.sort(key=lambda record: names.index(record[1]))
    else:
        records = records[:: one(1, -1)]
    for _ in range(one(0, 3)):
        records.insert(random.integers(len(records)), one([], [""] * len(header)))
    title = one([], [["Prices, daily"], []], [["Source", "Some bank"], ["Updated", "2021-03-04"], []], [["# v2"]])
    footer = one([], [[], ["© 2021 Some bank; all rights reserved"]])
    trailing, text = one([], [""]), io.StringIO()
    writer = csv.writer(
        text, delimiter=separator, lineterminator=one("\n", "\r\n", "\r"), quoting=one(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    )
    writer.writerows([*title, *(row + trailing for row in [header, *records]), *footer])
    data = text.getvalue().encode(one("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return pd.DataFrame(values, times, names), one(bytes, bytes, gzip.compress)(data)


def test_random_panels_in_random_dialects_come_back(read):
    for seed in range(80):
        frame, data = random_file(seed)
        panel = read(data)
        assert panel["series"].to_numpy().tolist() == list(frame), seed
        np.testing.assert_array_equal(panel["time"], frame.index, str(seed))
        np.testing.assert_array_equal(panel, frame, str(seed))


def damage(data, random):
    at, length = random.integers(len(data)), random.integers(1, 40)
    junk = [b'"', b"\n", b",", b";", b" ", b"\0", b"-", b"e999", b"\xff", b"9" * 30, random.bytes(length)]
    return [
        data[:at],
        data[at:],
        data[:at] + data[at + length :],
        data[:at] + data[random.integers(len(data)) :],
        data[:at] + junk[random.integers(len(junk))] + data[at:],
        data[:at] + random.bytes(1) + data[at + 1 :],
    ][random.integers(6)]


def stored(kind, seed):
    frame, data = random_file(seed)
    saved = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo("p.csv"), data)
    elif kind == "xlsx":
        frame.to_excel(saved)
    elif kind == "parquet":
        frame.to_parquet(saved)
    elif kind == "spaced":
        return frame.to_string().encode()
    elif kind == "netcdf":
        return bytes(
            frame.set_axis([f"s{at}" for at in range(frame.shape[1])], axis=1).to_xarray().to_netcdf(engine="scipy")
        )
    return saved.getvalue() or data


@pytest.mark.parametrize(
    ("kind", "files"), [("text", 12), ("spaced", 3), ("zip", 2), ("xlsx", 2), ("parquet", 2), ("netcdf", 2)]
)
def test_damaged_files_give_a_sound_panel_or_one_line(read, kind, files):
    random, messages = np.random.default_rng(0), []
    for seed in range(files):
        data = stored(kind, seed)
        assert read(data).shape == random_file(seed)[0].shape  # or every damaged copy would be refused anyway
        for _ in range(8):
            try:
                panel = read(damage(data, random))
            except InputError as error:
                messages.append(str(error))
            else:
                assert (np.diff(panel["time"].to_numpy().astype(np.int64)) > 0).all()
                assert not np.isinf(panel).any()
    gc.collect()  # a file that was left open warns now, and fails this test
    assert messages
    assert all("prices.csv: " in message and message.isprintable() for message in messages)


def test_a_word_in_place_of_any_field_is_never_read_as_data(read):
    rows = [[f"2020-01-{day}", f"1.{day}", f"2.{day}"] for day in range(13, 18)]
    for row in range(len(rows)):
        for column in range(3):
            changed = [list(fields) for fields in rows]
            changed[row][column] = "oops"
            with pytest.raises(InputError, match=f"line {row + 2}: 'oops'"):
                read("\n".join(map(",".join, [["date", "A", "B"], *changed])))
