"""Made-up files in the forms that providers export, compared with the right readings in their manifest."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from tailpipe import InputError, read_panel
from tailpipe.io.read import read_inputs
from tailpipe.panel.checks import check_panel
from tailpipe.panel.prepare import prepare
from tailpipe.settings.data import DataSettings
from tailpipe.settings.reading import ReadSettings

FOLDER = Path(__file__).with_name("exports")
CASES = {case["file"]: case for case in json.loads((FOLDER / "manifest.json").read_text())}
REFUSALS = {
    "stacked_tables.csv": "several tables.*'By size -- Monthly' with --data-rows 5:40, 'By count",
    "mixed_frequencies.csv": "the dates mix years, quarters and months",
    "table.rda": "does not read this file's format; convert it to one of these: .*CSV",
    "month_per_line.dly": "does not have one row per date",
}


def assert_right(panel, right):
    assert panel["series"].to_numpy().tolist() == right["series"]
    assert panel.sizes["time"] == right["rows"]
    np.testing.assert_array_equal(panel["time"][[0, -1]], np.array([right["first"], right["last"]], "M8[ns]"))
    assert panel.sel(series=right["spot"]["series"], time=right["spot"]["time"]) == right["spot"]["value"]


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "right" in case and name not in REFUSALS])
def test_an_export_reads_right(name):
    assert_right(read_panel(FOLDER / name, **CASES[name].get("settings", {})), CASES[name]["right"])


@pytest.mark.parametrize("name", REFUSALS)
def test_an_export_is_refused_for_what_it_is(name):
    assert "may_refuse_saying" in CASES[name]
    with pytest.raises(InputError) as refusal:
        read_inputs(FOLDER / name, ReadSettings())
    assert re.search(REFUSALS[name], refusal.value.message)


def test_the_rows_offered_for_stacked_tables_read_each_of_them():
    path = FOLDER / "stacked_tables.csv"
    with pytest.raises(InputError) as refusal:
        read_inputs(path, ReadSettings())
    panels = [read_panel(path, data_rows=rows) for rows in re.findall(r"\d+:\d+", str(refusal.value).split("; ")[-1])]
    assert [panel.shape for panel in panels] == [(36, 2), (36, 2), (3, 2), (36, 2)]
    assert_right(panels[0], CASES[path.name]["right"])


@pytest.mark.parametrize("values", ["auto", "raw", "prices", "changes"])
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "must_warn_of" in case])
def test_a_code_for_no_value_is_found_and_its_cure_works(name, values):
    def warnings(**settings):
        findings = check_panel(prepare(read_panel(FOLDER / name, **settings), DataSettings(values=values)))
        return [finding.message for finding in findings if finding.kind == "placeholder"]

    code = CASES[name]["must_warn_of"]
    coded = (read_panel(FOLDER / name) == float(code)).any("time")
    assert [message.split()[-1] for message in warnings()] == [f"--missing={code}."] * int(coded.sum()) != []
    assert warnings(missing=code) == []
