"""How many files and bytes a store takes, and what a run says of that beforehand."""

import json
import math
import re

import numpy as np
import pytest
import zarr

import tailpipe
from tailpipe.cli import main
from tailpipe.runs import costs
from tailpipe.runs.plan import load_panel, make_plan
from tailpipe.settings.run import Analysis
from tailpipe.store.backends import Folder, locate
from tailpipe.store.store import Store
from tests.samples import QUICK, QUICK_FLAGS, assert_same_results, files, prices


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices("ABCDEF").to_csv("six.csv")


def planned(series, rows, **given):
    settings = Analysis.pick(given)
    return make_plan(load_panel(prices([f"S{number}" for number in range(series)], rows), settings), settings)


def test_a_whole_market_takes_few_files_and_little_memory():
    plan = planned(500, 5000, preset="analytic")
    blocks = math.ceil(124_750 / plan.block_shape()[0])
    assert blocks >= 40 and blocks * (len(plan.cell_variables) + 1) + 150 <= 5000
    assert costs.process_bytes(plan) < 1e9


@pytest.mark.parametrize("settings", [{"preset": "analytic", "window": 900, "step": 20}, {"replicates": 64, "n0": 100}])
def test_the_estimates_are_near_the_truth(tmp_path, settings):
    tailpipe.run(prices("ABCDE", 1000), "s", **settings)
    plan, found = Store(locate("s")).plan, files(tmp_path / "s")
    size = sum(len(data) for name, data in found.items() if "/c." in name)
    assert 0.7 < size / costs.store_bytes(plan) < 1.4
    assert 0.8 < len(found) / costs.store_files(plan) < 1.2


def test_a_row_that_ends_no_window_rewrites_no_cell_and_few_files(tmp_path):
    panel = prices("ABC", 402)
    tailpipe.monitor(panel[:401], "s", window=300, step=50, **QUICK)
    before = {path: path.stat().st_mtime_ns for path in (tmp_path / "s").rglob("*") if path.is_file()}
    assert tailpipe.monitor(panel[400:], "s").new_rows == 1
    written = [p for p in (tmp_path / "s").rglob("*") if p.is_file() and before.get(p) != p.stat().st_mtime_ns]
    assert {path.relative_to(tmp_path / "s").parts[0] for path in written} == {"input", "state", "zarr.json"}


def test_a_dry_run_of_a_shard_counts_its_own_share(capsys):
    def to_compute(*flags):
        assert main(["run", "six.csv", "-o", "s", *QUICK_FLAGS, "--dry-run", *flags]) == 0
        out = capsys.readouterr().out
        assert re.search(r"store size: .* in \d+ files", out) and "Estimated memory" in out and "With --" not in out
        return int(re.search(r"To compute: (\d+)", out)[1])

    assert [to_compute("--shard", f"{index}/3") for index in range(3)] == [8, 7, 0]
    assert main(["run", "six.csv", "-o", "s", *QUICK_FLAGS, "--shard", "0/3"]) == 0
    assert [to_compute("--shard", "0/3"), to_compute("--shard", "1/3"), to_compute()] == [0, 7, 7]


def test_a_long_or_large_job_is_told_of_the_cheaper_ways(capsys, monkeypatch):
    prices([f"S{number}" for number in range(40)], 2000).to_parquet("many.parquet")
    job = ["run", "many.parquet", "--window", "1000", "--step", "5", "--dry-run"]
    assert main(job) == 0
    ways = re.findall(r"With (--\S+).* instead of ", capsys.readouterr().out)
    assert ways == ["--preset", "--keep", "--no-replicates"]
    assert main([*job, "--preset", "analytic"]) == 0
    assert "With --" not in capsys.readouterr().out
    monkeypatch.setattr(costs, "_LONG_SECONDS", 0)
    assert main(["run", "six.csv", "-o", "s", "--pairs", "A:B"]) == 0
    assert "With --preset analytic" in capsys.readouterr().err


@pytest.mark.parametrize(("room", "message"), [((1e4, np.inf), "--no-replicates it needs"), ((1e12, 9), "files, and")])
def test_a_store_that_cannot_fit_is_refused_at_once_unless_it_has_the_room_already(
    tmp_path, monkeypatch, capsys, room, message
):
    job = ["run", "six.csv", *QUICK_FLAGS, "-o"]
    assert main([*job, "old"]) == 0
    monkeypatch.setattr(Folder, "free_space", lambda _: room)
    capsys.readouterr()
    assert main([*job, "new"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert main(["monitor", *job[1:], "new", "--window", "300"]) == 2
    assert not (tmp_path / "new").exists()
    assert main([*job, "new", "--dry-run"]) == main([*job, "old"]) == 0


def test_members_and_exceedances_may_outgrow_their_first_chunks():
    panel = prices("ABC", 900)
    panel = panel.drop(panel.index[1:250:2])  # so that later years have more rows
    settings = QUICK | {"window": "1Y", "step": "6M", "cutoff": 0.01}
    tailpipe.monitor(panel[:160], "s", pairs="A:B", **settings)
    tailpipe.monitor(panel, "s", pairs="A:B,A:B:C")
    store = Store(locate("s"))
    assert store.read("n_exceedances").max() > store.chunks["exceedance"]
    tailpipe.run(panel, "fresh", pairs="A:B,A:B:C", **settings)
    assert_same_results("s", "fresh")
    assert main(["status", "s", "--verify"]) == 0


@pytest.mark.filterwarnings("ignore:Object at")
def test_the_metadata_are_those_that_zarr_itself_would_write(tmp_path):
    tailpipe.run(prices(), tmp_path / "s", window=300, **QUICK)
    ours = json.loads((tmp_path / "s/zarr.json").read_text())["consolidated_metadata"]["metadata"]
    found = dict(zarr.open_group(tmp_path / "s", use_consolidated=False, mode="r").members(max_depth=None))
    assert set(ours) == set(found) - {"state"}
    for name in (name for name in ours if "shape" in ours[name]):
        assert json.loads(json.dumps(found[name].metadata.to_dict())) == ours[name], name
