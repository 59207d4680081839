"""Synthetic files that release 0.2.0 misread or refused. Each command in their manifest now gives the right result."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

from tailpipe import read_panel
from tailpipe.cli import main

FOLDER = Path(__file__).with_name("ordinary")
COMMANDS = {}
for entry in json.loads((FOLDER / "manifest.json").read_text()):
    COMMANDS.setdefault(entry["file"], []).append(entry["command"])

# Expected values in the answer. A rate is estimated, so it is only close to the manifest's count.
ANSWERS = {
    "outages_a.csv": {"rate_seen": 19.7},
    "hole_a.csv": {"rate_seen": 25.5},
    "seasons_a.csv": {"rate_seen": 33.0},
    "spells_a.csv": {"observed": 94, "observed_spells": 19, "spells_per_year": pytest.approx(4.8, rel=0.05)},
    "midnight_a.csv": {"observed": 59, "out_of": 1826},
    "pile_a.csv": {"observed": 32, "out_of": 1500},
    "float32_a.parquet": {"observed": 161},
}
# The words of the finding, the first cure that it names, and the answer after that cure.
CURED = {
    "spacing_a.csv": ("The spacing of one and two changes", "--every 1D", {"rate_seen": 6.2}),
    "closing_a.csv": ("EAST follows WEST a time step later", "--lag WEST", {"observed": 39, "rate_seen": 4.9}),
    "bars_a.csv": ("FUND seems to be dated by the start", "--every 1W", {"observed": 47, "out_of": 521}),
    "zerofill_a.csv": ("GONE looks stale", "--missing 0", {"observed": 29, "out_of": 65}),
}
# The series, the rows, the first time, and the first series' first value.
BUOY = ["WSPD", "WVHT", "DPD", "PRES"], 300, "2016-02-01"
READINGS = {
    "seconds_a.txt": (*BUOY, 8.32),
    "seconds_c.txt": (*BUOY, 5.78),
    "attributes_a.csv": (["WIND", "HEAT"], 96, "1990-01-01", 4.8),
    "ymd_a.txt": (["ymd_a"], 800, "1995-01-01", 85.69),
    "spring_a.csv": (["Price [EUR/MWh]"], 289, "2021-03-24T23:00", 24.47),
    "flags_a.xlsx": ([f"{letter}land" for letter in "ABCDEFG"], 12, "2008-01-01", 100395),
    "codes_a.txt": (["TX"], 1500, "2001-01-01", 18),
    "datecols_a.xlsx": ([f"TICK{number} Equity" for number in range(3)], 79, "2020-01-01", 100.57),
    "tabs_a.txt": (["light(s)", "rain(mm)", "tmax(C)"], 400, "1988-01-01T12:00", 31000),
    "updated_a.csv": (["AAA", "BBB"], 48, "2019-01-01", 99.8),
}
OTHERS = ["percent_a.csv", "stacked_a.tsv", "vendor_a.csv", "belowzero_a.csv"]


@pytest.fixture
def run_command(tmp_path, monkeypatch, capsys):
    """Run a command in a folder with the file that it names, and return its status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def execute(command):
        words = shlex.split(command)[1:]
        if words[1] in COMMANDS:
            shutil.copy(FOLDER / words[1], tmp_path)
        return main(words), *capsys.readouterr()

    return execute


def answer(run_command, name, flags=""):
    """The warnings of the manifest's run, and the answer to its question."""
    run, question = COMMANDS[name][0].split(" && ")
    status, _, warnings = run_command(f"{run} --overwrite {flags}")
    assert status == 0
    found = json.loads(run_command(f"{question} --json")[1])
    rows_a_year = 1 / (found["return_years"] * found["probability"])
    return warnings, found | {"rate_seen": round(rows_a_year * found["observed"] / found["out_of"], 1)}


def test_every_entry_is_tested():
    assert sorted(COMMANDS) == sorted([*ANSWERS, *CURED, *READINGS, *OTHERS])


@pytest.mark.parametrize("name", ANSWERS)
def test_the_answer_is_right(run_command, name):
    warnings, found = answer(run_command, name)
    assert {key: found[key] for key in ANSWERS[name]} == ANSWERS[name]
    assert "warning" not in warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", CURED)
def test_a_finding_is_noted_in_the_answer_and_its_advice_corrects_the_answer(run_command, name):
    words, cure, right = CURED[name]
    warnings, found = answer(run_command, name)
    for text in warnings, found["note"]:
        assert re.search(rf"{words}[^\n]*?(--\S+ \w+)", text)[1] == cure
    warnings, found = answer(run_command, name, cure)
    assert {key: found[key] for key in right} == right
    assert words not in warnings + found["note"]


@pytest.mark.parametrize(("name", "command"), [(name, command) for name in READINGS for command in COMMANDS[name]])
def test_the_reading_is_right(run_command, name, command):
    report = json.loads(run_command(f"{command} --json")[1])
    flags = shlex.split(command)[3:]
    panel = read_panel(name, **{flag[2:].replace("-", "_"): flags[1] for flag in flags[:1]})
    names = [series["name"] for series in report["series"]]
    assert (names, report["rows"], report["first"], panel[0, 0].item()) == READINGS[name]
    assert name != "codes_a.txt" or report["values"] == "raw"


def test_two_scales_in_a_column_are_refused(run_command):
    status, _, message = run_command(COMMANDS["percent_a.csv"][0].split(" && ")[0])
    assert status == 2 and "'0.52%' on line 1442 and '-0.0354' on line 2" in message


def test_each_stacked_table_is_read_as_advised(run_command):
    whole, *parts = COMMANDS["stacked_a.tsv"]
    assert [f"{whole} {advice}" for advice in re.findall(r"--data-rows \d+:\d+", run_command(whole)[2])] == parts
    panels = [read_panel("stacked_a.tsv", data_rows=part.split()[-1]) for part in parts]
    assert [(panel.shape, panel[0, 0].item()) for panel in panels] == [((11, 5), 2.505914), ((9, 5), 2.509601)]
    assert all(panel["time"].dtype.kind == "M" for panel in panels)


def test_yields_under_vendor_codes_are_in_doubt(run_command):
    (command,) = COMMANDS["vendor_a.csv"]
    (finding,) = json.loads(run_command(f"{command} --json")[1])["findings"]
    assert finding["kind"] == "values" and "--values changes" in finding["message"]
    assert json.loads(run_command(f"{command} --json --values changes")[1])["findings"] == []


def test_a_price_that_falls_below_zero_raises_an_alert(run_command):
    first = COMMANDS["belowzero_a.csv"][0].split(";")[0]
    assert run_command(first)[0] == 0
    status, out, messages = run_command(first.split(" --end")[0] + " --fail-on-alert")
    assert status == 3 and "LIGHT" in out + messages and "alone" not in out + messages
