"""How well `network` recovers planted sectors, beside average linkage on 1 - χ cut at its largest gap.

python -m benchmarks.cross_section.network [--panels 20] [--tuning | --short] [--set NAME=VALUE]

The constants of clusters.py were chosen on the tuning cases and the FTSE panel. The held-out cases have other families,
layouts and seeds, and were named first. The score is the adjusted Rand index, with each series outside the sectors as a
class of its own. For a panel without sectors it is the fraction of panels in which any cluster is reported.
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from benchmarks.cross_section.factor_panels import NO_SECTOR, in_time, made_ragged, sectors_of, shocks
from benchmarks.measuring import table
from tailpipe.cross_section import clusters


class Case(NamedTuple):
    family: str
    dynamics: str
    rows: int
    sizes: tuple[int, ...]
    alone: int
    market: tuple[float, float] = (0.35, 0.7)  # the range of the loadings
    strength: tuple[float, float] = (0.45, 0.6)
    ragged: bool = False


TUNING_SEED, HELD_OUT_SEED, SHORT_SEED = 1000, 52000, 91000
RESAMPLES = 20  # the fewest that `network` takes
TUNING = [
    Case("gaussian", "independent", 2000, (12, 8, 5, 3), 8),
    Case("t copula", "independent", 2000, (8, 8, 8, 8, 8), 0, (0.5, 0.5)),
    Case("t copula", "own GARCH", 3000, (30, 6, 4), 10),
    Case("t copula", "independent", 1000, (4, 4), 2),
    Case("gaussian", "independent", 2000, (5, 5), 0, (0, 0), (0.7, 0.7)),
    Case("gaussian", "independent", 2000, (6,), 14, (0, 0), (0.7, 0.7)),
    Case("gaussian", "independent", 3000, (6,), 14, (0.5, 0.5)),
    Case("max-linear", "independent", 3000, (10, 6, 4), 5),
    Case("gaussian", "common GARCH", 4000, (40, 25, 15, 10, 5), 25, ragged=True),
    Case("gaussian", "independent", 500, (), 60, (0.5, 0.5)),
    Case("gaussian", "independent", 1000, (), 8, (0.2, 0.9)),
    Case("t copula", "independent", 5000, (), 40, (0.1, 0.95)),
    Case("max-linear", "independent", 5000, (), 30, (0.3, 0.9)),
    Case("max-linear", "independent", 2000, (), 10, (0.3, 0.9)),
    Case("t copula", "independent", 2000, (), 6, (0.1, 0.95)),
    Case("gaussian", "independent", 1000, (), 30, (0, 0)),
    Case("gaussian", "common GARCH", 3000, (), 100, (0.2, 0.9), ragged=True),
]
HELD_OUT = [
    Case("additive t", "independent", 2500, (15, 9, 6, 4, 2), 10),
    Case("skewed", "own GARCH", 1500, (5, 3), 2),
    Case("skewed", "regimes", 2500, (25, 10, 5), 0),
    Case("additive t", "regimes", 5000, (80, 50, 30, 20, 10, 5), 55, ragged=True),
    Case("additive t", "autoregressive", 3000, (10, 7, 5), 6),
    Case("skewed", "independent", 750, (10, 7, 5), 6),
    Case("additive t", "independent", 5000, (10, 7, 5), 6, strength=(0.3, 0.4)),
    Case("additive t", "independent", 2500, (), 50, (0.6, 0.6)),
    Case("additive t", "independent", 5000, (), 50, (0.2, 0.9)),
    Case("skewed", "regimes", 2500, (), 10, (0.2, 0.9)),
    Case("skewed", "autoregressive", 2500, (), 30, (0.3, 0.8)),
    Case("additive t", "regimes", 5000, (), 200, (0.2, 0.9), ragged=True),
]
SHORT = [
    Case("additive t", "independent", rows, sizes, alone, market)
    for rows in (150, 250, 400)
    for sizes, alone, market in [*(((), count, (0.7, 0.7)) for count in (30, 100, 300)), ((10, 7, 5), 6, (0.35, 0.7))]
]


def simulate(case, seed):
    rng, sectors = np.random.default_rng(seed), sectors_of(*case.sizes, alone=case.alone)
    market, strength = rng.uniform(*case.market, len(sectors)), rng.uniform(*case.strength, len(sectors))
    values = in_time(rng, case.dynamics, shocks(rng, case.family, case.rows, market, sectors, strength), sectors)
    return made_ragged(rng, values) if case.ragged else values, sectors


def largest_gap(chi):
    """The rival's labels. Series that the cut leaves alone are in no cluster."""
    merges = linkage(1 - np.nan_to_num(chi, nan=np.nanmean(chi)), "average")
    labels = fcluster(merges, merges[np.diff(merges[:, 2]).argmax(), 2], "distance")
    return np.where(np.bincount(labels)[labels] > 1, labels, NO_SECTOR)


def score(labels, sectors):
    if (sectors == NO_SECTOR).all():
        return (labels != NO_SECTOR).any()
    upper = np.triu_indices(len(labels), 1)
    found, planted = (((x[:, None] == x) & (x != NO_SECTOR))[upper] for x in (labels, sectors))
    by_chance = found.mean() * planted.mean()
    return ((found & planted).mean() - by_chance) / ((found.mean() + planted.mean()) / 2 - by_chance)


def row(case, seeds):

    scores = []
    for seed in seeds:
        values, sectors = simulate(case, seed)
        dependence = clusters.Dependence.of(values, 0.1)
        labels = clusters.stable_clusters(dependence, RESAMPLES, seed=0)[0]
        scores.append([score(labels, sectors), score(largest_gap(dependence.chi), sectors)])
    layout = f"{', '.join(map(str, case.sizes)) or 'none'}; {case.alone} alone" + ", ragged" * case.ragged
    loadings = "{} to {}".format(*case.market) + ("; {} to {}".format(*case.strength) if case.sizes else "")
    return [f"{case.family}, {case.dynamics}", case.rows, layout, loadings, *np.mean(scores, axis=0).round(2)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=20)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--short", action="store_true", help="panels of 150 to 400 rows")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="try a constant of clusters.py"
    )
    args = parser.parse_args()
    for name, value in (entry.split("=") for entry in args.set):
        setattr(clusters, name, type(getattr(clusters, name))(value))
    cases, first = (
        (TUNING, TUNING_SEED) if args.tuning else (SHORT, SHORT_SEED) if args.short else (HELD_OUT, HELD_OUT_SEED)
    )
    rows = (row(case, first + 1000 * place + np.arange(args.panels)) for place, case in enumerate(cases))
    header = ["Model", "Rows", "Sectors", "Loadings: market; sector", "network", "largest gap"]
    table("Adjusted Rand index, or without sectors the fraction of panels with a cluster", header, rows)


if __name__ == "__main__":
    main()
