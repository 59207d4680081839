"""A whole market: all pairs of 500 stocks, and a rolling store of a million cells, with the analytic preset.

    python benchmarks/market.py [--scale 1] [--only pairs rolling] [--folder FOLDER]

`--scale 0.01` runs a hundredth of the cells. The full size needs about 10 GB of disk.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path

import google_crc32c
import numpy as np
from measuring import Usage, command, describe_machine, price_panel, table

from tailpipe.store.backends import locate
from tailpipe.store.manifests import stamp
from tailpipe.store.store import Store

ANALYTIC = ["--preset", "analytic"]
DAYS, WINDOW, STEP = 5000, 1000, 21
WINDOWS = 203  # for the 4,950 pairs of 100 stocks, a million cells


def stocks_for(pairs: float) -> int:
    """Return the number of stocks that make about so many pairs."""
    return max(round(0.5 + math.sqrt(0.25 + 2 * pairs)), 3)


def stamps(store: Path) -> dict[Path, tuple[int, int]]:
    """Return the size and the time of writing of every file of a store."""
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in store.rglob("*") if path.is_file()}


def describe(store: Path) -> str:
    sizes = [size for size, _ in stamps(store).values()]
    return f"{len(sizes):,} files, {sum(sizes) / 1e6:,.0f} MB"


def row(name: str, use: Usage, note: str = "") -> tuple[str, ...]:
    return name, f"{use.seconds:.1f}", f"{max(use.client_mb, use.worker_mb):.0f}", note


def quickest(*words: object) -> Usage:
    return min((command(*words) for _ in range(3)), key=lambda use: use.seconds)


def writing_costs(path: Path) -> tuple[float, float]:
    """Return the CPU milliseconds for a cell of writing the first block anew, and of its checksums alone."""
    store = Store(locate(path))
    cells, names = next(store.blocks(np.ones(store.shape, bool))), store.cell_variables
    results = store.read_cells(cells, names)
    store.write_cells(cells, store.blank(names, len(cells)))
    began = time.process_time()
    store.write_cells(cells, results)
    writing = time.process_time() - began
    files = [store.location.get(key) for key in store.location.manifest("cells.0.0")]
    began = time.process_time()
    for data in files:
        stamp(data), google_crc32c.value(data)
    return 1e3 * writing / len(cells), 1e3 * (time.process_time() - began) / len(cells)


def pairs(folder: Path, scale: float) -> None:
    stocks = stocks_for(124_750 * scale)
    count, panel, store = math.comb(stocks, 2), folder / "stocks.parquet", folder / "two.zarr"
    price_panel(DAYS, stocks).to_parquet(panel)
    few = ["--series", ",".join(f"S{number}" for number in range(min(stocks, 9)))]
    command("run", panel, *ANALYTIC, *few, "-o", folder / "few.zarr")  # which also compiles the kernels

    rows = [row("dry run", command("run", panel, *ANALYTIC, "--dry-run"))]
    one = command("run", panel, *ANALYTIC, "--workers", 1, "-o", folder / "one.zarr")
    two = command("run", panel, *ANALYTIC, "--workers", 2, "-o", store)
    rows.append(row("one worker", one, f"{1e3 * one.seconds / count:.2f} ms a pair"))
    rows.append(row("two workers", two, f"{one.seconds / two.seconds:.2f}× one worker"))
    # The default preset is timed at two sizes, so that starting the command does not count against it.
    sizes = min(stocks, 9), min(stocks, 9) + max(round(25 * math.sqrt(scale)), 3)
    drawn = []
    for size in sizes:
        price_panel(DAYS, size).to_parquet(folder / "drawn.parquet")
        drawn.append(command("run", folder / "drawn.parquet", "--workers", 2, "-o", folder / f"drawn-{size}.zarr"))
    per_pair = (drawn[1].seconds - drawn[0].seconds) / (math.comb(sizes[1], 2) - math.comb(sizes[0], 2))
    ratio = f"{per_pair * count / two.seconds:.0f}× the analytic time for a pair"
    rows.append(row(f"default preset, {math.comb(sizes[1], 2)} pairs, two workers", drawn[1], ratio))
    rows.append(row("the same command again", command("run", panel, *ANALYTIC, "-o", store)))
    rows.append(row("`status --verify`", command("status", store, "--verify")))
    small, large = (quickest("show", path, "--sort", "chi", "--top", 20) for path in (folder / "few.zarr", store))
    rows.append(row("`show --sort chi --top 20`", large, f"{large.seconds / small.seconds:.2f}× that of 36 pairs"))
    rows.append(row("`report`", command("report", store, "-o", folder / "pairs.html")))
    table(f"{count:,} pairs of {DAYS:,} days: {describe(store)}", ["", "Seconds", "Largest process, MB", ""], rows)
    print("\nFor a cell, writing takes {:.3f} ms, of which checksums {:.3f} ms.".format(*writing_costs(store)))


def rolling(folder: Path, scale: float) -> None:
    stocks, store = stocks_for(4950 * scale), folder / "rolling.zarr"
    last = WINDOW + STEP * (WINDOWS - 1)
    panel = price_panel(last + STEP, stocks)

    def monitor(name: str, first_row: int, rows: int, *flags: object) -> tuple[str, ...]:
        panel[first_row:rows].to_parquet(folder / "rows.parquet")
        before = stamps(store)
        use = command("monitor", folder / "rows.parquet", "-o", store, *flags)
        written = [found[0] for path, found in stamps(store).items() if before.get(path) != found]
        return row(name, use, f"wrote {len(written):,} files, {sum(written) / 1e6:,.1f} MB")

    rows = [
        monitor("writing it, two workers", 0, last, *ANALYTIC, "--window", WINDOW, "--step", STEP, "--workers", 2),
        monitor("nothing new", last - 5, last),
        monitor("one more row", last - 5, last + 1),
        monitor("the rows that end a window", last - 5, last + STEP),
        row("`status`", command("status", store)),
        row("`status --verify`", command("status", store, "--verify")),
        row("`show --window last`", command("show", store, "--window", "last")),
        row("`report`", command("report", store, "-o", folder / "rolling.html")),
    ]
    title = f"{math.comb(stocks, 2) * WINDOWS:,} cells in {WINDOWS} windows: {describe(store)}"
    table(title, ["", "Seconds", "Largest process, MB", ""], rows)


def main() -> None:
    parts = {part.__name__: part for part in (pairs, rolling)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the full number of cells")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--folder", type=Path, help="a new folder to keep the stores and reports in")
    args = parser.parse_args()
    describe_machine()
    if args.folder:
        args.folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        for name in args.only:
            parts[name](args.folder or Path(scratch), args.scale)


if __name__ == "__main__":
    main()
