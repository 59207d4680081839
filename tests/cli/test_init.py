from pathlib import Path

import tailpipe
from tailpipe.cli import main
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
