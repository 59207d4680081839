"""The public functions explain themselves: their keywords, their docstrings and their errors."""

import doctest
import inspect
import re

import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString

import tailpipe
from tailpipe.settings.keywords import in_keywords
from tests.samples import QUICK, prices
from tests.signatures import SECTIONS, keyword_lines

MODULES = (tailpipe, tailpipe.plot, tailpipe.simulate)
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
CLASSES = ["Status", "Update", "Model"]


@pytest.mark.parametrize("name", SECTIONS)
def test_keywords_are_the_declared_settings(name):
    lines = "\n".join(keyword_lines(name))
    assert f"\n{lines}\n) -> " in inspect.getsource(PUBLIC[name]), f"its signature must end with:\n{lines}"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_typed_and_documented(name):
    parameters, doc = inspect.signature(PUBLIC[name]).parameters, NumpyDocString(inspect.getdoc(PUBLIC[name]))
    assert [name for entry in doc["Parameters"] if entry.desc for name in entry.name.split(", ")] == list(parameters)
    assert all(p.annotation is not p.empty and p.kind is not p.VAR_KEYWORD for p in parameters.values())
    assert doc["Returns"]
    assert not re.search(r"--[a-z]", PUBLIC[name].__doc__)


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {"tailpipe": tailpipe}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    pyplot.close("all")
    assert attempted and not failed


@pytest.mark.parametrize(
    ("for_the_command", "for_python"),
    [
        ("--null-draws cannot be 1: give", "`null_draws` cannot be 1: give"),
        ("give --values prices or --values raw.", 'give values="prices" or values="raw".'),
        ("give --time-column or --time-column none", 'give `time_column` or time_column="none"'),
        (
            "(--seed 0, now 3); give another -o, or --overwrite",
            "(seed=0, now 3); give another `store`, or overwrite=True",
        ),
        ("give --invert GBP, or --missing=-200", 'give invert="GBP", or missing=-200'),
        ("drop --series and --against --pairs", "drop `series` and `against` `pairs`"),
        ("see `tailpipe run --shard 0/2`", "see `tailpipe run --shard 0/2`"),
        ("unknown series '--seed 1' in a/--end.csv", "unknown series '--seed 1' in a/--end.csv"),
    ],
)
def test_messages_are_reworded_for_python(for_the_command, for_python):
    assert in_keywords(for_the_command) == for_python


def test_errors_and_warnings_raised_in_python_name_the_keyword(tmp_path, caplog):
    with pytest.raises(tailpipe.InputError, match=r"^`null_draws` cannot be 1"):
        tailpipe.select_threshold(prices(), null_draws=1)
    with pytest.raises(tailpipe.InputError, match="did you mean 'null_draws'"):
        tailpipe.run(prices(), tmp_path / "s", nulldraws=1)
    panel = prices("AB")
    panel.iloc[100, 0] *= 100
    tailpipe.run(panel, tmp_path / "s", **QUICK)
    assert "A has 1 bad tick" in caplog.text
    assert "drop_bad_ticks=True" in caplog.text


def test_a_cell_gives_its_status_as_a_word(mixed):
    assert tailpipe.open_cell(mixed, "u:v")["status_name"].item() == "no_threshold"
    assert tailpipe.select_threshold(prices()[:9].diff())["status_name"].item() == "too_few"
