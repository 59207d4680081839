"""Whether the Monte Carlo interval covers the long-run selection, and what `--refine` buys.

python -m benchmarks.study.stability FOLDER [--sets 10] [--rates H10.csv]

Each data set is run under 20 streams. For one of them, the long run is the mean path of the other 19.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.study.runs import level_by_rule, make_parser, print_table, runner, simulate, stored_paths
from tailpipe.method.stability import assess
from tailpipe.settings.method import RULE_NAMES, RuleSettings
from tailpipe.simulate import model

MODELS = ["known-threshold", "logistic:gamma=0.8", "t-copula", "husler-reiss"]
ROWS, STREAMS, REFINED_STREAMS, BUDGET = 2500, 20, 5, 8
HEADER = ["Covers the long run, %", "Mean width", "Mean distance from the long run", "Fragile, %", "Replicates"]


def repeat(run, name, data, margins):
    """Each data set's paths, plain and refined. A stream follows the names, so copies get their own."""
    plain = run(f"seeds-{name}", data.repeat(STREAMS, axis=0), margins=margins)
    refined = run(f"refined-{name}", data.repeat(REFINED_STREAMS, axis=0), margins=margins, refine=BUDGET)
    by_set = (np.reshape(list(stored_paths(results)), (len(data), -1)) for results in (plain, refined))
    return list(zip(*by_set, strict=True))


def measure(paths, plain, rule):
    """The columns of HEADER for one data set, averaged over its streams."""
    rows = []
    for path in paths:
        long_run = replace(path, mean=np.mean([other.mean for other in plain if other is not path], axis=0))
        level, target = np.nan_to_num([level_by_rule(path, rule), level_by_rule(long_run, rule)])
        spread = assess(path, RuleSettings(rule=rule), level)
        covers, cost = spread.lower <= target <= spread.upper, path.replicates.mean() / plain[0].replicates[0]
        rows.append([100 * covers, spread.upper - spread.lower, abs(level - target), 100 * spread.fragile, cost])
    return np.mean(rows, axis=0)


def rows_for(title, repeats, rules):
    by_rule = {rule: [measure(plain, plain, rule) for plain, _ in repeats] for rule in rules}
    by_rule[f"paper, --refine {BUDGET}"] = [measure(refined, plain, "paper") for plain, refined in repeats]
    for rule, measured in by_rule.items():
        covers, width, distance, fragile, cost = np.mean(measured, axis=0)
        error = f" ± {np.std(measured, axis=0)[0] / len(measured) ** 0.5:.1f}" * (len(measured) > 1)
        yield [title, rule, f"{covers:.1f}{error}", f"{width:.3f}", f"{distance:.3f}", f"{fragile:.0f}", f"{cost:.1f}×"]


def main():
    parser = make_parser(__doc__, sets=10)
    parser.add_argument("--rates", help="CSV of US dollars per GBP and CHF by date")
    args, repeats = parser.parse_args(), []
    with runner(args) as run:
        for spec in MODELS:
            repeats += repeat(run, spec, simulate(spec, ROWS, args.sets), model(spec).margins)
        rows = list(rows_for("simulated", repeats, RULE_NAMES))
        if args.rates:
            returns = np.log(pd.read_csv(args.rates)[["GBP", "CHF"]]).diff().dropna().to_numpy()
            rows += rows_for("GBP:CHF", repeat(run, "rates", returns[None], "rank"), ["paper", "balanced"])
    print_table(["Data", "Rule", *HEADER], rows)


if __name__ == "__main__":
    main()
