from pathlib import Path
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

from tailpipe.cli import main
from tailpipe.plot import catalogue
from tailpipe.plot.lettering import drawable_texts
from tests.stores import HOSTILE, copied


@pytest.fixture
def plot(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def plot(*words):
        capsys.readouterr()
        assert main(["plot", *map(str, words)]) == 0
        return capsys.readouterr().out.splitlines()

    return plot


@pytest.fixture
def empty_figures(monkeypatch):
    """For tests of which files are written, where drawing would only take time."""
    monkeypatch.setattr(catalogue, "draw_figure", lambda draw: Figure((1, 1)))


def texts(path):
    return [element.text for element in ElementTree.parse(path).iterfind(".//{*}text")]


def test_names_stay_text_in_a_figure(plot, hostile):
    assert plot(hostile, "-o", "maps.svg") == ["maps.svg"]
    assert {*HOSTILE[:5], drawable_texts(["円"])[0][0]} <= set(texts("maps.svg"))


@pytest.mark.usefixtures("empty_figures")
def test_names_stay_inside_the_folder_and_do_not_collide(plot, hostile, tmp_path):
    assert len(plot(hostile, "-o", "few")) == 2
    written = plot(hostile, "--all", "-o", "out")
    assert len(written) == 2 + 15
    assert set(map(Path, written)) == set(Path("out").iterdir())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["few", "out"]


@pytest.mark.usefixtures("empty_figures")
def test_with_no_flag_the_figures_go_beside_the_store(plot, rolling, tmp_path):
    copied(rolling, tmp_path)
    stems = ["overview", "selections", "a-b.history", "a-b", "a-c.history", "a-c", "b-c.history", "b-c"]
    assert plot("roll.zarr") == [f"roll-plots/{stem}.png" for stem in stems]
    (path,) = plot("roll.zarr", "--pair", "a:b", "--window", "2003-05", "--format", "pdf")
    assert path == "roll-plots/a-b.2003-04-18.pdf"
    assert Path(path).read_bytes().startswith(b"%PDF")


def test_a_window_gives_its_diagnostic_and_none_gives_the_history(plot, rolling):
    plot(rolling, "--pair", "a:b", "--window", "2003-05", "-o", "one.svg")
    assert "a:b, 600 observations, 2001-01-01 to 2003-04-18. Tail: high values" in texts("one.svg")
    plot(rolling, "--pair", "a:b", "-o", "all.svg")
    assert "a:b: joint high values, in 9 rolling windows" in texts("all.svg")


@pytest.mark.usefixtures("empty_figures")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-o a.jpg", "end a file's name with"),
        ("-o a.png --format pdf", "does not match"),
        ("-o a.png --pair a:b --pair u:v", "give -o a folder"),
        ("-o file", "file is not a folder"),
        ("--window 2008-01", "give its end, such as 2999"),
        ("--dpi 0", "30 to 600"),
    ],
)
def test_bad_usage_gets_one_line(mixed, tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    assert main(["plot", str(mixed), *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
