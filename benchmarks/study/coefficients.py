"""The coverage of the χ interval, and how often `overstates_risk` is raised.

python -m benchmarks.study.coefficients FOLDER [--sets 60] [--interval-sets 500]
"""

import numpy as np

from benchmarks.study.runs import make_parser, print_table, rate, runner, simulate
from tailpipe.estimates.coefficients import chi_with_errors
from tailpipe.method.block import Block
from tailpipe.method.members import as_series
from tailpipe.method.sample import make_sample
from tailpipe.settings.method import PathSettings, RuleSettings
from tailpipe.simulate import model

ROWS, LEVELS = 2500, (0.1, 0.02)
FOR_COVERAGE = [
    "logistic:gamma=0.5",
    "t-copula:nu=4,rho=0.6",
    "gaussian-copula:rho=0",
    "max-autoregressive",
    "garch",
    "garch:common=1",
    "garch:alpha=0.12,beta=0.87",
]
# With the limit of η.
FOR_FLAG = {
    "logistic:gamma=0.5": 1,
    "logistic:gamma=0.8": 1,
    "husler-reiss": 1,
    "asymmetric-logistic": 1,
    "t-copula:nu=4,rho=0.6": 1,
    "gaussian-copula": 0.75,
    "gaussian-copula:rho=0": 0.5,
}
FLAG_SIZES = (2500, 10_000)


def true_chi(data, levels):
    """χ at finite levels, from all the data sets as one."""
    rows = np.vstack(data)
    return [(rows > np.quantile(rows, 1 - level, axis=0)).all(axis=1).mean() / level for level in levels]


def coverage(spec, sets):
    data = simulate(spec, ROWS, sets)
    cells = [as_series(x.T, np.arange(ROWS), ["x1", "x2"]) for x in data]
    samples = [make_sample(cell, PathSettings(seed=seed)) for seed, cell in enumerate(cells)]
    block, row = Block(samples, PathSettings(), RuleSettings()), [f"`{spec}`"]
    for level, truth in zip(LEVELS, true_chi(data, LEVELS), strict=True):
        found = chi_with_errors(block, np.full(sets, level))
        row.append(rate((found["chi_lower"] <= truth) & (truth <= found["chi_upper"])))
    return row


def flagged(run, spec, sets):
    row = []
    for n in FLAG_SIZES:
        results = run(f"{spec}-default", simulate(spec, n, sets), margins=model(spec).margins)
        row += [f"{float(results['eta'].mean()):.2f}", rate(results["overstates_risk"].dropna("pair").to_numpy())]
    return row


def main():
    parser = make_parser(__doc__, sets=60)
    parser.add_argument("--interval-sets", type=int, default=500, help="data sets per model for the coverage")
    args = parser.parse_args()
    header = ["Model", *(f"Coverage at {level}, %" for level in LEVELS)]
    print_table(header, [coverage(spec, args.interval_sets) for spec in FOR_COVERAGE])
    with runner(args) as run:
        rows = [[f"`{spec}`", eta, *flagged(run, spec, args.sets)] for spec, eta in FOR_FLAG.items()]
    header = [f"{what}, n = {n:,}" for n in FLAG_SIZES for what in ("Mean η", "Flagged, %")]
    print_table(["Model", "Limit of η", *header], rows)


if __name__ == "__main__":
    main()
