"""Time whole commands of this checkout beside those of an earlier commit, taking turns.

python benchmarks/side_by_side.py COMMIT [--ragged ftse.csv] [--only first chance drawn ragged market summary]
"""

import argparse
import math
import os
import subprocess
import tempfile
import uuid
from pathlib import Path

from measuring import Usage, command, describe_machine, price_panel, table

ROOT = Path(__file__).parents[1]
ANALYTIC = ["--preset", "analytic"]
THREE_PAIRS = ["ecb", "--base", "USD", "--series", "EUR,GBP,CHF"]


def timed(checkout: Path, folder: Path, words: list[object], cold: bool = False) -> Usage:
    """Run a command of a checkout in its own folder. A `cold` one finds no compiled kernels."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    environment |= {"NUMBA_CACHE_DIR": str(folder / uuid.uuid4().hex)} if cold else {}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return command(*words, env=environment, cwd=folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--ragged", type=Path, help="a panel whose series start and stop on many dates")
    parser.add_argument("--only", nargs="+", default=["first", "chance", "drawn", "ragged", "market", "summary"])
    args = parser.parse_args()
    describe_machine()
    with tempfile.TemporaryDirectory() as scratch:
        earlier, folders = Path(scratch, "earlier"), [Path(scratch, name) for name in ("then", "now")]
        for folder in earlier, *folders:
            folder.mkdir()
        archive = subprocess.run(["git", "archive", args.commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        sides = list(zip((earlier, ROOT), folders, strict=True))
        price_panel(5000, 500).to_parquet(stocks := Path(scratch, "stocks.parquet"))
        for side in sides:  # which compiles each checkout's kernels
            timed(*side, ["run", *THREE_PAIRS, "-o", "drawn.zarr"])
            timed(*side, ["run", *THREE_PAIRS, *ANALYTIC, "-o", "analytic.zarr"])
        anew, some = ["-o", "run.zarr", "--overwrite"], ",".join(f"S{number}" for number in range(16))
        jobs = {
            "first": (2, ["run", *THREE_PAIRS, *ANALYTIC, *anew]),
            "chance": (7, ["chance", "drawn.zarr", "GBP=-2%", "CHF=-2%"]),
            "drawn": (2, ["run", stocks, "--series", some, "--workers", 1, *anew]),
            "ragged": (2, ["run", args.ragged and args.ragged.resolve(), *ANALYTIC, "--workers", 1, *anew]),
            "market": (1, ["run", stocks, *ANALYTIC, "--workers", 2, *anew]),
        }
        rows, earlier_uses = [], {}
        for name in (name for name in args.only if name != "ragged" or args.ragged):
            if name == "summary":  # against the earlier commit's full store, which is all that it can make
                then = earlier_uses.get("market") or timed(*sides[0], jobs["market"][1])
                now = timed(*sides[1], [*jobs["market"][1], "--keep", "summary"])
                cells = [path for path in (folders[1] / "run.zarr").rglob("*") if "input" not in path.parts]
                size = sum(path.stat().st_size for path in cells if path.is_file()) / math.comb(500, 2)
                print(f"The summary takes {size:.0f} bytes a cell beside the input.")
            else:
                repeats, words = jobs[name]
                turns = [[timed(*side, words, cold=name == "first") for side in sides] for _ in range(repeats)]
                then, now = (min(uses, key=lambda use: use.seconds) for uses in zip(*turns, strict=True))
                earlier_uses[name] = then
            memory = (f"{use.largest_mb:.0f}" for use in (then, now))
            rows.append(
                (name, f"{then.seconds:.1f}", f"{now.seconds:.1f}", f"{now.seconds / then.seconds:.2f}", *memory)
            )
    header = ["", f"{args.commit}, s", "Now, s", "Ratio", f"{args.commit}, MB", "Now, MB"]
    table("Wall time, and the largest process", header, rows)


if __name__ == "__main__":
    main()
