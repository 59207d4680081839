"""The time and memory of `pool`, `network` and `compare`, beside those of the run that made the store.

python -m benchmarks.cross_section.cost [--series 500] [--rows 5000] [--ragged]

Each step is a process of its own. The run is the quickest there is: a summary, by the analytic preset.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.measuring import describe_machine, price_panel, table


def cost(*words):
    """Run Python with these arguments. Return its wall seconds, its CPU seconds and its largest process's memory."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(words)} failed")
    return f"{time.perf_counter() - began:.1f}", f"{usage.ru_utime + usage.ru_stime:.1f}", usage.ru_maxrss // 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--series", type=int, default=500)
    parser.add_argument("--rows", type=int, default=5000)
    parser.add_argument("--ragged", action="store_true", help="half of the series start late, each on its own date")
    args = parser.parse_args()
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        prices, rng = price_panel(args.rows + 1, args.series), np.random.default_rng(0)
        starts = rng.integers(0.9 * args.rows, size=args.series) * (np.arange(args.series) % 2) * args.ragged
        prices.mask(np.arange(len(prices))[:, None] < starts).to_parquet(source := f"{folder}/panel.parquet")
        store, command = f"{folder}/panel.zarr", ("-m", "tailpipe")
        steps = {
            "run": (*command, "run", source, "-o", store, "--preset", "analytic", "--keep", "summary"),
            "pool": ("-c", "import sys, tailpipe; tailpipe.pool(sys.argv[1])", store),
            "show --pooled": (*command, "show", store, "--pooled", "--top", "20"),
            "network, with its picture": (*command, "network", store, "-o", f"{folder}/network.png"),
            "compare": (*command, "compare", store, "--split", str(prices.index[args.rows // 2].date())),
        }
        rows = ([name, *cost(*words)] for name, words in steps.items())
        table("Cost", ["Step", "Wall seconds", "CPU seconds", "MB"], rows)


if __name__ == "__main__":
    main()
