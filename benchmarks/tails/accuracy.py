"""The error of the fitted angular distribution, and how often its band holds the truth, beside the raw estimate.

python -m benchmarks.tails.accuracy [--sets 100] [--tuning]

Regret is the mean Wasserstein-1 error over that of the raw estimate at the best fixed level in hindsight.
"""

import argparse

import numpy as np
from scipy.stats import rankdata

import tailpipe
from benchmarks.measuring import best, table
from benchmarks.tails.models import ASYMPTOTICALLY_INDEPENDENT, HELD_OUT, SERIAL, SIZES, TUNING, model_of, sample
from tailpipe.tails.band import CHECKED_ANGLES

MIDPOINTS = (np.arange(200) + 0.5) / 200
COVERED = (MIDPOINTS > 0.1) & (MIDPOINTS < 0.9)
GRID = np.linspace(0.01, 0.3, 150)


def scaled(x, margins):
    """The (member, observation) values on the scale of the margins."""
    return (-1 / np.log((rankdata(x, axis=0) - 0.5) / len(x)) if margins == "rank" else x).T


def raw_cdfs(values, levels):
    """The empirical distribution function of the first member's share at each level, and its number of points."""
    radii = values.sum(axis=0)
    bins = np.searchsorted(MIDPOINTS, (values[0] / radii)[np.argsort(-radii)])
    tops = (np.asarray(levels) * len(radii) + 1e-9).astype(int)
    return np.array([np.bincount(bins[:top], minlength=len(MIDPOINTS) + 1).cumsum()[:-1] / top for top in tops]), tops


def fitted(x, margins):
    """A sample without a threshold is fitted at 5%, as the message advises."""
    try:
        return tailpipe.fit_tail(x, margins=margins)
    except tailpipe.InputError:
        return tailpipe.fit_tail(x, margins=margins, level=0.05)


def one_case(spec, n, seeds):
    model = model_of(spec)
    truth, true_pickands, rows = model.angular_cdf(MIDPOINTS), model.pickands(CHECKED_ANGLES), []
    for seed in seeds:
        tail = fitted(x := sample(spec, n, seed), model.margins)
        estimate, lower, upper = (values.to_numpy() for values in tail.cdf(MIDPOINTS).values())
        raw, tops = raw_cdfs(scaled(x, model.margins), [tail.level, 0.1, *GRID])
        holds = ((lower <= truth + 1e-9) & (truth <= upper + 1e-9))[COVERED].all()
        kolmogorov_holds = abs(raw[0] - truth)[COVERED].max() <= 1.224 / np.sqrt(tops[0])
        pickands_holds = np.nan
        if true_pickands is not None:
            band = tail.pickands(CHECKED_ANGLES)
            pickands_holds = ((band["lower"] <= true_pickands) & (true_pickands <= band["upper"])).all().item()
        errors = abs(np.vstack([estimate, raw]) - truth).mean(axis=1)
        rows.append(
            [
                holds,
                (upper - lower)[COVERED].mean() / 2,
                kolmogorov_holds,
                1.224 / np.sqrt(tops[0]),
                pickands_holds,
                *errors,
            ]
        )
    means = np.mean(rows, axis=0)
    return [*means[5:8] / means[8:].min(), *means[:5]]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--tuning", action="store_true", help="the tuning models and seeds")
    args = parser.parse_args()
    specs, seeds = (TUNING, range(args.sets)) if args.tuning else (HELD_OUT, range(1000, 1000 + args.sets))
    results = np.array([[one_case(spec, n, seeds) for n in SIZES] for spec in specs])

    def by_size(values, form):
        return ", ".join(format(value, form) for value in values)

    forms = [".2f", ".2f", ".2f", ".0%", ".3f", ".0%", ".3f", ".0%"]
    header = [
        "Regret",
        "Raw, same level",
        "Raw, 10%",
        "Coverage",
        "Half-width",
        "Kolmogorov coverage",
        "Its half-width",
        "Pickands coverage",
    ]
    rows = ([f"`{spec}`", *map(by_size, own.T, forms)] for spec, own in zip(specs, results, strict=True))
    table(f"At {by_size(SIZES, ',')} rows", ["Model", *header], rows)
    regrets = results[..., :3].reshape(-1, 3)
    table(
        "Regret",
        ["", *header[:3]],
        [["mean", *regrets.mean(axis=0).round(2)], ["worst", *regrets.max(axis=0).round(2)]],
    )
    dependent = [spec not in ASYMPTOTICALLY_INDEPENDENT for spec in specs]
    widths = results[[spec not in SERIAL + ASYMPTOTICALLY_INDEPENDENT for spec in specs], SIZES.index(5000), 4]
    print(f"\nLowest coverage under asymptotic dependence: {results[dependent, :, 3].min():.0%}.")
    print(f"Half-width at 5,000 independent rows: {widths.mean():.3f} on average, {widths.max():.3f} at most.")

    ratios = []
    for spec in "logistic:gamma=0.3", "husler-reiss", "t-copula":
        x = sample(spec, 5000, 0)
        selection = best(lambda x=x: tailpipe.select_threshold(x, preset="analytic"), 20)
        ratios.append(
            (spec, f"{1e3 * selection:.1f}", f"{best(lambda x=x: tailpipe.fit_tail(x).cdf(), 20) / selection:.1f}")
        )
    table(
        "Time for a pair of 5,000 rows", ["Model", "select_threshold, ms", "fit_tail with its band, times that"], ratios
    )


if __name__ == "__main__":
    main()
