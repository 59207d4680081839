"""The commands print the JSON and the CSV columns that they printed in release 0.3.0.

`commands-0.3.0.json.xz` was written by running this file as a module against that release, and is never rewritten.
"""

import io
import json
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import pytest

from tailpipe.cli import main
from tests.compatibility.pinned import PRICES, assert_unchanged, read_pinned, write_pinned

SETTINGS = "--preset analytic --levels 0.1:0.3:12 --tail lower"
ROLLING = f"{SETTINGS} --window 300 --step 50 --alert-rarity 30 --alerts all"
TABLES = [
    "show pairs.zarr",
    "show group.zarr",
    "show rolling.zarr",
    "show rolling.zarr --alerts",
    "show pairs.zarr --by series",
    "show pairs.zarr --exceedances --pair A:B",
]
COMMANDS = [
    *(f"{table} --{form}" for table in TABLES for form in ("json", "csv")),
    "inspect prices.csv --json",
    "inspect flawed.csv --json",
    "chance pairs.zarr A=-2% B=-2% --json",
    "chance pairs.zarr A=-4% --json",
    "chance pairs.zarr A=+1% --given B=-2% --json",
    "chance pairs.zarr A B C --quantile 0.99 --json",
    "chance group.zarr A=-1% B=-1% --given C=q0.95 --json",
    "chance group.zarr A=-2% C=-2% --json",
    "chance rolling.zarr A=-2% B=-2% --window 2002-06 --json",
    "forecast pairs.zarr A=-2% B=-2% --json",
    "forecast prices.csv A=-1% --given B=-2% --as-of 2002-09 --json",
    "forecast prices.csv --each=-1% --at-least 2 --horizon 2 --json",
    "forecast prices.csv A=-1% B=-1% --volatility none --json",
    "risk pairs.zarr --weights A=0.6,B=0.4 --json",
    "risk prices.csv --weights A=600000,B=-400000 --quantile 0.975 --horizon 2 --json",
    "risk prices.csv --weights A=1 --given C=-2% --json",
    "monitor prices.csv -o monitored.zarr --json",
    f"backtest prices.csv {SETTINGS} -o scores --json",
    "backtest prices.csv --forward --warm-up 400 --weights A=0.6,B=0.4 -o forward --json",
]


def printed(command):
    with redirect_stdout(io.StringIO()) as output:
        assert main(command.split()) == 0
    return output.getvalue()


def write_inputs():
    """Write the data files and the stores into the current folder."""
    PRICES.to_csv("prices.csv")
    flawed = PRICES.assign(copy=PRICES["C"], constant=1.0)
    flawed.iloc[100, 0] *= 10
    flawed.iloc[200:230, 1] = flawed.iloc[200, 1]
    flawed.iloc[300:330, 0] = None
    flawed.to_csv("flawed.csv")
    printed(f"run prices.csv {SETTINGS} -o pairs.zarr")
    printed(f"run prices.csv {SETTINGS} --pairs A:B:C -o group.zarr")
    printed(f"monitor prices.csv {ROLLING} -o rolling.zarr")
    PRICES[:350].to_csv("early.csv")
    printed(f"monitor early.csv {ROLLING} --weights A=0.6,B=0.4 --quantile 0.95 -o monitored.zarr")


def parsed_output(command):
    text = printed(command)
    if command.endswith("--csv"):
        return dict.fromkeys(text.splitlines()[0].split(","), "column")
    return [json.loads(line) for line in text.splitlines()] if command.startswith("monitor") else json.loads(text)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(path := tmp_path_factory.mktemp("commands")):
        write_inputs()
    return path


# The figures that come from the corrected average-day model, by words in their commands.
CORRECTED = {
    "--volatility none": "/(probability|long_run_probability|note) ",
    "forecast prices.csv": "/long_run_probability ",
}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_output_is_that_of_release_0_3_0(command, folder):
    pinned = read_pinned("commands")[command]
    with chdir(folder):
        output = parsed_output(command)
    assert pinned
    assert_unchanged(pinned, output, next((paths for words, paths in CORRECTED.items() if words in command), None))
    if command.endswith("--csv"):
        assert [column for column in output if column in pinned] == list(pinned)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(Path(scratch)):
        write_inputs()
        write_pinned("commands", {command: parsed_output(command) for command in COMMANDS})
