"""Each kind of text export, in a few invented lines."""

import re

import numpy as np
import pandas as pd
import pytest

from tailpipe import InputError

NAN = np.nan
DAYS = ["2020-01-13", "2020-01-14"]
AB = {"A": [1.5, 1.75], "B": [20.25, 21.0]}
HOURS = pd.date_range("2020-01-13", periods=1000, freq="h")
LONE = {"prices": [1.5, 1.75]}


def assert_panel(panel, series, times=DAYS):
    assert panel["series"].to_numpy().tolist() == list(series)
    np.testing.assert_array_equal(panel, np.array(list(series.values()), dtype=float).T)
    np.testing.assert_array_equal(panel["time"], np.array(times, "M8[ns]") if times else range(len(panel)))
    assert panel["time"].dtype == ("M8[ns]" if times else np.int64)


def rows(template):
    """The two days of AB, each written by the template."""
    return "".join(template.format(d=d, a=a, b=b) + "\n" for d, a, b in zip((13, 14), *AB.values(), strict=True))


BODY = rows("2020-01-{d},{a},{b}")
ONE = rows("2020-01-{d},{a}")

KINDS = {
    "pipes": ("date|A|B\n" + BODY.replace(",", "|"), AB),
    "sep line": ("sep=;\ndate;A;B\n" + BODY.replace(",", ";"), AB),
    "padded quotes": ('"date", "A", "B"\n' + rows('"2020-01-{d}", "{a}", "{b}"'), AB),
    "trailing separators on data only": ("date,A,B\n" + rows("2020-01-{d},{a},{b},,"), AB),
    "ragged": ("date,A,B\n2020-01-13,1.5\n2020-01-14,1.75,21\n", {"A": AB["A"], "B": [NAN, 21]}),
    "no header": (BODY, {"column2": AB["A"], "column3": AB["B"]}),
    "header without the row names": ("A,B\n" + BODY, AB),
    "commented header": ("# made by hand\n# date,A,B\n" + BODY, AB),
    "numeric names": ("date,7203,6758\n" + BODY, {"7203": AB["A"], "6758": AB["B"]}),
    "maturities": ("Rates\nUnit,pct,pct\nDate,0.5,1.0\n\n" + BODY, {"0.5": AB["A"], "1.0": AB["B"]}),
    "tickers like other words": ("date,NA,LOW\n" + BODY, {"NA": AB["A"], "LOW": AB["B"]}),
    "time words in names": ("Date,1 Mo,10 Year\n" + BODY, {"1 Mo": AB["A"], "10 Year": AB["B"]}),
    "station before the date": ("STN,date,A,B\n" + rows("260,2020-01-{d},{a},{b}"), AB),
    "day of the year": ("YEAR,DOY,A,B\n" + rows("2020,{d},{a},{b}"), AB),
    "marks on every number": ("date,A,B\n" + rows("2020-01-{d},{a} e,{b} [r]"), AB),
    "mark without a space": ("date,A,B\n" + BODY.replace("1.75", "1.75p"), AB),
    "date last": ("A,B,date\n" + rows("{a},{b},2020-01-{d}"), AB),
    "row numbers first": (",date,A,B\n" + rows("{d},2020-01-{d},{a},{b}"), AB),
    "weekday column": ("Day,Date,A,B\n" + rows("Mon,2020-01-{d},{a},{b}"), AB),
    "dated title": ("2020-02-01\nPrices, daily, in USD, all, of, them\n\ndate,A,B\n" + BODY, AB),
    "keys and values above": ("Rows,2\nVersion,1.5\nFrom,2020-01-13\ndate,A\n" + ONE, {"A": AB["A"]}),
    "units below": ("when,A,B\n,USD,EUR\n" + BODY, AB),
    "labelled rows below": (",A,B\nunit,USD,EUR\nDecimals,4,2\nlast update,2020-02-01,2020-02-01\n" + BODY, AB),
    "codes over descriptions": ("Series code,A,B\nName of series,Dollar,Euro\nUnit,x,y\n" + BODY, AB),
    "codes among labelled rows": ("Titre :,x,y\nCode série :,A,B\nMéthode :,p,q\n" + BODY, AB),
    "key over labelled rows": (",A\nCollection:,Average\nPeriod\\Unit:,[dollar]\n" + ONE, {"A": AB["A"]}),
    "rate with its units": ("nominal,date,rate\n" + rows("100,2020-01-{d},{a}"), LONE),
    "tickers like fields": ("date,PRICE,LOW\n" + BODY, {"PRICE": AB["A"], "LOW": AB["B"]}),
    "ticker over field": (",A,B\nDates,PX_LAST,PX_LAST\n" + BODY, AB),
    "note over two lines": ('"A note,\nin two lines"\ndate,"A\n",B\n' + BODY, AB),
    "footer": ("date,A,B\n" + BODY + "Total,3.25,41.25\n\nCopyright 2020, Someone\nRows,2\n", AB),
    "footer of codes": ("date,A,B\n" + BODY + "\nISO code,A,B\nunits,1,100\n", AB),
    "annual table below": (",A,B\n" + rows("202001{d},{a},{b}") + "\n Annual\n,A,B\n  2020,9.5,9.5\n", AB),
    "header repeated": ("date,A,B\n" + BODY.replace("\n", "\ndate,A,B\n", 1), AB),
    "status columns": ("date,A,A status,B,B_FLAG\n" + rows("2020-01-{d},{a},P,{b},0"), AB),
    "agreeing repeats": ("date,A,B\n" + BODY + "2020-01-13,1.50,\n", AB),
    "generic header": ("Date,Value\n" + ONE, LONE),
    "ticker above": ("Symbol,XYZ\nDate,Close\n" + ONE, {"XYZ": AB["A"]}),
    "ticker beside": ("symbol,date,close\n" + rows("XYZ,2020-01-{d},{a}"), {"XYZ": AB["A"]}),
    "currency beside": ("date,price,currency\n" + rows("2020-01-{d},{a},USD"), LONE),
    "aligned": (
        "Daily rates\n\nDate          A      B\n----------  ---  -----\n" + rows("{d} Jan 2020 {a:4} {b:6}"),
        AB,
    ),
    "aligned with a blank": (
        "date        US dollar   B\n2020-01-13             20.25\n2020-01-14       1.75  21.00\n",
        {"US dollar": [NAN, 1.75], "B": AB["B"]},
    ),
    "single spaces": ("date A B\n" + BODY.replace(",", " "), AB),
    "spaces and decimal commas": ("date A B\n" + BODY.replace(",", " ").replace(".", ","), AB),
    "markdown": ("| date | A | B |\n|---|---|---|\n" + rows("| 2020-01-{d} | {a} | {b} |"), AB),
    "long": ("name,date,value\n" + rows("A,2020-01-{d},{a}") + rows("B,2020-01-{d},{b}"), AB),
    "long without header": (rows("2020-01-{d},A,{a}\n2020-01-{d},B,{b}"), AB),
    "long with NA": ("date,ticker,px\n" + rows("2020-01-{d},NA,{a}\n2020-01-{d},B,{b}"), {"NA": AB["A"], "B": AB["B"]}),
    "long with numbers for names": (
        "PERMNO,date,PRC\n" + rows("10107,202001{d},{a}\n14593,202001{d},{b}"),
        {"10107": AB["A"], "14593": AB["B"]},
    ),
    "long with many attributes": (
        "FREQ;BASE_CUR;Base Currency;DECIMALS;UNIT_MULT;TIME_PERIOD;OBS_VALUE;OBS_STATUS\n"
        + rows("B;A;Some dollar;4;0;2020-01-{d};{a};A\nB;B;Some yen;2;2;2020-01-{d};{b};E"),
        AB,
    ),
    "long with one series": (
        "KEY,FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS,BASE_PER\n" + rows("EXR.D.A,D,2020-01-{d},{a},4,2015"),
        {"EXR.D.A": AB["A"]},
    ),
    "long with two keys": (
        "date,from,to,rate\n" + rows("2020-01-{d},A,X,{a}\n2020-01-{d},A,Y,{b}\n2020-01-{d},B,X,{a}"),
        {"A X": AB["A"], "A Y": AB["B"], "B X": AB["A"]},
    ),
    "long bars": (
        "date,open,high,low,close,volume,Name\n" + rows("2020-01-{d},1,2,1,{a},9,A\n2020-01-{d},1,22,1,{b},9,B"),
        AB,
    ),
    "bars, adjusted": ("Date,Open,High,Low,Close*,Adj Close**,Volume\n" + rows("2020-01-{d},1,3,1,2,{a},9"), LONE),
    "bars with dollars": ("Date,Close/Last,Volume,Open,High,Low\n" + rows("01/{d}/2020,${a},9,$1,$2,$1"), LONE),
    "bars, numbered": ("date,1. open,2. high,3. low,4. close\n" + rows("2020-01-{d},1,3,1,{a}"), LONE),
    "bars with the previous close": (
        "Date,Prev Close,Open Price,High Price,Low Price,Last Price,Close Price\n" + rows("{d}-Jan-2020,7,1,3,1,2,{a}"),
        LONE,
    ),
    "bars in German": (
        "Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke\n"
        + rows("{d}.01.20;1;3;1;{a};1.234").replace("1.5", "1,5").replace("1.75", "1,75"),
        LONE,
    ),
    "close and volume": ("date,close,volume\n" + rows("2020-01-{d},{a},900"), LONE),
    "bars with prefixes": (
        "Index,A.Open,A.High,A.Low,A.Close,LOW.Open,LOW.High,LOW.Low,LOW.Close\n"
        + rows("2020-01-{d},1,2,1,{a},1,22,1,{b}"),
        {"A": AB["A"], "LOW": AB["B"]},
    ),
    "bars under merged tickers": (",A,,B,\nDate,Open,Close,Open,Close\n" + rows("2020-01-{d},1,{a},1,{b}"), AB),
    "bars over one ticker": (
        "Price,Close,High,Low,Open\nTicker,XYZ,XYZ,XYZ,XYZ\nDate,,,,\n" + rows("2020-01-{d},{a},2,1,1"),
        {"XYZ": AB["A"]},
    ),
    "closes over tickers": ("Price,Close,Close\nTicker,A,B\nDate,,\n" + BODY, AB),
    "identifier beside": ("station_id,date,A\n" + rows("4711,2020-01-{d},{a}"), {"A": AB["A"]}),
    "place beside": ("date,LATITUDE,A\n" + rows("2020-01-{d},40.7,{a}"), {"A": AB["A"]}),
    "padded identifier beside": ("gauge,date,A\n" + rows("004711,2020-01-{d},{a}"), {"A": AB["A"]}),
    "long with site numbers": (
        "site_no,date,flow\n" + rows("011,2020-01-{d},{a}\n012,2020-01-{d},{b}"),
        {"011": AB["A"], "012": AB["B"]},
    ),
    "quality column named after its series": ("date,A,A_q,B\n2020-01-13,1.5,E,20.25\n2020-01-14,1.75,0,21\n", AB),
    "marks after numbers": ("date,A,B\n2020-01-13,1.5,20.25*\n2020-01-14,1.75 (p),21\n", AB),
    "a mark on a missing value": ("date\tA\n2020-01-13\t: c\n2020-01-14\t1.75\n", {"A": [NAN, 1.75]}),
    "tickers like parts of a date": (
        "date,MO,DD\n" + rows("2020-01-{d},{d}4,{d}7"),
        {"MO": [134, 144], "DD": [137, 147]},
    ),
    "parts of the date again": ("date,MO,DD,A\n" + rows("2020-01-{d},1,{d},{a}"), {"A": AB["A"]}),
    "units under commented names": ("#YY MM DD A B\n#yr mo dy m/s hPa\n" + rows("2020 01 {d} {a} {b}"), AB),
    "packed dates under any name": ("giorno;A\n" + rows("{d}012020;{a}"), {"A": AB["A"]}),
    "days as intervals": ("week,A\n" + rows("{d}.01.2020 - 2{d}.01.2020,{a}").replace("- 21", "- 2"), {"A": AB["A"]}),
    "HTML with merged headers": (
        "<html><table><tr><td>Menu</table><table><tr><th rowspan=2>Date<th colspan=2>A<th colspan=2>B"
        "<tr><th>Open<th>Close<th>Open<th>Close" + rows("<tr><td>2020-01-{d}<td>1<td><b>{a}</b><td>1<td>{b}&nbsp;"),
        AB,
    ),
    "HTML with a merged note among the rows": (
        "<table><tr><th>Date<th>A<th>B"
        + rows("<tr><td>2020-01-{d}<td>{a}<td>{b}").replace("\n", "<tr><td colspan=3>Holiday", 1),
        AB,
    ),
    "year, month and day": ("Year,Month,Day,A,B\n" + rows("2020,1,{d},{a},{b}"), AB),
}


@pytest.mark.parametrize("kind", KINDS)
def test_kind_reads_with_no_flags(read, kind):
    text, series = KINDS[kind]
    assert_panel(read(text), series)


@pytest.mark.parametrize(
    "text",
    [
        "A,B\n1.5,20.25\n1.75,21\n",
        '"","A","B"\n"1",1.5,20.25\n"2",1.75,21\n',
        "Storms\nCount,2\n\nA,B\n1.5,20.25\n\n1.75,21\nTotal,41.25\n",
        "A;B\n1,5;20,25\n1,75;21\n",
        "A B\n1.5 20.25\n1.75 21\n",
        "site,A,B\nnorth,1.5,20.25\nsouth,1.75,21\n",
    ],
)
def test_undated_tables(read, text):
    assert_panel(read(text), AB, times=None)


def test_dates_without_separators_may_come_last(read):
    text = "A,Data\n" + "".join(f"{day}.5,{day}012020\n" for day in (13, 14, 15))
    assert_panel(read(text), {"A": [13.5, 14.5, 15.5]}, [*DAYS, "2020-01-15"])


def test_sorted_amounts_are_not_dates(read):
    amounts = [12000, 15500, 20000, 31000, 45000]
    panel = read("loss,cost\n" + "".join(f"{amount},1.5\n" for amount in amounts))
    assert_panel(panel, {"loss": amounts, "cost": [1.5] * 5}, times=None)


def test_dates_across_the_top(read):
    text = "Source,Bank\n\nCountry,Code,Indicator,2018,2019,2020,\nAland,A,Rate,1.5,1.75,,\nBland,B,Rate,20.25,21,22,\n"
    assert_panel(read(text), {"A": [1.5, 1.75, NAN], "B": [20.25, 21, 22]}, ["2018", "2019", "2020"])


@pytest.mark.parametrize("marker", ["", ".", "-", "ND", "N/A", "NA", "null", "#N/A", "#DIV/0!", "NaN", " n.a. ", ":"])
def test_missing_markers(read, marker):
    assert_panel(read(f"date,A\n2020-01-13,{marker}\n2020-01-14,2.5\n"), {"A": [NAN, 2.5]})


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("1'234.50", 1234.5),
        ("12,34,567.5", 1234567.5),
        ("1.234.567", 1234567),
        ("0,123", 0.123),
        ("−1.5", -1.5),
        ("(1.5)", -1.5),
        ("1.5-", -1.5),
        ("+1.5%", 1.5),
        ("-$1.5", -1.5),
        ("1,5 €", 1.5),
        ("1,5E-03", 0.0015),
        ("0.1234567890123456789", 0.1234567890123456789),
        ("9007199254740993.0000001", 9007199254740994.0),
    ],
)
def test_numbers(read, field, value):
    assert_panel(read(f"date;A\n2020-01-13;{field}\n2020-01-14;7\n"), {"A": [value, 7]})


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("12/01/2020", "13/01/2020", "2020-01-12"),
        ("1/12/2020", "1/13/2020", "2020-01-12"),
        ("12.1.2020", "13.1.2020", "2020-01-12"),
        ("12/01/20", "13/01/20", "2020-01-12"),
        ("98/01/12", "98/01/13", "1998-01-12"),
        ("2020.01.12", "2020.01.13", "2020-01-12"),
        ("20200112", "20200113", "2020-01-12"),
        ("12012020", "13012020", "2020-01-12"),
        ("12-Jan-62", "13-Jan-62", "1962-01-12"),
        ("12 Jan 20", "13 Jan 20", "2020-01-12"),
        ("12JAN2020", "13JAN2020", "2020-01-12"),
        ("Sunday, January 12th, 2020", "Monday, January 13th, 2020", "2020-01-12"),
        ("12. März 2020", "13. März 2020", "2020-03-12"),
        ("12 de agosto de 2020", "13 de agosto de 2020", "2020-08-12"),
        ("2020年1月12日", "2020年1月13日", "2020-01-12"),
        ("2020M03", "2020M04", "2020-03-01"),
        ("202003", "202004", "2020-03-01"),
        ("Mar-98", "Apr-98", "1998-03-01"),
        ("2020-Q2", "2020-Q3", "2020-04-01"),
        ("2020-W02", "2020-W03", "2020-01-06"),
        ("1998", "1999", "1998-01-01"),
        ("43842", "43843", "2020-01-12"),
        ("43842.041666667", "43843", "2020-01-12T01:00"),
        ("1578787200", "1578873600", "2020-01-12"),
        ("1578787200123", "1578873600000", "2020-01-12T00:00:00.123"),
        ("1/12/2020 12:05 AM", "1/13/2020 1:00 PM", "2020-01-12T00:05"),
        ("20200112 170000", "20200113 170000", "2020-01-12T17:00"),
        ("2020-01-12T16:00:00.123456789Z", "2020-01-13T16:00Z", "2020-01-12T16:00:00.123456789"),
        ("2020-01-12 16:00:00-05:00", "2020-07-13 16:00:00-04:00", "2020-01-12T21:00"),
        ("12.01.2020 16:00:00.000 GMT+0530", "13.01.2020 16:00:00.000 GMT+0530", "2020-01-12T10:30"),
        ("2020-01-12-16", "2020-01-12-17", "2020-01-12T16:00"),
        ("20200112:1610", "20200112:1710", "2020-01-12T16:10"),
        ("2020-01-12-16.10.05", "2020-01-12-17.00.00", "2020-01-12T16:10:05"),
        ("2020_01_12", "2020_01_13", "2020-01-12"),
        ("2020011216", "2020011217", "2020-01-12T16:00"),
        ("1578787200000", "1578873600000000", "2020-01-12"),
        ("12.01.2020 16:00 - 17:00", "13.01.2020 17:00 - 18:00", "2020-01-12T16:00"),
        ("2020-01-12T16:00Z/2020-01-12T17:00Z", "2020-01-12T17:00Z/2020-01-12T18:00Z", "2020-01-12T16:00"),
        ("2020-01-12 16:00 EST", "2020-07-13 16:00 EDT", "2020-01-12T21:00"),
    ],
)
def test_date_spellings(read, first, second, expected):
    panel = read(f"date;A\n{second};2.5\n{first};1.5\n")
    assert panel["time"][0] == np.datetime64(expected)
    assert panel[:, 0].to_numpy().tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    "text",
    [
        "2020.01.13,09:30,1.5\n2020.01.13,10:00,1.75\n",
        "<DATE>,<TIME>,<CLOSE>\n20200113,93000,1.5\n20200113,100000,1.75\n",
        "Time,Date,Value\n9:30 am,13/01/2020,1.5\n10:00 am,13/01/2020,1.75\n",
        "year,month,day,hour,minute,value\n2020,1,13,9,30,1.5\n2020,1,13,10,0,1.75\n",
        "YY MM DD hh mm value\n20 01 13 09 30 1.5\n20 01 13 10 00 1.75\n",
        "Date,Hours,prices\n2020-01-13,09:30 - 10:00,1.5\n2020-01-13,10:00 - 10:30,1.75\n",
        "date time close\n2020-01-13 09:30:00 1.5\n2020-01-13 10:00:00 1.75\n",
    ],
)
def test_date_and_clock_in_separate_columns(read, text):
    assert_panel(read(text), LONE, ["2020-01-13T09:30", "2020-01-13T10:00"])


def test_day_and_month_are_decided_by_the_last_row(read):
    text = "date,A\n" + "".join(f"01/02/2020 {m // 60}:{m % 60:02},1.5\n" for m in range(1000)) + "01/13/2020 0:00,2\n"
    assert read(text)["time"][0] == np.datetime64("2020-01-02")


@pytest.mark.parametrize(
    ("encoding", "time", "name"),
    [
        ("utf-8-sig", "date", "Zürich €"),
        ("utf-16", "date", "Zürich €"),
        ("utf-16-be", "date", "Zürich €"),
        ("utf-32", "date", "Zürich €"),
        ("cp1252", "date", "Zürich €"),
        ("cp1252", "date", "Société Générale (£)"),
        ("cp1252", "date", "Gold (£)"),
        ("cp1252", "date", "flow m³/s"),
        ("cp1252", "Fecha", "España"),
        ("gbk", "date", "原油"),
        ("cp1250", "Data", "Złoty średni"),
        ("cp1251", "Дата", "Рубль"),
        ("cp932", "日付", "円相場"),
        ("gbk", "日期", "人民币"),
        ("cp949", "날짜", "원화"),
    ],
)
def test_encodings(read, encoding, time, name):
    assert_panel(read(f"{time},{name}\r\n{ONE}".encode(encoding)), {name: AB["A"]})


def price_bars(count=60):
    random = np.random.default_rng(0)
    close = 100 * np.exp(random.normal(0, 0.01, count).cumsum())
    opening = np.r_[100, close[:-1]] * np.exp(random.normal(0, 0.002, count))
    wicks = random.uniform(0, 0.5, (2, count))
    bars = {"o": opening, "h": np.maximum(opening, close) + wicks[0], "l": np.minimum(opening, close) - wicks[1]}
    return bars | {"c": close, "a": 0.9 * close, "v": random.integers(1, 10**6, count)}


def written(columns, header=""):
    days = np.datetime64("2020-01-01") + np.arange(len(columns[0]))
    return header + "".join(",".join(map(str, row)) + "\n" for row in zip(days, *columns, strict=True))


@pytest.mark.parametrize("header", ["", "Päivämäärä,q,w,e,r,t,y"])
@pytest.mark.parametrize("order", ["ohlc", "ohlcv", "cohlv", "ochlv", "vlhco", "ohlcav", "ohlcva"])
def test_bars_are_recognised_by_their_numbers(read, order, header):
    bars = price_bars()
    header = header and ",".join(header.split(",")[: len(order) + 1]) + "\n"
    panel = read(written([bars[field] for field in order], header))
    assert panel["series"].to_numpy().tolist() == ["prices"]
    np.testing.assert_array_equal(panel[:, 0], bars["a" if "a" in order else "c"])


@pytest.mark.parametrize("heights", [(1, 1, 1, 1), (1, 2, 2, 3), (1, 1.1, 1.1, 1.2), (1, 1.03, 1.03, 1.06)])
def test_four_series_are_no_bars(read, heights):
    moves = np.random.default_rng(1).normal(0, 0.01, (5, 200)).cumsum(axis=1)
    assert read(written(np.array(heights)[:, None] * np.exp(moves[0] + 0.2 * moves[1:]))).sizes["series"] == 4


REFUSED = {
    "day or month": ("date,A\n01/02/2020,1.5\n02/02/2020,2.5\n", "line 2.*--date-order dmy or --date-order mdy"),
    "both orders": ("date,A\n13/01/2020,1.5\n14/01/2020,1.5\n01/15/2020,2.5\n", "line 4.*not a date"),
    "impossible day": ("date,A\n2020-02-28,1.5\n2020-02-30,2.5\n", "line 3.*2020-02-30"),
    "year out of range": ("date,A\n2020-02-28,1.5\n9999-12-31,2.5\n", "line 3.*2261"),
    "no year": ("date,A\nJan-30,1.5\nJan-31,2.5\nFeb-01,2.5\n", "years.*unclear"),
    "damaged first date": ("date,A,B\n2020-01-1x,1.5,2\n" + BODY, "line 2.*not a date"),
    "damaged last date": ("date,A,B\n" + BODY + "2020-01-1x,1.5,2\n", "line 4.*not a date"),
    "row without date": ("date,A,B\n" + BODY.replace("\n", "\n,1,2\n", 1), "line 3.*has no date"),
    "unknown dates": ("date,A\n2020_013,1.5\n2020_014,2.5\n", "--date-format"),
    "numbers or dates": ("when,A\n43842,1.5\n43843,2.5\n43844,2.5\n", "--time-column"),
    "some zones": ("date,A\n2020-01-13 10:00Z,1.5\n2020-01-13 11:00,2.5\n", "line 3.*--time-zone"),
    "unclear zone": ("date,A\n2020-01-13 10:00 IST,1.5\n", "line 2.*--time-zone"),
    "stray word": ('"two\nlines"\n\ndate,A,B\n\n' + BODY + "2020-01-15,closed,2\n", "line 8: 'closed' in 'A'"),
    "mostly words": ("date,A,B\n2020-01-11,x,1\n2020-01-12,x,1\n2020-01-13,1.5,1\n", "line 2: 'x'"),
    "stray word, undated": ("A,B\n1,2\n3,oops\n5,6\n", "line 3: 'oops'"),
    "stray word in first row": ("A,B\n1,oops\n3,4\n5,6\n7,8\n", "line 2: 'oops'"),
    "infinity": ("date,A\n2020-01-13,1e999\n", "line 2.*finite"),
    "comma alone": ('date,A\n2020-01-13,"1,234"\n2020-01-14,"1,236"\n', "line 2.*--decimal"),
    "point alone": ("date;A\n2020-01-13;1.234\n2020-01-14;987\n", "line 2.*--decimal"),
    "two marks": ("date;A\n2020-01-12;1,25\n2020-01-13;1.5\n2020-01-14;1,75\n", "line 3.*decimal mark"),
    "unquoted thousands": ("date,A,B\n" + BODY + "2020-01-15,1,234.5,2\n", "line 4.*beyond"),
    "unquoted decimal commas": ("when,A\n2020-01-13,1,5\n2020-01-14,1,75\n", "line 2.*beyond"),
    "one column of decimal commas": ("A\n1,5\n2,5\n3,25\n", "line 2.*beyond"),
    "conflict": ("date,A,B\n" + BODY + "2020-01-13,1.6,20.25\n", "line 2 and line 4 conflict"),
    "conflict, long": ("date,name,x\n" + rows("2020-01-{d},A,{a}\n2020-01-{d},B,{b}") + "2020-01-13,A,9\n", "line 6"),
    "same name": ("date,A,A\n" + BODY, "both called 'A'"),
    "name in two cases": ("date,name,x\n2020-01-12,a,1\n" + rows("2020-01-{d},A,{a}\n2020-01-{d},B,{b}"), "spelling"),
    "two values": ("date,name,bid,ask\n" + rows("2020-01-{d},A,{a},2\n2020-01-{d},B,{b},2"), "--value-column"),
    "two tables": ("date,A,B\n" + BODY + "\ndate,C,D\n2020-01-15,7,8\n", "line 5.*--data-rows"),
    "own dates": ("trade date,A,value date,B\n" + rows("2020-01-{d},{a},2020-02-{d},{b}"), "different dates"),
    "own dates on the right": ("A,date,B,date\n" + rows("{a},2020-01-{d},{b},2020-02-{d}"), "different dates"),
    "own dates as serials": ("date,A,expiry date,B\n" + rows("2020-01-{d},{a},439{d},{b}"), "different dates"),
    "quarters and months": ("date,A\n2020-Q1,1.5\n2020-02,2.5\n2020-03,2.5\n", "mix quarters and months"),
    "a year among months": ("date,A\n2020-11,1.5\n2020-12,2.5\n2020,2.5\n", "mix years and months"),
    "pence among pounds": ("date,A\n2020-01-12,1.5\n2020-01-13,1.6\n2020-01-14,170 p\n", "line 4: '170 p'"),
    "open quote": ('date,A,B\n2020-01-12,"1,2\n' + BODY, "line 2.*quote"),
    "unaligned blank": ("date A B\n2020-01-12 1.25 2\n2020-01-13 20.25\n2020-01-14 1 21.5\n", "line 3.*aligned"),
    "stray byte": (
        "date,Zürich,Genève\n".encode().replace("è".encode(), b"\xe8") + BODY.encode(),
        "line 1.*--encoding",
    ),
    "six digits": ("when,A\n" + "".join(f"{day:%d%m%y},1.5\n" for day in HOURS[::24]), "'when' may hold dates"),
    "empty": ("\n", "empty"),
    "header only": ("date,A\n", "no table"),
    "header only, with a number": ("date,A,S&P 500\n", "no table"),
    "own dates after the values": (
        "A,,B,\nPX_LAST,Date,PX_LAST,Date\n1.5,2020-01-13,21.5,2020-01-14\n1.75,2020-01-14,22.5,2020-01-15\n",
        "columns 2 and 4 hold different dates",
    ),
    "web page": ("<!DOCTYPE html><p>Sign in</p>", "web page"),
    "footnote in HTML": (
        "<table><tr><th>Date<th>A" + rows("<tr><td>2020-01-{d}<td>{a}") + "<tr><td>2020-01-15<td>7.5<sup>1</sup>",
        "'7.5 1' in 'A'",
    ),
    "binary": (bytes(range(256)), "does not read this file's format"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusal_names_file_and_cause(read, case):
    text, message = REFUSED[case]
    with pytest.raises(InputError) as refusal:
        read(text)
    assert re.search(f"prices.csv: .*{message}", refusal.value.message)
    assert not re.search("--[a-z]", str(refusal.value))


OVERRIDES = {
    "separator": ("date:A:B\n" + BODY.replace(",", ":"), {"separator": ":"}, AB),
    "encoding": (f"date,Δ\n{ONE}".encode("cp737"), {"encoding": "cp737"}, {"Δ": AB["A"]}),
    "decimal": ("date;A\n2020-01-13;1.234\n2020-01-14;987\n", {"decimal": "comma"}, {"A": [1234, 987]}),
    "missing with a decimal comma": (
        "date;A\n2020-01-13;-99,990\n2020-01-14;99,0\n",
        {"missing": "-99,99"},
        {"A": [NAN, 99]},
    ),
    "two missing numbers": (
        "date,A,B\n2020-01-13,-99,1.5\n2020-01-14,99.0,2\n",
        {"missing": "-99,99"},
        {"A": [NAN, NAN], "B": [1.5, 2]},
    ),
    "missing": (
        "date,A,B\n2020-01-13,shut,-99.0\n2020-01-14,1,2\n",
        {"missing": "shut,-99"},
        {"A": [NAN, 1], "B": [NAN, 2]},
    ),
    "header row": ("x,A,B\ndate,C,D\n" + BODY, {"header_row": 1}, AB),
    "no header row": ("date,A\n" + ONE, {"header_row": 0}, LONE),
    "data rows": ("date,C,D\n2020-01-15,7,8\n\ndate,A,B\n" + BODY, {"data_rows": "5:"}, AB),
    "time column": ("date,paid,A\n" + rows("2021-01-{d},2020-01-{d},{a}"), {"time_column": "paid"}, {"A": AB["A"]}),
    "time column by number": ("when,A\n43843,1.5\n43844,1.75\n", {"time_column": 1}, {"A": AB["A"]}),
    "date order": ("date,A\n" + rows("20/01/{d},{a}"), {"date_order": "ymd"}, {"A": AB["A"]}),
    "date format": ("date,A\n" + rows("2020_0{d},{a}"), {"date_format": "%Y_%j"}, {"A": AB["A"]}),
    "time zone": ("date,A\n" + rows("2020-01-{d} 09:00,{a}"), {"time_zone": "Asia/Tokyo"}, {"A": AB["A"]}),
    "local time": ("date,A\n" + rows("2020-01-{d} 00:00+09:00,{a}"), {"time_zone": "local"}, {"A": AB["A"]}),
    "layout": ("date,Open,Close\n" + BODY, {"layout": "wide"}, {"Open": AB["A"], "Close": AB["B"]}),
    "transposed": ("x,2020-01-13,2020-01-14\nA,1.5,1.75\nB,20.25,21\n", {"layout": "transposed", "header_row": 1}, AB),
    "name column": (rows("2020-01-{d},1,{a}\n2020-01-{d},2,{b}"), {"name_column": 2}, {"1": AB["A"], "2": AB["B"]}),
    "value column": ("date,Open,Close\n" + BODY, {"value_column": "open"}, LONE),
    "value field": (
        "date,A_open,A_close,B_open,B_close\n" + rows("2020-01-{d},{a},1,{b},1"),
        {"value_column": "open"},
        AB,
    ),
}


@pytest.mark.parametrize("case", OVERRIDES)
def test_every_guess_can_be_overridden(read, case):
    text, settings, series = OVERRIDES[case]
    assert_panel(read(text, **settings), series)


def test_time_column_none_gives_an_undated_table(read):
    assert_panel(read("date,A,B\n" + BODY, time_column="none"), AB, times=None)


def test_the_hour_that_autumn_repeats_is_told_by_its_order(read):
    text = "time,A\n" + "".join(f"2020-10-25 {hour}:30,{n}\n" for n, hour in enumerate(["00", "01", "01", "02"]))
    times = read(text, time_zone="Europe/London")["time"]
    np.testing.assert_array_equal(times, np.datetime64("2020-10-24T23:30") + 60 * np.arange(4))


def test_reading_says_what_was_guessed_and_left_out(read):
    text = "Titel\nDatum;Zürich;Status\n13.01.20;1,5;ok\n14.01.20;1,75;ok\nQuelle: Bank\n".encode("cp1252")
    reading = " ".join(read(text).attrs["reading"])
    for fact in ("cp1252", "semicolon", "line 2", "totals: 5", "day first", "2020", "decimal comma", "'Status'"):
        assert fact in reading


def test_tickers_may_stand_two_rows_above_their_fields(read):
    header = ",A,,B,\n,Last Price,Volume,Last Price,Volume\nDates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME\n"
    assert_panel(read(header + rows("2020-01-{d},{a},700,{b},9{d}")), AB)


@pytest.mark.parametrize("missing", [(), "p"])
def test_a_flag_after_a_space_does_not_shift_tabbed_fields(read, missing):
    days = range(13, 22)
    table = [["name", *(f"2020-01-{day} " for day in days)], ["A", *(f"1.{day} p" for day in days)]]
    with pytest.raises(InputError, match=r"'1\.13 p'"):
        read("".join("\t".join(row) + "\n" for row in table), missing=missing)


SIDE_BY_SIDE = "2020-01-13,1.5,,2020-01-14,21\n2020-01-14,1.75,,2020-01-15,22\n2020-01-15,2,,,\n"
SERIALS = SIDE_BY_SIDE.replace("2020-01-13", "43843").replace("2020-01-14", "43844").replace("2020-01-15", "43845")
OWN_DATES = {"A": [1.5, 1.75, 2], "B": [NAN, 21, 22]}


@pytest.mark.parametrize("body", [SIDE_BY_SIDE, SERIALS], ids=["dates", "serials"])
@pytest.mark.parametrize(
    "header",
    [
        "Date,A,,Date,B",
        "Date,A,,Date.1,B",
        "Date1,A,,Date2,B",
        "A date,A,,B date,B",
        "A,,,B,\nDate,PX_LAST,,Date,PX_LAST",
        "Start,2020-01-01\n\n,A,,,B\nDates,PX_LAST,,Dates,PX_LAST",
        "Security,A,,Security,B\nPeriod,D,,Period,D\n\nDate,YLD_YTM_MID,,Date,YLD_YTM_MID",
    ],
)
def test_each_series_is_read_by_its_own_dates(read, header, body):
    assert_panel(read(f"{header}\n{body}"), OWN_DATES, [*DAYS, "2020-01-15"])


@pytest.mark.parametrize(
    "number",
    [lambda time: int(time.timestamp()), lambda time: 25_569 + time.timestamp() / 86_400],
    ids=["unix", "serial"],
)
@pytest.mark.parametrize("step", [1, 24], ids=["hourly", "daily"])
def test_numbers_without_a_heading_may_be_a_series_own_dates(read, number, step):
    times = HOURS[::step][:12]
    own = zip(times[:-1], times.delete(4), strict=True)
    text = "".join(f"{number(a)},{at}.5,{number(b)},{at}.25\n" for at, (a, b) in enumerate(own))
    counts = np.arange(11.0)
    assert_panel(
        read(",A,,B\n" + text), {"A": [*counts + 0.5, NAN], "B": np.insert(counts + 0.25, 4, NAN)}, list(times)
    )


def test_an_index_that_accrues_steadily_is_no_column_of_dates(read):
    text = "".join(f"2020-01-{day},1.5,{20_000 + 0.37 * day:.2f},2.5\n" for day in range(13, 25))
    assert read(text).shape == (12, 3)


def test_the_end_of_an_interval_is_no_zone(read):
    text = "".join(f"{hour:%Y-%m-%d %H:%M}-{hour.hour + 1:02}:00,{hour.hour}.5\n" for hour in HOURS[:24])
    assert_panel(read("time,A\n" + text), {"A": np.arange(24) + 0.5}, list(HOURS[:24]))


def test_an_instrument_without_data_does_not_disturb_the_others(read):
    body = SIDE_BY_SIDE.replace("\n", ",,#N/A Invalid Security,\n", 1)
    assert_panel(
        read("A,,,B,,,C,\nDate,PX_LAST,,Date,PX_LAST,,Date,PX_LAST\n" + body), OWN_DATES, [*DAYS, "2020-01-15"]
    )


@pytest.mark.parametrize("wanted", ["B", 5])
def test_a_chosen_series_keeps_its_own_dates(read, wanted):
    panel = read("Date,A,,Date,B\n" + SIDE_BY_SIDE, value_column=wanted)
    assert_panel(panel, {"B": [21, 22]}, ["2020-01-14", "2020-01-15"])


def test_only_an_empty_row_may_stand_in_the_hour_that_spring_skips(read):
    text = "time,area,A\n2022-03-27 01:45,DE,1\n2022-03-27 02:00,DE,\n2022-03-27 02:15,DE,-\n2022-03-27 03:00,DE,2\n"
    assert_panel(read(text, time_zone="Europe/Berlin"), {"A": [1, 2]}, ["2022-03-27T00:45", "2022-03-27T01:00"])
    with pytest.raises(InputError, match=r"line 4.*skip"):
        read(text.replace(",-", ",7"), time_zone="Europe/Berlin")


@pytest.mark.parametrize(
    ("time", "settings", "zoned"),
    [
        ("2020-01-13", {}, False),
        ("2020-01-13T00:00+01:00", {}, True),
        ("2020-01-13T00:00+01:00", {"time_zone": "local"}, False),
        ("2020-01-13", {"time_zone": "Asia/Tokyo"}, True),
        ("1578873600", {}, False),
    ],
)
def test_the_panel_says_whether_a_zone_moved_its_times(read, time, settings, zoned):
    assert read(f"date,A\n{time},1.5\n", **settings).attrs["zoned"] == zoned
