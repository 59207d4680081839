"""The false discoveries and the power of `compare`, beside a z-test of χ with the Benjamini-Hochberg procedure.

python -m benchmarks.cross_section.compare [--panels 100] [--tuning [--set NAME=VALUE]]

The constants of changes.py were chosen on the tuning cases. The held-out cases have other families, sizes and seeds,
and were named first. A planted change either gives the first sector a factor of its own after the split, or raises
every loading on the market. The z-test takes each period's standard error from the same blocks as `compare`, as a block
bootstrap would. Panels of over 200 series get a quarter of the trials.
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import false_discovery_control

from benchmarks.cross_section.factor_panels import in_time, made_ragged, sectors_of, shocks
from benchmarks.measuring import table
from tailpipe.cross_section import changes
from tailpipe.cross_section.joint_counts import RankedPanel


class Case(NamedTuple):
    family: str
    dynamics: str
    series: int
    rows: tuple[int, int]
    ragged: bool = False
    sector: float = 0  # after the split, the loading of a quarter of the series on their own factor
    market: float = 0  # the rise of all loadings on the market
    level: float = 0.1


TUNING_SEED, HELD_OUT_SEED = 1000, 73000
TUNING = [
    Case("gaussian", "independent", 2, (500, 500)),
    Case("gaussian", "independent", 20, (1250, 1250)),
    Case("t copula", "independent", 100, (2000, 200)),
    Case("gaussian", "own GARCH", 30, (1250, 1250)),
    Case("gaussian", "common GARCH", 30, (1250, 1250)),
    Case("gaussian", "common GARCH", 100, (2000, 500), ragged=True),
    Case("t copula", "common volatility 0.98", 5, (1000, 1000)),
    Case("gaussian", "common volatility 0.98", 100, (1000, 1000)),
    Case("gaussian", "common GARCH", 150, (1250, 1250)),
    Case("gaussian", "common GARCH", 6, (1250, 1250)),
    Case("gaussian", "autoregressive", 40, (1000, 1000)),
    Case("gaussian", "independent", 20, (1500, 1500), sector=0.6),
    Case("t copula", "common GARCH", 40, (1500, 1500), sector=0.6),
    Case("t copula", "own GARCH", 40, (1500, 1500), market=0.1),
]
HELD_OUT = [
    Case("additive t", "independent", 3, (300, 300)),
    Case("skewed", "independent", 450, (1000, 250)),
    Case("additive t", "own GARCH", 25, (1500, 1500)),
    Case("skewed", "common GARCH", 25, (1500, 1500)),
    Case("additive t", "common GARCH", 450, (2000, 1000)),
    Case("skewed", "common volatility 0.995", 60, (2500, 2500)),
    Case("additive t", "regimes", 60, (3000, 600), ragged=True),
    Case("skewed", "sector volatility", 60, (1500, 1500)),
    Case("max-linear", "moving maxima", 40, (1500, 800)),
    Case("additive t", "rounded", 40, (1000, 1000), level=0.03),
    Case("additive t", "independent", 24, (1500, 1500), sector=0.6),
    Case("skewed", "own GARCH", 60, (2500, 2500), sector=0.5),
    Case("additive t", "common GARCH", 60, (2500, 2500), sector=0.6),
    Case("skewed", "regimes", 60, (3000, 1000), ragged=True, sector=0.6),
    Case("additive t", "own GARCH", 60, (2500, 2500), market=0.1),
]


def simulate(case, seed):
    """Return the (series, time) values, and the mask of the pairs that change."""
    rng, quarter = np.random.default_rng(seed), max(case.series // 4, 1)
    sectors = sectors_of(quarter, quarter, alone=case.series - 2 * quarter)
    market = rng.uniform(0.35, 0.7, case.series)
    periods = [
        shocks(
            rng, case.family, rows, market + after * case.market, sectors, np.where(sectors, 0.4, after * case.sector)
        )
        for after, rows in enumerate(case.rows)
    ]
    values, (first, second) = in_time(rng, case.dynamics, np.hstack(periods), sectors), np.triu_indices(case.series, 1)
    changed = (case.market > 0) | ((case.sector > 0) & (sectors[first] == 0) & (sectors[second] == 0))
    return made_ragged(rng, values) if case.ragged else values, changed


def z_test(periods, pairs, level):
    """The rival's q-values."""

    change, variance = np.zeros((2, len(pairs)))
    for sign, values in zip((-1, 1), periods, strict=True):
        for part, counts in RankedPanel(values, level).count(pairs, changes.BLOCKS):
            change[part] += sign * counts.chi
            variance[part] += (counts.residuals**2).sum(axis=1) / np.maximum(counts.top, 1) ** 2
    tested, qvalues = np.isfinite(change) & (variance > 0), np.full(len(pairs), np.nan)
    qvalues[tested] = false_discovery_control(2 * ndtr(-abs(change[tested]) / np.sqrt(variance[tested])))
    return qvalues


def row(case, seeds):

    pairs, outcomes, verdicts = np.column_stack(np.triu_indices(case.series, 1)), [], []
    for seed in seeds[: len(seeds) // 4 if case.series > 200 else None]:
        values, changed = simulate(case, seed)
        periods = np.hsplit(values, [case.rows[0]])
        tests = changes.find_changes(*(RankedPanel(period, case.level) for period in periods), pairs)
        found = np.array([tests.qvalue, z_test(periods, pairs, case.level)]) < 0.1
        power = found[:, changed & np.isfinite(tests.qvalue)].mean(axis=1) if changed.any() else [np.nan] * 2
        outcomes.append([found[:, ~changed].sum(axis=1) / np.maximum(found.sum(axis=1), 1), power])
        verdicts.append(tests.panel_pvalue < 0.05)
    false, power = ("{:.0%}, {:.0%}".format(*both).replace("nan%, nan%", "") for both in np.mean(outcomes, axis=0))
    change = f"sector {case.sector}" if case.sector else f"market +{case.market}" if case.market else "none"
    model = f"{case.family}, {case.dynamics}" + ", ragged" * case.ragged
    return [model, case.series, "{} + {}".format(*case.rows), change, false, power, f"{np.mean(verdicts):.0%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=100)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="try a constant of changes.py")
    args = parser.parse_args()
    for name, value in (entry.split("=") for entry in args.set):
        setattr(changes, name, type(getattr(changes, name))(value))
    cases, first = (TUNING, TUNING_SEED) if args.tuning else (HELD_OUT, HELD_OUT_SEED)
    rows = (row(case, first + 1000 * place + np.arange(args.panels)) for place, case in enumerate(cases))
    header = ["Model", "Series", "Rows", "Change", "False: compare, z", "Power: compare, z", "Verdict at 5%"]
    table("At q < 0.1. Without a change, the false fraction is that of panels with any discovery", header, rows)


if __name__ == "__main__":
    main()
