"""The accuracy of pooled estimates on real and simulated panels, and the coverage of their intervals.

python -m benchmarks.cross_section.pooling [--ftse FILE] [--fed FILE] [--hourly FILE] [--jgb FILE] [--us FILE]

Errors are RMS errors at the level 5%, over those of the pair's own estimate. docs/evidence/data.md has the files.
"""

import argparse
from functools import cache
from itertools import combinations
from unittest.mock import patch

import numpy as np

from benchmarks.cross_section import pooling_cases as cases
from benchmarks.measuring import table
from tailpipe.cross_section import pair_statistics as stats
from tailpipe.cross_section import shrinkage
from tailpipe.cross_section.pooled_estimates import measure_pairs, pooled_estimates
from tailpipe.method.members import Member
from tailpipe.settings.method import PathSettings

LEVEL, ROWS, SERIES, TRUE_ROWS = 0.05, 1000, 16, 200_000
SETTINGS, TARGETS = PathSettings(), ("angular_cdf", "chi")


def ranked(values, starts=None):
    """Return all pairs of the columns, and a function that ranks one of them from the later of its members' starts."""
    pairs, times = np.array(list(combinations(range(values.shape[1]), 2))), np.arange(len(values))
    member = cache(lambda column, start: Member(values[start:, column].copy(), times[start:], "upper"))
    firsts = np.zeros(len(pairs), int) if starts is None else starts[pairs].max(axis=1)
    return pairs, lambda pair: [member(column, firsts[pair]) for column in pairs[pair]]


def measured(values, starts=None):
    pairs, members_of = ranked(values, starts)
    return measure_pairs(members_of, pairs, LEVEL, SETTINGS, True)


def own(values, level=LEVEL):
    pairs, members_of = ranked(values)
    found = np.array([stats.measure(members_of(pair), level, SETTINGS, True) for pair in range(len(pairs))])
    cdf = stats.as_cdf(found[:, stats.SYMMETRIC], found[:, stats.ANTISYMMETRIC])
    return {"angular_cdf": cdf, "chi": found[:, stats.CHI], "rank": found[:, 0]}


def constrained(cdf):
    """Reweight each distribution to the mean ½, by Euclidean likelihood."""
    mass, centres = np.diff(cdf), np.linspace(0.005, 0.995, 100)
    offsets = centres - (mean := mass @ centres)[:, None]
    mass = mass * (1 - ((mean - 0.5) / (mass * offsets**2).sum(axis=1))[:, None] * offsets)
    return np.pad(mass.cumsum(axis=1), [(0, 0), (1, 0)])


def squared_errors(train, test):
    """Return the (target, method) mean squared errors: own, pooled, the panel's mean, and a fixed blend."""
    found, truth, wide = pooled_estimates(measured(train)), own(test), own(train, 0.3)
    spread = np.diff(wide["angular_cdf"]) @ abs(np.linspace(-0.495, 0.495, 100))
    design, errors = np.column_stack([np.ones(len(spread)), wide["rank"], spread]), []
    for name in TARGETS:
        raw = found[f"own_{name}"]
        base = constrained(raw) if raw.ndim > 1 else raw
        blend = 0.7 * design @ np.linalg.lstsq(design, base)[0] + 0.3 * base
        errors.append([np.mean((one - truth[name]) ** 2) for one in (raw, found[name], raw.mean(axis=0), blend)])
    return np.array(errors)


def ratios(errors, noise=0.0):
    """Format each method's error over the own estimate's. `noise` is the fraction of that due to the held-out rows."""
    return [f"{ratio:.2f}" for ratio in np.sqrt(np.maximum(errors[1:] / errors[0] - noise, 0) / (1 - noise))]


def real_panels(panels, sets, first_seed):
    rows = {name: [] for name in TARGETS}
    for panel, values in panels.items():
        orders = (np.random.default_rng(first_seed + seed).permutation(len(values)) for seed in range(sets))
        at_random = sum(squared_errors(values[np.sort(order[:ROWS])], values[order[ROWS:]]) for order in orders)
        starts = np.linspace(0, len(values) - 2 * ROWS, max(sets // 2, 1)).astype(int)
        forward = sum(squared_errors(*np.split(values[start : start + 2 * ROWS], 2)) for start in starts)
        for name, random, ahead in zip(TARGETS, at_random, forward, strict=True):
            # Noise falls as 1/rows, so the held-out rows have this part in the own estimate's squared error.
            found = ratios(random, ROWS / len(values)), ratios(random), ratios(ahead)
            rows[name].append([panel, "{1} x {0:,}".format(*values.shape), *map(", ".join, found)])
    for name in TARGETS:
        header = ["Panel", "Size", "Random rows, less held-out noise", "Random rows", "Past to future"]
        table(f"{name}: pooled, the panel's mean, a fixed 0.7/0.3 blend", header, rows[name])


@cache
def truth_of(model, plant=""):
    values = cases.simulated(model, TRUE_ROWS, SERIES, 999_999, plant)
    return own(values[:, :2] if plant else values)


def scores(model, seeds, plant="", rows=ROWS):
    """Return the error ratio, coverage and relative width for each target. With a plant, only its pair is scored."""
    truth, totals = truth_of(model, plant), np.zeros((2, 4))
    starts = (rows * np.resize([0, 0, 0.9, 0, 0.5, 0, 0, 0.75], SERIES)).astype(int) if "ragged" in model else None
    for seed in seeds:
        found = pooled_estimates(measured(cases.simulated(model, rows, SERIES, seed, plant), starts))
        for total, name in zip(totals, TARGETS, strict=True):
            estimate, raw, lower, upper = (
                found[key][: len(truth[name])] for key in (name, f"own_{name}", f"{name}_lower", f"{name}_upper")
            )
            inner = (..., slice(10, 91)) if estimate.ndim > 1 else ...
            covered = (lower <= truth[name]) & (truth[name] <= upper)
            errors = [np.mean((one - truth[name]) ** 2) for one in (estimate, raw)]
            total += [*errors, covered[inner].mean(), (upper - lower)[inner].mean() / 2]
    return [
        f"{(error / raw) ** 0.5:.2f}, {covered / len(seeds):.0%}, {width / len(seeds):.3f}"
        for error, raw, covered, width in totals
    ]


def simulated_panels(models, plants, seeds):
    rows = [[model, ROWS, *scores(model, seeds)] for model in models]
    rows += [[model, 5 * ROWS, *scores(model, seeds, rows=5 * ROWS)] for model in models[:2]]
    table("Error, coverage of the 95% intervals, and their half-width", ["Model", "Rows", *TARGETS], rows)
    seeds = range(seeds.start, seeds.start + 3 * len(seeds) // 2)
    rows = [[plant, *scores(models[0], seeds, plant)] for plant in plants]
    table(f"The same for one planted pair in the panel {models[0]!r}", ["Plant", *TARGETS], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for source in cases.SOURCES:
        parser.add_argument(f"--{source}", metavar="FILE")
    parser.add_argument("--sets", type=int, default=20)
    parser.add_argument("--tuning", action="store_true", help="use the tuning panels, and not the held-out ones")
    parser.add_argument("--tune", action="store_true", help="halve and double each constant, on the tuning panels")
    args = parser.parse_args()
    real, models, plants, first_seed = (
        (cases.TUNING, cases.TUNING_MODELS, cases.TUNING_PLANTS, 0)
        if args.tuning or args.tune
        else (cases.HELD_OUT, cases.HELD_OUT_MODELS, cases.HELD_OUT_PLANTS, 1000)
    )
    files = {name: getattr(args, case.source, case.source) for name, case in real.items()}
    panels = {name: -cases.returns_of(real[name], file).to_numpy() for name, file in files.items() if file}  # falls
    in_use = shrinkage.TUNING
    others = [in_use._replace(**{name: by * value}) for name, value in in_use._asdict().items() for by in (0.5, 2)]
    for tuning in [in_use, *(others if args.tune else [])]:
        print(f"\n{tuning}")
        with patch.object(shrinkage, "TUNING", tuning):
            real_panels(panels, args.sets // 2, first_seed)
            simulated_panels(models, plants, range(first_seed, first_seed + args.sets))


if __name__ == "__main__":
    main()
