"""An update reads and writes only what is recent, and still gives the store and the alerts of one run."""

import json
import shutil
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailpipe
from tailpipe.alerts import detection
from tailpipe.monitoring import api as monitoring
from tailpipe.store.backends import Folder
from tailpipe.store.input import segment_stops
from tests.alerts.test_row_alerts import alerts_of, with_moves
from tests.samples import assert_same_results, files, killed_at_writes, prices
from tests.store.harm import HARMS

JOB = {"preset": "analytic", "levels": (0.1, 0.3, 12), "window": 200, "step": 25, "alerts": "all", "alert_rarity": 50}
JOB |= {"alert_strength": 1.5}
PANEL = prices("ABC", 1100)


@pytest.fixture(autouse=True)
def every_store_is_large(monkeypatch):
    monkeypatch.setattr(monitoring, "_SAMPLE_BLOCKS", 1)


def corrected(panel, row, factor=0.8):
    return with_moves(panel, {(row, "A"): factor, (row + 1, "A"): 1 / factor})


def segments(store):
    return json.loads(xr.open_zarr(store).attrs["input_segments"])


def test_segments_are_few_and_a_new_row_seldom_changes_an_old_one():
    assert segment_stops(93) == [93]
    assert segment_stops(1053) == [256, 512, 768, 832, 896, 960, 1053]
    assert segment_stops(1054) == [1024, 1054]
    stops = [segment_stops(rows) for rows in range(1, 20_000)]
    assert max(map(len, stops)) == 13
    written = [now[-1] - max({0, *then} & {0, *now[:-1]}) for then, now in pairwise(stops)]
    assert np.mean(written) < 70


@pytest.mark.parametrize(
    "settings",
    [{"keep": "summary"}, *(pytest.param(s, marks=pytest.mark.slow) for s in ({}, {"window": "9M", "step": "1M"}))],
)
def test_evenings_with_corrections_give_the_alerts_and_the_log_of_one_run(tmp_path, monkeypatch, settings):
    store, fresh, panel, first_rows = tmp_path / "s", tmp_path / "fresh", corrected(PANEL, 1040), []
    announced = list(tailpipe.monitor(PANEL[:1000], store, **JOB | settings).alerts)

    def log_lines(detector, first_row, *rest, real=detection.AlertDetector.log_lines):
        first_rows.append(first_row)
        return real(detector, first_row, *rest)

    monkeypatch.setattr(detection.AlertDetector, "log_lines", log_lines)
    for part in PANEL[990:1052], panel[1020:1053], panel[1050:1054], panel[1050:]:
        announced += tailpipe.monitor(part, store).alerts
    assert first_rows == [1000, 960, 1053, 1054]  # the correction is tested from the checkpoint
    tailpipe.run(panel, fresh, **JOB | settings)
    assert_same_results(store, fresh)
    assert (listed := alerts_of(store)) == alerts_of(fresh)
    assert {"extreme_move", "dependence_fell", "dependence_rose"} <= {alert["kind"] for alert in listed}
    keys = Counter((alert["pair"], alert["kind"], alert["date"]) for alert in announced)
    assert keys["A:B", "extreme_move", str(panel.index[1041].date())] == max(keys.values()) == 1
    own, whole = ({k: v for k, v in files(s).items() if k.startswith(("input", "state/past"))} for s in (store, fresh))
    assert own == whole
    own, whole = (json.loads((s / "state/row_alerts.jsonl").read_text().split("\n")[0]) for s in (store, fresh))
    assert own["checkpoint"] == whole["checkpoint"]
    parts = [xr.open_zarr(store, group=group, consolidated=False)["values"] for group in segments(store)]
    np.testing.assert_array_equal(xr.concat(parts, "time").to_pandas(), panel)


@pytest.mark.slow
def test_an_evening_writes_the_same_and_reads_the_same_cells_after_a_longer_history(tmp_path, monkeypatch):
    panel, written, read, costs = prices("ABCDEFG", 2900), [], [], []
    put, get = Folder.put, Folder.get
    monkeypatch.setattr("tailpipe.monitoring.api._MOST_BLOCKS_OF_SMALL", 0)  # a small store is verified whole
    monkeypatch.setattr(
        Folder, "put", lambda self, key, data, **kw: written.append(len(data)) or put(self, key, data, **kw)
    )
    monkeypatch.setattr(Folder, "get", lambda self, key: read.append(key) or get(self, key))
    for rows in 1000, 2800:
        job = JOB | {"step": 100, "alert_rarity": 1000, "alert_strength": 2.75}
        tailpipe.monitor(panel[: rows - 2], store := tmp_path / str(rows), **job)
        for part in panel[rows - 9 : rows - 1], panel[rows - 9 : rows], corrected(panel, rows - 1, 0.999)[: rows + 1]:
            written.clear(), read.clear()
            tailpipe.monitor(part, store)
            costs.append([sum(written), len({key for key in read if "/cells." in key})])
    short, long = np.reshape(costs, (2, 3, 2))
    assert (long[:, 0] < 1.1 * short[:, 0]).all()
    assert (long[:, 1] <= 8).all()  # of 27 windows


@pytest.mark.slow
def test_a_kill_while_segments_and_pieces_are_merged_loses_nothing(tmp_path, monkeypatch):
    job, panel = JOB | {"step": 400, "keep": "summary"}, corrected(PANEL, 1050)[1040:1060]
    tailpipe.monitor(PANEL[:1053], start := tmp_path / "start", **job)
    tailpipe.monitor(panel, whole := shutil.copytree(start, tmp_path / "whole"))
    assert (len(segments(start)), len(segments(whole))) == (7, 2)
    truths = alerts_of(start), alerts_of(whole)
    for only, count in ("^input", 4), ("_alerts", 10):
        for store in killed_at_writes(monkeypatch, start, lambda copy: tailpipe.monitor(panel, copy), count, only):
            assert tailpipe.verify_store(store) == {}
            assert alerts_of(store) in truths
            tailpipe.monitor(panel, store)
            assert files(store) == files(whole)
        shutil.rmtree(store)


@pytest.mark.slow
def test_a_books_losses_outlast_damage_to_another_file_of_the_log(tmp_path):
    panel, start = with_moves(prices("AB", 450), {(250, "A"): 0.8, (440, "A"): 0.8}), tmp_path / "start"
    tailpipe.monitor(panel[:245], start, weights="A=1", quantile=0.999, **JOB | {"step": 200})
    tailpipe.monitor(panel, start)
    truth = alerts_of(start)
    old_loss, new_loss = (alert for alert in truth if alert["kind"] == "var_passed")
    other = next(path for path in start.glob("state/past_alerts/*") if "var_passed" not in path.read_text())
    for key, lost in (other.relative_to(start), None), ("state/row_alerts.jsonl", new_loss):
        HARMS["deleted"]((store := shutil.copytree(start, tmp_path / str(bool(lost)))) / key)
        assert tailpipe.monitor(panel, store).alerts == ()
        assert alerts_of(store) == [alert for alert in truth if alert != lost] and old_loss in alerts_of(store)


@pytest.mark.slow
def test_rows_without_dates_are_cut_into_segments_and_pieces_too(tmp_path):
    table = pd.DataFrame(np.diff(np.log(PANEL[:600]), axis=0), columns=list("ABC"))
    for rows in 300, 400, None:
        tailpipe.monitor(table[:rows], tmp_path / "s", **JOB)
    assert alerts_of(tmp_path / "s") == tailpipe.list_alerts(tailpipe.run(table, tmp_path / "fresh", **JOB)) != []
