"""read_panel against pandas.read_csv with dates parsed, on clean CSV files of growing size.

python benchmarks/reading.py [--megabytes 100 300 1000] [--layout wide|narrow|long] [--repeats N]

Each reading is a fresh process, timed after its imports. Exits with 1 if a target is missed.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from tailpipe.io.read import read_panel

SERIES = {"wide": 50, "narrow": 2, "long": 50}
READERS = {"tailpipe": read_panel, "pandas": lambda path: pd.read_csv(path, parse_dates=["time"])}
MOST_AGAINST_PANDAS = 2.0
MOST_GROWTH = 1.5  # of CPU time and memory per megabyte, from the smallest file to the largest


def write(path, megabytes, layout):
    """Prices by the minute with four decimals, 1% of them missing."""
    random, count, rows, first = np.random.default_rng(0), SERIES[layout], 2000, 0
    names = [f"S{number}" for number in range(count)]
    with path.open("wb") as file:
        file.write(",".join(["time", *(["name", "value"] if layout == "long" else names)]).encode() + b"\n")
        while file.tell() < megabytes * 10**6:
            times = (np.datetime64("1990-01-01T00:00") + np.arange(first, first + rows)).astype("M8[s]")
            prices = (100 * np.exp(random.normal(0, 0.001, (count, rows)).cumsum(axis=1))).round(4)
            prices[random.random(prices.shape) < 0.01] = np.nan
            columns = [times.repeat(count), names * rows, prices.T.ravel()] if layout == "long" else [times, *prices]
            table = pa.table({str(at): pa.array(fields, from_pandas=True) for at, fields in enumerate(columns)})
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
            first += rows


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (10**6 if sys.platform == "darwin" else 10**6 / 1024)


def measure(reader, path):
    wall, cpu, memory = time.perf_counter(), time.process_time(), peak_megabytes()
    READERS[reader](path)
    print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes() - memory]))


def best(reader, path, repeats):
    command = [sys.executable, __file__, "--measure", reader, path]
    return np.min([json.loads(subprocess.check_output(command)) for _ in range(repeats)], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, nargs="+", default=[100, 300, 1000])
    parser.add_argument("--layout", choices=SERIES, default="wide")
    parser.add_argument("--repeats", type=int, help="readings to take the best of (3 up to 100 MB, else 1)")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        return measure(*args.measure)
    print("| MB | wall s | CPU s | memory MB | pandas wall s | pandas CPU s | pandas memory MB | CPU ratio |")
    print("|---" * 8 + "|")
    per_megabyte, ratios = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for megabytes in args.megabytes:
            write(path, megabytes, args.layout)
            ours, theirs = (best(reader, path, args.repeats or (3 if megabytes <= 100 else 1)) for reader in READERS)
            per_megabyte.append(ours[1:] / megabytes)
            ratios.append(ours[1] / theirs[1])
            figures = ["{:.2f} | {:.2f} | {:,.0f}".format(*result) for result in (ours, theirs)]
            print("", f"{megabytes:,}", *figures, f"{ratios[-1]:.2f}", "", sep=" | ", flush=True)
    growth = per_megabyte[-1] / per_megabyte[0]
    print("Per megabyte, largest against smallest: CPU time {:.2f}, memory {:.2f}".format(*growth))
    return int(ratios[0] > MOST_AGAINST_PANDAS or growth.max() > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
