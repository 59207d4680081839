"""The true chance along return curves, on simulated models.

    python -m benchmarks.chances.curves [--tuning] [--sets 40]

The pair's law was shaped on TUNING, and HELD_OUT was first run after that.
The rival draws the same curve from a t copula on the same margins.
"""

import argparse

import numpy as np
from scipy import stats

import tailpipe
from benchmarks.chances.cases import FIRST_HELD_OUT_SEED, sample
from benchmarks.study.runs import print_table
from tailpipe.chances.backtest import rivals
from tailpipe.simulate import model

TUNING = (
    *("logistic:gamma=0.45", "husler-reiss:spread=1.2", "asymmetric-logistic", "dirichlet"),
    *("t-copula:nu=3,rho=0.4", "gaussian-copula:rho=0.6", "inverted logistic:gamma=0.6"),
)
HELD_OUT = (
    *("logistic:gamma=0.7", "husler-reiss:spread=0.7", "logistic-mixture", "t-copula:nu=6,rho=0.7"),
    *("gaussian-copula:rho=0.35", "gaussian-copula:rho=0.85", "inverted logistic:gamma=0.4"),
)
ROWS, PERIODS, POINTS = 4000, (500, 4000), [2, 8, 14, 20, 26, 32, 38]


def t_chance(rho, nu, first, second):
    """The chance that the members of a t copula are within these chances, by integrating over the rarer one."""
    rarer, other = np.minimum(first, second), np.maximum(first, second)
    nodes, weights = np.polynomial.legendre.leggauss(48)
    x = stats.t.ppf(rarer[..., None] * ((nodes + 1) / 2) ** 2, nu)
    scale = np.sqrt((1 - rho**2) * (nu + x * x) / (nu + 1))
    return rarer * (
        stats.t.cdf((stats.t.ppf(other, nu)[..., None] - rho * x) / scale, nu + 1) @ (weights * (nodes + 1) / 2)
    )


def true_chance(spec, limits):
    """The chance that both members pass (…, member) limits, given as logarithms of the simulated values."""
    law = model(spec.removeprefix("inverted "))
    rates = np.exp(limits if spec.startswith("inverted") else -limits)
    if hasattr(law, "rho"):
        return t_chance(law.rho, getattr(law, "nu", 1e6), *np.moveaxis(-np.expm1(-rates), -1, 0))
    either = rates.sum(axis=-1) * law.pickands(rates[..., 1] / rates.sum(axis=-1))
    return np.exp(-either) if spec.startswith("inverted") else np.expm1(-either) - np.expm1(-rates).sum(axis=-1)


def ratios(spec, seed):
    """(period, figure, point): the true chance at the curve, at the band's edges and by the rival, over the stated."""
    x = np.log(sample(spec, ROWS, seed))
    cell, depths = tailpipe.select_threshold(x, preset="analytic"), stats.rankdata(x, axis=0).T
    matrix = np.sin(np.pi / 6 * np.corrcoef(depths)) * 2
    nu, found = rivals.fit_degrees(depths, matrix), []
    for period in PERIODS:
        curve = tailpipe.return_curve(cell, rows=period).isel(point=POINTS)
        true = np.array([true_chance(spec, curve[name].values) for name in ("value", "inner", "outer")])
        answers = (tailpipe.chance(cell, {"x1": f">{a}", "x2": f">{b}"}) for a, b in curve["value"].values)
        own = np.transpose([answer["member_probability"] for answer in answers])
        found.append([*(true * period), true[0] / t_chance(matrix[0, 1], nu, *own)])
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", type=int, default=40, help="data sets of each model")
    parser.add_argument("--tuning", action="store_true", help="use the models that were tuned on")
    args, rows = parser.parse_args(), []
    for spec in TUNING if args.tuning else HELD_OUT:
        seeds = range(FIRST_HELD_OUT_SEED, FIRST_HELD_OUT_SEED + args.sets)
        for period, found in zip(PERIODS, np.swapaxes([ratios(spec, seed) for seed in seeds], 0, 1), strict=True):
            ours, theirs = (np.median(found[:, figure], axis=0) for figure in (0, 3))
            spans = (f"{medians.min():.2f} to {medians.max():.2f}" for medians in (ours, theirs))
            covers = np.mean((found[:, 1] >= 1) & (found[:, 2] <= 1))
            rows.append([f"`{spec}`", f"{period:,}", f"{np.median(found[:, 0]):.2f}", *spans, f"{covers:.0%}"])
    print_table(["Model", "Period", "Median", "Medians along the curve", "t copula's", "Band covers"], rows)


if __name__ == "__main__":
    main()
