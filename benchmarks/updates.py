"""Measure what `monitor` costs with a short and a ten times longer history, beside an earlier commit. Needs Linux.

python benchmarks/updates.py COMMIT [--only evenings book margins] [--series 20] [--step 250] [--panel prices.csv]

`--panel` gives real prices, with dates in the first column, in place of simulated ones for `book` and `margins`.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import describe_machine, price_panel, returns, table, use_one_core

import tailpipe

ROOT = Path(__file__).parents[1]
WINDOW, HISTORIES, ROUNDS, OVERLAP = 1000, (2500, 25_000), 3, 30
COSTS = ("written, kB", "in changed files, kB", "read, MB", "CPU seconds")


def counters() -> np.ndarray:
    """Return the kB that this process has written, the MB that it has read, and its CPU seconds."""
    io = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return np.array([int(io["wchar"]) / 1e3, int(io["rchar"]) / 1e6, time.process_time()])


def versions(store: Path) -> set[tuple[Path, int, int]]:
    """Return the path, the time of change and the size of every file."""
    return {(path, path.stat().st_mtime_ns, path.stat().st_size) for path in store.rglob("*") if path.is_file()}


def evenings(args: argparse.Namespace, rows: int, store: Path) -> dict[str, list[float]]:
    """Return the median costs of each kind of evening, around the ends of a few successive windows."""
    length = rows + ROUNDS * args.step + 5
    dates = pd.bdate_range(end="2025-12-31", periods=length, name="date")
    prices = pd.DataFrame(np.exp(returns(length, args.series).cumsum(axis=0)), dates).add_prefix("S")
    first_end, costs = rows + (WINDOW - rows) % args.step, defaultdict(list)
    for end in range(first_end, first_end + ROUNDS * args.step, args.step):
        tailpipe.monitor(prices[: end - 2], store, window=WINDOW, step=args.step, preset="analytic", alerts="all")
        for kind, stop, corrects, windows in [
            ("one new row", end - 1, False, 0),
            ("it completes a window", end, False, 1),
            ("it corrects the row before, in a window", end + 1, True, 0),
            ("it corrects the row before", end + 2, True, 0),
            ("nothing new", end + 2, False, 0),
        ]:
            prices.iloc[stop - 2, 0] *= 1.001 if corrects else 1
            before, began = versions(store), counters()
            update = tailpipe.monitor(prices[stop - OVERLAP : stop], store)
            written, read, seconds = counters() - began
            assert (update.new_windows, update.revised_values) == (windows, corrects)
            costs[kind].append([written, sum(size for *_, size in versions(store) - before) / 1e3, read, seconds])
    return {kind: np.median(found, axis=0).tolist() for kind, found in costs.items()}


def book_prices(args: argparse.Namespace) -> pd.DataFrame:
    """Return 2,500 rows of 40 series."""
    if not args.panel:
        return price_panel(2500, 40)
    prices = pd.read_csv(args.panel, index_col=0, parse_dates=True)[-2500:]
    return prices.loc[:, prices.iloc[0].notna()].iloc[:, :40]


def catching_up(args: argparse.Namespace, store: Path) -> dict[str, object]:
    """Return the CPU seconds of adding 669 rows to a store that tracks a portfolio, and the new alerts."""
    prices = book_prices(args)
    weights = dict.fromkeys(prices, 1 / prices.shape[1])
    tailpipe.monitor(prices[:1831], store, window=WINDOW, step=250, preset="analytic", weights=weights)
    began = time.process_time()
    update = tailpipe.monitor(prices, store)
    seconds = time.process_time() - began
    alerts = [alert for alert in update.alerts if not alert["kind"].startswith("broad_")]  # 0.3.0 has no such kinds
    return {"seconds": seconds, "alerts": alerts, "var": float(update.risk["var"])}


def margins(prices: pd.DataFrame) -> Iterator[list[object]]:
    """Yield how a refitted model's VaR compares with the two estimates that rule out losses when catching up."""
    moves, (a, b, c, d) = np.log(prices.iloc[:, :4]).diff()[1:], prices.columns[:4]
    books = {"one series": {a: 1}, "long and short": {b: 1, c: -1}, "four series": dict.fromkeys([a, b, c, d], 0.25)}
    fits = {rows: tailpipe.fit(moves[:rows]) for rows in range(150, len(moves), 50)}
    # Each model after 50 and 250 more observations, with the model that it was and the refitted one.
    aged = [
        (fits[at].update(moves[at:to]), fits[at], fits[to]) for at in fits for to in (at + 50, at + 250) if to in fits
    ]

    def volatility(model: tailpipe.RiskModel, weights: dict[str, float]) -> float:
        exposures = model.parameters["volatility"] * pd.Series(weights).reindex(model.series, fill_value=0)
        return float(np.sqrt(exposures @ model.correlation @ exposures))

    for name, weights in books.items():
        for quantile in 0.99, 0.999:
            updated, first, refitted = np.array([[m.risk(weights, quantile)["var"] for m in three] for three in aged]).T
            falls = [min(volatility(now, weights) / volatility(then, weights), 1) for now, then, _ in aged]
            ratios = refitted / updated, refitted / (first * falls)
            yield [name, quantile, len(aged), *(f"{ratio.min():.2f}" for ratio in ratios)]


def measured_in(checkout: Path, part: object, store: Path) -> dict:
    """Measure one part with a checkout's code, in a process of its own."""
    line = [sys.executable, __file__, *sys.argv[1:], "--part", str(part), "--store", str(store)]
    done = subprocess.run(line, env=os.environ | {"PYTHONPATH": str(checkout)}, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="+", default=["evenings", "book", "margins"])
    parser.add_argument("--series", type=int, default=20)
    parser.add_argument("--step", type=int, default=250)
    parser.add_argument("--panel", type=Path)
    parser.add_argument("--part", help=argparse.SUPPRESS)
    parser.add_argument("--store", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    logging.getLogger("tailpipe").setLevel(logging.ERROR)
    if args.part:
        use_one_core()
        found = catching_up(args, args.store) if args.part == "book" else evenings(args, int(args.part), args.store)
        print(json.dumps(found))
        return
    describe_machine()
    with tempfile.TemporaryDirectory() as scratch:
        (earlier := Path(scratch, "earlier")).mkdir()
        archive = subprocess.run(["git", "archive", args.commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        sides = {args.commit: earlier, "this checkout": ROOT}
        for name, checkout in sides.items() if "evenings" in args.only else ():
            short, long = (measured_in(checkout, rows, Path(scratch, f"{name} {rows}")) for rows in HISTORIES)
            rows = [
                [
                    kind,
                    *(
                        f"{a:,.1f} → {b:,.1f} ({b / a if a else 1:.2f}×)"
                        for a, b in zip(short[kind], costs, strict=True)
                    ),
                ]
                for kind, costs in long.items()
            ]
            table(f"{name}: an evening after {HISTORIES[0]:,} → {HISTORIES[1]:,} rows", ["", *COSTS], rows)
        if "book" in args.only:
            then, now = (
                measured_in(checkout, "book", Path(scratch, f"{name} book")) for name, checkout in sides.items()
            )
            seconds, breaches = (
                (then.pop("seconds"), now.pop("seconds")),
                [a["kind"] for a in now["alerts"]].count("var_passed"),
            )
            row = [
                *(f"{s:.1f}" for s in seconds),
                f"{seconds[0] / seconds[1]:.1f}×",
                len(now["alerts"]),
                breaches,
                then == now,
            ]
            table("CPU seconds to catch up with a book", [*sides, "gain", "alerts", "breaches", "same results"], [row])
    if "margins" in args.only:
        header = [
            "book",
            "quantile",
            "cases",
            "over the updated model's",
            "over the last VaR, scaled down by volatility",
        ]
        table("The least ratio of the refitted VaR", header, margins(book_prices(args)))


if __name__ == "__main__":
    main()
