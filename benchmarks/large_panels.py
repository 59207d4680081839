"""Run very large panels and grids with --keep summary, and print the time and memory of each command.

python benchmarks/large_panels.py FOLDER [--only columns shards grid all_pairs estimates]

The inputs and stores stay in FOLDER, and take about 4 GB. `all_pairs` computes 4.5 million cells.
"""

import argparse
import math
import os
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measuring import Usage, command, describe_machine, price_panel, returns, table, use_one_core
from scipy.ndimage import gaussian_filter

SUMMARY = ["--preset", "analytic", "--keep", "summary"]
Steps = Iterator[tuple[str, Usage]]


def made(path: Path, make: Callable[[Path], object]) -> Path:
    """Return an input, making it first unless an earlier run left it."""
    if not path.exists():
        make(path)
    return path


def fresh(store: Path) -> Path:
    shutil.rmtree(store, ignore_errors=True)
    return store


def describe_store(store: Path, cells: int) -> None:
    files = [path for path in store.rglob("*") if path.is_file()]
    size = sum(path.stat().st_size for path in files if "input" not in path.parts)
    print(f"{store.name}: {len(files):,} files, and {size / cells:.0f} bytes a cell beside the input.")


def write_long(path: Path, series: int) -> None:
    """Write returns of 500,000 minutes. The first ten series are the same whatever their number."""
    values = np.hstack([returns(500_000, 10)] * (series // 10))
    frame = pd.DataFrame(values, pd.date_range("2020", periods=len(values), freq="min", name="time")).add_prefix("S")
    array = xr.DataArray(frame.set_axis(frame.columns.astype(object), axis=1), dims=("time", "series"), name="returns")
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    elif path.suffix == ".nc":
        array.to_netcdf(path, engine="h5netcdf")
    else:
        array.to_zarr(path, zarr_format=2)


def columns(folder: Path) -> Steps:
    """Five pairs among 10 and among 200 series, as the best of three turns."""
    pairs = ",".join(f"S{number}:S{number + 1}" for number in range(0, 10, 2))
    for kind in "zarr", "nc", "parquet":
        uses: dict[int, list[Usage]] = {10: [], 200: []}
        for series in [*uses] * 3:
            source = made(folder / f"long{series}.{kind}", lambda path, series=series: write_long(path, series))
            job = ["run", source, "--pairs", pairs, "--preset", "analytic", "--shard", "0/1"]
            uses[series].append(command(*job, "-o", fresh(folder / "five.zarr")))
        for series, turns in uses.items():
            yield f"5 pairs of {series} × 500,000, {kind}", min(turns, key=lambda use: use.seconds)


def shards(folder: Path) -> Steps:
    """Create a store of 50 million pairs, and compute a later shard of it."""
    source = made(folder / "wide.parquet", price_panel(2500, 10_000).to_parquet)
    job = ["run", source, *SUMMARY, "-o", fresh(folder / "wide.zarr"), "--shard"]
    yield "10,000 × 2,500: create, and shard 0/4000", command(*job, "0/4000")
    yield "shard 1234/4000", command(*job, "1234/4000")
    source.touch()
    yield "shard 2345/4000, input touched", command(*job, "2345/4000")


def write_grid(path: Path) -> None:
    """Write 2,000 days of a field whose extremes reach furthest at the equator, with two masked continents."""
    rng, lat, lon = np.random.default_rng(0), np.arange(-89.5, 90), np.arange(0.5, 360)
    y, x = np.meshgrid(lat, lon, indexing="ij")
    smooth_share = 0.95 * np.cos(np.radians(y)) ** 2 * (0.75 + 0.25 * np.sin(np.radians(2 * x)))
    values = np.empty((2000, len(lat), len(lon)), np.float32)
    for day in values:
        smooth = gaussian_filter(rng.standard_normal(day.shape), 3, mode="wrap")
        mixed = np.sqrt(smooth_share) * smooth / smooth.std() + np.sqrt(1 - smooth_share) * rng.standard_normal(
            day.shape
        )
        day[:] = mixed * np.sqrt(4 / rng.chisquare(4))
    values[:, (np.hypot(y - 45, (x - 90) / 2) < 12) | (np.hypot(y + 15, x - 300) < 14)] = np.nan
    coords = {"time": pd.date_range("2000", periods=len(values)), "lat": lat, "lon": lon}
    xr.DataArray(values, coords, name="anomaly").to_netcdf(path, engine="h5netcdf")


def grid(folder: Path) -> Steps:
    """Pair each site of a global grid with its four nearest, and draw the map."""
    source, store = made(folder / "grid.nc", write_grid), fresh(folder / "grid.zarr")
    yield "180 × 360 × 2,000, --neighbours 4", command("run", source, *SUMMARY, "--neighbours", 4, "-o", store)
    yield "plot", command("plot", store, "-o", folder / "grid.png")


def all_pairs(folder: Path) -> Steps:
    """Compute all pairs of 3,000 series, killing the run once, and read the results."""
    source, store = made(folder / "market.parquet", price_panel(2500, 3000).to_parquet), fresh(folder / "market.zarr")
    job = ["run", source, *SUMMARY, "-o", store]
    yield "3,000 × 2,500, until killed", command(*job, kill_when=lambda: len(list(store.glob("status/c.*"))) >= 60)
    yield "the same command again", command(*job)
    describe_store(store, math.comb(3000, 2))
    for words in ["status", "--verify"], ["show", "--top", 10], ["show", "--by", "series", "--top", 10]:
        yield " ".join(map(str, words)), command(words[0], store, *words[1:])
    yield "show -o all.parquet", command("show", store, "-o", folder / "all.parquet")


def estimates(folder: Path) -> Steps:
    """Set the estimates of a dry run beside runs on one core."""
    market = made(folder / "stocks.parquet", price_panel(5000, 500).to_parquet)
    use_one_core()
    some = ",".join(f"S{number}" for number in range(150))
    jobs = {
        "11,175 pairs, summary": (market, {"series": some, "preset": "analytic", "keep": "summary"}),
        "11,175 pairs, full": (market, {"series": some, "preset": "analytic"}),
        "45 pairs, default preset": (market, {"series": ",".join(some.split(",")[:10])}),
        "1 pair, full, compiling": (market, {"pairs": "S0:S1", "preset": "analytic"}),
        "1 pair, summary, compiling": (market, {"pairs": "S0:S1", "preset": "analytic", "keep": "summary"}),
        "3 pairs of 200 × 500,000": (
            made(folder / "long200.zarr", lambda path: write_long(path, 200)),
            {"pairs": "S0:S1,S2:S3,S4:S5", "preset": "analytic"},
        ),
    }
    for name, (source, settings) in jobs.items():
        flags = [word for setting, value in settings.items() for word in (f"--{setting}", value)]
        cold = {"NUMBA_CACHE_DIR": str(fresh(folder / "kernels"))} if "compiling" in name else {}
        job = ["run", source, *flags, "--shard", "0/1", "-o", fresh(folder / "estimated.zarr")]
        said, used = (command(*job, *more, env=os.environ | cold) for more in (["--dry-run"], []))
        seconds, memory = (
            re.search(rf"Estimated {word}: ([\d.]+ \w+)", said.printed)[1] for word in ("time", "memory")
        )
        yield f"{name}: estimated {seconds} and {memory}", used


def main() -> None:
    parts = {part.__name__: part for part in (columns, shards, grid, all_pairs, estimates)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    describe_machine()
    command("run", "ecb", "--pairs", "GBP:CHF", "--preset", "analytic", "-o", fresh(args.folder / "compiling.zarr"))
    rows = (
        (name, f"{use.seconds:.1f}", f"{use.cpu_seconds:.1f}", f"{use.client_mb:.0f}", f"{use.worker_mb:.0f}")
        for part in args.only
        for name, use in parts[part](args.folder)
    )
    table("Whole commands", ["", "Seconds", "Own CPU seconds", "Own MB", "Largest worker, MB"], rows)


if __name__ == "__main__":
    main()
