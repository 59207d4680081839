"""The level's sampling interval beside the spread of fresh samples, and the coverage of the interval of η.

python -m benchmarks.study.intervals level|eta [--tuning]

The methods were chosen with --tuning. The docs report the other models and seeds.
"""

import argparse

import numpy as np

from benchmarks.study.runs import print_table, rate
from tailpipe.estimates.computing import blank, compute_cells
from tailpipe.method.members import as_series
from tailpipe.method.selection import PATH_VARIABLES
from tailpipe.settings.method import RULE_NAMES, PathSettings, RuleSettings
from tailpipe.simulate import model
from tailpipe.store.schema import cell_sizes

# The first seed, and each model with its rows.
TUNING = 0, {"logistic:gamma=0.7": 2894, "gaussian-copula": 2500, "max-autoregressive": 2500, "known-threshold": 5000}
HELD_OUT = (
    10**6,
    {
        "logistic:gamma=0.85": 10_000,
        "husler-reiss": 1500,
        "t-copula:nu=4,rho=0.6": 4000,
        "asymmetric-logistic": 3000,
        "logistic:gamma=0.6,dim=3": 2500,
        "max-autoregressive:gamma=0.75,phi=0.7": 4000,
        "garch:common=1": 3000,
    },
)
RESAMPLES = 100
LEVEL = ["status", "selected_quantile", "selected_lower", "selected_upper", "by_eye"]


def cells_of(data):
    return [as_series(x.T, np.arange(len(x)), [f"s{i}m{k}" for k in range(x.shape[1])]) for i, x in enumerate(data)]


def computed(data, names, settings, rule, held=None):
    """These variables of (set, row, member) data."""
    out = blank(names, len(data), cell_sizes(settings, data.shape[2], data.shape[1]))
    compute_cells(cells_of(data), out, held or {}, settings, rule)
    return out


def paths_of(data, settings):
    return computed(data, [name for name in PATH_VARIABLES if name != "pvalue"], settings, RuleSettings())


def middle(levels):
    """The ends of the middle 90% along the last axis, with 0 for no threshold."""
    return np.quantile(np.nan_to_num(levels), [0.05, 0.95], axis=-1)


def score(lower, upper, levels):
    """The intervals' median width over that of the fresh levels, and the percentage that hold the median of those."""
    centre = np.median(levels)
    return np.median(upper - lower) / np.ptp(middle(levels)), 100 * np.mean((lower <= centre) & (centre <= upper))


def level_rows(spec, data, preset, resampled_sets):
    settings, some = PathSettings(preset, margins=model(spec).margins), data[:resampled_sets]
    paths, rng = paths_of(data, settings), np.random.default_rng(0)
    copies = [x[rng.integers(len(x), size=(40, len(x)))] for x in some[:10]] if settings.analytic else []
    bootstraps = [(sets, paths_of(sets, settings)) for sets in copies]
    for name in RULE_NAMES:
        rule = RuleSettings(name)
        found = paths | computed(data, LEVEL, settings, rule, paths)
        levels = np.nan_to_num(found["selected_quantile"])
        held = {key: values[:resampled_sets] for key, values in found.items()}
        ends = computed(
            some, ["resampled_lower", "resampled_upper"], settings, RuleSettings(name, resample=RESAMPLES), held
        )
        lower, upper = ends.values()
        rival = found["selected_lower"], found["selected_upper"]
        if bootstraps:
            again = [computed(sets, LEVEL, settings, rule, own)["selected_quantile"] for sets, own in bootstraps]
            rival = middle(again)
        scores = ("{:.2f}, {:.0f}%".format(*score(*ends, levels)) for ends in ((lower, upper), rival))
        yield [f"`{spec}`", preset, name, f"{np.ptp(middle(levels)):.3f}", *scores]


def eta_row(spec, data):
    """The truth is Hill's estimate on all the sets as one, from as large a share of the rows as the cell used."""
    settings = PathSettings("analytic", margins=model(spec).margins)
    names = [*PATH_VARIABLES, *LEVEL, "n_exceedances", "threshold", "eta", "eta_lower", "eta_upper"]
    found = computed(data, names, settings, RuleSettings())
    kept, n = ~np.isnan(found["eta"]), data.shape[1]
    deepest = (1 + (-data).argsort(axis=1).argsort(axis=1)).max(axis=2)
    tops = np.maximum((deepest <= np.floor(n * found["selected_quantile"][:, None] + 1e-9)).sum(axis=1), 25)[kept]
    logs = np.log(np.sort((1 + (-np.vstack(data)).argsort(axis=0).argsort(axis=0)).max(axis=1)))
    truth = logs[tops * len(data)] - logs.cumsum()[tops * len(data) - 1] / (tops * len(data))
    eta, lower, upper = (found[name][kept] for name in ("eta", "eta_lower", "eta_upper"))
    plain = np.abs(eta - truth) <= 1.96 * eta / np.sqrt(tops)
    widths = f"{np.median(upper - lower):.2f}", f"{np.median(2 * 1.96 * eta / np.sqrt(tops)):.2f}"
    return [f"`{spec}`", f"{n:,}", rate((lower <= truth) & (truth <= upper)), widths[0], rate(plain), widths[1]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["level", "eta"])
    parser.add_argument("--tuning", action="store_true", help="use the models and seeds that were tuned on")
    parser.add_argument("--sets", type=int, default=150, help="fresh data sets per model")
    parser.add_argument("--resampled-sets", type=int, default=40, help="how many of them get the level's interval")
    parser.add_argument("--presets", nargs="+", default=["analytic", "default"])
    args = parser.parse_args()
    first, models = TUNING if args.tuning else HELD_OUT
    data = {spec: np.stack([model(spec).sample(n, first + i) for i in range(args.sets)]) for spec, n in models.items()}
    if args.table == "eta":
        header = ["Model", "Rows", "Coverage, %", "Width", "Hill's coverage, %", "Hill's width"]
        return print_table(header, [eta_row(spec, sets) for spec, sets in data.items() if sets.shape[2] == 2])
    header = [
        "Model",
        "Preset",
        "Rule",
        "Fresh width",
        "Ours",
        "Bootstrap if analytic, else seed range",
    ]
    cases = [(spec, sets, preset) for preset in args.presets for spec, sets in data.items()]
    return print_table(header, [row for case in cases for row in level_rows(*case, args.resampled_sets)])


if __name__ == "__main__":
    main()
