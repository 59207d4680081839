"""The examples in the docs run and print what is shown, and the reference tables say what the code says."""

import json
import re
import shlex
from dataclasses import fields
from pathlib import Path

import pytest
from matplotlib import pyplot

import tailpipe
from docs import variables
from tailpipe.cli import build_parser, main
from tailpipe.messages import flag
from tailpipe.settings.fields import help_text
from tailpipe.settings.reading import ReadSettings
from tailpipe.settings.run import RUN_SECTIONS
from tailpipe.store.schema import ALERT_VARIABLES, VARIABLES
from tests.samples import prices

ROOT = Path(__file__).parents[1]
SLOW_PAGES = {"results.md", "chances.md", "reading-a-path.md", "tutorial-desk.md"}
PAGES = [
    pytest.param(path, id=path.name, marks=pytest.mark.slow if path.name in SLOW_PAGES else ())
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
]
NEEDS_A_CLUSTER = re.compile(r"--cluster|\$tls")  # only parsed here; tests/compute/cluster runs their like


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize("path", PAGES)
def test_examples_run_and_links_lead_somewhere(path, tmp_path, monkeypatch, capsys):
    text = path.read_text("utf-8")
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", text)):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("COLUMNS", "100")
    prices(["GBP", "CHF", "JPY"], 1100).to_csv("prices.csv")
    main(["init"])
    namespace = {}
    for language, block in re.findall(r"^```(python|sh|console)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(block, namespace)
            continue
        pattern = r"^\$ tailpipe (.*)\n((?:[^$].*\n)*)" if language == "console" else r"^tailpipe (.*)()"
        for line, shown in re.findall(pattern, block, re.M):
            words = shlex.split(line, comments=True)
            if NEEDS_A_CLUSTER.search(line):
                build_parser()[0].parse_args([word for word in words if word != "$tls"])
                continue
            capsys.readouterr()
            assert main(words) == 0, line
            assert shown in ("", capsys.readouterr().out), line


def test_the_notebook_runs_and_draws_its_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    cells = json.loads(page("tutorial-threshold.ipynb"))["cells"]
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), {})
    pyplot.close("all")
    assert (tmp_path / "threshold.pdf").read_bytes().startswith(b"%PDF")


def settings_rows(section):
    for spec in fields(section):
        usage = " ".join(filter(None, [flag(spec.name), spec.metadata["metavar"]]))
        yield "| `{}` | {} |".format(usage.replace("|", r"\|"), help_text(spec))


def test_every_setting_is_listed_as_declared():
    rows = [row for section in RUN_SECTIONS if section is not ReadSettings for row in settings_rows(section)]
    assert [row for row in rows if row not in page("settings.md")] == []
    assert [name for name in ReadSettings.names() if flag(name) not in page("input.md")] == []


def test_every_variable_is_listed_as_declared():
    assert variables.updated_page() == page("store.md"), "run `python docs/variables.py`"
    assert all(f"| `{name}` |" in page("store.md") for name in VARIABLES | ALERT_VARIABLES)


def test_every_public_name_is_documented_and_importable():
    assert all(getattr(tailpipe, name) for name in tailpipe.__all__)
    assert [name for name in tailpipe.__all__ if f"`{name}" not in page("api.md")] == []
