import json
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

import tailpipe
from tailpipe.cli import main
from tailpipe.monitoring import api as monitor
from tests.samples import QUICK, QUICK_FLAGS, assert_same_results, prices

# Independent for 900 rows, and then all but identical.
RETURNS = np.log(prices("A", 1501).join(prices("B", 1501, seed=1))).diff().fillna(0)
RETURNS.iloc[900:, 1] = RETURNS.iloc[900:, 0] + RETURNS.iloc[900:, 1] / 20
PANEL = np.exp(RETURNS.cumsum())
COMMAND = ["monitor", "rates.csv", "-o", "s.zarr", "--window", "400", "--step", "50", "--cutoff", "0.001", *QUICK_FLAGS]
COMMAND += ["--alerts", "dependence_rose"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def evening(panel, *flags):
    panel.to_csv("rates.csv")
    return main([*COMMAND, "--fail-on-alert", *flags])


def test_a_change_is_announced_on_one_evening_only(capsys):
    codes = [evening(PANEL[:rows], "--alerts-file", "alerts.jsonl") for rows in (900, 900, 1200, 1200, 1500)]
    out, err = capsys.readouterr()
    assert codes == [0, 0, 3, 0, 0]
    assert err.count("No new data") == 2
    (alert,) = map(json.loads, Path("alerts.jsonl").read_text().splitlines())
    assert [alert] == tailpipe.list_alerts(tailpipe.open_results("s.zarr"))
    assert [alert] == tailpipe.list_alerts(tailpipe.open_results("s.zarr").sel(pair="A:B", window=alert["date"]))
    assert (alert["pair"], alert["kind"]) == ("A:B", "dependence_rose")
    assert alert["reference"] < str(PANEL.index[900]) < alert["date"]
    assert alert["before"] < alert["after"]
    assert out.startswith(f"{alert['date']} A:B tail dependence rose")
    assert out.count("\n") == 1


def test_an_alert_is_not_lost_if_the_run_dies_before_it_is_printed(capsys, monkeypatch):
    evening(PANEL[:900])
    with monkeypatch.context() as patch:
        patch.setattr(monitor, "announce", lambda *_: sys.exit(9))
        with pytest.raises(SystemExit):
            evening(PANEL)
    assert main(["run", *COMMAND[1:]]) == 0  # this must not swallow it
    assert evening(PANEL, "--alerts-file", "no/such/folder") == 1
    capsys.readouterr()
    assert evening(PANEL, "--json") == 3
    assert json.loads(capsys.readouterr().out)["kind"] == "dependence_rose"


def test_an_alert_that_a_revision_shifts_or_that_run_found_is_not_announced():
    PANEL.to_csv("rates.csv")
    main(["run", *COMMAND[1:]])
    before = tailpipe.list_alerts(tailpipe.open_results("s.zarr"))
    assert evening(PANEL) == evening(PANEL.drop(PANEL.index[850])) == 0
    (after,) = tailpipe.list_alerts(tailpipe.open_results("s.zarr"))
    assert after["date"] != before[0]["date"]


def test_a_dry_run_counts_the_new_cells(capsys):
    evening(PANEL[:900])
    assert evening(PANEL[:1000], "--dry-run") == 0
    assert "To compute: 2 cells" in capsys.readouterr().out
    assert tailpipe.open_results("s.zarr").sizes["window"] == 11


def test_a_url_is_followed(folder):
    PANEL[:500].to_csv("served.csv")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/served.csv"
        assert main([COMMAND[0], url, *COMMAND[2:]]) == 0
        PANEL[480:570].to_csv("served.csv")
        assert main(["monitor", url, "-o", "s.zarr"]) == 0
        server.shutdown()
    tailpipe.run(PANEL[:570], "whole", window=400, step=50, cutoff=0.001, **QUICK)
    assert_same_results("s.zarr", "whole")


KILLED_AFTER_A_WRITE = """
import psutil, sys
from tailpipe.cli import main

def die_at_the_next_file(event, arguments):
    if event == "open" and renamed:
        renamed.clear()  # since killing opens a file
        psutil.Process().kill()
    if event == "os.rename" and str(arguments[1]).replace("\\\\", "/").endswith(sys.argv[1]):
        renamed.append(arguments[1])

renamed = []
sys.addaudithook(die_at_the_next_file)
main(sys.argv[2:])
"""


@pytest.mark.slow
def test_updates_ended_by_kill_9_leave_a_store_equal_to_one_run():
    panel = PANEL.assign(C=prices("C", 1501, seed=2)["C"])
    evening(panel[:600])
    for rows, last_write in (900, "status/zarr.json"), (1501, "status/c.0.0"):
        panel.iloc[rows - 400, 2] *= 1.01
        panel[:rows][["C", "A", "B"]].to_csv("rates.csv")
        killed = subprocess.run([sys.executable, "-c", KILLED_AFTER_A_WRITE, last_write, *COMMAND], capture_output=True)
        assert killed.returncode == (15 if sys.platform == "win32" else -9), killed.stderr
        tailpipe.open_results("s.zarr").load()
    assert main(COMMAND) == 0
    tailpipe.run(panel, "whole", window=400, step=50, cutoff=0.001, **QUICK)
    assert_same_results("s.zarr", "whole")
