import numpy as np
import pandas as pd
import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.simulate import MODELS, model


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_copies_are_written_side_by_side_to_the_last_digit(capsys):
    assert main(["simulate", "logistic:dim=3", "-n", "60", "--seed", "4", "--copies", "2", "-o", "out/x.csv"]) == 0
    table = pd.read_csv("out/x.csv", dtype=str).astype(float)  # before pandas 3, its own parser rounds wrongly
    assert list(table) == ["x1", "x2", "x3", "x4", "x5", "x6"]
    np.testing.assert_array_equal(table, np.hstack([model("logistic:dim=3").sample(60, seed) for seed in (4, 5)]))
    np.testing.assert_allclose(tailpipe.read_panel("out/x.csv"), table)
    assert "--pairs x1:x2:x3,x4:x5:x6" in capsys.readouterr().err


def test_the_list_gives_each_model_with_its_defaults(capsys):
    assert main(["simulate"]) == 0
    specs = capsys.readouterr().out.splitlines()[::2]
    assert "logistic:dim=2,gamma=0.8" in specs
    assert [model(spec) for spec in specs] == [model(name) for name in MODELS]


def test_a_file_is_replaced_only_on_request(folder):
    (folder / "x.csv").write_text("mine")
    assert main(["simulate", "garch", "-n", "5", "-o", "x.csv"]) == 2
    assert (folder / "x.csv").read_text() == "mine"
    assert main(["simulate", "garch", "-n", "5", "-o", "x.csv", "--overwrite"]) == 0
    assert len(pd.read_csv("x.csv")) == 5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("logistic", "-o FILE.csv"),
        ("-o x.csv", "no model"),
        ("logistic -o x.parquet", ".csv"),
        ("logistic -o x.csv -n 0", "0 rows"),
        ("logistic -o x.csv --seed -1", "seed -1"),
        ("logistic -o x.csv --copies 0", "--copies"),
        ("logistic:gamma=2 -o x.csv", "gamma"),
    ],
)
def test_bad_usage_writes_nothing(words, message, folder, capsys):
    assert main(["simulate", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(folder.iterdir())
