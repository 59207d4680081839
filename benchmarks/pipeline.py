"""Whole commands: start-up, scaling with cells and workers, memory, overhead, and a monitoring update."""

import argparse
import math
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import command, describe_machine, price_panel, table

import tailpipe
from tailpipe.compute.runner import Runner
from tailpipe.pipeline.plan import load_panel, make_plan
from tailpipe.pipeline.run import execute_plan
from tailpipe.settings.run import Analysis, WhereSettings
from tailpipe.store.backends import locate

TINY = ["--levels", "0.1:0.3:10", "--replicates", 2, "--null-draws", 2]


def startup(folder: Path, _: Path | None) -> None:
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    env["NUMBA_CACHE_DIR"] = str(folder / "cache")
    job = ["run", "ecb", "--base", "USD", "--series", "EUR,GBP,CHF", "-o", folder / "three", "--overwrite"]
    command(*job, "--dry-run", env=env)  # writes the bytecode
    cold, *warm = (command(*job, env=env).seconds for _ in range(6))
    rows = {
        "`tailpipe --help`": np.median([command("--help", env=env).seconds for _ in range(9)]),
        "three pairs of `ecb`, warm": np.median(warm),
        "first-time compilation": cold - np.median(warm),
    }
    table("Start-up", ["", "Seconds"], [(name, f"{seconds:.2f}") for name, seconds in rows.items()])


def workers(folder: Path, panel: Path | None) -> None:
    if panel is None:
        price_panel(7198, 98).to_csv(panel := folder / "panel.csv")
    used = [command("run", panel, "--n0", 500, "--workers", n, "-o", folder / f"workers-{n}") for n in (1, 2)]
    rows = [
        (
            n,
            f"{use.seconds:.0f}",
            f"{used[0].seconds / use.seconds:.2f}×",
            f"{use.client_mb:.0f}",
            f"{use.worker_mb:.0f}",
        )
        for n, use in enumerate(used, 1)
    ]
    files = [path for path in (folder / "workers-2").rglob("*") if path.is_file()]
    title = f"All pairs of {panel.name}: {len(files):,} files, {sum(f.stat().st_size for f in files) / 1e6:.0f} MB"
    table(title, ["Workers", "Seconds", "Speed", "Client MB", "Largest worker MB"], rows)


def cells(folder: Path, _: Path | None) -> None:
    rows = []
    for series in 46, 142, 448:
        price_panel(120, series).to_parquet(folder / "tiny.parquet")
        use = command("run", folder / "tiny.parquet", *TINY, "--workers", 2, "-o", folder / f"cells-{series}")
        count = math.comb(series, 2)
        rows.append((f"{count:,}", f"{use.seconds:.1f}", f"{1e3 * use.seconds / count:.2f}", f"{use.client_mb:.0f}"))
    table("Tiny cells on two workers", ["Cells", "Seconds", "ms per cell", "Client MB"], rows)


class Stopwatch:
    """A listener that notes the time, and the CPU time of client and scheduler, while blocks are computed."""

    def begin(self, cells: int, seconds: float) -> None:
        self.cells, self.blocks, self.method = cells, 0, 0.0
        self.wall, self.cpu = -time.perf_counter(), -time.process_time()

    def advance(self, receipt: object) -> None:
        self.blocks += 1
        self.method += receipt.method_seconds

    def end(self) -> None:
        self.wall, self.cpu = self.wall + time.perf_counter(), self.cpu + time.process_time()


def overhead(folder: Path, _: Path | None) -> None:
    jobs = {
        "780 pairs, n = 7,000": (price_panel(7000, 40), {}),
        "36 pairs, window 1,000, step 21": (price_panel(1000 + 21 * 299, 9), {"window": 1000, "step": 21}),
    }
    rows = []
    for name, (panel, given) in jobs.items():
        settings, watch = Analysis.pick(given), Stopwatch()
        plan = make_plan(load_panel(panel, settings), settings)
        execute_plan(
            plan, locate(folder / "overhead"), Runner(WhereSettings(workers=2), listener=watch), overwrite=True
        )
        per_block = f"{watch.method / watch.blocks:.1f}", f"{1e3 * watch.cpu / watch.blocks:.0f}"
        rows.append(
            (name, f"{watch.cells:,}", f"{watch.wall:.0f}", f"{watch.method / (2 * watch.wall):.1%}", *per_block)
        )
    header = [
        "Job",
        "Cells",
        "Seconds",
        "In the method",
        "Work per block (s)",
        "Client and scheduler CPU per block (ms)",
    ]
    table("Where two workers' time goes", header, rows)


def update(folder: Path, _: Path | None) -> None:
    def seconds(work: object, *arguments: object, **settings: object) -> float:
        began = time.perf_counter()
        work(*arguments, **settings)
        return time.perf_counter() - began

    rows = []
    for windows in 30, 300:
        panel, base, store = price_panel(1000 + 21 * windows, 9), folder / f"base-{windows}", folder / "updated"
        tailpipe.monitor(panel[:-21], base, window=1000, step=21, stale_after=1e6)
        panel.to_csv(folder / "whole.csv")
        panel[-1000:].to_csv(folder / "last.csv")
        turns = []
        for _ in range(5):
            turn = []
            for as_command in False, True:
                for old in store, folder / "alone":
                    shutil.rmtree(old, ignore_errors=True)
                shutil.copytree(base, store)
                if as_command:
                    turn += [command("monitor", folder / "whole.csv", "-o", store).seconds]
                    turn += [command("run", folder / "last.csv", "-o", folder / "alone").seconds]
                else:
                    turn += [
                        seconds(tailpipe.monitor, panel, store),
                        seconds(tailpipe.run, panel[-1000:], folder / "alone"),
                    ]
            turns.append(turn)
        call, alone, whole, fresh = np.median(turns, axis=0)
        rows.append((windows, f"{whole:.2f}", f"{whole / fresh:.2f}×", f"{call:.2f}", f"{call / alone:.2f}×"))
    header = ["Windows in the store", "Command (s)", "Against that window alone", "Python call (s)", "Against alone"]
    table("Adding one window for 36 pairs", header, rows)


def main() -> None:
    parts = {part.__name__: part for part in (startup, workers, cells, overhead, update)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--panel", type=Path, help="prices for `workers` (98 simulated series)")
    args = parser.parse_args()
    describe_machine()
    for name in args.only:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), args.panel)


if __name__ == "__main__":
    main()
