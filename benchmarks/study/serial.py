"""What serial dependence does to the selection, and what `--decluster` and `--volatility` mend.

python -m benchmarks.study.serial FOLDER [--sets 100]
"""

import numpy as np

from benchmarks.study.runs import make_parser, print_table, rate, runner, simulate
from tailpipe.method.status import Status
from tailpipe.simulate import model

GARCH = "garch:alpha=0.12,beta=0.87"
REMEDIES = {
    "none": {},
    "--decluster 5": {"decluster": 5},
    "--decluster 10": {"decluster": 10},
    "--volatility ewma": {"volatility": "ewma"},
    "rows shuffled": {},  # across data sets: the same law without serial dependence
}
# Model, rows, multiple of --sets, settings, remedies.
CASES = [
    ("autocorrelated", 2500, 3, {}, ["none", "--decluster 5", "--decluster 10"]),
    ("not-regularly-varying", 20_000, 1, {"levels": (0.01, 0.2, 150)}, list(REMEDIES)[1:4]),
    ("known-threshold", 2500, 1, {}, ["none", "--decluster 5", "--decluster 10"]),
    (GARCH, 2500, 2, {}, ["none", "rows shuffled", "--decluster 5", "--volatility ewma"]),
    ("garch:alpha=0,beta=0", 2500, 1, {}, ["none"]),  # the shocks alone, which the filter should give back
]


def main():
    args, rows = make_parser(__doc__, sets=100).parse_args(), []
    with runner(args) as run:
        for spec, n, multiple, settings, remedies in CASES:
            data = simulate(spec, n, multiple * args.sets)
            shuffled = np.random.default_rng(0).permutation(np.vstack(data)).reshape(data.shape)
            for remedy in remedies:
                results = run(
                    f"serial-{spec}-{remedy.strip('-').replace(' ', '-')}",
                    shuffled if remedy == "rows shuffled" else data,
                    margins=model(spec).margins,
                    **settings | REMEDIES[remedy],
                )
                levels = np.quantile(results["selected_quantile"].fillna(0), [0.5, 0.1, 0.9])
                none = rate(results["status"].to_numpy() == Status.no_threshold)
                spread, chi = "{:.3f} ({:.3f} to {:.3f})".format(*levels), float(results["chi_common"].mean())
                rows.append([f"`{spec}`", remedy, len(data), none, spread, f"{chi:.2f}"])
    print_table(["Model", "Remedy", "Sets", "No threshold, %", "Level: median (10 to 90%)", "Mean χ at 0.1"], rows)


if __name__ == "__main__":
    main()
