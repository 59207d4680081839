"""The examples of Wan and Davis's sections 6 and 7, many times over, beside the paper's single numbers.

python benchmarks/paper_examples.py [--sets 100] [--only first] [--rates H10.csv]
"""

import argparse

import numpy as np
import pandas as pd

import tailpipe
from tailpipe.simulate import model

PRESETS = ("paper", "default")
# Title, model, rows, settings, and the paper's level (0 for none).
EXAMPLES = [
    ("6.1 known threshold 0.2", "known-threshold", 10_000, {"levels": (0.01, 0.4, 150)}, 0.204),
    ("6.2 logistic, γ = 0.8", "logistic:gamma=0.8", 10_000, {}, 0.074),
    ("6.4 not regularly varying", "not-regularly-varying", 20_000, {"levels": (0.01, 0.2, 150)}, 0),
    ("7 logistic, γ = 0.95, L₁", "logistic:gamma=0.95", 10_000, {}, 0.05),
    ("7, L₅", "logistic:gamma=0.95", 10_000, {"norm": 5}, 0.12),
    ("7, L₅, `--angle first`", "logistic:gamma=0.95", 10_000, {"norm": 5, "angle": "first"}, 0.12),
    ("7, L₀.₂", "logistic:gamma=0.95", 10_000, {"norm": 0.2}, 0),
    ("7, L₀.₂, `--angle first`", "logistic:gamma=0.95", 10_000, {"norm": 0.2, "angle": "first"}, 0),
]
AGAINST_CHF = {"GBP": 0.096, "CAD": 0.074, "DEM": 0.16}


def level(x, **settings):
    return float(tailpipe.select_threshold(x, **settings)["selected_quantile"])


def summary(levels):
    """The median and the 5% and 95% points of the levels found, and how often there was none."""
    found = np.array(levels)[~np.isnan(levels)]
    spread = "{:.3f} ({:.3f} to {:.3f})".format(*np.quantile(found, [0.5, 0.05, 0.95])) if len(found) else ""
    none = f"none in {np.isnan(levels).mean():.0%}" if len(found) < len(levels) else ""
    return ", else ".join(filter(None, [none, spread]))


def print_row(title, printed, by_preset):
    print("", title, printed or "none", *map(summary, by_preset), "", sep=" | ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100, help="data sets per example")
    parser.add_argument("--only", default="", help="only the simulated examples whose title holds this text")
    parser.add_argument("--rates", help="CSV of US dollars per DEM, GBP, CAD and CHF by date, 1990 to 1998")
    parser.add_argument("--seeds", type=int, default=20, help="seeds per pair of exchange rates")
    args = parser.parse_args()

    print("| Example | Paper | `paper` preset | `default` preset |\n|---|---|---|---|")
    for title, spec, n, settings, printed in (example for example in EXAMPLES if args.only in example[0]):
        sets = [model(spec).sample(n, seed) for seed in range(args.sets)]
        by_preset = [
            [level(x, preset=preset, margins="none", seed=seed, **settings) for seed, x in enumerate(sets)]
            for preset in PRESETS
        ]
        print_row(title, printed, by_preset)
    if args.rates:
        returns = np.log(pd.read_csv(args.rates, index_col=0, parse_dates=True)).diff().dropna()
        for currency, printed in AGAINST_CHF.items():
            pair = returns[[currency, "CHF"]]
            by_preset = [[level(pair, preset=p, seed=seed) for seed in range(args.seeds)] for p in PRESETS]
            chi = float(tailpipe.select_threshold(pair, chi_level=0.1)["chi_common"])
            print_row(f"6.3 {currency}:CHF (χ at 0.1: {chi:.2f})", printed, by_preset)


if __name__ == "__main__":
    main()
