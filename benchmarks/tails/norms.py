"""Which norm's radius estimates the Pickands function best.

python -m benchmarks.tails.norms [--sets 30]

Each entry is the RMS error of the function over that of the sum norm, averaged over the held-out models. "From the
data" takes the norm whose test accepts the deepest level.
"""

import argparse

import numpy as np

import tailpipe
from benchmarks.measuring import table
from benchmarks.tails.accuracy import scaled
from benchmarks.tails.models import HELD_OUT, SIZES, model_of, sample
from tailpipe.estimates.angular import ANGLES
from tailpipe.tails import curves, measure

NORMS = (0.5, 1, 2, 5, np.inf)
EVERY = slice(5, None, 10)


def squared_errors(x, truth):
    """The (estimator, norm) errors of the fitted tail and of the stored variable, and last of the chosen norm."""
    values, errors, levels = scaled(x, "rank"), [], []
    for norm in NORMS:
        cell = tailpipe.select_threshold(x, preset="analytic", rule="balanced", norm=norm)
        levels.append(np.nan_to_num(float(cell["selected_quantile"])))
        if not levels[-1]:
            cell = tailpipe.select_threshold(x, preset="analytic", level=0.05, norm=norm)
        estimate = measure.Extremes.above(
            values, float(cell["selected_quantile"]), norm, True, measure.TUNING
        ).measure()
        kernels = curves.pickands(ANGLES[EVERY], curves.concentration_of(estimate, measure.TUNING.concentration))
        functions = (
            curves.node_masses(estimate.shares[0], estimate.weights)[0] @ kernels,
            cell["pickands"].values[EVERY],
        )
        errors.append([np.mean((function - truth) ** 2) for function in functions])
    return np.transpose([*errors, errors[np.argmax(levels)]])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", type=int, default=30)
    seeds, rows = range(1000, 1000 + parser.parse_args().sets), []
    truths = {spec: truth for spec in HELD_OUT if (truth := model_of(spec).pickands(ANGLES[EVERY])) is not None}
    for n in SIZES:
        errors = [[squared_errors(sample(spec, n, seed), truth) for seed in seeds] for spec, truth in truths.items()]
        errors = np.sqrt(np.nanmean(errors, axis=1))
        ratios = (errors / errors[..., [NORMS.index(1)]]).mean(axis=0)
        rows += [[name, f"{n:,}", *own.round(2)] for name, own in zip(("`fit_tail`", "stored"), ratios, strict=True)]
    table(
        "Error of the Pickands function",
        ["Estimate", "Rows", *map(str, NORMS), "From the data"],
        sorted(rows, key=lambda row: row[0]),
    )


if __name__ == "__main__":
    main()
