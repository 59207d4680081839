"""How near the estimated joint chance at 0.1% is to the truth, on seeds that it was not tuned on."""

import argparse

import numpy as np

import tailpipe
from benchmarks.chances.cases import (
    FIRST_HELD_OUT_SEED,
    HELD_OUT_MODELS,
    INDEPENDENT,
    SIZES,
    TUNING_MODELS,
    sample,
    true_chance,
)
from benchmarks.study.runs import print_table

QUANTILE = 0.999


def power_law(x, level):
    """The simple rival: Hill's η, at most 1, on the joint extremes at the level, which are at least 25."""
    deepest = np.sort(np.argsort(np.argsort(-x, axis=0), axis=0).max(axis=1) + 1) / len(x)
    count = max(int((deepest <= np.nan_to_num(level, nan=0.05)).sum()), 25)
    eta = min(np.log(deepest[count] / deepest[:count]).mean(), 1)
    return count / len(x) * ((1 - QUANTILE) / deepest[count]) ** (1 / eta)


def ratios(spec, n, sets, first_seed):
    """(set, figure) over the truth: our estimate, its interval's ends, the power law and the Pickands function."""
    found = []
    for seed in range(first_seed, first_seed + sets):
        x = sample(spec, n, seed + n * 1000)
        cell = tailpipe.select_threshold(x).sel(marginal_quantile=QUANTILE)
        rival = power_law(x, float(cell["selected_quantile"]))
        found.append([cell["chance"], cell["chance_lower"], cell["chance_upper"], rival, cell["joint_probability"]])
    return np.array(found, float)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100, help="data sets of each model and size")
    parser.add_argument("--seed", type=int, default=FIRST_HELD_OUT_SEED)
    args = parser.parse_args()
    header = ["Model", "Median over truth", "Interval covers", "RMS log error", "Power law's", "Pickands function's"]
    for specs in TUNING_MODELS, HELD_OUT_MODELS, [INDEPENDENT]:
        rows, errors = [], []
        for spec in specs:
            found = np.array([ratios(spec, n, args.sets, args.seed) for n in SIZES]) / true_chance(spec, 1 - QUANTILE)
            errors.append(np.sqrt(np.nanmean(np.log(found[..., [0, 3, 4]]) ** 2, axis=1)).mean(axis=0))
            medians = "; ".join(f"{median:.2f}" for median in np.median(found[..., 0], axis=1))
            covers = "; ".join(f"{share:.0%}" for share in ((found[..., 1] <= 1) & (found[..., 2] >= 1)).mean(axis=1))
            rows.append([f"`{spec}`", medians, covers, *(f"{error:.2f}" for error in errors[-1])])
        print_table(header, [*rows, ["mean", "", "", *(f"{error:.2f}" for error in np.mean(errors, axis=0))]])


if __name__ == "__main__":
    main()
