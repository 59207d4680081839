"""Try the constants of volatility="none" on simulated laws, beside counting. The last three laws are held out.

python -m benchmarks.forward.average_row
"""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from scipy.stats import rankdata

import tailpipe

TUNING = ("logistic:gamma=0.5", "logistic:gamma=0.8", "t-copula", "gaussian-copula")
HELD_OUT = ("husler-reiss", "asymmetric-logistic", "dirichlet")
VARIANTS = {
    "as it is": None,
    "the likeliest freedom": ("correlation.UNFILTERED_FREEDOM", 1),
}
SHARES, ROWS, TRUE_ROWS = np.array([0.02, 0.005, 0.001]), 3000, 500_000


def log_errors(law):
    """Yield a variant's name, and its errors for a pair on exponential margins, for each of six samples."""
    fresh = -np.log1p(-rankdata(tailpipe.simulate.model(law).sample(TRUE_ROWS), axis=0) / (TRUE_ROWS + 1))
    limits = -np.log(SHARES)
    truths = np.array([(fresh >= limit).all(axis=1).mean() for limit in limits])
    for rows in fresh[: 6 * ROWS].reshape(6, ROWS, 2):
        yield "counting", np.log([max((rows >= limit).all(axis=1).sum(), 0.5) / ROWS for limit in limits] / truths)
        for name, change in VARIANTS.items():
            with patch(f"tailpipe.risk.model.{change[0]}", change[1]) if change else nullcontext():
                model = tailpipe.fit(rows, volatility="none")
            yield name, np.log([model.chance({"x1": at, "x2": at})["probability"].item() for at in limits] / truths)


def main():
    for title, laws in ("tuning", TUNING), ("held out", HELD_OUT):
        errors = [found for law in laws for found in log_errors(law)]
        print(f"RMS log error at {SHARES}, {title}")
        for name in "counting", *VARIANTS:
            print(f"  {name:24}", np.sqrt(np.mean([own**2 for key, own in errors if key == name], axis=0)).round(2))


if __name__ == "__main__":
    main()
