"""For each message of the reader or the checks that advises a flag, following the advice fixes a matching file."""

import ast
import io
import json
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailpipe
from tailpipe.cli import main
from tailpipe.messages import worded
from tailpipe.panel import groups
from tests.panel.test_timing import bars, closing, filled, prices, two_spacings

PRICES = prices(pd.bdate_range("2020", periods=300, name="date"), "AB").round(3)


def table(header, *rows):
    """A file in which @ stands for successive dates."""
    return "\n".join([header, *(row.replace("@", f"2020-01-{13 + at}") for at, row in enumerate(rows)), ""])


def changed(rows, factor):
    frame = PRICES.copy()
    frame.iloc[rows, 0] *= factor
    return frame


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def bar(name, level):
    close = PRICES[name] * level
    ends = pd.DataFrame({"a": close.shift(), "d": close})[1:]
    return ends.assign(b=ends.max(axis=1) * 1.001, c=ends.min(axis=1) * 0.999)[["a", "b", "c", "d"]].add_prefix(name)


def unclear_bar():
    ends = pd.DataFrame({"o": PRICES["A"], "c": PRICES["A"] * (1 + 0.02 * (-1) ** (np.arange(300) // 3))})
    return ends.assign(h=ends.max(axis=1) * 1.001, l=ends.min(axis=1) * 0.999).add_prefix("x")


PLAIN = table("date,A,B", "@,1.5,5", "@,2.5,6")
HTML = "<table><tr><td>date<td>A<tr><td>2020-01-13<td>1.5<tr><td>2020-01-14<td>{}</table>"
SHEETS = "<html>" + HTML.format(2.5) + HTML.format(9)
VARIABLES = xr.Dataset({"A": ("time", [1.5, 2.5]), "B": ("site", [5.0, 6.0])}).to_netcdf(engine="scipy")
ODD_DATES = table("when,A", "13~01~2020,1.5", "14~01~2020,2.5")
EITHER_ORDER = table("date,A", "01/02/2020,1.5", "01/03/2020,2.5")
SERIALS = table("k,A", *(f"{43000 + at},{2.5 - at}" for at in range(9)))
HOLED, SPLIT, STALE = (
    changed(slice(100, 160), np.nan),
    changed(slice(150, None), 0.5),
    changed(slice(100, 130), np.nan).ffill(),
)
YIELDS = (PRICES / 30).add_suffix(" 10Y")
LAGGED = closing(0.5, "AB")
UNALIGNED = pd.concat([PRICES["A"], PRICES["B"].shift(5, "h")], axis=1, sort=True)
UNDATED = PRICES.reset_index(drop=True).to_csv(index=False)
DAY_CODES = PRICES.set_axis(PRICES.index.strftime("%Y%j").rename("k"))

# The file, the flags that cause the message, and the flags after following it. The first series' maximum is then 2.5.
READING = [
    (zipped(**{"notes.txt": PLAIN, "readme": "x"}), "", "--sheet notes.txt"),
    (PLAIN.replace("A", "é").encode("cp1252"), "--encoding utf-8", "--encoding cp1252"),
    (SHEETS, "", "--sheet 1"),
    (table("date A B", "@ 1.5 5", "@ 2.5 6", "@ 0.55555"), "", "--data-rows 2:3"),
    (VARIABLES, "", "--value-column A"),
    (table("date,Open,High,Close,Close", "@,1,3,1.5,7", "@,1,3,2.5,8"), "", "--value-column 4"),
    (table("date,A", "2020-01,1.5", "2020-02,2.5", "2020,9"), "", "--data-rows 2:3"),
    (table("date,A", "@ 10:00Z,1.5", "@ 10:00,2.5"), "", "--time-zone UTC"),
    (table("date,A", "2021-03-28 02:30,1.5", "2021-03-28 03:30,2.5"), "--time-zone Europe/Berlin", "--time-zone UTC"),
    (table("date,A", "@ 10:00 IST,1.5", "@ 10:00 IST,2.5"), "", "--time-zone Asia/Kolkata"),
    (table("date,A", "13/01/2020,1.5", "14/01/2020,2.5"), "--date-order mdy", "--date-order dmy"),
    (table("date,A", "2020-13-01,1.5", "2020-14-01,2.5"), "", "--date-format %Y-%d-%m"),
    (EITHER_ORDER, "", "--date-order dmy"),
    (EITHER_ORDER, "--date-order dmy --date-format %d/%m/%Y", "--date-format %d/%m/%Y"),
    (table("date,k,v", "2020-01-13,1,2.5", "2020-01-13,2,1.5"), "--layout long", "--layout long --name-column k"),
    (
        table(
            "date,name,k,v",
            *[
                "2020-01-13,a,1,2.5",
                "2020-01-13,b,2,1",
                "2020-01-14,,1,2",
                "2020-01-14,b,2,1",
                "2020-01-15,a,1,2",
                "2020-01-15,b,2,1",
            ],
        ),
        "",
        "--name-column k",
    ),
    (
        table("date,A,status", "@,x,2", "@,x,2"),
        "",
        "--value-column status",
        2,
    ),
    (table("date,A", "@,1.5", "@,2.5"), "--layout ohlc", "--layout ohlc --value-column A"),
    (table("date,name,x,y", "2020-01-13,a,2.5,3", "2020-01-13,b,1.5,4"), "", "--value-column x"),
    (
        table("trade date,A,value date,B", "@,1.5,2020-02-01,5", "@,2.5,2020-02-02,6"),
        "",
        "--time-column 1 --value-column A",
    ),
    (table("date,A,A", "@,1.5,5", "@,2.5,6"), "", "--value-column 2"),
    (
        table("x,P,Q\n\n\ndate,A,A", "@,1.5,5", "@,2.5,6"),
        "",
        "--header-row 1",
    ),
    (table("date,k,v", "2020-01-13,1,2.5", "2020-01-13,2,1.5"), "", "--name-column k"),
    (table("date,A", "2020-01-13,1.5", "2020-01-13,2.5"), "", "--time-column none"),
    (
        table("date,A", *(f"2021-10-31 0{hour}:00,{value}" for hour, value in [(1, 1), (2, 1.5), (2, 2.5), (3, 2)])),
        "",
        "--time-zone Europe/Berlin",
    ),
    (table("date;A", "@;1,500", "@;2,500"), "", "--decimal comma"),
    (table("date;A", "@;1,5", "@;2,5"), "--decimal point", "--decimal comma"),
    (table("date,A", "@,1.5", "@,shut", "@,2.5"), "", "--missing shut"),
    (table("date!A", "@!1.5", "@!2.5"), "", "--separator !"),
    (PLAIN.encode("cp037"), "--encoding latin1", "--encoding cp037"),
    ("name,2001,2005\nA,1.5,2.5\nB,5,6\n", "--layout transposed", "--layout transposed --header-row 1"),
    (PLAIN, "--layout transposed", ""),
    (PLAIN, "--data-rows 9:", "--data-rows 2:"),
    (PLAIN, "--header-row 9", "--header-row 1"),
    (PLAIN, "--time-column A", "--time-column date"),
    (PLAIN, "--date-format %d.%m.%Y", "--date-format %Y-%m-%d"),
    (PLAIN + "2020-01-1x,9,9\n", "", "--data-rows 2:3"),
    (table("date,A", "20200113,1.5", "20200114,2", "2020115,2.5", "20200116,1"), "", "--date-format %Y%m%d"),
    (PLAIN + "new,table\n2020-02-01,9,9\n", "", "--data-rows 2:3"),
    (table("date,A", "@,1.5", "@,2.5,9", "@,2"), "", "--value-column A"),
    (
        table("date,A", "@,1.5", "@,2.5").replace("date,A", "date,A,B\ndate,A").replace("2.5", "2.5,9"),
        "--header-row 2",
        "--header-row 1",
    ),
    (table("date,A", "200101,1.5", "200102,2.5", "200103,2"), "", "--date-format %y%m%d"),
    (SERIALS, "", "--time-column k"),
    (ODD_DATES, "", "--date-format %d~%m~%Y"),
    (ODD_DATES, "", "--time-column none"),
    (table("date,A,status", "@,,1", "@,,2"), "", "--value-column status", 2),
    (PLAIN, "--layout wide --name-column A", "--layout wide"),
]
# The same for the panel's checks. Following the advice must remove the message.
PER_EUR = "--base EUR --quoted-per EUR"
PANEL = [
    (changed([100], 1.3), "", "--drop-bad-ticks"),
    (changed([100], -0.01), "", "--values changes"),
    (changed([100], -0.01), "", "--values raw"),
    (PRICES.asfreq("D").ffill(), "", "--every 1W"),
    *((frame, "", cut) for frame in (HOLED, SPLIT, STALE) for cut in ("--start 2020-09", "--end 2020-04")),
    (filled(slice(300)), "", "--missing 0"),
    (filled(slice(300)), "", "--start 2011-02-25"),
    (prices().assign(C=lambda frame: 1 / frame["C"]), "", "--invert C"),
    (PRICES.rename(columns={"A": "units_per_usd"}), "", "--invert units_per_usd"),
    (PRICES.mask(PRICES.eq(PRICES.iloc[9]), -PRICES), "", "--drop-signs"),
    (PRICES.assign(A=PRICES["A"][50:]).bfill(), "", "--start 2020-06"),
    (prices(), "--values raw", "--values prices"),
    (prices(), "--values raw", "--values changes"),
    *((YIELDS, "", f"--values {kind}") for kind in ("prices", "changes", "raw")),
    (UNALIGNED, "", "--every 1D"),
    (UNALIGNED.diff(2) / 100, "", "--every 1D"),
    (two_spacings("B", "h"), "", "--every 1D"),
    (two_spacings("B", "h"), "", "--start 2013-06-20"),
    (pd.concat(bars("W"), axis=1, sort=True), "", "--every 1W"),
    (closing(1), "", "--lag A"),
    (LAGGED, "", "--every 1W"),
    (DAY_CODES, "--start 2020-03", "--start 2020-03 --time-column k --date-format %Y%j"),
    (HOLED[["A"]], "--start 2020-06 --end 2020-06", "--start 2020-01 --end 2020-12"),
    (PRICES, "--start 2030", "--start 2020"),
    (PRICES, "--end 2010", "--end 2020"),
    (PRICES, "--start 2021 --end 2020", "--start 2020 --end 2021"),
    (PRICES, "--values raw --invert A", "--values prices --invert A"),
    (PRICES, "--base A", "--base A --quoted-per EUR"),
    (PRICES, "--base EUR --quoted-per EUR", "--base EUR"),
    (PRICES.rename(columns={"A": "USD"}).assign(PEN=PRICES["A"] + 1), PER_EUR, f"{PER_EUR} --rates USD,PEN"),
    (PRICES.rename(columns={"A": "Japan"}), PER_EUR, f"{PER_EUR} --rates Japan"),
    (PRICES, "--base A --quoted-per B", "--base A --quoted-per EUR"),
    (PRICES.assign(A=np.nan), "--base A --quoted-per EUR", "--base B --quoted-per EUR"),
    (PRICES, "--rename A=X,B", "--rename A=X,B=Y"),
    (PRICES.mask(PRICES.eq(PRICES.iloc[9]), -999), "", "--missing=-999"),
    ("ecb", "--base GBP --quoted-per USD --start 2024", "--base GBP --start 2024"),
    (PRICES, "--dry-run --tail lower:upper", "--dry-run --tail lower:upper --both-ways"),
    (PRICES, "--dry-run --tail lower:upper", "--dry-run --tail lower:upper --pairs B:A"),
    (PRICES, "--dry-run --tail lower:upper --against A", "--dry-run --tail lower:upper --against A --both-ways"),
    (PRICES, "--dry-run --both-ways", "--dry-run --both-ways --tail lower:upper"),
    (
        prices(),
        "--dry-run --both-ways --group all --tail lower:upper:upper",
        "--dry-run --pairs A:B:C,B:A:C --tail lower:upper:upper",
    ),
    (prices(names="ABCD"), "--dry-run", "--dry-run --series A,B"),
    (prices(names="ABCD"), "--dry-run", "--dry-run --against A"),
    (UNDATED, "--dry-run --window 1Y --step 1M", "--dry-run --window 200 --step 50"),
    (PRICES, "--dry-run --window 900", "--dry-run --window 200"),
    (pd.concat([bar("A", 1), bar("B", 9)], axis=1), "", "--value-column Ad,Bd"),
    (unclear_bar(), "", "--value-column xc"),
    ((DAY_CODES, DAY_CODES[9:].add_suffix("2")), "", "--time-column 1 --date-format %Y%j"),
]
CASES = [(*case, 2.5)[:4] for case in READING] + [(*case, None) for case in PANEL]


def templates():
    """The literal parts of each message that names a flag, in the modules that read and prepare the input."""
    package = Path(tailpipe.__file__).parent
    for path in [*package.glob("io/**/*.py"), *package.glob("panel/*.py"), package / "settings/reading.py"]:
        for call in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(call, ast.Call) and ast.unparse(call.func) == "worded":
                parts = worded(call.args[0].value, *"\0" * 9).split("\0")
                if "--" in "".join(parts):
                    yield parts


def settings(flags):
    return set(re.findall(r"--\S+(?: [^-]\S*)?", flags))


@pytest.fixture
def run_command(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(groups, "MOST_GROUPS", 5)

    def execute(content, flags):
        """Return the status, the refusal or findings, and the report."""
        paths = []
        for number, item in enumerate(content if isinstance(content, tuple) else [content]):
            item = item.to_csv() if isinstance(item, pd.DataFrame) else item
            paths.append(path := tmp_path / f"{number}.csv")
            path.write_bytes(item.encode() if isinstance(item, str) else bytes(item))
        command = ["run"] if "--dry-run" in flags else ["inspect", "--json"]
        status = main([*command, *(["ecb"] if item == "ecb" else map(str, paths)), *shlex.split(flags)])
        out, err = capsys.readouterr()
        report = json.loads(out) if out.startswith("{") else {"findings": []}
        findings = [found["message"] for found in report["findings"]]
        return status, [*findings, *(line for line in err.splitlines() if re.match("warning|tailpipe", line))], report

    return execute


@pytest.mark.slow
def test_every_message_that_names_a_flag_is_followed(run_command, subtests):
    followed = ["--lag needs the last stored value of B again; give it from then on"]  # in test_timing.py, by monitor
    # These need input with coordinates, and are in runs/test_grids.py.
    followed += ["--neighbours needs the coordinates of each series, and this input has none; ", "drop --neighbours"]
    for number, (content, before, after, peak) in enumerate(CASES):
        with subtests.test(f"{number}: {before} -> {after}"):
            flags = {re.split("[ =]", setting)[0] for setting in settings(before) ^ settings(after)}
            advice = [text for text in run_command(content, before)[1] if flags & set(re.findall(r"--[a-z-]+", text))]
            assert advice, (content, run_command(content, before)[1])
            status, messages, report = run_command(content, after)
            assert status == 0 and advice[0] not in messages, messages
            assert peak is None or report["series"][0]["max"] == peak
            followed.append(advice[0])
    untried = [parts for parts in templates() if not any(all(part in text for part in parts) for text in followed)]
    assert not untried, str(untried)
