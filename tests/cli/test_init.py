from pathlib import Path

import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.cli.options import read_pipeline
from tests.samples import QUICK_FLAGS


def test_the_starter_runs_and_an_edited_file_is_never_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "study"]) == 0
    assert main(["run", "study/pipeline.toml", "--start", "2022", *QUICK_FLAGS]) == 0
    assert tailpipe.open_results("study/results.zarr").sizes["pair"] == 3
    Path("study/cluster/slurm.toml").write_text("mine")
    assert main(["init", "study"]) == 0
    assert Path("study/cluster/slurm.toml").read_text() == "mine"
    assert main(["init", "study/pipeline.toml"]) == 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lag = {A = 2}", {"lag": {"A": 2}}),
        ("[data]\nlag = {A = 2}", {"lag": {"A": 2}}),
        ("[lag]\nseed = 2\nA-B = 1", {"lag": {"seed": 2, "A-B": 1}}),
        ("[rename]\nMETA = 'FB'\n[against]\nA = 0.5", {"rename": {"META": "FB"}, "against": {"A": 0.5}}),
        ("[against]\nagainst = 'A'\nseed = 2", {"against": "A", "seed": 2}),
    ],
)
def test_a_table_named_like_a_setting_that_takes_one_is_its_value(tmp_path, text, expected):
    (path := tmp_path / "pipeline.toml").write_text(f"input = 'ecb'\n{text}")
    assert read_pipeline(path) == {"input": ["ecb"], **expected}
