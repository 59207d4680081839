"""Probabilities from the fitted tail: of events rarer than the record, and of joint floods on a real river.

python -m benchmarks.tails.events [--sets 20] [--tuning] [--danube FLOWS.csv]

The rare event is that both members pass the value that each alone passes in a tenth of such records. Its truth follows
from the model's copula, with exponential margins for half of the samples and Fréchet margins for the rest. The rival
is `chance`, which needs such a rectangle.
"""

import argparse
import logging
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import integrate, stats

import tailpipe
from benchmarks.measuring import table
from benchmarks.tails.accuracy import fitted
from benchmarks.tails.models import HELD_OUT, SIZES, TUNING, model_of, sample
from tailpipe.simulate.copulas import GaussianCopula, StudentCopula


def joint_probability(model, p):
    """P(both pass their 1 - p quantile) for an elliptical or max-stable model. At a small p, storms are one."""
    if not isinstance(model, GaussianCopula | StudentCopula):
        return 2 * p + np.expm1((2 - model.chi) * np.log1p(-p))
    nu = getattr(model, "nu", 1e7)
    limit = stats.t.isf(p, nu)

    def conditional(u):
        x = stats.t.isf(u * p, nu)
        return stats.t.sf((limit - model.rho * x) / np.sqrt((nu + x**2) * (1 - model.rho**2) / (nu + 1)), nu + 1)

    return p * integrate.quad(conditional, 0, 1)[0]


def survival(x):
    """Each value's probability of being exceeded. The models' margins are unit Fréchet."""
    return -np.expm1(-1 / np.maximum(x, 1e-300))


def rare_events(specs, seeds):
    rows = []
    for spec in specs:
        results = []
        for n in SIZES:
            p, own = 0.1 / n, []
            truth = joint_probability(model_of(spec), p)
            for seed in seeds:
                x, limit = sample(spec, n, seed), -1 / np.log1p(-p)
                if seed % 2:
                    x, limit = -np.log(survival(x)), -np.log(p)
                ours = fitted(x, "rank").probability(lambda rows, limit=limit: (rows.to_numpy() > limit).all(axis=1))
                try:
                    rival = tailpipe.chance(tailpipe.select_threshold(x, preset="analytic"), {"x1": limit, "x2": limit})
                except tailpipe.InputError:  # its fitted margin ends before the limit
                    rival = {"probability": 0, "lower": 0, "upper": 0}
                own.append(
                    [
                        value
                        for answer in (ours, rival)
                        for value in (
                            answer["lower"] <= truth <= answer["upper"],
                            abs(np.log(max(float(answer["probability"]), 1e-30) / truth)),
                        )
                    ]
                )
            own = np.array(own, float)
            results.append(
                [own[:, 0].mean(), np.exp(np.median(own[:, 1])), own[:, 2].mean(), np.exp(np.median(own[:, 3]))]
            )
        forms = [".0%", ".1f"] * 2
        rows.append(
            [
                f"`{spec}`",
                *(", ".join(format(v, f) for v in own) for own, f in zip(np.transpose(results), forms, strict=True)),
            ]
        )
    header = ["Model", "Coverage", "Median factor off", "`chance`: coverage", "Median factor off"]
    table(f"Events rarer than the record, at {SIZES} rows", header, rows)


def floods(path):
    flows = tailpipe.read_panel(path).to_pandas().dropna()
    limits, model, ratios = flows.quantile(0.99), tailpipe.fit(flows, volatility="none"), []
    for pair in map(list, combinations(flows, 2)):
        drawn = tailpipe.fit_tail(flows[pair], decluster=10).sample(400_000)
        rates = [(drawn >= limits[pair]).all(axis=1).mean()]
        for fit in model, tailpipe.fit(flows[pair], volatility="none"):
            rates.append(float(fit.chance(limits[pair].to_dict())["probability"]))
        ratios.append(np.array(rates) / (flows[pair] >= limits[pair]).all(axis=1).mean())
    found = pd.DataFrame(ratios, columns=["`tail.sample`", "average-day model of all gauges", "of the pair alone"])
    rows = ([name, *own.quantile([0, 0.5, 1]).round(2)] for name, own in found.items())
    table(f"Joint 1% rates of {len(found)} pairs, over the data's", ["", "Lowest", "Median", "Highest"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", type=int, default=20)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--danube", help="daily flows at some gauges")
    args = parser.parse_args()
    logging.getLogger("tailpipe").setLevel(logging.ERROR)  # every rare event would be warned of
    if args.danube:
        floods(args.danube)
    # Mixtures and groups have no closed form for the event here.
    specs = [spec for spec in (TUNING if args.tuning else HELD_OUT) if model_of(spec).margins == "rank"]
    specs = [spec for spec in specs if "mixture" not in spec and "dim=" not in spec]
    if args.sets:
        rare_events(specs, range(args.sets) if args.tuning else range(1000, 1000 + args.sets))


if __name__ == "__main__":
    main()
