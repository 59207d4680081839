"""Time tailpipe beside R's energy, dcor and hyppo, in CPU seconds, on the paper's exchange-rate job.

tailpipe's times are per pair of a whole run, with the store written.
The job has n = 3,287, 150 levels and n0 = 500, which makes 9,000 tests of 200 null draws. The other packages are
timed on a stated part of it, and their times are scaled up.
"""

import importlib.util
import math
import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from measuring import best, describe_machine, returns, run_seconds, table, use_one_core
from scipy.stats import rankdata

import tailpipe

X = returns(3287)
LEVELS = np.linspace(0.01, 0.3, 150)
RNG = np.random.default_rng(0)


def polar_points() -> np.ndarray:
    """Return each observation's log radius and angle on Fréchet margins, largest radius first."""
    points = 1 / np.log(len(X) / (rankdata(X, axis=0) - 0.5))
    radii = points.sum(axis=1)
    return np.column_stack([np.log(radii), points[:, 0] / radii])[np.argsort(-radii)]


POLAR = polar_points()


def subsamples(level: float, count: int, column: int) -> np.ndarray:
    """Draw `count` subsamples of the radii (column 0) or the angles (column 1) above a level."""
    return POLAR[RNG.integers(int(len(POLAR) * level), size=(count, round(500 * level))), column]


def energy_seconds() -> float:
    """Estimate the seconds that R's energy needs for the job, from a fifth of it."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "polar.csv"), POLAR, delimiter=",")
        line = ["Rscript", Path(__file__).with_name("energy.R"), Path(folder, "polar.csv"), "12", "200"]
        return 5 * float(subprocess.run(line, capture_output=True, check=True).stdout)


def dcor_seconds() -> float:
    """Estimate the seconds that the faster of two ways with dcor needs for the job, from a sixtieth of it."""
    import dcor

    def rowwise() -> None:
        for level in LEVELS:
            dcor.rowwise(dcor.distance_covariance_sqr, subsamples(level, 201, 0), subsamples(level, 201, 1))

    def permutation_test() -> None:
        for level in LEVELS:
            x, y = subsamples(level, 1, 0)[0], subsamples(level, 1, 1)[0]
            dcor.independence.distance_covariance_test(x, y, num_resamples=200)

    return 60 * min(best(rowwise, 2), best(permutation_test, 1))


def hyppo_seconds() -> float:
    """Estimate the seconds that hyppo needs for the job, from one test in 600."""
    from hyppo.independence import Dcorr

    def permutation_test() -> None:
        for level in LEVELS[5::10]:
            Dcorr(bias=True).test(subsamples(level, 1, 0).T, subsamples(level, 1, 1).T, reps=200, auto=False)

    with warnings.catch_warnings(action="ignore"):  # it asks for 1,000 permutations
        return 600 * best(permutation_test, 1)


def compare_on_a_million_points() -> None:
    """Print the times of tailpipe and dcor for one distance covariance of a million points."""
    import dcor

    x, y = returns(10**6).T.copy()
    ours = best(lambda: tailpipe.distance_covariance_sqr(x, y), 3)
    rows = [("tailpipe", f"{ours:.2f}", "1×")]
    for method in "mergesort", "avl":
        theirs = best(partial(dcor.distance_covariance_sqr, x, y, method=method), 2)
        rows.append((f"dcor, {method}", f"{theirs:.2f}", f"{theirs / ours:.1f}×"))
    table("One distance covariance of a million scalar points", ["", "Seconds", "Against tailpipe"], rows)


def main() -> None:
    if not shutil.which("Rscript"):
        raise SystemExit("This needs R and its package energy (Debian: r-cran-energy).")
    describe_machine()
    use_one_core()
    jobs = {
        "tailpipe `--preset paper`": (4, {"preset": "paper"}),
        "tailpipe default, m = L = 128": (20, {"n0": 500, "replicates": 128, "null_draws": 128}),
        "tailpipe default, m = L = 256": (32, {"n0": 500}),
        "tailpipe `--preset analytic`": (100, {"n0": 500, "preset": "analytic"}),
        "tailpipe `--preset analytic --keep summary`": (200, {"n0": 500, "preset": "analytic", "keep": "summary"}),
    }
    for _, settings in jobs.values():
        run_seconds(len(X), 2, settings)  # loads the kernels, as R loads its package before it is timed
    # Taking turns, so that a slow spell of the machine hits all alike.
    seconds: dict[str, float] = {}
    for _ in range(3):
        turn = {"R energy `dcov.test`": energy_seconds()} | {
            name: run_seconds(len(X), *job) for name, job in jobs.items()
        }
        seconds = {name: min(took, seconds.get(name, took)) for name, took in turn.items()}
    parts = {name: f"{math.comb(series, 2):,} pairs" for name, (series, _) in jobs.items()}
    parts["R energy `dcov.test`"] = "1/5"
    for package, timed, part in ("dcor", dcor_seconds, "1/60"), ("hyppo", hyppo_seconds, "1/600"):
        if importlib.util.find_spec(package):
            seconds[package], parts[package] = timed(), part
    energy = seconds["R energy `dcov.test`"]
    rows = [(name, parts[name], f"{took:.3g}", f"{energy / took:,.2f}×") for name, took in seconds.items()]
    table("The paper's job, per core", ["", "Part timed", "Seconds per pair", "Against energy"], rows)
    if "dcor" in seconds:
        compare_on_a_million_points()


if __name__ == "__main__":
    main()
