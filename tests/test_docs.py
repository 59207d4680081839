"""The examples in the docs run, and their reference tables say what the code says."""

import re
import shlex
from dataclasses import fields
from pathlib import Path

import pytest

import tailpipe
from tailpipe.cli import build_parser, main
from tailpipe.settings.fields import flag, help_text
from tailpipe.settings.reading import ReadSettings
from tailpipe.settings.run import RUN_SECTIONS
from tailpipe.store.schema import ALERT_VARIABLES, VARIABLES
from tests.samples import prices

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_A_CLUSTER = re.compile(r"--cluster|\$tls")  # only parsed here; tests/cluster runs their like


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_examples_run_and_links_lead_somewhere(path, tmp_path, monkeypatch):
    text = path.read_text("utf-8")
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", text)):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    prices(["GBP", "CHF", "JPY"], 1100).to_csv("prices.csv")
    main(["init"])
    namespace = {}
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(block, namespace)
            continue
        for line in re.findall(r"^tailpipe (.*)", block, re.M):
            words = shlex.split(line, comments=True)
            if NEEDS_A_CLUSTER.search(line):
                build_parser()[0].parse_args([word for word in words if word != "$tls"])
            else:
                assert main(words) == 0, line


def settings_rows(section):
    for spec in fields(section):
        usage = " ".join(filter(None, [flag(spec.name), spec.metadata["metavar"]]))
        yield "| `{}` | {} |".format(usage.replace("|", r"\|"), help_text(spec))


def variable_rows():
    for name, spec in (VARIABLES | ALERT_VARIABLES).items():
        yield f"| `{name}` | {', '.join(spec.dims)} | {spec.meaning} |"


def test_every_setting_is_listed_as_declared():
    rows = [row for section in RUN_SECTIONS if section is not ReadSettings for row in settings_rows(section)]
    assert [row for row in rows if row not in page("settings.md")] == []
    assert [name for name in ReadSettings.names() if flag(name) not in page("input.md")] == []


def test_every_variable_is_listed_as_declared():
    assert [row for row in variable_rows() if row not in page("store.md")] == []


def test_every_public_name_is_documented_and_importable():
    assert all(getattr(tailpipe, name) for name in tailpipe.__all__)
    assert [name for name in tailpipe.__all__ if f"`{name}" not in page("api.md")] == []
