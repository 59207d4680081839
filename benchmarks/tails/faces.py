"""How well planted groups are recovered, beside MLExtreme's DAMEX.

python -m benchmarks.tails.faces [--sets 10] [--tuning]

The data are maxima of independent blocks, one for each group. The held-out cases have other
families and layouts than the tuning ones. A method recovers a sample if its largest groups are exactly the planted
ones. DAMEX is shown at its defaults, and at the best of 12 settings for each case, chosen in hindsight.
"""

import argparse
from collections import Counter
from itertools import product

import numpy as np
from MLExtreme.unsupervised.feature_clustering.damex import damex
from scipy.stats import rankdata

import tailpipe
from benchmarks.measuring import table
from benchmarks.tails.accuracy import fitted
from benchmarks.tails.models import SIZES


def consecutive(*sizes):
    return [tuple(range(stop - size, stop)) for size, stop in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]


TUNING = {
    "8 apart": consecutive(3, 2, 2, 1),
    "8 overlapping": [(0, 1), (1, 2, 3), (3, 4, 5), (6, 7)],
    "30 apart": consecutive(8, 6, 5, 4, 3, 2, 1, 1),
    "30 overlapping": [*(tuple(range(first, first + 6)) for first in range(0, 25, 5)), (26, 27, 28, 29)],
}
HELD_OUT = {
    "8 apart": consecutive(2, 5, 1),
    "8 overlapping": [(0, 1, 2, 3), (3, 4), (4, 5, 6), (7,)],
    "30 apart": consecutive(10, 7, 4, 3, 2, 2, 1, 1),
    "30 overlapping": [tuple(range(*ends)) for ends in ((0, 9), (7, 14), (13, 18), (18, 26), (24, 28), (28, 30))],
}
TUNING_FAMILIES = ["logistic:gamma=0.5", "t-copula:nu=2,rho=0.85", "Hüsler-Reiss"]
HELD_OUT_FAMILIES = ["negative logistic", "Dirichlet"]
PROFILES = {  # of the storms in Schlather's construction of a max-stable model
    "Hüsler-Reiss": lambda random, shape: random.lognormal(0, 0.5, shape),
    "negative logistic": lambda random, shape: random.weibull(2.5, shape),
    "Dirichlet": lambda random, shape: random.gamma(4, size=shape),
}
DAMEX_SETTINGS = list(product((0.1, 0.3, 0.5), (0.005, 0.01, 0.02, 0.05)))  # epsilon, and the fraction of the rows


def block(family, size, n, random):
    """One group's (row, member) unit Fréchet values."""
    if size == 1:
        x = random.random((n, 1))
    elif family in PROFILES:
        arrivals = random.exponential(size=(n, 40, 1)).cumsum(axis=1)
        x = (PROFILES[family](random, (n, 40, size)) / arrivals).max(axis=1)
    else:
        x = tailpipe.simulate.model(f"{family},dim={size}").draw(random, n)
    return -1 / np.log(rankdata(x, axis=0) / (n + 1))


def planted(groups, family, n, seed):
    random, times = np.random.default_rng([n, seed]), Counter(member for group in groups for member in group)
    x = np.zeros((n, len(times)))
    for group in groups:
        x[:, group] = np.maximum(
            x[:, group], block(family, len(group), n, random) / [times[member] for member in group]
        )
    return x


def by_damex(x, epsilon=0.1, fraction=None):
    ranked = 1 / (1 - rankdata(x, axis=0) / (len(x) + 1))
    threshold = fraction and np.quantile(ranked.max(axis=1), 1 - fraction)
    faces, masses = damex(epsilon, thresh_train=threshold, include_singletons=True).fit(ranked, standardize=False)
    return [tuple(sorted(faces[face])) for face in np.argsort(-np.asarray(masses), kind="stable")]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", type=int, default=10)
    parser.add_argument("--tuning", action="store_true")
    args = parser.parse_args()
    families = TUNING_FAMILIES if args.tuning else HELD_OUT_FAMILIES
    seeds, rows = range(args.sets) if args.tuning else range(1000, 1000 + args.sets), []
    for (name, groups), family in product((TUNING if args.tuning else HELD_OUT).items(), families):
        rates = []
        for n in SIZES:
            hits = []
            for seed in seeds:
                tail = fitted(x := planted(groups, family, n, seed), "rank")
                ours = [tuple(map(tail.members.index, names)) for names in tail.faces()["members"]]
                found = ours, by_damex(x), *(by_damex(x, *setting) for setting in DAMEX_SETTINGS)
                hits.append([set(faces[: len(groups)]) == set(groups) for faces in found])
            means = np.mean(hits, axis=0)
            rates.append([means[0], means[1], means[2:].max()])
        rows.append([name, f"`{family}`", *(", ".join(f"{rate:.0%}" for rate in own) for own in np.transpose(rates))])
    table(
        f"Samples recovered exactly, at {SIZES} rows",
        ["Series", "Groups", "tailpipe", "DAMEX", "DAMEX, best setting"],
        rows,
    )


if __name__ == "__main__":
    main()
