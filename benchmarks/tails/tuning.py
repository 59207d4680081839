"""Fit the constants of the fitted tail on the tuning models, and try other allowances for bias in its band.

python -m benchmarks.tails.tuning [--sets 40] [--steps 100]

The search minimises a high power mean of the regrets, which weighs the worst most. It starts from the constants in
use, which are a result of such a search, rounded.
"""

import argparse
from itertools import product
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

from benchmarks.measuring import table
from benchmarks.tails.accuracy import GRID, MIDPOINTS, fitted, one_case, raw_cdfs, scaled
from benchmarks.tails.models import ASYMPTOTICALLY_INDEPENDENT, SIZES, TUNING, model_of, sample
from tailpipe.tails import band, curves, measure

DEPENDENT = [spec for spec in TUNING if spec not in ASYMPTOTICALLY_INDEPENDENT]
EVERY = slice(2, None, 5)  # of the angles, which is enough for a mean error


def case(spec, n, sets):
    model = model_of(spec)
    truth, data = model.angular_cdf(MIDPOINTS), [sample(spec, n, seed) for seed in range(sets)]
    samples = [(scaled(x, model.margins), fitted(x, model.margins).level) for x in data]
    best = np.mean([abs(raw_cdfs(values, GRID)[0] - truth).mean(axis=1) for values, _ in samples], axis=0).min()
    return samples, model.margins == "rank", truth[EVERY], best


def regrets(cases, tuning):
    def error(values, level, is_ranked, truth):
        estimate = measure.Extremes.above(values, level, 1, is_ranked, tuning).measure()
        kernels = curves.cdf(MIDPOINTS[EVERY], curves.concentration_of(estimate, tuning.concentration))
        return abs(curves.node_masses(estimate.shares[0], estimate.weights) @ kernels - truth).mean()

    return np.array([np.mean([error(*one, *rest) for one in samples]) / best for samples, *rest, best in cases])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", type=int, default=40)
    parser.add_argument("--steps", type=int, default=100)
    args = parser.parse_args()
    cases, start = [case(spec, n, args.sets) for spec, n in product(TUNING, SIZES)], np.log(measure.TUNING)

    def loss(logs):
        found = regrets(cases, measure.Tuning(*np.exp(logs)))
        return np.mean(found**16)

    options = {"maxfev": args.steps, "initial_simplex": np.vstack([start, start + 0.3 * np.eye(len(start))])}
    rows = []
    for name, logs in ("in use", start), ("searched", minimize(loss, start, method="Nelder-Mead", options=options).x):
        found = regrets(cases, measure.Tuning(*np.exp(logs)))
        rows.append([name, *np.exp(logs).round(2), f"{found.mean():.2f}", f"{found.max():.2f}"])
    table("Constants", ["", *measure.Tuning._fields, "mean regret", "worst"], rows)

    rows = []
    for depths, allowance in ((0, 0), 0), ((-0.2, 2.2), 0.3), (band.EXTRA_DEPTHS, band.ALLOWANCE):
        with patch.multiple(band, EXTRA_DEPTHS=depths, ALLOWANCE=allowance):
            found = np.array([[one_case(spec, n, range(args.sets)) for n in SIZES] for spec in DEPENDENT])
        rows.append([depths, allowance, f"{found[..., 3].min():.0%}", f"{found[:, SIZES.index(5000), 4].mean():.3f}"])
    table("The band", ["Extra depths", "Allowance", "Lowest coverage", "Half-width at 5,000 rows"], rows)


if __name__ == "__main__":
    main()
