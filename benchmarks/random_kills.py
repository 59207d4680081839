"""Kill whole runs with SIGKILL at random moments, type the command again, and compare with an undisturbed run.

    python benchmarks/random_kills.py [--kills 50] [--seed 0]

Each trial begins with no store. The run is killed when the store reaches a random number of files, so that kills
fall both in its creation and among the cells, whatever the machine's speed. Every third trial has two workers, and
in half of those only the command itself is killed. Stores are compared byte for byte, leftover files included.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

TAILPIPE = [sys.executable, "-m", "tailpipe"]
TINY = ["--replicates", "16", "--null-draws", "16", "--levels", "0.05:0.3:20"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def files(store: Path) -> dict[Path, bytes]:
    """Return the content of every file in a store, by relative path."""
    return {path.relative_to(store): path.read_bytes() for path in store.rglob("*") if path.is_file()}


def kill_at(command: list[str], store: Path, moment: int, whole_group: bool) -> bool:
    """Start a run, kill it once its store has `moment` files, and return whether it was still running then."""
    run = subprocess.Popen(command, start_new_session=True, **QUIET)
    while run.poll() is None and sum(len(names) for _, _, names in os.walk(store)) < moment:
        time.sleep(0.001)
    if run.poll() is None:
        (os.killpg if whole_group else os.kill)(run.pid, signal.SIGKILL)
    return run.wait() == -signal.SIGKILL


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    draw, phases, equal, torn = random.Random(args.seed), Counter[str](), 0, 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        panel = folder / "panel.csv"
        subprocess.run([*TAILPIPE, "simulate", "logistic", "-n", "500", "--copies", "4", "-o", panel], check=True)
        run = [*TAILPIPE, "run", str(panel), *TINY, "-o"]
        subprocess.run([*run, folder / "undisturbed.zarr"], check=True, **QUIET)
        expected = files(folder / "undisturbed.zarr")
        for trial in range(2 * args.kills):
            if phases.total() == args.kills:
                break
            store, moment = folder / f"{trial}.zarr", draw.randrange(1, len(expected))
            workers = ["--workers", "2"] if trial % 3 == 2 else []
            if not kill_at([*run, str(store), *workers], store, moment, whole_group=trial % 6 != 5):
                continue
            phase = "among the cells" if (store / "zarr.json").exists() else "in creation"
            phases[f"{phase} with workers" if workers else phase] += 1
            torn += any(store.rglob("*.partial"))
            same = subprocess.run([*run, store], **QUIET).returncode == 0 and files(store) == expected
            equal += same
            print(
                f"killed past file {moment} of {len(expected)}, {phase}: {'equal' if same else 'DIFFERS'}", flush=True
            )
    print(f"{equal} of {phases.total()} stores equal the undisturbed one.")
    print(f"Kills: {dict(phases)}; {torn} left a half-written file.")
    return int(equal != args.kills)


if __name__ == "__main__":
    sys.exit(main())
