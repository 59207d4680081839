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
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```(python|sh|console)\n(.*?)^```", re.M | re.S)
GIVEN_FILE = re.compile(r"you have `([\w.]+)`[^\n]*:\n\n```\w+\n(.*?)^```", re.M | re.S)
ESTIMATE = re.compile(r"\d+(?:(?:,\d{3})+|\.\d+)")
NEEDS_A_CLUSTER = re.compile(r"--cluster|\$tls")  # only parsed here; tests/compute/cluster runs their like


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def assert_same_text(printed, shown):
    """Compare words exactly and estimates to 1%, since their last digits depend on the CPU."""
    assert ESTIMATE.sub("#", printed).split() == ESTIMATE.sub("#", shown).split()
    for actual, expected in zip(ESTIMATE.findall(printed), ESTIMATE.findall(shown), strict=True):
        last_digit = 10.0 ** -len(expected.partition(".")[2])
        value = float(expected.replace(",", ""))
        assert float(actual.replace(",", "")) == pytest.approx(value, rel=0.01, abs=1.01 * last_digit), printed


def page_id(path):
    return path.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("path", PAGES, ids=page_id)
def test_links_lead_somewhere(path):
    text = path.read_text("utf-8")
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", text)):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


@pytest.mark.slow
@pytest.mark.parametrize("path", [path for path in PAGES if EXAMPLE.search(path.read_text("utf-8"))], ids=page_id)
def test_examples_run_and_print_what_is_shown(path, tmp_path, monkeypatch, capsys):
    text = path.read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("COLUMNS", "100")
    prices(["KORV", "LUMA", "NEXO"], 1100).to_csv("prices.csv")
    for name, content in GIVEN_FILE.findall(text):
        Path(name).write_text(content, "utf-8")
    namespace = {}
    for language, block in EXAMPLE.findall(text):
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
            exit_code = int(line.partition("# exits with ")[2] or 0)
            assert main(words) == exit_code, line
            printed = capsys.readouterr()
            if shown:
                assert_same_text(printed.out + printed.err if exit_code else printed.out, shown)
    pyplot.close("all")


@pytest.mark.slow
def test_the_notebook_runs_and_draws_its_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    cells = json.loads(page("tutorials/threshold.ipynb"))["cells"]
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), {})
    pyplot.close("all")
    assert (tmp_path / "threshold.pdf").read_bytes().startswith(b"%PDF")


def settings_rows(section):
    for spec in fields(section):
        usage = " ".join(filter(None, [flag(spec.name), spec.metadata["metavar"]]))
        yield "| `{}` | {} |".format(usage.replace("|", r"\|"), help_text(spec))


def test_every_setting_is_listed_as_declared():
    rows = [row for section in RUN_SECTIONS if section is not ReadSettings for row in settings_rows(section)]
    assert [row for row in rows if row not in page("reference/settings.md")] == []
    assert [name for name in ReadSettings.names() if flag(name) not in page("reference/input.md")] == []


def test_every_variable_is_listed_as_declared():
    assert variables.updated_page() == page("reference/store.md"), "run `python docs/variables.py`"
    assert all(f"| `{name}` |" in page("reference/store.md") for name in VARIABLES | ALERT_VARIABLES)


def test_every_public_name_is_documented_and_importable():
    assert all(getattr(tailpipe, name) for name in tailpipe.__all__)
    assert [name for name in tailpipe.__all__ if f"`{name}" not in page("reference/api.md")] == []
